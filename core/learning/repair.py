"""Train a method, and if its scores fail the audit, find the cause and train again without it."""

from dataclasses import replace

import numpy as np

from ...schemas.errors import TooWeakError
from ..candidates import Candidates
from ..confidence.audit import AuditSample
from ..confidence.verdict import Audit
from .methods.interface import Method, Scoring, Training
from .model import Model

_MOST_REPAIRS = 3  # a round choice: each costs a training, and a leak in more features is laid to the search


def train_with_repairs(method: Method, candidates: Candidates, training: Training) -> Scoring:
    """Return the first scoring that passes the audit. If none does, return the original, for the caller to reject."""
    candidates = method.select(candidates, training)
    original = scoring = method.train(candidates, training)
    repairs = Audit()
    while scoring.model and (alarm := scoring.audit_sample.alarm()):
        if len(repairs.features_dropped) == _MOST_REPAIRS:
            return original
        cause = _likeliest_cause(candidates, scoring.model)
        attempt = "another" if repairs.features_dropped else "a first"
        finding = f"In {attempt} attempt, {alarm.seen}. The feature {cause} was the cause, and is left out."
        repairs |= Audit("repaired", (finding,), (cause,))
        training = replace(training, without=(*training.without, cause))
        try:
            scoring = method.train(candidates, training)
        except TooWeakError:
            return original
    return replace(scoring, audit=scoring.audit | repairs)


def _likeliest_cause(candidates: Candidates, model: Model) -> str:
    """Name the feature that most likely made the audit fail.

    Each in turn is set to 0, without training again. The cause is the one whose absence leaves the weakest alarm.
    """
    design = model.design(candidates)
    folds = model.folds[: model.folds[0].fold.count]  # one partition
    held_out = [design.held_out(each.fold) for each in folds]
    features = [each.held_out_features(design) for each in folds]
    weights = np.abs([each.weights for each in folds]).mean(axis=0)

    def loudness_without(position: int) -> tuple[float, float]:
        scores = np.empty(len(candidates))
        for fold_model, rows, matrix in zip(folds, held_out, features, strict=True):
            silenced = matrix.copy()
            silenced[:, position] = 0
            scores[rows] = fold_model.score(silenced)
        alarm = AuditSample.of(candidates, scores).alarm()
        return alarm.deviations if alarm else 0.0, -weights[position]  # among equals, the heaviest feature

    names = model.weight_names
    return names[min((at for at, name in enumerate(names) if name != "intercept"), key=loudness_without)]
