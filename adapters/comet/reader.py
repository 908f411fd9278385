"""Read Comet's txt. A spectrum is a scan at one charge, so the charges of a scan do not compete."""

import re
from pathlib import Path

import polars as pl

from ...schemas.engines import COMET
from ...schemas.parameters import SearchParameters
from ...schemas.results import SPECTRUM_KEY, SearchResults
from ..parsing.delimited import read_columns
from ..parsing.fields import parse_integers, parse_numbers
from ..parsing.files import opening_text, run_name
from ..parsing.listed_sites import COMET_ENTRY, place_listed_sites
from ..parsing.notation import convert_to_proforma, flank
from ..parsing.scores import interpret_scores, raw_columns
from ..parsing.titles import named_by_scan

_MASSES = ("exp_neutral_mass", "calc_neutral_mass")
_NEEDED = (
    "scan",
    "num",
    "charge",
    *_MASSES,
    "xcorr",
    "plain_peptide",
    "prev_aa",
    "next_aa",
    "protein",
    "modifications",
)
_RENAMED = {
    "e-value": "expect",
    "delta_cn": "deltacn",
    "sp_score": "spscore",
    "sp_rank": "sprank",
    "ions_matched": "matched_ions",
    "ions_total": "total_ions",
    "plain_peptide": "peptide",
}
_FIRST_LINE = re.compile(r'(?m)^"?CometVersion ([^\t,;"]*)"?[\t,;]"?([^\t,;"\n]+)')


def parse(path: Path) -> SearchResults:
    """Read a Comet text file into the PSM table."""
    rows = read_columns(path, _NEEDED, "Comet").rename(_RENAMED, strict=False)
    rows = parse_integers(rows, {name: name for name in ("scan", "num", "charge")}, path, required=True)
    rows = parse_numbers(rows, {name: name for name in (*_MASSES, "retention_time_sec") if name in rows}, path)
    heading = _FIRST_LINE.search(opening_text(path))
    time = pl.col("retention_time_sec") if "retention_time_sec" in rows else pl.lit(0.0)
    rows = place_listed_sites(rows, COMET_ENTRY, path).with_columns(
        *raw_columns(rows, COMET),
        run=pl.lit(run_name(heading[2] if heading else path)),
        **named_by_scan(),
        retention_time=pl.when(time > 0).then(time),
        observed_mass="exp_neutral_mass",
        calculated_mass="calc_neutral_mass",
        before=flank(pl.col("prev_aa")),
        after=flank(pl.col("next_aa")),
        proteins=pl.col("protein").str.extract_all(r"[^\s,]+").list.unique(maintain_order=True),
        engine_rank="num",
    )
    rows = rows.with_columns(hit_list=pl.col("line").min().over(*SPECTRUM_KEY, "observed_mass"))
    parameters = SearchParameters(engine_version=heading[1] if heading else "")
    return interpret_scores(SearchResults(convert_to_proforma(rows, path), path, "comet", "", parameters), COMET.name)
