"""Features fitted to a run's own confident peptides: retention time, precursor error and fragment intensities.

Each model is refitted inside every training fold. In the first two, a peptide that the model was fitted to gets its
leave-one-out residual, so that training sees residuals as large as those of the peptides it will score.
"""

from collections.abc import Callable
from itertools import chain

import numpy as np
import polars as pl

from ...schemas.masses import AMINO_ACIDS, ISOTOPE_STEP
from ...schemas.results import LADDER
from ..candidates import Candidates
from ..confidence.levels import first_of_each, ranked_winners
from .context import modification_counts
from .intensities import IntensityModel
from .regression import hat_basis, quantile_positions, robust_ridge, robust_spread
from .screening import Gate, Screening

CALIBRATED = ("timeError", "timeShift", "massError", "isotope0", "isotope1", "intensityMatch")
FEWEST_PEPTIDES = 25  # with fewer, a spread cannot be estimated to within a fifth
MOST_PEPTIDES = 3_000  # more cost time and improve no fit
_INDICATOR = np.float32(2)  # gives an indicator about the spread of a standardised feature
_LINK_KNOTS = 9  # enough to follow a gradient with a wash at each end
_TYPICAL_LENGTH = 12
_RETENTION_PENALTY = 1.5  # keeps the 60 or so terms in check on a few dozen peptides
_TIME_KNOTS = 6  # a mass calibration drifts slowly
_MZ_KNOTS = 3
MOSTLY_KNOWN = 0.9
_FEWEST_TIMES = 11
_CLEAR_CORRELATION = 3  # in standard deviations of a chance correlation

Columns = dict[str, np.ndarray]
Calibration = Callable[[np.ndarray], Columns]  # from the rows of confident peptides to features for all rows


def _robust_log(scaled: np.ndarray) -> np.ndarray:
    return np.log1p(np.square(scaled))


def _retention_design(run: Candidates) -> np.ndarray:
    residues = run.parsed.residues
    # Each residue adds less in a longer peptide.
    damping = (residues.lengths / _TYPICAL_LENGTH).astype(np.float32) ** -0.5
    counts = [*residues.counts(AMINO_ACIDS).T, *modification_counts(run).values()]
    design = np.empty((len(run), 2 + len(counts) + 2 * len(AMINO_ACIDS)), np.float32, order="F")
    ends = (
        (end == code) * np.float32(0.5)
        for end in (residues.codes[residues.starts], residues.codes[residues.starts + residues.lengths - 1])
        for code in AMINO_ACIDS.encode()
    )
    columns = chain([1], (count.astype(np.float32) * damping for count in counts), [-10 * np.log(damping)], ends)
    for position, values in enumerate(columns):  # one at a time: this is the widest matrix of a run
        design[:, position] = values
    return design


def _held_out(
    run: Candidates, design: np.ndarray, response: np.ndarray, confident: np.ndarray, penalty: float
) -> np.ndarray:
    coefficients, pull = robust_ridge(design[confident], response[confident], penalty)
    pulls = np.zeros(run.peptide_count)
    pulls[run.peptide[confident]] = pull
    return design @ coefficients.astype(design.dtype) - pulls[run.peptide]


