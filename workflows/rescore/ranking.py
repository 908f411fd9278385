"""The hits of all inputs in one order, with confidence values, while their wide rows stay where they are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...core.confidence.qvalues import Estimator
from .inputs import Table, fetch

PEPTIDE = ("sequence", "is_decoy")  # what proteins belong to
_BATCH = 500_000
_POINTERS = ("part", "row")


@dataclass(frozen=True)
class Ranking:
    """Targets and decoys, best first. Each row of ``hits`` points to a ``row`` of a ``part``."""

    parts: Sequence[Table]
    hits: pl.DataFrame
    estimator: Estimator  # that gave the hits their q-values
    mapping: pl.DataFrame | None = None  # proteins from a FASTA file

    @classmethod
    def of(cls, table: pl.DataFrame, estimator: Estimator) -> "Ranking":
        return cls([table.select("search")], table.with_columns(part=0, row=pl.int_range(pl.len())), estimator)

    def where(self, condition: pl.Expr) -> "Ranking":
        return replace(self, hits=self.hits.filter(condition))

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """Whole rows, a bounded number at a time. Parts are best first too, so a batch reads one stretch of each."""
        remap = self.mapping is not None and (columns is None or "proteins" in columns)
        # Every part has a search column, so that what is fetched is never without one.
        wanted = (
            None
            if columns is None
            else ["search", *({*columns, *["sequence"] * remap} - {"search", *self.hits.columns})]
        )
        for start in range(0, max(len(self.hits), 1), _BATCH):
            hits = self.hits.slice(start, _BATCH)
            table = self._rows(hits, wanted).with_columns(hits.drop(_POINTERS))
            if remap and self.mapping is not None:
                table = with_mapped_proteins(table, self.mapping)
            yield table if columns is None else table.select(name for name in columns if name in table)

    def _rows(self, hits: pl.DataFrame, columns: Sequence[str] | None) -> pl.DataFrame:
        pieces, places = [], np.empty(len(hits), np.int64)
        for (part,), pointers in hits.select(_POINTERS).with_row_index().partition_by("part", as_dict=True).items():
            rows = pointers["row"].to_numpy()
            places[pointers["index"]] = sum(map(len, pieces)) + rows - rows.min()
            pieces.append(fetch(self.parts[part], columns, int(rows.min()), int(np.ptp(rows)) + 1))
        return pl.concat(pieces, how="diagonal")[places] if pieces else fetch(self.parts[0], columns, 0, 0)

    def collect(self, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return pl.concat(self.batches(columns), how="diagonal")


def with_mapped_proteins(hits: pl.DataFrame, mapping: pl.DataFrame) -> pl.DataFrame:
    """The engine's first protein stays first if the database agrees, because the flanking residues are its."""
    mapped = pl.col("mapped")
    first = pl.col("proteins").list.head(1).list.set_intersection(mapped)
    proteins = (
        pl.when(mapped.is_null())
        .then("proteins")
        .otherwise(pl.concat_list(first, mapped).list.unique(maintain_order=True))
    )
    return hits.join(mapping, PEPTIDE, how="left", maintain_order="left").with_columns(proteins=proteins).drop("mapped")
