"""Semi-supervised learning as in Percolator 3 (Käll et al. 2007, doi:10.1038/nmeth1113; The et al. 2016).

Each of three folds is scored by a linear SVM trained on the other two. Training alternates between taking the targets
that the current score accepts as positives, and fitting them against all decoys.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ....schemas.errors import TooWeakError
from ...candidates import Candidates
from ...confidence.qvalues import accepted
from ...confidence.selection import winners_among
from ...features.run_share import RUN_SHARE
from ..cross_validation import FittedFold, cross_validate
from ..design import PLAIN_MODEL, Design, Fold, make_folds
from ..mixture import FLAT_PRIOR, fit_line, fit_mixture
from ..model import FoldModel, Model
from ..svm import fit_svm
from .interface import Method, Scoring, SvmSettings, Training

_MOST_ROWS = 400_000  # a million rows then take under 1 GiB (docs/benchmark-speed.md)
FOLDS = 3  # as in Percolator
_USUAL = SvmSettings()
ITERATIONS = _USUAL.iterations
TRAINING_FDRS = (_USUAL.fdr, 0.05)  # the second is for data with too few positives at the first
FEWEST_POSITIVES = 40  # a round floor, about two for each feature
GRID = tuple(product((0.1, 1.0, 10.0), (1.0, 3.0, 10.0)))  # Percolator's: C+, and C-/C+
_GRID_PATH = sorted(GRID, key=lambda costs: costs[1])  # a fit starts from the last, and C+ alone moves it little
_FIRST_COSTS = (1.0, 3.0)  # the middle of the grid
_TOLERANCE = 0.01  # as in `fit_svm`; a round choice that saves the last Newton steps
_POSITIVES_PER_WEIGHT = 8  # with so few, the fit and its start have equal say; alone it lost 5 to 14% on small searches
_LEAST_HEADROOM = 0.25  # of the median accepted hit above the threshold; ordinary scores have 0.5 to 2
_TYPICAL_MARGINS = 4  # a guess at how far below the threshold a fit puts the median decoy; only a start

# The middle rounds keep the most decoys that any of these asks for. That moved six real sets' counts by 0.2% at most.
_NEAR_PART = 4  # the best quarter
_NEAR_MULTIPLE = 3  # of those within the margin, which leaves it room to move
_FEWEST_NEAR_DECOYS = 2_000  # so few are quick anyway


Costs = tuple[float, float]  # of a positive, and of a negative in proportion


class Accepted(NamedTuple):
    """The targets that some weights accept: how many, and from which score."""

    size: int
    threshold: float
    scores: np.ndarray  # of all targets


@dataclass(frozen=True)
class TrainingSet:
    """Standardised features with a last column of ones."""

    targets: np.ndarray
    decoys: np.ndarray
    scale: float  # as in q_values
    targets_per_decoy: float

    def scores(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score the targets and the decoys."""
        weights = weights.astype(self.targets.dtype)
        return self.targets @ weights, self.decoys @ weights

    def accepted(self, weights: np.ndarray, fdr: float) -> Accepted:
        """Find the targets that these weights accept at an FDR, without the +1."""
        targets, decoys = self.scores(weights)
        return Accepted(*accepted(targets, decoys, fdr, self.scale, offset=0), targets)

    def aligned(self, weights: np.ndarray, fdr: float) -> np.ndarray:
        """Rescale weights to score the FDR's threshold as 0 and the median decoy as -1, so that folds compare."""
        targets, decoys = self.scores(weights)
        threshold = accepted(targets, decoys, fdr, self.scale, offset=0)[1]
        median_decoy = float(np.median(decoys))
        if not median_decoy < threshold < np.inf:
            raise TooWeakError
        return np.r_[weights[:-1], weights[-1] - threshold] / (threshold - median_decoy)

    def iterate(
        self, weights: np.ndarray, positives: Accepted, grid: Sequence[Costs], fdr: float
    ) -> tuple[np.ndarray, Accepted, Costs]:
        """Fit the positives against the decoys at each of the costs, and keep the fit that accepts most."""
        if not positives.size:
            return weights, positives, grid[0]
        examples = np.concatenate([self.targets.compress(positives.scores >= positives.threshold, 0), -self.decoys])
        trials = []
        for positive_cost, ratio in grid:
            costs = np.full(len(examples), positive_cost * ratio * self.targets_per_decoy)
            costs[: positives.size] = positive_cost
            weights = fit_svm(examples, costs, weights, _TOLERANCE)
            trials.append((weights, self.accepted(weights, fdr), (positive_cost, ratio)))
        return max(trials, key=lambda trial: trial[1].size)

    def near_margin(self, weights: np.ndarray) -> "TrainingSet":
        """Leave out the rows far beyond the margin, which are most rows and add nothing to the loss or the count."""
        targets, decoys = self.scores(weights)
        wanted = max(len(decoys) // _NEAR_PART, _NEAR_MULTIPLE * np.count_nonzero(decoys > -1), _FEWEST_NEAR_DECOYS)
        if wanted >= len(decoys):
            return self
        cut = np.partition(decoys, -wanted)[-wanted]
        return replace(
            self, targets=self.targets.compress(targets >= cut, 0), decoys=self.decoys.compress(decoys >= cut, 0)
        )


def starting_direction(
    data: TrainingSet, given: np.ndarray, settings: SvmSettings = _USUAL
) -> tuple[np.ndarray, float]:
    """Choose the single feature, or the given direction, that accepts most. Also returns the FDR to train at."""
    axes = np.eye(data.targets.shape[1])[:-1]
    directions = [*(sign * axis for axis in axes for sign in (1, -1)), given]
    for fdr in dict.fromkeys((settings.fdr, max(settings.fdr, TRAINING_FDRS[1]))):
        columns = zip(
            map(np.ascontiguousarray, data.targets.T[:-1]), map(np.ascontiguousarray, data.decoys.T[:-1]), strict=True
        )
        counts = [
            accepted(sign * targets, sign * decoys, fdr, data.scale, offset=0)[0]
            for targets, decoys in columns
            for sign in (1, -1)
        ]
        counts = [0] * len(counts) if settings.forces_start else counts
        counts.append(data.accepted(given, fdr).size)
        if max(counts) >= FEWEST_POSITIVES and len(data.decoys) >= FEWEST_POSITIVES:
            return directions[int(np.argmax(counts))], fdr
    raise TooWeakError


def fit_weights(data: TrainingSet, start: np.ndarray, fdr: float, settings: SvmSettings = _USUAL) -> np.ndarray:
    """Self-train: fit the SVM to the targets that the weights accept at this FDR against all decoys, and repeat.

    The result is mixed with the start, which keeps the share 1 / (1 + (n / 8 k)^2) for n positives and k weights. If it
    accepts fewer targets than the start did, the start is returned. Either is scaled by `TrainingSet.aligned`.
    """
    weights = start
    at_start = data.accepted(start, fdr)
    first_positives = data.accepted(start, settings.first_fdr) if settings.first_fdr else at_start
    with suppress(TooWeakError):  # from here the first fit needs fewer steps to the same optimum
        weights = _TYPICAL_MARGINS * data.aligned(start, fdr)
    weights, positives, costs = data.iterate(weights, first_positives, [_FIRST_COSTS], fdr)

    # The best costs hardly move after the second iteration. The last one is on all rows again.
    if settings.iterations > 2:
        near = data.near_margin(weights)
        weights, positives, costs = near.iterate(weights, near.accepted(weights, fdr), _GRID_PATH, fdr)
        for _ in range(settings.iterations - 3):
            weights, positives, _ = near.iterate(weights, positives, [costs], fdr)
    if settings.iterations > 1:
        weights, positives, _ = data.iterate(weights, data.accepted(weights, fdr), [costs], fdr)

    if settings.keeps_worse:
        return data.aligned(weights, fdr)
    if positives.size < at_start.size:
        return data.aligned(start, fdr)
    # Few positives can be fitted by chance, so the start keeps a share that fades as they grow.
    share = 1 / (1 + (positives.size / (_POSITIVES_PER_WEIGHT * len(weights))) ** 2)
    with suppress(TooWeakError):
        weights = (1 - share) * data.aligned(weights, fdr) + share * data.aligned(start, fdr)
    return data.aligned(weights, fdr)


def refit_run_share(design: Design, weights: np.ndarray, rows: np.ndarray, decoy_ratio: float) -> np.ndarray:
    """Replace the SVM's weight for the run's share by the one that these rows make likeliest.

    An SVM stops pushing at its margin, which leaves the best hits of a blank run among the accepted ones.
    """
    if RUN_SHARE not in design.layout.scalings:
        return weights
    position = list(design.layout.scalings).index(RUN_SHARE)
    refitted = weights.copy()
    refitted[position] = 0
    scores = design.matrix[rows] @ refitted
    shares = design.matrix[rows, position]
    columns = np.column_stack([scores, shares, np.ones(len(rows))])
    is_decoy = design.candidates.is_decoy[rows]
    start = np.insert(fit_line(scores, is_decoy, decoy_ratio).weights, 1, 0)
    per_score, per_share, _ = fit_mixture(columns, is_decoy, decoy_ratio, start, np.full(3, FLAT_PRIOR)).weights
    if per_score <= 0:
        return weights
    refitted[position] = per_share / per_score
    return refitted


def train_fold(
    design: Design, fold: Fold, start_weights: Mapping[str, float], settings: SvmSettings = _USUAL
) -> FittedFold:
    """Fit the SVM that will score this fold to all other rows."""
    training = ~design.held_out(fold)
    is_decoy = design.candidates.is_decoy
    targets = design.matrix.compress(training & ~is_decoy, axis=0)
    decoys = design.matrix.compress(training & is_decoy, axis=0)
    data = TrainingSet(targets, decoys, 1 / design.candidates.decoy_ratio, len(targets) / max(len(decoys), 1))
    given = [start_weights.get(name, 0) * scaling.deviation for name, scaling in design.layout.scalings.items()]
    start, fdr = starting_direction(data, np.array([*given, 0.0]), settings)
    weights = fit_weights(data, start, fdr, settings)
    if RUN_SHARE in design.layout.scalings:
        won = winners_among(design.candidates, design.matrix @ weights, np.flatnonzero(training))
        weights = data.aligned(refit_run_share(design, weights, won, design.candidates.decoy_ratio), fdr)
    return FittedFold(FoldModel(fold, weights), design.matrix)


def on_one_scale(model: Model, design: Design) -> Model:
    """Shift and stretch the folds' aligned weights so that their scores of all rows agree.

    A fold's own threshold rests on its best one or two decoys, so even folds with the same direction disagree about it.
    Where good hits crowd at a score's limit, that puts all of one fold's below the decoys of another. So each fold gets
    0 and -1 at the same two ranks among all rows: the mean ranks of the folds' thresholds and median decoys.
    """
    scores = [design.matrix @ each.weights for each in model.folds]
    accepted_share, above_median = (np.mean([np.mean(own >= level) for own in scores]) for level in (0, -1))
    folds = []
    for fold, own in zip(model.folds, scores, strict=True):
        typical, threshold, median = np.quantile(own, [1 - accepted_share / 2, 1 - accepted_share, 1 - above_median])
        unit = min(threshold - median, (typical - threshold) / _LEAST_HEADROOM or np.inf) or 1.0
        folds.append(replace(fold, weights=np.r_[fold.weights[:-1], fold.weights[-1] - threshold] / unit))
    return replace(model, folds=folds)


def train(candidates: Candidates, training: Training) -> Scoring:
    """Train Percolator's method, and score each candidate with the fold that held it out."""
    design = Design(candidates, PLAIN_MODEL, without=training.without)
    trainer = partial(train_fold, start_weights=training.start_weights, settings=training.svm)
    model, scores = cross_validate(design, make_folds(training.seed, FOLDS), trainer, training.learner)
    if not model.is_blended:  # a blend was fitted to its fold's scale
        model = on_one_scale(model, design)
        scores = model.score(design)
    scoring = Scoring.by_competition(candidates, scores, training)
    return replace(scoring, model=model, screening=design.screening, training_rows=len(candidates))


METHOD = Method(train, top_ranks=PLAIN_MODEL.top_ranks, most_rows=_MOST_ROWS, takes_teacher=True)
