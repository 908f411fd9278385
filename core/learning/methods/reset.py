"""RESET (Freestone et al. 2025): peptide-level FDR control that holds whatever the learner does.

A fair coin sends each decoy peptide to training or hides it among the targets. The learner sees only those
pseudo-labels, so it cannot tell a hidden decoy from a wrong target. The training decoys are then discarded, and with
r decoys per target the estimate is (2 / r) (D + 1) / T.
"""

from dataclasses import replace

import numpy as np

from ...candidates import Candidates
from ...confidence.levels import best_first, first_of_each, ranked_winners
from ...confidence.qvalues import Estimator
from ...hashing import Stream, assign_folds, hash_text
from ..selection import TooWeakError
from . import auto
from .interface import Method, Scoring, Training, apply_model


def representatives(winners: Candidates) -> np.ndarray:
    """Tell for each row whether it is the best PSM of its peptide by the engine's score."""
    ranked = ranked_winners(winners, winners.engine_score)
    chosen = np.zeros(len(winners), bool)
    chosen[ranked[first_of_each(winners.peptide[ranked])]] = True
    return chosen


def with_hidden_decoys(winners: Candidates, seed: int) -> Candidates:
    """Relabel half of the decoy peptides as targets.

    Wrong targets and hidden decoys then outnumber the training decoys (2 + r) to r.
    """
    heads = assign_folds(winners.psms["peptide_key"].to_numpy(), 2, seed + Stream.RESET_COIN) == 0
    is_training_decoy = winners.is_decoy & heads
    # A peptide's key holds its label, so it is made again from the new one.
    blind_key = hash_text(winners.psms["peptide"]) ^ is_training_decoy
    return Candidates(
        winners.psms.with_columns(is_decoy=is_training_decoy, peptide_key=blind_key),
        winners.decoy_ratio / (2 + winners.decoy_ratio),
    )


def train(candidates: Candidates, training: Training) -> Scoring:
    """Train the default method on one PSM of each peptide under the pseudo-labels, and score the engine's winners."""
    winners = candidates.take(candidates.engine_winners)
    is_representative = representatives(winners)
    disguised = with_hidden_decoys(winners, training.seed)
    try:
        trained = auto.train(disguised.take(np.flatnonzero(is_representative)), training)
    except TooWeakError:  # going back to all the decoys now would be a choice made after seeing some of them
        trained = apply_model(disguised, None)
    applied = apply_model(disguised, trained.model)
    scores = applied.scores
    counted = np.flatnonzero(~disguised.is_decoy)
    return Scoring(
        replace(winners, psms=winners.psms.with_columns(represents=is_representative)),
        scores,
        counted[best_first(scores[counted])],
        Estimator(winners.decoy_ratio / 2),
        trained.model,
        trained.screening | applied.screening,
        int(is_representative.sum()),
        is_training_decoy=disguised.is_decoy,
    )


METHOD = Method(train)
