"""Semi-supervised learning as in Percolator 3 (Käll et al. 2007; The et al. 2016).

Each of three folds is scored by a linear SVM trained on the other two. Training alternates between taking the targets
that the current score accepts as positives, and fitting them against all decoys.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..confidence.qvalues import accepted
from .scorer import Design, TooWeakError
from .svm import fit_svm

FOLDS = 3
ITERATIONS = 10
TRAINING_FDRS = (0.01, 0.05)  # the second is for data with too few positives at the first
FEWEST_POSITIVES = 40
GRID = tuple(product((0.1, 1.0, 10.0), (1.0, 3.0, 10.0)))  # C+, and C-/C+
_GRID_ITERATION = 1  # the best costs hardly move afterwards
_TOLERANCE = 0.01


@dataclass(frozen=True)
class TrainingSet:
    """Standardised features with a last column of ones."""

    targets: np.ndarray
    decoys: np.ndarray
    scale: float  # as in q_values

    def accepted(self, weights: np.ndarray, fdr: float) -> tuple[int, float]:
        weights = weights.astype(self.targets.dtype)
        return accepted(self.targets @ weights, self.decoys @ weights, fdr, self.scale, offset=0)

    def examples(self, weights: np.ndarray, threshold: float) -> tuple[np.ndarray, int]:
        """Positives, then negated decoys, as `fit_svm` takes them; and the number of positives."""
        positives = self.targets.compress(self.targets @ weights.astype(self.targets.dtype) >= threshold, axis=0)
        return np.concatenate([positives, -self.decoys]), len(positives)


def starting_direction(data: TrainingSet, given: np.ndarray) -> tuple[np.ndarray, float]:
    """The single feature, or the given direction, that accepts most; and the FDR to train at."""
    axes = np.eye(data.targets.shape[1])[:-1]
    directions = [*axes, *-axes, given]
    for fdr in TRAINING_FDRS:
        counts = [
            accepted(sign * targets, sign * decoys, fdr, data.scale, offset=0)[0]
            for sign in (1, -1)
            for targets, decoys in zip(data.targets.T[:-1], data.decoys.T[:-1], strict=True)
        ]
        counts.append(data.accepted(given, fdr)[0])
        if max(counts) >= FEWEST_POSITIVES and len(data.decoys) >= FEWEST_POSITIVES:
            return directions[int(np.argmax(counts))], fdr
    raise TooWeakError


def train(data: TrainingSet, given: np.ndarray) -> np.ndarray:
    """Weights that score the training FDR's threshold as 0 and the median decoy as -1."""
    start, fdr = starting_direction(data, given)
    weights, best_costs = start, (1.0, 3.0)
    count, threshold = start_result = data.accepted(start, fdr)
    for iteration in range(ITERATIONS):
        examples, positives = data.examples(weights, threshold)
        trials, fitted = [], weights
        for positive_cost, ratio in GRID if iteration == _GRID_ITERATION else [best_costs]:
            costs = np.full(len(examples), positive_cost * ratio * len(data.targets) / len(data.decoys))
            costs[:positives] = positive_cost
            fitted = fit_svm(examples, costs, fitted, _TOLERANCE)
            trials.append((data.accepted(fitted, fdr), (positive_cost, ratio), fitted))
        (count, threshold), best_costs, weights = max(trials, key=lambda trial: trial[0][0])
        if not count:
            break
    if count < start_result[0]:
        weights, threshold = start, start_result[1]
    return aligned(weights, threshold, float(np.median(data.decoys @ weights)))


def aligned(weights: np.ndarray, threshold: float, median_decoy: float) -> np.ndarray:
    if threshold <= median_decoy:
        raise TooWeakError
    return np.r_[weights[:-1], weights[-1] - threshold] / (threshold - median_decoy)


def train_fold(design: Design, training: np.ndarray, start_weights: Mapping[str, float]) -> np.ndarray:
    given = [start_weights.get(name, 0) * scaling.deviation for name, scaling in design.scalings.items()]
    is_decoy = design.candidates.is_decoy
    targets, decoys = (design.matrix.compress(training & side, axis=0) for side in (~is_decoy, is_decoy))
    return train(TrainingSet(targets, decoys, 1 / design.candidates.decoy_ratio), np.array([*given, 0.0]))
