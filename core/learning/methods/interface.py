"""What every method is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from ...candidates import Candidates
from ...confidence.audit import Audit, AuditSample
from ...confidence.levels import ranked_winners
from ...confidence.qvalues import Estimator
from ...features.screening import Screening
from ..model import Model


@dataclass(frozen=True)
class Training:
    """The settings of training.

    Attributes:
        learner: A scikit-learn classifier to blend in.
        without: Names of features to leave out.
        start_weights: A direction that the input suggests to start from, by feature.
        rerank: For kall2007: rescore the top five hits.
    """

    seed: int
    learner: Any = None
    without: Sequence[str] = ()
    start_weights: Mapping[str, float] = field(default_factory=dict)
    rerank: bool = False


@dataclass(frozen=True)
class Scoring:
    """Candidates with their new scores, and how to turn those into error rates.

    Attributes:
        scores: One for each candidate.
        hits: The rows that get confidence values, best first.
        estimator: How the decoys among the hits translate into an FDR.
        model: None if the scores are the engine's.
        screening: What the gate found.
        training_rows: How many rows the model was trained on.
        is_training_decoy: For a method that sets decoys aside to train on, which candidates those are.
        repairs: What had to be left out to pass the audit.
    """

    candidates: Candidates
    scores: np.ndarray
    hits: np.ndarray
    estimator: Estimator
    model: Model | None = None
    screening: Screening = field(default_factory=Screening)
    training_rows: int = 0
    warnings: tuple[str, ...] = ()
    is_training_decoy: np.ndarray | None = None
    repairs: Audit = field(default_factory=Audit)

    @classmethod
    def by_competition(
        cls,
        candidates: Candidates,
        scores: np.ndarray,
        model: Model | None,
        screening: Screening,
        training_rows: int = 0,
    ) -> "Scoring":
        """Let the best candidate of each spectrum be its hit, and count every decoy."""
        hits = ranked_winners(candidates, scores)
        return cls(candidates, scores, hits, Estimator(candidates.decoy_ratio), model, screening, training_rows)

    def audit_sample(self) -> AuditSample:
        """Collect the engine's winners with their new scores, leaving out the decoys that were set aside."""
        candidates = self.candidates
        rows = candidates.engine_winners
        if self.is_training_decoy is None:
            ratio = candidates.decoy_ratio
            new_winners = candidates.best_per_spectrum(self.scores)
        else:
            counted = np.count_nonzero(candidates.is_decoy & ~self.is_training_decoy)
            ratio = candidates.decoy_ratio * max(counted, 1) / max(np.count_nonzero(candidates.is_decoy), 1)
            new_winners = rows = rows[~self.is_training_decoy[rows]]  # such methods hold no new competition
        hits = candidates.psms.select("run", "engine_score", "is_decoy", "peptide_key")[rows]
        hits = hits.with_columns(pl.col("run").cast(pl.Categorical))
        return AuditSample(
            hits.with_columns(score=self.scores[rows], decoy_wins=candidates.is_decoy[new_winners]), ratio
        )


@dataclass(frozen=True)
class Method:
    """A way to learn a score.

    Attributes:
        train: Learns from the candidates and scores them. Raises `TooWeakError` if they cannot support that.
        top_ranks: How many of each hit list's best candidates it is given; None for all.
        most_rows: Beyond this many it trains on a sample, and its model then scores all rows. None if it cannot.
    """

    train: Callable[[Candidates, Training], Scoring]
    top_ranks: int | None = None
    most_rows: int | None = None


def apply_model(candidates: Candidates, model: Model | None) -> Scoring:
    """Score candidates with a trained model, or with None by the engine's score."""
    if model is None:
        return Scoring.by_competition(candidates, candidates.engine_score, None, Screening())
    design = model.design(candidates)
    scores = model.score(design)
    return Scoring.by_competition(candidates, scores, model, design.screening)
