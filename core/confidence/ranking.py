"""The hits of all inputs in one order. Only a few narrow columns are sorted; the wide rows stay where they are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
import polars as pl

from .qvalues import Estimator

Table = pl.DataFrame | pl.LazyFrame  # a lazy one waits on disk

PEPTIDE = ("sequence", "is_decoy")  # what proteins belong to
_BATCH = 500_000  # rows, which take about 200 MiB
_HOPELESS_FDR = 0.3  # beyond it, the count is mostly noise
_POINTERS = ("part", "row")
_NARROW = ("score", "is_decoy", "peptide_key", "tie_breaker", "is_representative", "is_listed", "q_value", "pep")


def fetch(
    table: Table, columns: Sequence[str] | None = None, start: int = 0, length: int | None = None
) -> pl.DataFrame:
    """Load these rows of a table, with those of the columns that it has."""
    selected = table.slice(start, length).select(
        pl.all() if columns is None else pl.selectors.by_name(columns, require_all=False)
    )
    return selected if isinstance(selected, pl.DataFrame) else selected.collect()


@dataclass(frozen=True)
class Ranking:
    """Targets and decoys, best first.

    Attributes:
        parts: Tables with all columns, each best first.
        hits: A few columns of all parts' rows. Each points to a ``row`` of a ``part``.
        estimator: How the decoys among these hits translate into an FDR.
        mapping: Some peptides' ``mapped`` proteins, from a FASTA file or their I/L twins, which replace the engine's.
        by_stratum: Whether the error rate is held within each ``group`` of the hits.
        barred: The groups that lack their decoys, so that none of their hits may be accepted or support a protein.
        has_representatives: Whether the method has chosen the PSM that stands for each peptide, and marked it in
            ``is_representative``. Otherwise it is the peptide's best.
        has_unlisted: Whether some hits count for the q-values but are not reported. The others are ``is_listed``.
    """

    parts: Sequence[Table]
    hits: pl.DataFrame
    estimator: Estimator
    mapping: pl.DataFrame | None = None
    by_stratum: bool = False
    barred: tuple[str, ...] = ()
    has_representatives: bool = False
    has_unlisted: bool = False

    @classmethod
    def of(cls, table: pl.DataFrame, estimator: Estimator) -> "Ranking":
        """Wrap one table that is in order already."""
        hits = table.select(name for name in _NARROW if name in table)
        pointers = {"part": pl.lit(0, pl.Int32), "row": pl.int_range(pl.len(), dtype=pl.Int32)}
        return cls([table], hits.with_columns(**pointers), estimator)

    @classmethod
    def join(cls, rankings: Sequence["Ranking"]) -> "Ranking":
        """Merge rankings that have one part each, and whose scores compare."""
        if len(rankings) == 1:
            return rankings[0]
        hits = pl.concat(each.hits.with_columns(part=pl.lit(at, pl.Int32)) for at, each in enumerate(rankings))
        hits = hits.sort("score", "tie_breaker", descending=True, maintain_order=True)
        return replace(rankings[0], parts=[each.parts[0] for each in rankings], hits=hits)

    def where(self, condition: pl.Expr) -> "Ranking":
        """Keep the hits that meet a condition on the narrow columns."""
        return replace(self, hits=self.hits.filter(condition))

    def unbarred(self) -> "Ranking":
        """Leave out the hits of the barred groups."""
        return self.where(~pl.col("group").is_in(self.barred)) if self.barred else self

    def with_columns(self, **columns: pl.Expr) -> "Ranking":
        """Add narrow columns."""
        return replace(self, hits=self.hits.with_columns(**columns))

    def with_q_values(self) -> "Ranking":
        """Add ``q_value`` alone, which is quicker than adding PEPs too."""
        q_values = self.estimator.q_values(self.hits["score"].to_numpy(), self.hits["is_decoy"].to_numpy())
        return replace(self, hits=self.hits.with_columns(q_value=q_values))

    def accepted(self, fdr: float) -> "Ranking":
        """Keep the targets with a q-value of at most this."""
        return self.where((pl.col("q_value") <= fdr) & ~pl.col("is_decoy"))

    def count_accepted(self, fdr: float) -> int:
        """Count the targets with a q-value of at most this."""
        return int(((self.hits["q_value"] <= fdr) & ~self.hits["is_decoy"]).sum())

    def lowest_fdr(self) -> float | None:
        """Find the lowest FDR that accepts a target, rounded up to two digits; None if no useful one does."""
        lowest = self.hits.filter(~pl.col("is_decoy")).select(pl.col("q_value").min()).item()
        if lowest is None or lowest > _HOPELESS_FDR:
            return None
        return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(lowest)))

    def count_right(self) -> float:
        """Estimate how many right targets there are: targets less decoys, at its highest up to q = 0.3."""
        is_decoy = self.hits.filter(pl.col("q_value") <= _HOPELESS_FDR)["is_decoy"].to_numpy()
        return float(np.cumsum(np.where(is_decoy, -self.estimator.scale, 1)).max(initial=0))

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """Load the hits with these columns, or all, a bounded number at a time."""
        mapping = self.mapping if columns is None or "proteins" in columns else None
        wanted = None
        if columns is not None:
            needed = {*columns} if mapping is None else {*columns, "sequence"}
            wanted = ["is_decoy", *(needed - set(self.hits.columns))]  # one column at least, to keep the row count
        for start in range(0, max(len(self.hits), 1), _BATCH):
            hits = self.hits.slice(start, _BATCH)
            table = self._rows(hits, wanted).with_columns(hits.drop(_POINTERS))
            if mapping is not None:
                table = apply_mapping(table, mapping)
            yield table if columns is None else table.select(name for name in columns if name in table)

    def collect(self, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """Load all hits with these columns, or all."""
        return pl.concat(self.batches(columns), how="diagonal")

    def split_by(self, *columns: str) -> dict[tuple[Any, ...], "Ranking"]:
        """Make a ranking for each value of some wide columns, in the order of those values."""
        members: dict[tuple[Any, ...], list[pl.Series]] = {}
        for (part,), pointers in (
            self.hits.select(_POINTERS).with_row_index().partition_by("part", as_dict=True).items()
        ):
            keys = fetch(self.parts[part], columns)[pointers["row"]].with_columns(pointers["index"])
            for key, rows in keys.partition_by(columns, as_dict=True).items():
                members.setdefault(key, []).append(rows["index"])
        return {key: replace(self, hits=self.hits[pl.concat(members[key]).sort()]) for key in sorted(members)}

    def _rows(self, hits: pl.DataFrame, columns: Sequence[str] | None) -> pl.DataFrame:
        """Look up the hits' wide rows. Parts are best first too, so one stretch of each is enough."""
        stretches = []
        places = np.empty(len(hits), np.int64)
        for (part,), pointers in hits.select(_POINTERS).with_row_index().partition_by("part", as_dict=True).items():
            rows = pointers["row"].to_numpy()
            places[pointers["index"]] = sum(map(len, stretches)) + rows - rows.min()
            stretches.append(fetch(self.parts[part], columns, int(rows.min()), int(np.ptp(rows)) + 1))
        return pl.concat(stretches, how="diagonal")[places] if stretches else fetch(self.parts[0], columns, 0, 0)


def apply_mapping(hits: pl.DataFrame, mapping: pl.DataFrame) -> pl.DataFrame:
    """Replace the hits' proteins by the mapped ones.

    The engine's first protein stays first if the database agrees, because the flanking residues are its.
    """
    mapped = pl.col("mapped")
    first = pl.col("proteins").list.head(1).list.set_intersection(mapped)
    proteins = (
        pl.when(mapped.is_null())
        .then("proteins")
        .otherwise(pl.concat_list(first, mapped).list.unique(maintain_order=True))
    )
    return hits.join(mapping, PEPTIDE, how="left", maintain_order="left").with_columns(proteins=proteins).drop("mapped")
