"""The design matrix: every column that a learner sees, screened and standardised.

No learner gets a column in any other way, so none gets one that has not passed the gate (`core.features.screening`).
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..candidates import Candidates
from ..confidence.levels import first_of_each
from ..confidence.selection import confident_targets
from ..features.calibrated import CALIBRATED, MOST_PEPTIDES, RunCalibration
from ..features.context import ENGINE_SCORE, LEAD, context_features
from ..features.matrix import Scaling
from ..features.run_share import RUN_SHARE, run_share, strong_score
from ..features.screening import Gate, Leak, Screening
from ..hashing import assign_folds, hash_composition

_CALIBRATION_FDR = 0.02  # the fits are robust, so a few more wrong peptides cost less than fewer right ones
_POOLED_FDR = 0.1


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


# Below the engine's third rank, a right hit is too rare to be worth the noise.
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
    return [Fold(1000 * seed + repeat, count, index) for repeat in range(repeats) for index in range(count)]


@dataclass(frozen=True)
class Layout:
    """The columns of a design matrix, so that new data can be laid out as the training data was.

    Attributes:
        scalings: For each column, by name and in order.
        strong_score: The engine's score that the run's share is counted from; None if there is no such column.
    """

    kind: ModelKind
    scalings: dict[str, Scaling]
    strong_score: float | None = None


def _columns(candidates: Candidates, layout: Layout) -> dict[str, np.ndarray]:
    columns = context_features(candidates, layout.scalings) if layout.kind.derives_features else {}
    columns |= {name: candidates.feature(name) for name in candidates.feature_names if name not in columns}
    if layout.strong_score is not None:
        columns[RUN_SHARE] = run_share(candidates, layout.strong_score)
    return columns


def _wanted(columns: Mapping[str, np.ndarray], without: Collection[str]) -> list[str]:
    """Name the columns to train on. The engine's score is also one of its features, but is used under one name only.

    Two copies would halve its penalty. If it is not wanted, it goes under every name, with the lead derived from it.
    """
    left_out = set(without)
    if ENGINE_SCORE in columns:
        magnitude = np.abs(columns[ENGINE_SCORE])
        copies = {name for name, values in columns.items() if np.array_equal(np.abs(values), magnitude)}
        left_out |= {*copies, LEAD} if copies & left_out else copies - {ENGINE_SCORE}
    return [name for name in columns if name not in left_out]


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
        if isinstance(layout, Layout):
            columns = {name: values for name, values in _columns(candidates, layout).items() if name in layout.scalings}
            # A borderline finding would differ from piece to piece of one result, and so would their scores.
            self._leaks = {name: leak for name, leak in Gate(candidates).leaks(columns).items() if not leak.is_routine}
        else:
            has_run_share = candidates.psms["run"].n_unique() > 1 and RUN_SHARE not in without
            layout = Layout(layout, {}, strong_score(candidates) if has_run_share else None)
            columns = _columns(candidates, layout)
            columns = {name: columns[name] for name in _wanted(columns, without)}
            self._leaks = Gate(candidates).leaks(columns)
            fitted = {name: Scaling.fit(values) for name, values in columns.items() if name not in self._leaks}
            layout = replace(layout, scalings={name: scaling for name, scaling in fitted.items() if scaling.deviation})
        self.layout = layout

        self.matrix = np.ones((len(candidates), len(layout.scalings) + 1), np.float32)
        for position, (name, scaling) in enumerate(layout.scalings.items()):
            # A charge or a modification that a run lacks is absent from all its rows.
            values = columns.get(name, np.zeros(1))
            self.matrix[:, position] = 0 if name in self._leaks else scaling.apply(values)
        runs = candidates.runs() if layout.kind.derives_features else []
        self._calibrations = [(rows, RunCalibration(run)) for rows, run in runs]

    @property
    def screening(self) -> Screening:
        """What the gate has found so far: in the columns, in each run's inputs, and in each fold's fitted features."""
        found = Screening(self._leaks)
        for _, calibration in self._calibrations:
            found |= calibration.screening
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
        """Tell for each row whether it is in this fold."""
        return assign_folds(self.fold_keys, fold.count, fold.seed) == fold.index

    def calibrate(self, preliminary: np.ndarray, fold: Fold) -> np.ndarray:
        """Fit the calibrated features run by run, and return their columns. A run that cannot support one has NaN.

        Args:
            preliminary: Weights on ``matrix``, which pick the confident peptides.
            fold: The rows whose labels must not be used.
        """
        training = ~self.held_out(fold)
        scores = self.matrix @ preliminary.astype(np.float32)
        calibrated = np.empty((len(scores), len(CALIBRATED)), np.float32)
        usable = training
        if len(self._calibrations) > 1:  # a run that lacks decoys must not be calibrated on its wrong hits
            plausible = confident_targets(self.candidates, scores, np.flatnonzero(training), _POOLED_FDR)
            usable = training & (scores >= scores[plausible].min(initial=np.inf))
        for rows, calibration in self._calibrations:
            run = calibration.run
            confident = confident_targets(run, scores[rows], np.flatnonzero(usable[rows]), _CALIBRATION_FDR)
            confident = confident[first_of_each(run.peptide[confident])]
            calibrated[rows] = calibration.features(confident[:MOST_PEPTIDES])
        columns = {name: calibrated[:, at] for at, name in enumerate(CALIBRATED) if name not in self._without}
        leaks = self._leaks_by_fold[fold] = Gate(self.candidates, training).leaks(columns)
        calibrated[:, [name in self._without or name in leaks for name in CALIBRATED]] = 0
        return calibrated

    def with_calibrated(self, calibrated: np.ndarray, stand_ins: np.ndarray) -> np.ndarray:
        """Join the calibrated features to the matrix, with a stand-in value for each where it is missing."""
        return np.hstack([self.matrix, np.where(np.isnan(calibrated), stand_ins.astype(np.float32), calibrated)])
