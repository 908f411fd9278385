"""Read MS Amanda's table. A spectrum is a title within a file, so its charges compete."""

from functools import partial
from pathlib import Path

import polars as pl

from ..schemas.engines import MSAMANDA
from ..schemas.masses import PROTON
from ..schemas.peptidoform import peptide_masses
from ..schemas.results import SPECTRUM_KEY, SearchResults
from . import loading
from .parsing.delimited import read_columns
from .parsing.fields import accession, parse_integers, parse_numbers
from .parsing.files import run_name, run_names
from .parsing.listed_sites import place_listed_sites
from .parsing.notation import convert_to_proforma
from .parsing.scores import interpret_scores, raw_columns

_WHOLE = ("scan number", "rank", "charge")
_NEEDED = (*_WHOLE, "title", "sequence", "modifications", "protein accessions", "amanda score", "m/z", "rt", "filename")
# As in C3(Carbamidomethyl|57.021464|fixed).
_ENTRY = r"(?:(?P<end>[NC])-Term|[A-Z](?P<at>\d{1,4}))\([^|]*\|(?P<mass>-?\d+\.?\d*)\|\w+\)"


def parse(path: Path) -> SearchResults:
    """Read an MS Amanda result file into the PSM table."""
    rows = parse_integers(
        read_columns(path, _NEEDED, "MS Amanda"), {name: name for name in _WHOLE}, path, required=True
    )
    rows = parse_numbers(rows, {"m/z": "m/z", "rt": "RT"}, path)
    rows = place_listed_sites(rows.with_columns(peptide=pl.col("sequence").str.to_uppercase()), _ENTRY, path)
    rows = convert_to_proforma(rows, path)
    runs = run_names(rows["filename"])
    native_id = pl.coalesce("title", pl.format("scan={}", "scan number"))
    rows = rows.with_columns(
        *raw_columns(rows, MSAMANDA),
        run=pl.col("filename").replace(runs).fill_null(run_name(path)),
        native_id=native_id,
        spectrum_id=native_id,
        scan=pl.when(pl.col("scan number") > 0).then("scan number"),
        retention_time=pl.when(pl.col("rt") > 0).then("rt"),
        observed_mass=(pl.col("m/z") - PROTON) * pl.col("charge"),
        calculated_mass=pl.Series(peptide_masses(rows["peptide"]), nan_to_null=True),  # the format has none
        proteins=pl.col("protein accessions").str.split(";").list.eval(accession(pl.element()).drop_nulls()),
        engine_rank="rank",
    ).with_columns(hit_list=pl.col("line").min().over(*SPECTRUM_KEY, "charge"))
    files = {run: name for name, run in runs.items()}
    return interpret_scores(SearchResults(rows, path, "msamanda", "", spectra_files=files), MSAMANDA.name)


read = partial(loading.read, format="msamanda")
