"""Semi-supervised learning as in Percolator 3 (Käll et al. 2007; The et al. 2016).

Each of three folds is scored by a linear SVM trained on the other two. Training alternates between taking the targets
that the current score accepts as positives, and fitting them against all decoys.
"""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..candidates import Candidates
from ..confidence.qvalues import accepted
from ..features.matrix import Scaling
from ..hashing import assign_folds
from .svm import fit_svm

FOLDS = 3
ITERATIONS = 10
TRAINING_FDRS = (0.01, 0.05)  # the second is for data with too few positives at the first
FEWEST_POSITIVES = 40
_GRID = tuple(product((0.1, 1.0, 10.0), (1.0, 3.0, 10.0)))  # C+, and C-/C+
_GRID_ITERATION = 1  # the best costs hardly move afterwards
_TOLERANCE = 0.01


class TooWeakError(Exception):
    """The data cannot support training. The caller falls back to the engine's score."""


@dataclass(frozen=True)
class Learned:
    scores: np.ndarray
    features: list[str]
    fold_weights: np.ndarray  # (folds, features), for standardised features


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


def standardised(candidates: Candidates) -> tuple[np.ndarray, dict[str, Scaling]]:
    """The features that vary, and a column of ones."""
    scalings = {name: Scaling.fit(candidates.feature(name)) for name in candidates.feature_names}
    scalings = {name: scaling for name, scaling in scalings.items() if scaling.deviation}
    matrix = np.ones((len(candidates), len(scalings) + 1), np.float32)
    for column, (name, scaling) in enumerate(scalings.items()):
        matrix[:, column] = scaling.apply(candidates.feature(name))
    return matrix, scalings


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


def _train(data: TrainingSet, given: np.ndarray) -> np.ndarray:
    """Weights that score the training FDR's threshold as 0 and the median decoy as -1."""
    start, fdr = starting_direction(data, given)
    weights, best_costs = start, (1.0, 3.0)
    count, threshold = start_result = data.accepted(start, fdr)
    for iteration in range(ITERATIONS):
        examples, positives = data.examples(weights, threshold)
        trials, fitted = [], weights
        for positive_cost, ratio in _GRID if iteration == _GRID_ITERATION else [best_costs]:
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


def learn(candidates: Candidates, seed: int, pool: Executor, start_weights: Mapping[str, float]) -> Learned:
    matrix, scalings = standardised(candidates)
    if not scalings:
        raise TooWeakError
    given = np.array([start_weights.get(name, 0) * scaling.deviation for name, scaling in scalings.items()] + [0.0])
    folds = assign_folds(candidates.psms["spectrum_hash"].to_numpy(), FOLDS, seed)
    is_decoy = candidates.is_decoy

    def train_without(fold: int) -> np.ndarray:
        training = folds != fold
        data = TrainingSet(matrix[training & ~is_decoy], matrix[training & is_decoy], 1 / candidates.decoy_ratio)
        return _train(data, given)

    weights = np.array(list(pool.map(train_without, range(FOLDS))))
    scores = np.empty(len(candidates))
    for fold in range(FOLDS):
        scores[folds == fold] = matrix[folds == fold] @ weights[fold]
    return Learned(scores, list(scalings), weights[:, :-1])
