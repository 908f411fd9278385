"""Features fitted to confident peptides: retention time, precursor error, ion mobility and fragment intensities.

A search engine does not know how this run's column and instrument behaved, but its best hits show it. A model that is
fitted to them predicts what any peptide would look like, and a wrong hit tends to miss that prediction.

Each model is refitted inside every training fold, and none predicts a peptide from a fit that it took part in. So
training sees residuals as large as those of the peptides that it will score.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import ClassVar

import numpy as np
import polars as pl

from ...schemas.results import ION_MOBILITY, LADDER
from ..candidates import Candidates
from ..confidence.levels import first_of_each, ranked_winners
from ..confidence.selection import confident_targets
from .fragment_model import FRAGMENT_FEATURES, FragmentModel
from .mobility import MobilityModel
from .precursor import PrecursorModel
from .regression import quantile_positions
from .residuals import FEWEST_PEPTIDES, MOSTLY_KNOWN, Columns, RunModel
from .retention import RetentionModel
from .screening import Gate, Screening

_OTHER_MODELS = (PrecursorModel, MobilityModel)  # a new `RunModel` is listed here, and nowhere else
RUN_FEATURES = tuple(feature for model in (RetentionModel, *_OTHER_MODELS) for feature in model.FEATURES)
CALIBRATED = (*(feature.name for feature in RUN_FEATURES), *FRAGMENT_FEATURES)

CHEMISTRY = "ionChemistry"

# Round choices. A looser FDR gives more right examples and more wrong ones, which the robust fits weigh down.
TRAINING_FDR = 0.02  # at which a target counts as confident
_POOLED_FDR = 0.1  # over all runs; loose, since it only has to stop a run that lacks decoys
_MOST_PEPTIDES = 3_000  # bounds the time, and leaves some 50 for each term of the widest model, that of retention
_FEWEST_TIMES = 11  # distinct values; fewer are too coarse to be an order of elution
_BEST_PART = 10  # scan order is tested on the best tenth of the hits,
_FEWEST_BEST = 4 * FEWEST_PEPTIDES  # but on enough of them to leave a fit once repeated peptides are gone
_CLEAR_CORRELATION = 3  # in standard deviations of a chance correlation, which exceeds it once in 700 times


def _positions(values: pl.Series) -> np.ndarray | None:
    """Turn times or scan numbers into places in the order of elution, from 0 to 1; None if they are too few."""
    values = values.cast(float)
    if values.count() <= MOSTLY_KNOWN * len(values) or values.n_unique() < _FEWEST_TIMES:
        return None
    return quantile_positions(values.fill_null(values.median()).to_numpy())


def _follows_composition(retention: RetentionModel, run: Candidates, order: np.ndarray) -> bool:
    """Tell whether scan numbers are an order of elution, by whether the best hits' composition predicts them.

    By chance, the correlation of n predictions with the order has a standard deviation of about 1 / sqrt(n).
    """
    ranked = ranked_winners(run, run.engine_score)
    best = ranked[: max(len(ranked) // _BEST_PART, _FEWEST_BEST)]
    best = best[first_of_each(run.peptide[best])][:_MOST_PEPTIDES]
    if len(best) < FEWEST_PEPTIDES:
        return False
    predicted = retention.predictions(best).linear[best]
    if not predicted.std() or not order[best].std():
        return False
    return bool(np.corrcoef(predicted, order[best])[0, 1] * np.sqrt(len(best)) > _CLEAR_CORRELATION)


def elution_order(run: Candidates) -> np.ndarray | None:
    """Order a run by its times, or else its scan numbers, without any check. For display only."""
    order = _positions(run.psms["retention_time"])
    return _positions(run.psms["scan"]) if order is None else order


def gated_inputs(run: Candidates) -> dict[str, np.ndarray]:
    """Collect what the models read, apart from the peptide, so that the gate can test each for a leak of labels."""
    columns = run.psms.select(
        "retention_time",
        "scan",
        "charge",
        "observed_mass",
        mass_error=pl.col("observed_mass") - pl.col("calculated_mass"),
        ion_mobility=pl.col(ION_MOBILITY) if ION_MOBILITY in run.psms else pl.lit(None),
        peaks=pl.col(LADDER).is_not_null() if LADDER in run.psms else pl.lit(False),
    )
    return {column.name: column.cast(pl.Float64).to_numpy() for column in columns}


class RunCalibration:
    """The models that one run can support, prepared once and fitted many times. Their inputs pass the gate here.

    Attributes:
        order: Each row's place in the order of elution, from 0 to 1; None if the run shows none that can be trusted.
        has_peaks: Whether its ladders may be used.
        screening: What the checks found.
    """

    def __init__(
        self, run: Candidates, retention_model: type[RetentionModel], other_models: Sequence[type[RunModel]]
    ) -> None:
        self.run = run
        self._models: list[RunModel] = []
        leaks = Gate(run).leaks(gated_inputs(run))
        self.order = None if "retention_time" in leaks else _positions(run.psms["retention_time"])
        scan_order = {}
        if self.order is not None:
            leaks.pop("scan", None)  # not needed, so not worth a warning
            self._models.append(retention_model(run, self.order))
        elif "scan" not in leaks and (order := _positions(run.psms["scan"])) is not None:
            retention = retention_model(run, order)
            is_time = scan_order[run.psms["run"][0]] = _follows_composition(retention, run, order)
            if is_time:
                self.order = order
                self._models.append(retention)
        for model in other_models:
            if model.supports(run) and leaks.keys().isdisjoint(model.INPUTS):
                self._models.append(model(run, self.order))
        self.has_peaks = LADDER in run.psms and run.psms[LADDER].count() > 0 and not leaks.keys() & {"peaks", "charge"}
        self.screening = Screening(leaks, scan_order)

    def features(self, confident: np.ndarray) -> Columns:
        """Compute the features that can be fitted to these peptides, centred on them."""
        columns = {}
        for model in self._models if len(confident) >= FEWEST_PEPTIDES else ():
            for name, values in model(confident).items():
                values = np.nan_to_num(values, nan=float(np.nanmean(values))) if np.isnan(values.sum()) else values
                columns[name] = values - values[confident].mean()
        return columns


class Calibrator:
    """Fits the calibrated features of some candidates: run by run, but for the fragment model, which pools the runs.

    Attributes:
        names: Of the columns that it computes.
        retention_model: Stands apart from the other models of a run, since it decides on the order of elution.
        has_fragment_model: Whether the pooled fragment model is fitted where there are peaks.
    """

    names: ClassVar[tuple[str, ...]] = CALIBRATED
    retention_model: ClassVar[type[RetentionModel]] = RetentionModel
    other_models: ClassVar[tuple[type[RunModel], ...]] = _OTHER_MODELS
    has_fragment_model: ClassVar[bool] = True

    def __init__(self, candidates: Candidates) -> None:
        self._candidates = candidates
        self._runs = [
            (rows, RunCalibration(run, self.retention_model, self.other_models)) for rows, run in candidates.runs()
        ]
        has_peaks = np.concatenate([np.full(len(each.run), each.has_peaks) for _, each in self._runs])
        self._fragments = FragmentModel(candidates, has_peaks) if self.has_fragment_model and has_peaks.any() else None

    @property
    def screening(self) -> Screening:
        """What the gate found in the runs' inputs."""
        return reduce(or_, (calibration.screening for _, calibration in self._runs))

    def before_training(self) -> Columns:
        """Compute what needs no confident peptide: the evidence of the ions, as chemistry alone predicts them."""
        return {CHEMISTRY: self._fragments(np.empty(0, np.int64))["ionEvidence"]} if self._fragments else {}

    def fit(self, scores: np.ndarray, training: np.ndarray) -> np.ndarray:
        """Return the columns of ``names``, with NaN where a run cannot support one.

        Args:
            scores: Preliminary ones, which pick the confident peptides.
            training: For each row, whether its label may be used.
        """
        columns = np.full((len(scores), len(self.names)), np.nan, np.float32)
        if len(self._runs) > 1:  # a run that lacks decoys must not be calibrated on its wrong hits
            plausible = confident_targets(self._candidates, scores, np.flatnonzero(training), _POOLED_FDR)
            training = training & (scores >= scores[plausible].min(initial=np.inf))
        pooled = []
        for rows, calibration in self._runs:
            run = calibration.run
            confident = confident_targets(run, scores[rows], np.flatnonzero(training[rows]), TRAINING_FDR)
            confident = confident[first_of_each(run.peptide[confident])]
            for name, values in calibration.features(confident[:_MOST_PEPTIDES]).items():
                columns[rows, self.names.index(name)] = values
            pooled.append(confident + (rows.start or 0))
        for name, values in self._fragments(np.concatenate(pooled)).items() if self._fragments else ():
            columns[:, self.names.index(name)] = values
        return columns
