"""Read Crux's tab-separated results. A spectrum is a scan at one charge, so the charges of a scan do not compete."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from ..core.features.gaps import ranks_in_lists
from ..schemas.engines import COMET, TIDE
from ..schemas.enzymes import find_enzyme
from ..schemas.parameters import SearchParameters
from ..schemas.results import SPECTRUM_KEY, SearchResults
from . import loading
from .parsing.delimited import read_columns
from .parsing.fields import parse_integers, parse_numbers
from .parsing.files import run_name, run_names
from .parsing.listed_sites import COMET_ENTRY, place_listed_sites
from .parsing.notation import bracketed, convert_to_proforma, flank
from .parsing.scores import interpret_scores, raw_columns
from .parsing.titles import named_by_scan

_NEEDED = ("scan", "charge", "spectrum neutral mass", "peptide mass", "sequence", "protein id")
_OPTIONAL = ("file", "retention time", "flanking aa", "target/decoy", "cleavage type", "decoy index")
_COUNTS = {
    "b/y ions matched": "matched_ions",
    "b/y ions total": "total_ions",
    "distinct matches/spectrum": "candidates",
}
_OF_COMET = {
    "e-value": "expect",
    "xcorr score": "xcorr",
    "delta_cn": "deltacn",
    "sp score": "spscore",
    "sp rank": "sprank",
}


def _read_peptides(rows: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Take the modifications from their column, which unlike the sequence has the fixed ones too."""
    if "modifications" not in rows:
        return rows.with_columns(peptide=bracketed(rows["sequence"]))
    rows = rows.with_columns(peptide=pl.col("sequence").str.replace_all(r"\[.*?\]|[^A-Z]", ""))
    return place_listed_sites(rows, COMET_ENTRY, path)


def parse(path: Path) -> SearchResults:
    """Read a Tide result file into the PSM table."""
    rows = read_columns(path, _NEEDED, "Crux", _OPTIONAL, _COUNTS)
    engine = COMET if "e-value" in rows else TIDE  # crux comet writes these columns too
    rows = rows.rename(_OF_COMET, strict=False) if engine is COMET else rows
    rows = parse_integers(rows, {"scan": "scan", "charge": "charge"}, path, required=True)
    rows = parse_numbers(
        rows, {name: name for name in ("spectrum neutral mass", "peptide mass", "retention time")}, path
    )
    runs = run_names(rows["file"])
    flanks = pl.col("flanking aa")
    rows = _read_peptides(rows, path).with_columns(
        *raw_columns(rows, engine),
        run=pl.col("file").replace(runs).fill_null(run_name(path)),
        **named_by_scan(),
        retention_time=pl.when(pl.col("retention time") > 0).then("retention time"),
        observed_mass="spectrum neutral mass",
        calculated_mass="peptide mass",
        before=flank(flanks.str.slice(0, 1)),
        after=flank(flanks.str.slice(1, 1)),
        proteins=pl.col("protein id").str.replace_all(r"\(\d+\)(,|$)", "$1").str.extract_all(r"[^\s,]+"),
        is_decoy=pl.col("target/decoy") == "decoy",
    )
    rows = rows.with_columns(hit_list=pl.col("line").min().over(*SPECTRUM_KEY, "observed_mass"))
    parameters = SearchParameters(enzyme=find_enzyme(next(iter(rows["cleavage type"].drop_nulls().head(1)), "")))
    copies = max(rows["decoy index"].filter(rows["decoy index"].str.contains(r"^\d+$")).n_unique(), 1)
    results = SearchResults(
        convert_to_proforma(rows, path),
        path,
        "tide",
        "",
        parameters,
        decoy_rule="the target/decoy column",
        decoy_ratio=float(copies),
    )
    results = interpret_scores(replace(results, spectra_files={run: name for name, run in runs.items()}), engine.name)
    scores = results.psms["engine_score"].cast(pl.Float64).fill_null(float("-inf"))
    return results.with_columns(engine_rank=pl.Series(ranks_in_lists(scores.to_numpy(), rows["hit_list"].to_numpy())))


read = partial(loading.read, format="tide")
