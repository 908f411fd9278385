"""What every writer is given, and what the writers share."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import BinaryIO

import polars as pl

from ..schemas.errors import InputError
from ..schemas.peptidoform import peptide_masses
from ..schemas.results import SPECTRUM_KEY, SearchResults

_ROWS_AT_A_TIME = 20_000


@dataclass(frozen=True)
class Export:
    """Rows of the PSM table, with a ``search`` column that gives each row's position in ``searches``.

    Rescored rows are the winners of their spectra and also have ``score``, ``q_value``, ``pep`` and
    ``peptide_q_value``.
    """

    psms: pl.DataFrame
    searches: Sequence[SearchResults]
    fdr: float | None = None  # None: converted, not rescored
    q_value_only: bool = False  # mzIdentML: the q-value is the only score term

    @property
    def rescored(self) -> bool:
        return self.fdr is not None


def require(searches: Sequence[SearchResults], writer: ModuleType) -> None:
    """Refuse searches that lack a column of the writer's ``NEEDS``, which maps columns to their descriptions."""
    title, needs = writer.TITLE, getattr(writer, "NEEDS", {})
    for results in searches:
        if results.psms.is_empty():
            raise InputError(
                f"holds no peptide matches to write as {title}", "Check that the search found hits.", results.path
            )
        for column, description in needs.items():
            values = results.psms[column]
            absent = values.is_null()
            if absent.any():
                raise InputError(
                    f"{title} needs {description}, which {absent.sum():,} of {len(values):,} hits lack",
                    "Add it to the input, or write another format such as tsv.",
                    results.path,
                    results.psms["line"].filter(absent)[0],
                )


def with_calculated_mass(psms: pl.DataFrame) -> pl.DataFrame:
    """Fill in our own mass where the file gave none."""
    if not psms["calculated_mass"].has_nulls():
        return psms
    return psms.with_columns(
        pl.col("calculated_mass").fill_null(pl.Series(peptide_masses(psms["peptide"])).fill_nan(None))
    )


def in_file_order(export: Export) -> pl.DataFrame:
    """Rows by run and spectrum, best first, with their ``rank`` in the spectrum."""
    score = "score" if export.rescored else "engine_score"
    order = ["search", "run", "scan", "native_id", "spectrum_id", score, "engine_rank"]
    psms = export.psms.sort(order, descending=[name == score for name in order], maintain_order=True)
    return psms.with_columns(rank=pl.col(score).rank("min", descending=True).over("search", *SPECTRUM_KEY))


def stream(file: BinaryIO, table: pl.DataFrame, text: pl.Expr) -> None:
    """Write one piece of text per row, a bounded number of rows at a time."""
    for rows in table.iter_slices(_ROWS_AT_A_TIME):
        pieces = rows.select(text.alias("text"))
        assert not pieces["text"].has_nulls(), "a null would drop a row silently"
        file.write(pieces["text"].str.join("").item().encode())
