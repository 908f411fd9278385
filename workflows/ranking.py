"""Step 4: the hits of all inputs in one order, with confidence values, while their wide rows stay where they are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..core.confidence.levels import Estimator, psms_and_peptides
from .inputs import Table, fetch
from .scoring import Scored

_BATCH = 500_000
_POINTERS = ("part", "row")


@dataclass(frozen=True)
class Ranking:
    """Targets and decoys, best first. Each row of ``hits`` points to a ``row`` of a ``part``."""

    parts: Sequence[Table]
    hits: pl.DataFrame

    @classmethod
    def of(cls, table: pl.DataFrame) -> "Ranking":
        return cls([table.select("search")], table.with_columns(part=0, row=pl.int_range(pl.len())))

    def where(self, condition: pl.Expr) -> "Ranking":
        return Ranking(self.parts, self.hits.filter(condition))

    def accepted(self, fdr: float) -> int:
        return int(((self.hits["q_value"] <= fdr) & ~self.hits["is_decoy"]).sum())

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """Whole rows, a bounded number at a time. Parts are best first too, so a batch reads one stretch of each."""
        wanted = None if columns is None else [name for name in columns if name not in self.hits]
        for start in range(0, max(len(self.hits), 1), _BATCH):
            hits = self.hits.slice(start, _BATCH)
            table = hits.drop(_POINTERS)
            if wanted is None or wanted:
                wide = self._rows(hits, wanted)
                table = wide.drop(table.columns, strict=False).hstack(table) if wide.width else table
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


def rank(parts: Sequence[Scored], estimator: Estimator) -> dict[str, Ranking]:
    """The PSMs and the peptides."""
    hits = pl.concat(
        part.hits.with_columns(part=pl.lit(number, pl.Int32), row=pl.int_range(pl.len(), dtype=pl.Int32))
        for number, part in enumerate(parts)
    )
    if len(parts) > 1:
        hits = hits.sort("score", "lot", descending=True, maintain_order=True)
    psms, peptides = psms_and_peptides(hits.drop("lot"), estimator)
    if "listed" in psms:
        psms, peptides = psms.filter("listed"), peptides.filter("listed")
    tables = [part.table for part in parts]
    return {"psms": Ranking(tables, psms), "peptides": Ranking(tables, peptides)}
