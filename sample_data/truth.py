"""Judge results against what was simulated."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from experiment import Precursor


def with_truth(table: pl.DataFrame, runs: Mapping[str, Sequence[Precursor]]) -> pl.DataFrame:
    """Add ``false``: the row's sequence is not that of its spectrum, with I taken as L."""
    rows = [
        (run, precursor.scan, precursor.peptide.sequence)
        for run, precursors in runs.items()
        for precursor in precursors
    ]
    truth = pl.DataFrame(rows, ["run", "scan", "true_sequence"], orient="row")
    found, expected = (pl.col(name).str.replace_all("I", "L") for name in ("sequence", "true_sequence"))
    return table.join(truth, ["run", "scan"], how="left", maintain_order="left").with_columns(false=found != expected)


def with_protein_truth(groups: pl.DataFrame, runs: Mapping[str, Sequence[Precursor]]) -> pl.DataFrame:
    """Add ``false``: no protein of the group gave rise to any spectrum."""
    present = sorted({precursor.peptide.protein for precursors in runs.values() for precursor in precursors})
    return groups.with_columns(false=~pl.col("proteins").list.eval(pl.element().is_in(present)).list.any())


def false_share(table: pl.DataFrame, fdr: float) -> float:
    """The false discovery proportion, which is 0 for an empty list."""
    accepted = table.filter(pl.col("q_value") <= fdr)
    return accepted["false"].sum() / max(len(accepted), 1)


def mean_and_error(values: Sequence[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


def sampling_error(fdr: float, accepted: int, repeats: float = 1.0, decoy_ratio: float = 1.0) -> float:
    """The standard deviation of the false share among this many accepted hits, if the q-values are right.

    Given the decoys, the number of wrong targets is negative binomial. ``repeats`` is how often a wrong match recurs.
    This rests on theory and not on the results' own spread, so noisier results do not widen it.
    """
    return float(np.sqrt((1 + 1 / decoy_ratio) * fdr * repeats / accepted))