class RetentionModel:
    """The place of a peptide in the run's order of elution, from its composition, termini and modifications."""

    def __init__(self, run: Candidates, order: np.ndarray) -> None:
        self._run = run
        self._order = order
        self._design = _retention_design(run)

    def predictions(self, confident: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predict each row's place by the linear model, and again after a free curve, since elution saturates at both
        ends of the gradient.
        """
        linear = _held_out(self._run, self._design, self._order, confident, _RETENTION_PENALTY)
        clipped = np.clip(linear, 0, 1)
        knots = np.linspace(-0.2, 1.2, _LINK_KNOTS)
        basis = hat_basis(np.clip((linear[confident] + 0.2) / 1.4, 0, 1), _LINK_KNOTS)
        bend = robust_ridge(np.column_stack([np.ones(len(basis)), basis]), (self._order - clipped)[confident], 1.0)[0]
        return linear, clipped + np.interp(linear, knots, bend[0] + bend[1:])

    def __call__(self, confident: np.ndarray) -> Columns:
        residual = self._order - self.predictions(confident)[1]
        scaled = (residual / robust_spread(residual[confident])).astype(np.float32)
        return {"timeError": _robust_log(scaled), "timeShift": np.clip(scaled, -3, 3) / 2}


class PrecursorModel:
    """The precursor's error in ppm, less whole isotope steps and its drift with time and m/z."""

    def __init__(self, run: Candidates, order: np.ndarray | None) -> None:
        error = (run.psms["observed_mass"] - run.psms["calculated_mass"]).to_numpy()
        mass = run.psms["observed_mass"].fill_null(strategy="mean").fill_null(1).to_numpy()
        steps = np.round(error / ISOTOPE_STEP)
        self._run = run
        self.ppm = (error - steps * ISOTOPE_STEP) / mass * 1e6
        drift = [] if order is None else [hat_basis(order, _TIME_KNOTS)]
        mz = quantile_positions(mass / run.psms["charge"].fill_null(2).to_numpy())
        self._design = np.column_stack([np.ones(len(run)), *drift, hat_basis(mz, _MZ_KNOTS)])
        self._isotopes = {f"isotope{step}": np.where(steps == step, _INDICATOR, np.float32(0)) for step in (0, 1)}

    def residuals(self, confident: np.ndarray) -> np.ndarray | None:
        """Compute each row's error in ppm after calibration; None if too few confident peptides have masses."""
        known = confident[np.isfinite(self.ppm[confident])]
        if len(known) < max(FEWEST_PEPTIDES, MOSTLY_KNOWN * len(confident)):
            return None
        return self.ppm - _held_out(self._run, self._design, self.ppm, known, penalty=1.0)

    def __call__(self, confident: np.ndarray) -> Columns:
        if (residual := self.residuals(confident)) is None:
            return {}
        # Masses are written with few decimals, so a spread below 0.1 ppm is rounding and not accuracy.
        spread = max(robust_spread(np.nan_to_num(residual[confident])), 0.1)
        return {"massError": _robust_log((residual / spread).astype(np.float32)), **self._isotopes}


def _positions(values: pl.Series) -> np.ndarray | None:
    """Turn times or scan numbers into places in the order of elution, from 0 to 1; None if they are too few."""
    values = values.cast(float)
    if values.count() <= MOSTLY_KNOWN * len(values) or values.n_unique() < _FEWEST_TIMES:
        return None
    return quantile_positions(values.fill_null(values.median()).to_numpy())


def _follows_composition(retention: RetentionModel, run: Candidates, order: np.ndarray) -> bool:
    """Tell whether the composition of the best hits predicts this order, as it does an order of elution."""
    ranked = ranked_winners(run, run.engine_score)
    best = ranked[: max(len(ranked) // 10, 4 * FEWEST_PEPTIDES)]
    best = best[first_of_each(run.peptide[best])][:MOST_PEPTIDES]
    if len(best) < FEWEST_PEPTIDES:
        return False
    predicted = retention.predictions(best)[0][best]
    if not predicted.std() or not order[best].std():
        return False
    return bool(np.corrcoef(predicted, order[best])[0, 1] * np.sqrt(len(best)) > _CLEAR_CORRELATION)


def elution_order(run: Candidates) -> np.ndarray | None:
    """Order a run by its times, or else its scan numbers, without any check. For display only."""
    order = _positions(run.psms["retention_time"])
    return _positions(run.psms["scan"]) if order is None else order


def _inputs(run: Candidates) -> dict[str, np.ndarray]:
    """Collect what the calibrated features are computed from, apart from the peptide."""
    columns = run.psms.select(
        "retention_time",
        "scan",
        "charge",
        "observed_mass",
        mass_error=pl.col("observed_mass") - pl.col("calculated_mass"),
        peaks=pl.col(LADDER).is_not_null() if LADDER in run.psms else pl.lit(False),
    )
    return {column.name: column.cast(pl.Float64).to_numpy() for column in columns}


class RunCalibration:
    """The models that one run can support, prepared once and fitted many times. Their inputs pass the gate here.

    Attributes:
        order: Each row's place in the order of elution, from 0 to 1; None if the run shows none that can be trusted.
        screening: What the checks found.
    """

    def __init__(self, run: Candidates) -> None:
        self.run = run
        self._models: list[Calibration] = []
        leaks = Gate(run).leaks(_inputs(run))
        self.order = None if "retention_time" in leaks else _positions(run.psms["retention_time"])
        scan_order = {}
        if self.order is not None:
            leaks.pop("scan", None)  # not needed, so not worth a warning
            self._models.append(RetentionModel(run, self.order))
        elif "scan" not in leaks and (order := _positions(run.psms["scan"])) is not None:
            retention = RetentionModel(run, order)
            is_time = scan_order[run.psms["run"][0]] = _follows_composition(retention, run, order)
            if is_time:
                self.order = order
                self._models.append(retention)
        if not leaks.keys() & {"observed_mass", "mass_error", "charge"}:
            self._models.append(PrecursorModel(run, self.order))
        if LADDER in run.psms and run.psms[LADDER].count() and not leaks.keys() & {"peaks", "charge"}:
            self._models.append(IntensityModel(run))
        self.screening = Screening(leaks, scan_order)

    def features(self, confident: np.ndarray) -> np.ndarray:
        """Compute the columns of `CALIBRATED`, centred on the confident peptides; NaN for what cannot be fitted."""
        matrix = np.full((len(self.run), len(CALIBRATED)), np.nan, np.float32)
        for model in self._models if len(confident) >= FEWEST_PEPTIDES else ():
            for name, values in model(confident).items():
                values = np.nan_to_num(values, nan=float(np.nanmean(values))) if np.isnan(values.sum()) else values
                matrix[:, CALIBRATED.index(name)] = values - values[confident].mean()
        return matrix
