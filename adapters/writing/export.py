"""What every writer is given, and what the writers share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import BinaryIO

import polars as pl

from ...schemas.errors import InputError
from ...schemas.peptidoform import peptide_masses
from ...schemas.results import SPECTRUM_KEY, SearchResults

_ROWS_AT_A_TIME = 20_000


@dataclass(frozen=True)
class Export:
    """What a writer needs to know besides the rows.

    The rows are those of the PSM table, with a ``search`` column that gives each one's position in ``searches``.
    Rescored rows are the winners of their spectra and also have ``score``, ``q_value``, ``pep`` and
    ``peptide_q_value``.
    """

    searches: Sequence[SearchResults]
    fdr: float | None = None  # None: converted, not rescored
    q_value_only: bool = False  # mzIdentML: the q-value is the only score term
    proteins: pl.DataFrame | None = None  # groups: proteins, leading (how many of them), score, q_value, pep

    @property
    def rescored(self) -> bool:
        return self.fdr is not None


def require(searches: Iterable[SearchResults], writer: ModuleType) -> list[str]:
    """Refuse searches that lack what the writer's format demands. Returns warnings about what will be stood in for."""
    warnings = []
    for results in searches:
        psms = results.psms
        if psms.is_empty():
            raise InputError("holds no peptide matches to write", "Check that the search found hits.", results.path)
        if getattr(writer, "DROPS_SIGN", False) and (psms["charge"] < 0).any():
            warnings.append(
                f"{results.path.name}: this format has no negative charges, so they lose their sign. Neutral masses "
                "stay right, but an m/z computed from them does not. mzIdentML keeps the sign."
            )
        if not getattr(writer, "NEEDS_PRECURSOR", False):
            continue
        if absent := psms["charge"].null_count():
            raise InputError(
                f"{writer.TITLE} needs the precursor charge, which {absent:,} of {len(psms):,} hits lack",
                "Add it to the input, or write another format such as tsv.",
                results.path,
                psms["line"].filter(psms["charge"].is_null())[0],
            )
        if absent := psms["observed_mass"].null_count():
            warnings.append(
                f"{results.path.name}: {writer.TITLE} needs the observed precursor mass, which {absent:,} hits lack; "
                "the calculated mass stands in. Give the peak list with --spectra to write the measured one."
            )
    return warnings


def with_precursor(psms: pl.DataFrame) -> pl.DataFrame:
    """Fill in both masses for every row, as the XML formats demand.

    ``stand_in`` marks an observed mass that is not one.
    """
    psms = with_calculated_mass(psms)
    return psms.with_columns(
        observed_mass=pl.coalesce("observed_mass", "calculated_mass", 0.0),
        calculated_mass=pl.coalesce("calculated_mass", "observed_mass", 0.0),
        stand_in=pl.when(pl.col("observed_mass").is_null()).then(True),
    )


def with_calculated_mass(psms: pl.DataFrame) -> pl.DataFrame:
    """Fill in our own mass where the file gave none."""
    if not psms["calculated_mass"].has_nulls():
        return psms
    return psms.with_columns(
        pl.col("calculated_mass").fill_null(pl.Series(peptide_masses(psms["peptide"])).fill_nan(None))
    )


def in_file_order(psms: pl.DataFrame, export: Export) -> pl.DataFrame:
    """Sort rows by run and spectrum, best first, with their ``rank`` in the spectrum."""
    score = "score" if export.rescored else "engine_score"
    order = ["search", "run", "scan", "native_id", "spectrum_id", score, "engine_rank"]
    psms = psms.sort(order, descending=[name == score for name in order], maintain_order=True)
    return psms.with_columns(rank=pl.col(score).rank("min", descending=True).over("search", *SPECTRUM_KEY))


def one_field(text: pl.Expr) -> pl.Expr:
    """Replace tabs and line breaks by blanks."""
    return text.str.replace_all(r"[\t\r\n]", " ")


def stream(file: BinaryIO, table: pl.DataFrame, text: pl.Expr) -> None:
    """Write one piece of text per row, a bounded number of rows at a time."""
    for rows in table.iter_slices(_ROWS_AT_A_TIME):
        pieces = rows.select(text.alias("text"))
        assert not pieces["text"].has_nulls(), "a null would drop a row silently"
        file.write(pieces["text"].str.join("").item().encode())
