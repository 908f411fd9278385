"""What training produces: a model for each fold, which scores only rows that it never saw."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..candidates import Candidates
from ..features.calibrated import CHEMISTRY
from ..features.context import CONTEXT, ENGINE_SCORE, MODIFICATION_COUNT
from ..features.matrix import Scaling
from ..features.run_share import RUN_SHARE
from ..parallel import threaded_map
from .design import PLAIN_MODEL, Design, Fold, Layout, make_folds

_CALIBRATION_FOLDS = 5  # of a saved model, as in training on a search of middling size


@dataclass(frozen=True)
class Calibration:
    """What it takes to fit a model's calibrated features to any run.

    Attributes:
        preliminary: The weights that pick the peptides which the features are fitted to.
        fill_values: The value of each feature in a run that cannot support it, such as a blank.
    """

    preliminary: np.ndarray
    fill_values: np.ndarray


@dataclass(frozen=True)
class FoldModel:
    """The model that scores one fold.

    Attributes:
        weights: On the standardised features, then a constant, then any calibrated features.
        calibration: How to add the calibrated features, if the model has them.
        blend: From the features and the linear scores to scores in which a non-linear learner has a share.
    """

    fold: Fold
    weights: np.ndarray
    calibration: Calibration | None = None
    blend: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    def score(self, features: np.ndarray) -> np.ndarray:
        """Score each row of a feature matrix."""
        # Not a BLAS product, whose rounding depends on a row's position: equal rows must get equal scores.
        linear = np.einsum("ij,j->i", features, self.weights)
        return self.blend(features, linear) if self.blend and len(linear) else linear

    def held_out_features(self, design: Design) -> np.ndarray:
        """Build the feature matrix of this fold's rows, calibrated on the other rows."""
        features = design.matrix
        if self.calibration:
            calibrated = design.calibrate(self.calibration.preliminary, self.fold)
            features = design.with_calibrated(calibrated, self.calibration.fill_values)
        return features.compress(design.held_out(self.fold), axis=0)


@dataclass(frozen=True)
class Model:
    """The models of all folds, and the layout of the features that they share."""

    layout: Layout
    folds: list[FoldModel]

    @classmethod
    def linear(cls, weights: Mapping[str, float], intercept: float, means: Mapping[str, float]) -> "Model":
        """Make a model from raw weights, for the features whose means are given. Centring keeps its sums precise."""
        scalings = {name: Scaling(-np.inf, np.inf, mean, 1.0) for name, mean in means.items() if weights.get(name)}
        values = [weights[name] for name in scalings]
        offset = intercept + sum(weights[name] * means[name] for name in scalings)
        return cls(Layout(PLAIN_MODEL, scalings), [FoldModel(make_folds(0, 1)[0], np.array([*values, offset]))])

    @property
    def weight_names(self) -> list[str]:
        return [*self.layout.scalings, "intercept", *self.layout.calibrated]

    @property
    def required_features(self) -> list[str]:
        """The features that an input must bring. The rest are derived, or are zero where they are absent."""
        derived = (RUN_SHARE, ENGINE_SCORE, CHEMISTRY, *CONTEXT) if self.layout.kind.derives_features else (RUN_SHARE,)
        return [
            name for name in self.layout.scalings if name not in derived and not name.startswith(MODIFICATION_COUNT)
        ]

    @property
    def is_blended(self) -> bool:
        """Whether a non-linear learner has a share in any fold."""
        return any(model.blend for model in self.folds)

    def averaged(self, seed: int) -> "Model":
        """Average the folds into one linear model for new data. Folds remain only to refit the calibrated features."""
        weights = np.mean([model.weights for model in self.folds], axis=0)
        calibrations = [model.calibration for model in self.folds if model.calibration]
        if not calibrations:
            return replace(self, folds=[FoldModel(fold, weights) for fold in make_folds(seed, 1)])
        calibration = Calibration(
            np.mean([each.preliminary for each in calibrations], axis=0),
            np.mean([each.fill_values for each in calibrations], axis=0),
        )
        folds = make_folds(seed, _CALIBRATION_FOLDS)
        return replace(self, folds=[FoldModel(fold, weights, calibration) for fold in folds])

    def design(self, candidates: Candidates) -> Design:
        """Lay out candidates as this model's features."""
        return Design(candidates, self.layout)

    def score(self, design: Design) -> np.ndarray:
        """Score every row with the models that hold it out."""
        scores = threaded_map(lambda model: model.score(model.held_out_features(design)), self.folds)
        return self.merge(design, scores)

    def merge(self, design: Design, scores_by_fold: Iterable[np.ndarray]) -> np.ndarray:
        """Average each row's held-out scores over the repeats of the cross-validation."""
        totals = np.zeros(len(design.matrix))
        counts = np.zeros(len(design.matrix))
        for model, scores in zip(self.folds, scores_by_fold, strict=True):
            held_out = design.held_out(model.fold)
            totals[held_out] += scores
            counts[held_out] += 1
        return totals / counts
