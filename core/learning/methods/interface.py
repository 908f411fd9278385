"""What every method is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...candidates import Candidates
from ...confidence.audit import AuditSample
from ...confidence.levels import best_first, ranked_winners
from ...confidence.qvalues import Estimator
from ...confidence.ranking import Ranking
from ...confidence.verdict import Audit
from ...features.screening import Gate, Screening
from ..model import Model


class SvmSettings(NamedTuple):
    """What a caller may ask of Percolator's method.

    Attributes:
        fdr: At which targets count as positive examples.
        first_fdr: The same for the first iteration; None for no other.
        forces_start: Start from the given weights, even if one feature accepts more.
        keeps_worse: Keep what was learned, even if the start accepted more.
    """

    iterations: int = 10
    fdr: float = 0.01
    first_fdr: float | None = None
    forces_start: bool = False
    keeps_worse: bool = False


@dataclass(frozen=True)
class Training:
    """The settings of training and scoring.

    Attributes:
        learner: A scikit-learn classifier to blend in.
        without: Names of features to leave out.
        start_weights: A direction that the input suggests to start from, by feature.
        rerank: For kall2007: rescore the top five hits.
        has_decoy_files: For kall2007: several decoy files were joined, and ``decoy_file`` numbers them.
        keeps_losers: Rank every scored candidate, for a caller that holds its own competition.
        most_rows: Train on a sample beyond this many rows, if that is below the method's own bound.
    """

    seed: int
    learner: Any = None
    without: Sequence[str] = ()
    start_weights: Mapping[str, float] = field(default_factory=dict)
    rerank: bool = False
    has_decoy_files: bool = False
    keeps_losers: bool = False
    most_rows: int | None = None
    svm: SvmSettings = SvmSettings()  # noqa: RUF009 (it is a tuple)


@dataclass(frozen=True)
class Scoring:
    """Ranked hits, and how they came about. A method fills in the PSMs, and later steps add the other levels.

    Attributes:
        levels: The ``psms``, ``peptides`` and ``proteins`` by the new score, each with its estimator.
        audit_sample: What the audit looks at.
        model: None if the scores are the engine's.
        screening: What the gate found.
        training_rows: How many rows the model was trained on.
        baseline: The same levels by the engine's score, for comparison.
        protein_facts: How proteins were inferred, for the summary.
    """

    levels: Mapping[str, Ranking]
    audit_sample: AuditSample
    model: Model | None = None
    screening: Screening = field(default_factory=Screening)
    training_rows: int = 0
    warnings: tuple[str, ...] = ()
    audit: Audit = field(default_factory=Audit)
    baseline: Mapping[str, Ranking] = field(default_factory=dict)
    protein_facts: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, candidates: Candidates, scores: np.ndarray, hits: np.ndarray, estimator: Estimator) -> "Scoring":
        """Rank these rows of the candidates, which are given best first. There is a score for every candidate."""
        table = candidates.psms[hits].with_columns(score=scores[hits])
        return cls({"psms": Ranking.of(table, estimator)}, AuditSample.of(candidates, scores))

    def with_psms(self, **changes: Any) -> "Scoring":
        """Change fields of the PSMs' ranking."""
        return replace(self, levels={"psms": replace(self.levels["psms"], **changes)})

    @classmethod
    def by_competition(cls, candidates: Candidates, scores: np.ndarray, training: Training) -> "Scoring":
        """Let the best candidate of each spectrum be its hit, and count every decoy."""
        hits = best_first(scores) if training.keeps_losers else ranked_winners(candidates, scores)
        return cls.of(candidates, scores, hits, Estimator(candidates.decoy_ratio))

    @classmethod
    def join(cls, pieces: Sequence["Scoring"]) -> "Scoring":
        """Merge the PSMs of pieces that one model has scored."""
        return replace(
            pieces[0],
            levels={"psms": Ranking.join([piece.levels["psms"] for piece in pieces])},
            baseline={"psms": Ranking.join([piece.baseline["psms"] for piece in pieces])},
            audit_sample=AuditSample.join([piece.audit_sample for piece in pieces]),
            screening=reduce(or_, (piece.screening for piece in pieces)),
        )

    def with_baseline(self, candidates: Candidates) -> "Scoring":
        """Add the ranking of these candidates by the engine's score."""
        origin = pl.selectors.by_name("search", "guessed_precursor", require_all=False)
        columns = candidates.psms.select(
            "is_decoy", "peptide_key", "tie_breaker", "peptide", "sequence", "proteins", origin, score="engine_score"
        )
        winners = columns[ranked_winners(candidates, candidates.engine_score)]
        return replace(self, baseline={"psms": Ranking.of(winners, Estimator(candidates.decoy_ratio))})

    def check_feature_pairs(self, candidates: Candidates, training: Training) -> "Scoring":
        """Test the input's features in pairs. That judges the search itself, so it holds for any method, or none."""
        columns = {name: candidates.feature(name) for name in candidates.feature_names if name not in training.without}
        return replace(self, screening=self.screening | Screening(joint_mark=Gate(candidates).joint_mark(columns)))


def apply_model(candidates: Candidates, model: Model | None, training: Training) -> Scoring:
    """Score candidates with a trained model, or with None by the engine's score."""
    if model is None:
        return Scoring.by_competition(candidates, candidates.engine_score, training)
    design = model.design(candidates)
    scoring = Scoring.by_competition(candidates, model.score(design), training)
    return replace(scoring, model=model, screening=design.screening)


Applier = Callable[[Candidates, Model | None, Training], Scoring]


def _as_it_is(scoring: Scoring) -> Scoring:
    return scoring


def _all_candidates(candidates: Candidates, training: Training) -> Candidates:
    return candidates


@dataclass(frozen=True)
class Method:
    """A way to learn a score.

    Attributes:
        train: Learns from the selected candidates and scores them. Raises `TooWeakError` if they cannot support that.
        select: Picks the candidates to train on and score, and may add columns. It may set decoys aside for
            training, as `Candidates.is_training_decoy`.
        top_ranks: How many of each hit list's best candidates it is given; None for all.
        unspecific_ranks: The same for a search without an enzyme that has spectra, if that differs.
        most_rows: Beyond this many it trains on a sample, and its model then scores all rows. None if it cannot.
        apply: After training on a sample, scores one piece of all rows.
        after_joining: Then completes what no piece could know alone.
        takes_teacher: Whether rows that are not reported may join in training.
    """

    train: Callable[[Candidates, Training], Scoring]
    select: Callable[[Candidates, Training], Candidates] = _all_candidates
    top_ranks: int | None = None
    unspecific_ranks: int | None = None
    most_rows: int | None = None
    apply: Applier = apply_model
    after_joining: Callable[[Scoring], Scoring] = _as_it_is
    takes_teacher: bool = False
