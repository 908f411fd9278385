"""RESET (Freestone et al. 2025, J. Proteome Res. 24:2266): FDR control for peptides, whatever the learner.

A fair coin sends each decoy peptide to training or hides it among the targets. The learner sees only those
pseudo-labels, so it cannot tell a hidden decoy from a wrong target. The training decoys are then discarded, and with
r decoys per target the estimate is (2 / r) (D + 1) / T.

The proof covers no choice that is made after seeing the hidden decoys, so it lapses if the audit changes the model.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.errors import TooWeakError
from ...candidates import Candidates
from ...confidence.levels import best_first, first_of_each, ranked_winners
from ...confidence.qvalues import Estimator
from ...features.screening import Screening
from ...hashing import Stream, assign_folds, hash_text
from ..model import Model
from . import auto
from .interface import Method, Scoring, Training, apply_model

_MOST_ROWS = 250_000  # keeps training under 1 GiB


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
    psms = winners.psms.with_columns(is_representative=representatives(winners))
    return replace(winners, psms=psms, is_training_decoy=winners.is_decoy & heads)


def hide_decoys(winners: Candidates) -> Candidates:
    """Relabel the hidden decoys as targets. With the wrong targets, they outnumber the training decoys (2 + r) to r."""
    is_training_decoy = winners.is_training_decoy
    assert is_training_decoy is not None, "`select` tosses the coin"
    # A peptide's key holds its label, so it is made again from the new one.
    blind_key = hash_text(winners.psms["peptide"]) ^ is_training_decoy
    psms = winners.psms.with_columns(is_decoy=is_training_decoy, peptide_key=blind_key)
    return Candidates(psms, winners.decoy_ratio / (2 + winners.decoy_ratio))


def train(winners: Candidates, training: Training) -> Scoring:
    """Train the default method on one PSM of each peptide under the pseudo-labels, and score all winners."""
    disguised = hide_decoys(winners)
    examples = disguised.take(np.flatnonzero(winners.psms["is_representative"]))
    try:
        trained = auto.train(examples, training)
    except TooWeakError:  # going back to all the decoys now would be a choice made after seeing some of them
        trained = apply_model(examples, None, training)
    scoring = _scored(winners, disguised, trained.model)
    return replace(scoring, screening=trained.screening | scoring.screening, training_rows=len(examples))


def _scored(winners: Candidates, disguised: Candidates, model: Model | None) -> Scoring:
    scores = winners.engine_score
    screening = Screening()
    if model:
        design = model.design(disguised)
        scores, screening = model.score(design), design.screening
    counted = np.flatnonzero(~disguised.is_decoy)
    scoring = Scoring.of(winners, scores, counted[best_first(scores[counted])], Estimator(winners.decoy_ratio / 2))
    return replace(scoring.with_psms(has_representatives=True), model=model, screening=screening)


def apply(candidates: Candidates, model: Model | None, training: Training) -> Scoring:
    """Score one piece of the rows. A peptide's coin falls as it did in the training sample."""
    winners = select(candidates, training)
    return _scored(winners, hide_decoys(winners), model)


def settle_representatives(scoring: Scoring) -> Scoring:
    """Of the PSMs that represent a peptide in their pieces, keep the best by the engine's score."""
    psms = scoring.levels["psms"]
    ranked = psms.collect(["peptide_key", "engine_score", "tie_breaker", "is_representative"]).with_row_index()
    ranked = ranked.filter("is_representative").sort(
        "engine_score", "tie_breaker", descending=True, maintain_order=True
    )
    chosen = np.zeros(len(psms.hits), bool)
    chosen[ranked.filter(pl.col("peptide_key").is_first_distinct())["index"].to_numpy()] = True
    return scoring.with_psms(hits=psms.hits.with_columns(is_representative=chosen))


METHOD = Method(train, select, top_ranks=1, most_rows=_MOST_ROWS, apply=apply, after_joining=settle_representatives)
