"""A non-linear learner on top of the linear model, given a say only where its training fold shows a gain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..confidence.selection import confident_targets, winners_among
from ..features.calibrated import TRAINING_FDR
from ..hashing import Stream, assign_folds
from .design import Design
from .mixture import fit_line

# Round choices, for a small learner. Boosting then adds under 1% of peptides on average (docs/benchmark-yield.md).
_SHARES = (0.0, 0.25, 0.5, 0.75)  # never all: the linear score orders the hits that trees tie
_TREE_DEPTH = 4  # so at most four features interact
_LEAF_SIZE = 30
_FEWEST_EXAMPLES = 100  # of each class, which is three leaves
_CHECK_PARTS = 3  # one part of the training rows chooses the share, and the others train the learner for that trial
_QUANTILES = 201  # the two scales are matched at every half per cent,
_MOST_UNSEEN = 20_000  # on so many rows, which is a hundred for each step


def boosting(seed: int) -> Any:
    """Make the gradient-boosted trees of ``learner="boosting"``."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    settings: dict[str, Any] = {"max_depth": _TREE_DEPTH, "min_samples_leaf": _LEAF_SIZE, "early_stopping": False}
    return HistGradientBoostingClassifier(**settings, random_state=seed % 2**32)


def _decision(classifier: Any, features: np.ndarray) -> np.ndarray:
    if hasattr(classifier, "decision_function"):
        return classifier.decision_function(features)
    return classifier.predict_proba(features)[:, 1]


@dataclass(frozen=True)
class _Blend:
    classifier: Any
    theirs: np.ndarray  # matching quantiles, which put the classifier's output on the linear model's scale
    ours: np.ndarray
    share: float

    def __call__(self, features: np.ndarray, linear: np.ndarray) -> np.ndarray:
        return linear + self.share * (np.interp(_decision(self.classifier, features), self.theirs, self.ours) - linear)


def _fit(
    learner: Any, design: Design, features: np.ndarray, linear: np.ndarray, training: np.ndarray, seed: int
) -> _Blend | None:
    """Train the learner on the confident targets and the decoys among the ``training`` rows; None if they are few.

    The result has the share 1. Its scale is matched to the linear score's on rows that it was not trained on.
    """
    from sklearn.base import clone
    from threadpoolctl import threadpool_limits

    candidates = design.candidates
    rows = np.flatnonzero(training)
    positives = confident_targets(candidates, linear, rows, TRAINING_FDR)
    negatives = rows[candidates.is_decoy[rows]]
    if min(len(positives), len(negatives)) < _FEWEST_EXAMPLES:
        return None
    classifier: Any = clone(learner)
    if classifier.get_params().get("random_state", 0) is None:
        classifier.set_params(random_state=seed % 2**32)
    examples = np.sort(np.r_[positives, negatives])
    with threadpool_limits(1, "openmp"):  # the folds already use the cores
        classifier.fit(features[examples], ~candidates.is_decoy[examples])
        levels = np.linspace(0, 1, _QUANTILES)
        unseen = np.flatnonzero(~training)[:_MOST_UNSEEN]  # their labels play no part
        return _Blend(
            classifier,
            np.quantile(_decision(classifier, features[unseen]), levels),
            np.quantile(linear[unseen], levels),
            1.0,
        )


def fit_blend(
    learner: Any, design: Design, features: np.ndarray, linear: np.ndarray, training: np.ndarray, seed: int
) -> Callable[[np.ndarray, np.ndarray], np.ndarray] | None:
    """Fit the learner to a fold's training rows, and return how to blend it in; None if it gains nothing.

    The blend is linear + share (learner - linear), once the learner's output is mapped to the linear score's quantiles.
    To choose the share, a trial learner is fitted to two thirds of the training rows, and the mixture's likelihood is
    compared on the other third. The final learner is then fitted to all of them.
    """
    candidates = design.candidates
    checking = training & (assign_folds(design.fold_keys, _CHECK_PARTS, seed + Stream.BLEND_CHECK) == 0)
    if (
        training.all()
        or not checking.any()
        or not (trial := _fit(learner, design, features, linear, training & ~checking, seed))
    ):
        return None
    won = winners_among(candidates, linear, np.flatnonzero(checking))
    change = trial(features[won], linear[won]) - linear[won]

    def likelihood(share: float) -> float:
        return fit_line(linear[won] + share * change, candidates.is_decoy[won], candidates.decoy_ratio).log_likelihood

    share = max(_SHARES, key=likelihood)
    final = _fit(learner, design, features, linear, training, seed) if share else None
    return final and _Blend(final.classifier, final.theirs, final.ours, share)
