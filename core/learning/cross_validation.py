"""Train a model for each fold of a method, and score each row with models that never saw it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..candidates import Candidates
from ..parallel import threaded_map
from . import auto, percolator
from .blending import fit_blend
from .scorer import Design, FoldModel, Scorer, Split, TooWeakError, contenders_for, merge_folds, splits


@dataclass(frozen=True)
class Training:
    seed: int
    learner: Any = None  # a scikit-learn classifier to blend in
    without: Sequence[str] = ()  # features to leave out
    start_weights: Mapping[str, float] = field(default_factory=dict)


def train(
    candidates: Candidates, style: Literal["percolator", "auto"], settings: Training
) -> tuple[Scorer, np.ndarray]:
    """The scorer and its scores for these candidates. Raises `TooWeakError` if nothing can be learned."""
    rows, contenders = contenders_for(style, candidates)
    design = Design(contenders, style, without=settings.without)
    if not design.scalings or (style == "auto" and "engine_score" not in design.scalings):
        raise TooWeakError

    def train_fold(split: Split) -> tuple[FoldModel, np.ndarray, np.ndarray]:
        held_out = design.held_out(split)
        if style == "auto":
            weights, preliminary, features = auto.train_fold(design, ~held_out)
        else:
            weights, preliminary, features = (
                percolator.train_fold(design, ~held_out, settings.start_weights),
                None,
                design.matrix,
            )
        model = FoldModel(split, weights, preliminary)
        if settings.learner is not None:
            model = replace(
                model,
                adjust=fit_blend(settings.learner, design, features, model.score(features), ~held_out, split.seed),
            )
        return model, held_out, model.score(features.compress(held_out, axis=0))

    plan = auto.plan(contenders, settings.seed) if style == "auto" else splits(settings.seed, percolator.FOLDS)
    folds = list(threaded_map(train_fold, plan))
    scorer = Scorer(style, design.scalings, [model for model, _, _ in folds])
    if style == "auto" and not any(model.weights[1:].any() or model.adjust for model in scorer.models):
        raise TooWeakError  # every fold shrank all the way to the engine's score
    return scorer, merge_folds((fold[1:] for fold in folds), rows, len(candidates))
