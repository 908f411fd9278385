"""Read MSFragger's tsv. A spectrum is a scan at one charge, and the file's name is its run."""

from functools import partial
from pathlib import Path

import polars as pl

from ..schemas.engines import MSFRAGGER
from ..schemas.results import ION_MOBILITY, SPECTRUM_KEY, SearchResults
from . import loading
from .parsing.delimited import read_columns
from .parsing.fields import parse_integers, parse_numbers
from .parsing.files import run_name
from .parsing.listed_sites import place_listed_sites
from .parsing.notation import convert_to_proforma, flank
from .parsing.scores import interpret_scores, raw_columns
from .parsing.titles import named_by_scan

_WHOLE = ("scannum", "charge", "hit_rank")
_NUMBERS = ("precursor_neutral_mass", "calc_neutral_pep_mass", "retention_time")
_NEEDED = (
    *_WHOLE,
    *_NUMBERS,
    "peptide",
    "peptide_prev_aa",
    "peptide_next_aa",
    "modifications",
    "hyperscore",
    "proteins",
)
_ALIASES = {
    "expectscore": "expect",
    "num_matched_ions": "matched_ions",
    "tot_num_ions": "total_ions",
    "modification_info": "modifications",
    "protein": "proteins",
}
_ENTRY = r"(?:(?P<at>\d{1,4})[A-Z]|(?P<end>[NC])-term)\((?P<mass>-?\d+\.?\d*)\)"  # as in 4C(57.0215)


def parse(path: Path) -> SearchResults:
    """Read an MSFragger tsv file into the PSM table."""
    rows = read_columns(path, _NEEDED, "MSFragger", ["alternative_proteins"], _ALIASES)
    rows = parse_integers(rows, {name: name for name in _WHOLE}, path, required=True).rename({"scannum": "scan"})
    rows = parse_numbers(rows, {name: name for name in (*_NUMBERS, "ion_mobility") if name in rows}, path)
    descriptions = pl.concat_str("proteins", "alternative_proteins", separator="@@", ignore_nulls=True)
    descriptions = descriptions.str.replace_all("@@", ";", literal=True).str.split(";")
    rows = place_listed_sites(rows, _ENTRY, path).with_columns(
        *raw_columns(rows, MSFRAGGER),
        pl.col("^ion_mobility$").alias(ION_MOBILITY),
        run=pl.lit(run_name(path)),
        **named_by_scan(),
        retention_time=pl.col("retention_time") * 60,
        observed_mass="precursor_neutral_mass",
        calculated_mass="calc_neutral_pep_mass",
        before=flank(pl.col("peptide_prev_aa")),
        after=flank(pl.col("peptide_next_aa")),
        # A description may hold "; " too, but no accession starts with a blank.
        proteins=descriptions.list.eval(pl.element().str.extract(r"^(\S+)").drop_nulls()).list.unique(
            maintain_order=True
        ),
        engine_rank="hit_rank",
    )
    rows = rows.with_columns(hit_list=pl.col("line").min().over(*SPECTRUM_KEY, "observed_mass"))
    return interpret_scores(SearchResults(convert_to_proforma(rows, path), path, "msfragger", ""), MSFRAGGER.name)


read = partial(loading.read, format="msfragger")
