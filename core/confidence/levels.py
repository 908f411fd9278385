"""From a score for every candidate to PSMs and peptides with error rates."""

import numpy as np
import polars as pl
import polars.selectors as cs

from ...schemas.results import FEATURE, SCORE
from ..candidates import Candidates
from .pep import posterior_error_probabilities
from .qvalues import accepted, q_values


def ranked_winners(candidates: Candidates, scores: np.ndarray) -> np.ndarray:
    """The rows that win their spectra, best first. Rows are in an order that ignores labels, and ties keep it."""
    won = candidates.best_per_spectrum(scores)
    return won[np.argsort(-scores[won], kind="stable")]


def first_of_each(groups: np.ndarray) -> np.ndarray:
    return pl.Series(groups).is_first_distinct().to_numpy()


def with_confidence(table: pl.DataFrame, scale: float, offset: float = 1.0) -> pl.DataFrame:
    scores, is_decoy = table["score"].to_numpy(), table["is_decoy"].to_numpy()
    return table.with_columns(
        q_value=q_values(scores, is_decoy, scale, offset), pep=posterior_error_probabilities(scores, is_decoy, scale)
    )


def psms_and_peptides(candidates: Candidates, scores: np.ndarray) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The winners of the spectra and the best PSM of each peptide, targets and decoys together, best first."""
    rows, scale = ranked_winners(candidates, scores), 1 / candidates.decoy_ratio
    psms = with_confidence(candidates.psms[rows].with_columns(score=scores[rows]), scale)
    peptide = candidates.peptide[rows]
    best = first_of_each(peptide)
    peptides = with_confidence(psms.drop(cs.starts_with(FEATURE, SCORE)).filter(best), scale)
    of_peptide = np.empty(len(candidates))
    of_peptide[peptide[best]] = peptides["q_value"]
    return psms.with_columns(peptide_q_value=of_peptide[peptide]), peptides


def count_accepted(candidates: Candidates, scores: np.ndarray, fdr: float) -> dict[str, int]:
    """How many target PSMs and peptides a score accepts."""
    psms = ranked_winners(candidates, scores)
    counts = {}
    for level, rows in (("psms", psms), ("peptides", psms[first_of_each(candidates.peptide[psms])])):
        values, is_decoy = scores[rows], candidates.is_decoy[rows]
        counts[level] = accepted(values[~is_decoy], values[is_decoy], fdr, 1 / candidates.decoy_ratio)[0]
    return counts
