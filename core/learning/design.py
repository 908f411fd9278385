"""The design matrix: every column that a learner sees, screened and standardised.

No learner gets a column in any other way, so none gets one that has not passed the gate (`core.features.screening`).
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from ..candidates import Candidates
from ..confidence.balance import Counts
from ..confidence.resemblance import Leak
from ..features.calibrated import Calibrator
from ..features.context import ENGINE_SCORE, LEAD, LOG_SCORE, context_features
from ..features.matrix import Scaling
from ..features.run_share import RUN_SHARE, run_share, strong_score
from ..features.screening import Gate, Screening, is_routine
from ..hashing import assign_folds, hash_composition

_FARTHEST_PART = 10  # a round choice: of the values beyond the top hits' range, the farthest tenth is tested
_MOST_REPEATS = 1000  # room for the partitions of one seed, so that two seeds share none


@dataclass(frozen=True)
class ModelKind:
    """Which rows and columns a model uses, and how its rows are dealt to folds.

    Attributes:
        name: As ``model.json`` records it.
        top_ranks: How many of each hit list's best candidates are scored; None for all.
        derives_features: Whether the context and the calibrated features join the input's own.
        folds_by_peptide: Whether folds keep each peptide composition together, or else each spectrum.
    """

    name: str
    top_ranks: int | None
    derives_features: bool
    folds_by_peptide: bool


# Three ranks are a round choice: each further one can rescue a right hit, but adds a wrong rival to every spectrum.
CALIBRATED_MODEL = ModelKind("auto", top_ranks=3, derives_features=True, folds_by_peptide=True)
PLAIN_MODEL = ModelKind("percolator", top_ranks=None, derives_features=False, folds_by_peptide=False)


@dataclass(frozen=True, order=True)
class Fold:
    """Part number ``index`` of a seeded partition into ``count`` parts."""

    seed: int
    count: int
    index: int


def make_folds(seed: int, count: int, repeats: int = 1) -> list[Fold]:
    """List the folds of ``repeats`` independent partitions."""
    return [Fold(_MOST_REPEATS * seed + repeat, count, index) for repeat in range(repeats) for index in range(count)]


@dataclass(frozen=True)
class Layout:
    """The columns of a design matrix, so that new data can be laid out as the training data was.

    Attributes:
        scalings: For each column, by name and in order.
        strong_score: The engine's score that the run's share is counted from; None if there is no such column.
        calibrator: Computes the calibrated features that the model's weights apply to.
    """

    kind: ModelKind
    scalings: dict[str, Scaling]
    strong_score: float | None = None
    calibrator: type[Calibrator] = Calibrator

    @property
    def calibrated(self) -> tuple[str, ...]:
        """The names of the calibrated features, which follow the other columns and the intercept."""
        return self.calibrator.names if self.kind.derives_features else ()


def _columns(candidates: Candidates, layout: Layout, calibrator: Calibrator | None) -> dict[str, np.ndarray]:
    columns = context_features(candidates, layout.scalings) if layout.kind.derives_features else {}
    columns |= {name: candidates.feature(name) for name in candidates.feature_names if name not in columns}
    if calibrator:
        columns |= calibrator.before_training()
    if layout.strong_score is not None:
        columns[RUN_SHARE] = run_share(candidates, layout.strong_score)
    return columns


def _wanted(columns: Mapping[str, np.ndarray], without: Collection[str]) -> list[str]:
    """Name the columns to train on. The engine's score is also one of its features, but is used under one name only.

    Two copies would halve its penalty. If it is not wanted, it goes under every name, with what is derived from it.
    """
    left_out = set(without)
    if ENGINE_SCORE in columns:
        magnitude = np.abs(columns[ENGINE_SCORE])
        copies = {name for name, values in columns.items() if np.array_equal(np.abs(values), magnitude)}
        left_out |= {*copies, LOG_SCORE, LEAD} if copies & left_out else copies - {ENGINE_SCORE}
    return [name for name in columns if name not in left_out]


def _within(scaling: Scaling, values: np.ndarray, candidates: Candidates) -> Scaling:
    """Narrow a feature's range to that of the engine's top hits, at an end where the values beyond reveal the label.

    The gate tests only top hits, so it misses a leak among lower ones. For example, a gap to the list's best score is
    hugely negative only beside a right hit, and in a separate search only targets are listed there. So if the farthest
    values beyond the top hits' range are unevenly targets or decoys, the feature is clipped to that range.
    """
    of_top_hits = values[candidates.engine_winners]
    of_top_hits = of_top_hits[np.isfinite(of_top_hits)]
    if not len(of_top_hits):
        return scaling
    bounds = []
    for sign, own, edge in ((-1, scaling.low, of_top_hits.min()), (1, scaling.high, of_top_hits.max())):
        beyond = np.flatnonzero(sign * values > sign * edge)
        farthest = beyond[np.argsort(-sign * values[beyond], kind="stable")[: len(beyond) // _FARTHEST_PART]]
        leaks = Counts.of(pl.Series(candidates.is_decoy[farthest])).imbalance(candidates.decoy_ratio)
        bounds.append(float(np.clip(edge, scaling.low, scaling.high) if leaks else own))
    return replace(scaling, low=bounds[0], high=bounds[1])


class Design:
    """Candidates as the matrices that training and scoring share.

    Attributes:
        matrix: A standardised column for each feature of ``layout``, then a column of ones.
    """

    def __init__(self, candidates: Candidates, layout: ModelKind | Layout, without: Collection[str] = ()) -> None:
        """Lay out the candidates' features.

        Args:
            candidates: The rows.
            layout: That of a trained model; or the kind of a new one, which gets every feature that varies.
            without: Names of features that a new model must not get.
        """
        self.candidates = candidates
        self._without = without
        self._leaks_by_fold: dict[Fold, dict[str, Leak]] = {}
        is_new = isinstance(layout, ModelKind)
        if isinstance(layout, ModelKind):
            has_run_share = candidates.psms["run"].n_unique() > 1 and RUN_SHARE not in without
            layout = Layout(layout, {}, strong_score(candidates) if has_run_share else None)
        self._calibrator = layout.calibrator(candidates) if layout.calibrated else None
        columns = _columns(candidates, layout, self._calibrator)
        used = _wanted(columns, without) if is_new else layout.scalings
        columns = {name: values for name, values in columns.items() if name in used}
        self._leaks = Gate(candidates).leaks(columns)
        if is_new:
            fitted = {name: Scaling.fit(values) for name, values in columns.items() if name not in self._leaks}
            fitted = {name: _within(each, columns[name], candidates) for name, each in fitted.items()}
            layout = replace(layout, scalings={name: scaling for name, scaling in fitted.items() if scaling.deviation})
        else:  # a borderline finding would differ from piece to piece of one result, and so would their scores
            self._leaks = {name: leak for name, leak in self._leaks.items() if not is_routine(leak)}
        self.layout = layout

        self.matrix = np.ones((len(candidates), len(layout.scalings) + 1), np.float32)
        for position, (name, scaling) in enumerate(layout.scalings.items()):
            # A charge or a modification that a run lacks is absent from all its rows.
            values = columns.get(name, np.zeros(1))
            self.matrix[:, position] = 0 if name in self._leaks else scaling.apply(values)

    @property
    def screening(self) -> Screening:
        """What the gate has found so far: in the columns, in each run's inputs, and in each fold's fitted features."""
        found = Screening(self._leaks)
        if self._calibrator:
            found |= self._calibrator.screening
        for fold in sorted(self._leaks_by_fold):
            found |= Screening(self._leaks_by_fold[fold])
        return found

    @cached_property
    def fold_keys(self) -> np.ndarray:
        """A hash for each row. Rows with the same one are always in the same fold."""
        psms = self.candidates.psms
        return (
            hash_composition(psms["sequence"])
            if self.layout.kind.folds_by_peptide
            else psms["spectrum_hash"].to_numpy()
        )

    def held_out(self, fold: Fold) -> np.ndarray:
        """Return the mask of the rows that this fold scores, and that its model is therefore not trained on."""
        return assign_folds(self.fold_keys, fold.count, fold.seed) == fold.index

    def calibrate(self, preliminary: np.ndarray, fold: Fold) -> np.ndarray:
        """Fit the calibrated features run by run, and return their columns. A run that cannot support one has NaN.

        Args:
            preliminary: Weights on ``matrix``, which pick the confident peptides.
            fold: The rows whose labels must not be used.
        """
        assert self._calibrator, "only a model with derived features is calibrated"
        training = ~self.held_out(fold)
        names = self.layout.calibrated
        calibrated = self._calibrator.fit(self.matrix @ preliminary.astype(np.float32), training)
        columns = {name: column for name, column in zip(names, calibrated.T, strict=True) if name not in self._without}
        columns = {name: column for name, column in columns.items() if not np.isnan(column).all()}
        leaks = self._leaks_by_fold[fold] = Gate(self.candidates, training).leaks(columns)
        calibrated[:, [name in self._without or name in leaks for name in names]] = 0
        return calibrated

    def with_calibrated(self, calibrated: np.ndarray, fill_values: np.ndarray) -> np.ndarray:
        """Join the calibrated features to the matrix, with a fill value for each where it is missing."""
        return np.hstack([self.matrix, np.where(np.isnan(calibrated), fill_values.astype(np.float32), calibrated)])
