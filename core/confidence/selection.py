"""Select the hits that a round of training learns from."""

import numpy as np

from ..candidates import Candidates
from .competition import winners
from .qvalues import accepted


def winners_among(candidates: Candidates, scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Find, among these rows alone, the best of each spectrum."""
    return rows[winners(scores[rows], candidates.spectrum[rows])]


def confident_targets(candidates: Candidates, scores: np.ndarray, rows: np.ndarray, fdr: float) -> np.ndarray:
    """Find, among these rows, the targets that win their spectrum and pass the FDR.

    As in Percolator, training leaves out the +1 of the reported q-values, which would starve small data of positives.
    """
    won = winners_among(candidates, scores, rows)
    is_decoy = candidates.is_decoy[won]
    targets = won[~is_decoy]
    threshold = accepted(scores[targets], scores[won[is_decoy]], fdr, 1 / candidates.decoy_ratio, offset=0)[1]
    return targets[scores[targets] >= threshold]
