"""RESET (Freestone et al. 2025): peptide-level FDR control that holds whatever the learner does.

A fair coin sends each decoy peptide to training or hides it among the targets. The learner sees only those
pseudo-labels, so it cannot tell a hidden decoy from a wrong target. The training decoys are then discarded, and with
r decoys per target the estimate is (2 / r) (D + 1) / T.
"""

import numpy as np

from ..candidates import Candidates
from ..confidence.levels import first_of_each, ranked_winners
from ..hashing import assign_folds


def representatives(winners: Candidates) -> np.ndarray:
    """Which rows are the best PSM of their peptide by the engine's score."""
    ranked = ranked_winners(winners, winners.engine_score)
    chosen = np.zeros(len(winners), bool)
    chosen[ranked[first_of_each(winners.peptide[ranked])]] = True
    return chosen


def with_hidden_decoys(winners: Candidates, seed: int) -> Candidates:
    """The rows under their pseudo-labels. Wrong targets and hidden decoys outnumber training decoys (2 + r) to r."""
    trains = winners.is_decoy & (assign_folds(winners.psms["peptide_key"].to_numpy(), 2, seed + 77) == 0)
    blind_key = winners.psms["peptide_key"].to_numpy() ^ winners.is_decoy ^ trains
    return Candidates(
        winners.psms.with_columns(is_decoy=trains, peptide_key=blind_key),
        winners.decoy_ratio / (2 + winners.decoy_ratio),
    )
