"""What every writer is given, and what the writers share."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import accumulate, repeat
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np
import polars as pl

from ...core.parallel import threaded_map
from ...core.progress import tracked
from ...schemas.peptidoform import peptide_masses
from ...schemas.results import SPECTRUM_KEY, SearchResults

Result = TypeVar("Result")

_ROWS_AT_A_TIME = 5_000


class Part(NamedTuple):
    """Hits that fit in memory together, and are loaded only when they are written.

    They are rows of the PSM table. Rescored rows are the winners of their spectra and also have ``score``,
    ``q_value``, ``pep`` and ``peptide_q_value``. For all formats but Parquet, a part is whole runs of one search.
    """

    search: int  # its position in `Export.searches`
    rows: int
    load: Callable[[], pl.DataFrame]


class Piece(NamedTuple):
    """A part on its way into a file."""

    part: Part
    start: int  # how many rows the parts before it have
    path: Path  # where it waits


class Fasta(NamedTuple):
    """The database that the user gave."""

    path: Path
    proteins: pl.DataFrame  # accession, header, sequence


@dataclass(frozen=True)
class Export:
    """What a writer needs to know besides the rows."""

    searches: Sequence[SearchResults]
    runs: Sequence[Sequence[str]]  # of each search
    fasta: Fasta | None = None
    fdr: float | None = None  # None: converted, not rescored
    q_value_only: bool = False  # mzIdentML: the q-value is the only score term
    proteins: pl.DataFrame | None = None  # groups: proteins, leading (how many of them), score, q_value, pep
    executor_map: Callable[..., Iterator[Any]] = map  # where the parts are written

    @property
    def rescored(self) -> bool:
        return self.fdr is not None

    def each(self, function: Callable[[Piece, "Export"], Result], pieces: Sequence[Piece]) -> list[Result]:
        """Call a function on every piece, on whichever threads or machines there are."""
        light = replace(self, proteins=None, executor_map=map)
        return list(tracked(self.executor_map(function, pieces, repeat(light)), "Writing", len(pieces), "parts"))


@contextmanager
def in_pieces(parts: Sequence[Part], path: Path) -> Iterator[list[Piece]]:
    """Give each part a place beside the file that it is meant for."""
    starts = accumulate((part.rows for part in parts), initial=0)
    with TemporaryDirectory(dir=path.parent) as folder:
        yield [Piece(part, next(starts), Path(folder, str(number))) for number, part in enumerate(parts)]


def append(file: BinaryIO, piece: Piece) -> None:
    """Move a written piece to the end of a file."""
    with piece.path.open("rb") as source:
        shutil.copyfileobj(source, file, 2**20)
    piece.path.unlink()


def database_of(results: SearchResults, export: Export) -> str:
    """Name the database as the search does, or else the one that the user gave."""
    stated = results.parameters.database
    return str(export.fasta.path.absolute()) if export.fasta and stated in ("", "unknown") else stated or "unknown"


def fill_precursor_masses(psms: pl.DataFrame) -> pl.DataFrame:
    """Fill in both masses for every row, as the XML formats demand.

    ``lacks_mass`` marks an observed mass that is not one.
    """
    psms = with_calculated_mass(psms)
    return psms.with_columns(
        observed_mass=pl.coalesce("observed_mass", "calculated_mass", 0.0),
        calculated_mass=pl.coalesce("calculated_mass", "observed_mass", 0.0),
        lacks_mass=pl.when(pl.col("observed_mass").is_null()).then(True),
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
    order = ["run", "scan", "native_id", "spectrum_id", score, "engine_rank"]
    psms = psms.sort(order, descending=[name == score for name in order], maintain_order=True)
    if export.rescored:  # only winners are left
        return psms.with_columns(rank=pl.lit(1, pl.UInt32))
    return psms.with_columns(rank=pl.col(score).rank("min", descending=True).over(SPECTRUM_KEY))


def one_field(text: pl.Expr) -> pl.Expr:
    """Replace tabs and line breaks by blanks."""
    return text.str.replace_all(r"[\t\r\n]", " ")


def six_digits(values: pl.Series) -> pl.Series:
    """Print numbers as C's ``%g`` does. A missing one is ``nan``."""
    distinct, places = np.unique(values.to_numpy(), return_inverse=True)
    return pl.Series(values.name, [f"{value:g}" for value in distinct.tolist()], dtype=pl.String).gather(places)


def stream(file: BinaryIO, table: pl.DataFrame, text: pl.Expr) -> None:
    """Write one piece of text per row, a bounded number of rows at a time."""

    def written(rows: pl.DataFrame) -> memoryview:
        pieces = rows.select(text.alias("text"))
        assert not pieces["text"].has_nulls(), "a null would drop a row silently"
        buffer = BytesIO()
        pieces.write_csv(buffer, include_header=False, quote_style="never", line_terminator="")
        return buffer.getbuffer()

    file.writelines(threaded_map(written, table.iter_slices(_ROWS_AT_A_TIME)))
