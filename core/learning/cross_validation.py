"""Train a model for each fold, and score each row with models that never saw it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...schemas.errors import TooWeakError
from ..parallel import threaded_map
from ..progress import tracked
from .blending import fit_blend
from .design import Design, Fold
from .model import FoldModel, Model


class FittedFold(NamedTuple):
    """A fold's linear model, and the feature matrix of all rows that its weights apply to."""

    model: FoldModel
    features: np.ndarray


FoldTrainer = Callable[[Design, Fold], FittedFold]  # may use no label of the fold's own rows


def cross_validate(
    design: Design, folds: Sequence[Fold], train_fold: FoldTrainer, learner: Any = None
) -> tuple[Model, np.ndarray]:
    """Return the model and its held-out score for every row. Raises `TooWeakError` if nothing can be learned.

    Args:
        design: The rows and their features.
        folds: Those of one or more partitions.
        train_fold: Fits the linear model of one fold.
        learner: A scikit-learn classifier to blend in where the training rows show a gain.
    """
    if not design.layout.scalings:
        raise TooWeakError

    def train_and_score(fold: Fold) -> tuple[FoldModel, np.ndarray]:
        held_out = design.held_out(fold)
        model, features = train_fold(design, fold)
        if learner is not None:
            blend = fit_blend(learner, design, features, model.score(features), ~held_out, fold.seed)
            model = replace(model, blend=blend)
        return model, model.score(features.compress(held_out, axis=0))

    trained = tracked(threaded_map(train_and_score, folds), "Training", len(folds), "folds")
    fold_models, scores = zip(*trained, strict=True)
    model = Model(design.layout, list(fold_models))
    return model, model.merge(design, scores)
