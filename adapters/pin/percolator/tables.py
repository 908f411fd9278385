"""Percolator's tab-separated outputs. Callers join on their texts, so nothing is quoted or tidied."""

from collections.abc import Iterator

import polars as pl

from ....schemas.percolator_job import Job
from ....schemas.results import FEATURE
from ...writing.export import six_digits
from .search import Search

_ROWS_AT_A_TIME = 50_000
_CONFIDENCE = {"q-value": "q_value", "posterior_error_prob": "pep"}


def _lines(table: pl.DataFrame, columns: dict[str, str]) -> Iterator[str]:
    """Yield the header, and then the rows of these columns, with six digits to a number."""
    yield "\t".join(columns) + "\n"
    for rows in table.select(**columns).iter_slices(_ROWS_AT_A_TIME):
        rows = rows.with_columns(six_digits(column) for column in rows if column.dtype.is_float())
        yield rows.select((pl.concat_str(pl.all().fill_null(""), separator="\t") + "\n").str.join("")).item()


def hit_table(hits: pl.DataFrame, search: Search, job: Job) -> Iterator[str]:
    """Write PSMs or peptides. Further proteins take further fields."""
    columns = {
        "PSMId": "id",
        **({"filename": "file"} if search.has_file_names else {}),
        "score": "score",
        **_CONFIDENCE,
    }
    columns |= {"peptide": "peptide", "proteinIds": "proteins"}
    return _lines(hits, columns | ({"rt": "retention_time"} if job.output_retention_time else {}))


def protein_table(groups: pl.DataFrame, job: Job) -> Iterator[str]:
    """Write protein groups."""
    counts = ("spec_count_unique", "spec_count_all") if job.spectral_counting_fdr is not None else ()
    columns = {"ProteinId": "name", "ProteinGroupId": "number", **_CONFIDENCE, **{name: name for name in counts}}
    groups = groups.with_columns(
        pl.col("number", *counts).cast(pl.String), pl.col("peptides").list.eval(pl.element() + " ").list.join("")
    )
    return _lines(groups, columns | {"peptideIds": "peptides"})


def moments(search: Search) -> dict[str, tuple[float, float]]:
    """Measure each feature's mean and deviation."""
    columns = {name: search.rows[FEATURE + name].to_numpy() for name in search.features}
    return {name: (values.mean(), values.std()) if len(values) else (0.0, 0.0) for name, values in columns.items()}


def input_table(search: Search) -> Iterator[str]:
    """Write the input again, with the targets first and the features standardised."""
    standardised = (
        (pl.col(FEATURE + name) - mean) / (deviation or 1) for name, (mean, deviation) in moments(search).items()
    )
    rows = search.rows.with_columns(
        *standardised,
        pl.col("observed_mass", "calculated_mass").fill_null(0).cast(pl.String),  # whole, as ExpMass is part of the key
        pl.col("label").cast(pl.String),
        scan=pl.coalesce("scan_text", "scan", pl.int_range(pl.len())),
    )
    columns = {
        "SpecId": "id",
        "Label": "label",
        "ScanNr": "scan",
        "ExpMass": "observed_mass",
        "CalcMass": "calculated_mass",
    }
    columns |= {"filename": "file"} if search.has_file_names else {}
    columns |= {name + "'" * (name in columns): FEATURE + name for name in search.features}
    return _lines(rows.sort("is_decoy", maintain_order=True), columns | {"Peptide": "peptide", "Proteins": "proteins"})
