"""RESET (Freestone et al. 2025, J. Proteome Res. 24:2266): peptide-level FDR control that holds for any learner.

A fair coin sends each decoy peptide to training or hides it among the targets. The learner sees only those
pseudo-labels, so it cannot tell a hidden decoy from a wrong target. The training decoys are then discarded, and with
r decoys per target the estimate is (2 / r) (D + 1) / T.
"""

from dataclasses import replace

import numpy as np

from ....schemas.errors import TooWeakError
from ...candidates import Candidates
from ...confidence.levels import best_first, first_of_each, ranked_winners
from ...confidence.qvalues import Estimator
from ...hashing import Stream, assign_folds, hash_text
from . import auto
from .interface import Method, Scoring, Training, apply_model


def representatives(winners: Candidates) -> np.ndarray:
    """Tell for each row whether it is the best PSM of its peptide by the engine's score."""
    ranked = ranked_winners(winners, winners.engine_score)
    chosen = np.zeros(len(winners), bool)
    chosen[ranked[first_of_each(winners.peptide[ranked])]] = True
    return chosen


def select(candidates: Candidates, training: Training) -> Candidates:
    """Keep the engine's winners, and toss the coin that sends each decoy peptide to training or hides it."""
    winners = candidates.take(candidates.engine_winners)
    heads = assign_folds(winners.psms["peptide_key"].to_numpy(), 2, training.seed + Stream.RESET_COIN) == 0
    psms = winners.psms.with_columns(
        is_representative=representatives(winners), is_training_decoy=winners.is_decoy & heads
    )
    return replace(winners, psms=psms)


def with_hidden_decoys(winners: Candidates) -> Candidates:
    """Relabel the hidden decoys as targets. With the wrong targets, they outnumber the training decoys (2 + r) to r."""
    is_training_decoy = winners.psms["is_training_decoy"].to_numpy()
    # A peptide's key holds its label, so it is made again from the new one.
    blind_key = hash_text(winners.psms["peptide"]) ^ is_training_decoy
    psms = winners.psms.drop("is_training_decoy").with_columns(is_decoy=is_training_decoy, peptide_key=blind_key)
    return Candidates(psms, winners.decoy_ratio / (2 + winners.decoy_ratio))


def train(winners: Candidates, training: Training) -> Scoring:
    """Train the default method on one PSM of each peptide under the pseudo-labels, and score all winners."""
    disguised = with_hidden_decoys(winners)
    examples = disguised.take(np.flatnonzero(winners.psms["is_representative"]))
    try:
        trained = auto.train(examples, training)
    except TooWeakError:  # going back to all the decoys now would be a choice made after seeing some of them
        trained = apply_model(examples, None, training)
    scores = winners.engine_score
    screening = trained.screening
    if trained.model:
        design = trained.model.design(disguised)
        scores = trained.model.score(design)
        screening |= design.screening
    counted = np.flatnonzero(~disguised.is_decoy)
    scoring = Scoring.of(winners, scores, counted[best_first(scores[counted])], Estimator(winners.decoy_ratio / 2))
    return replace(scoring, model=trained.model, screening=screening, training_rows=len(examples))


METHOD = Method(train, select)
