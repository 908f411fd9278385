"""From a score for every candidate to PSMs and peptides with error rates."""

import numpy as np
import polars as pl

from ..candidates import Candidates
from .pep import posterior_error_probabilities
from .qvalues import accepted, q_values


def best_first(table: pl.DataFrame) -> pl.DataFrame:
    return table.sort(["score", "lot"], descending=True, maintain_order=True)


def first_of_each_peptide(psms: pl.DataFrame) -> pl.DataFrame:
    """The best PSM of each modified peptide, given PSMs best first."""
    return psms.filter(pl.struct("peptide", "is_decoy").is_first_distinct())


def with_confidence(table: pl.DataFrame, scale: float, offset: float = 1.0) -> pl.DataFrame:
    scores, is_decoy = table["score"].to_numpy(), table["is_decoy"].to_numpy()
    return table.with_columns(
        q_value=q_values(scores, is_decoy, scale, offset), pep=posterior_error_probabilities(scores, is_decoy, scale)
    )


def psms_and_peptides(candidates: Candidates, scores: np.ndarray) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The winners of the spectra and the best PSM of each peptide, targets and decoys together, best first."""
    won = candidates.best_per_spectrum(scores)
    psms = best_first(candidates.psms[won].with_columns(score=scores[won]))
    scale = 1 / candidates.decoy_ratio
    psms, peptides = with_confidence(psms, scale), with_confidence(first_of_each_peptide(psms), scale)
    of_peptide = peptides.select("peptide", "is_decoy", peptide_q_value="q_value")
    return psms.join(of_peptide, ["peptide", "is_decoy"], maintain_order="left"), peptides


def count_accepted(candidates: Candidates, scores: np.ndarray, fdr: float) -> dict[str, int]:
    """How many target PSMs and peptides a score accepts."""
    won = candidates.best_per_spectrum(scores)
    psms = candidates.psms.select("peptide", "is_decoy")[won].with_columns(score=scores[won])
    counts = {}
    for level, table in (("psms", psms), ("peptides", psms.group_by("peptide", "is_decoy").max())):
        values, is_decoy = table["score"].to_numpy(), table["is_decoy"].to_numpy()
        counts[level] = accepted(values[~is_decoy], values[is_decoy], fdr, 1 / candidates.decoy_ratio)[0]
    return counts
