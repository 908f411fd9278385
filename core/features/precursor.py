"""The precursor's mass error, calibrated on a run's confident peptides."""

import numpy as np
import polars as pl

from ...schemas.masses import ISOTOPE_STEP
from ..candidates import Candidates
from .peptide import USUAL_CHARGE
from .regression import hat_basis, quantile_positions, robust_spread
from .residuals import FEWEST_PEPTIDES, MOSTLY_KNOWN, Columns, Feature, RunModel, leave_one_out_predictions, robust_log

_INDICATOR = np.float32(2)  # gives an indicator about the spread of a standardised feature
# Round choices. More knots would follow a quicker drift, but need more peptides.
_TIME_KNOTS = 6
_MZ_KNOTS = 3
_PENALTY = 1.0  # as if each knot had one more peptide that shows no drift
_LEAST_SPREAD = 0.1  # ppm; that is the fourth decimal of 1,000 Da, so less is rounding and not accuracy
_MOST_ISOTOPES = 3  # by so many an engine may correct a precursor; a larger gap is a modification
_ISOTOPE_MEANING = "Whether the precursor is the first, or the second, isotope peak."


def mass_error_ppm() -> pl.Expr:
    """Compute the observed less the calculated mass in ppm, without the steps of a wrongly picked isotope."""
    error = pl.col("observed_mass") - pl.col("calculated_mass")
    steps = (error / ISOTOPE_STEP).round()
    steps = pl.when(steps.abs() <= _MOST_ISOTOPES).then(steps).otherwise(0)
    return (error - steps * ISOTOPE_STEP) / pl.col("calculated_mass") * 1e6


class PrecursorModel(RunModel):
    """Measures how far a precursor's mass is off, once the instrument's own error is taken out.

    Right hits share that error, while wrong ones scatter over the whole tolerance. The error in ppm, less whole isotope
    steps, is fitted as a + f(time) + g(m/z), with f and g piecewise linear. ``massError`` is ln(1 + z^2) for the
    residual z in units of its spread. ``isotope0`` and ``isotope1`` mark the hits that are off by no step, and by one.
    """

    FEATURES = (
        Feature(
            "massError",
            "The precursor's mass error once the run's drift is taken out.",
            expected_weight=-0.1,
            source="recalibrated precursor masses",
        ),
        Feature("isotope0", _ISOTOPE_MEANING),
        Feature("isotope1", _ISOTOPE_MEANING),
    )
    INPUTS = ("observed_mass", "mass_error", "charge")

    def __init__(self, run: Candidates, order: np.ndarray | None) -> None:
        error = (run.psms["observed_mass"] - run.psms["calculated_mass"]).to_numpy()
        mass = run.psms["observed_mass"].fill_null(strategy="mean").fill_null(1).to_numpy()
        steps = np.round(error / ISOTOPE_STEP)
        self._run = run
        self.ppm = (error - steps * ISOTOPE_STEP) / mass * 1e6
        drift = [] if order is None else [hat_basis(order, _TIME_KNOTS)]
        mz = quantile_positions(mass / run.psms["charge"].fill_null(USUAL_CHARGE).to_numpy())
        self._design = np.column_stack([np.ones(len(run)), *drift, hat_basis(mz, _MZ_KNOTS)])
        self._isotopes = {f"isotope{step}": np.where(steps == step, _INDICATOR, np.float32(0)) for step in (0, 1)}

    def residuals(self, confident: np.ndarray) -> np.ndarray | None:
        """Compute each row's error in ppm after calibration; None if too few confident peptides have masses."""
        known = confident[np.isfinite(self.ppm[confident])]
        if len(known) < max(FEWEST_PEPTIDES, MOSTLY_KNOWN * len(confident)):
            return None
        return self.ppm - leave_one_out_predictions(self._run, self._design, self.ppm, known, _PENALTY)

    def __call__(self, confident: np.ndarray) -> Columns:
        if (residual := self.residuals(confident)) is None:
            return {}
        spread = max(robust_spread(np.nan_to_num(residual[confident])), _LEAST_SPREAD)
        return {"massError": robust_log((residual / spread).astype(np.float32)), **self._isotopes}
