"""Features fitted to a run's own confident peptides: retention time, precursor error and fragment intensities.

Each model is refitted inside every training fold. A peptide that a model was fitted to gets its leave-one-out
residual, so that training sees residuals as large as those of the peptides it will score.
"""

from collections.abc import Callable

import numpy as np

from ...schemas.masses import AMINO_ACIDS, ISOTOPE_STEP
from ...schemas.results import LADDER
from ..candidates import Candidates
from .context import modification_counts
from .intensities import IntensityModel
from .regression import hat_basis, quantile_positions, robust_ridge, robust_spread

CALIBRATED = ("timeError", "timeShift", "massError", "isotope0", "isotope1", "intensityMatch")
FEWEST_PEPTIDES = 25
MOST_PEPTIDES = 3_000
_LINK_KNOTS = 9

Columns = dict[str, np.ndarray]
Calibration = Callable[[np.ndarray], Columns]  # from the rows of confident peptides to features for all rows


def _one_hot_residues(codes: np.ndarray) -> np.ndarray:
    return codes[:, None] == np.frombuffer(AMINO_ACIDS.encode(), np.uint8)


def _robust_log(scaled: np.ndarray) -> np.ndarray:
    return np.log1p(np.square(scaled))


def _retention_design(run: Candidates) -> np.ndarray:
    residues = run.parsed.residues
    # Each residue adds less in a longer peptide.
    damping = (residues.lengths / 12).astype(np.float32)[:, None] ** -0.5
    contents = np.column_stack([residues.counts(AMINO_ACIDS), *modification_counts(run).values()]).astype(np.float32)
    ends = (
        _one_hot_residues(residues.codes[at]) * np.float32(0.5)
        for at in (residues.starts, residues.starts + residues.lengths - 1)
    )
    return np.column_stack([np.ones_like(damping), contents * damping, -10 * np.log(damping), *ends])


def _held_out(
    run: Candidates, design: np.ndarray, response: np.ndarray, confident: np.ndarray, penalty: float
) -> np.ndarray:
    coefficients, pull = robust_ridge(design[confident], response[confident], penalty)
    pulls = np.zeros(run.peptide_count)
    pulls[run.peptide[confident]] = pull
    return design @ coefficients.astype(design.dtype) - pulls[run.peptide]


def _retention(run: Candidates, order: np.ndarray) -> Calibration:
    design = _retention_design(run)
    knots = np.linspace(-0.2, 1.2, _LINK_KNOTS)

    def calibrate(confident: np.ndarray) -> Columns:
        linear = _held_out(run, design, order, confident, penalty=1.5)
        # Elution saturates at both ends of the gradient, so a free curve follows the linear model.
        clipped = np.clip(linear, 0, 1)
        basis = np.column_stack(
            [np.ones(len(confident)), hat_basis(np.clip((linear[confident] + 0.2) / 1.4, 0, 1), _LINK_KNOTS)]
        )
        bend = robust_ridge(basis, (order - clipped)[confident], penalty=1.0)[0]
        residual = order - clipped - np.interp(linear, knots, bend[0] + bend[1:])
        scaled = residual / robust_spread(residual[confident])
        return {"timeError": _robust_log(scaled), "timeShift": np.clip(scaled, -3, 3) / 2}

    return calibrate


def _precursor(run: Candidates, order: np.ndarray | None, error: np.ndarray) -> Calibration:
    mass = run.psms["observed_mass"].fill_null(strategy="mean").to_numpy()
    steps = np.round(error / ISOTOPE_STEP)
    ppm = (error - steps * ISOTOPE_STEP) / mass * 1e6
    drift = [] if order is None else [hat_basis(order, 6)]
    mz = mass / run.psms["charge"].fill_null(2).to_numpy()
    design = np.column_stack([np.ones(len(run)), *drift, hat_basis(quantile_positions(mz), 3)])
    isotopes = {"isotope0": 2.0 * (steps == 0), "isotope1": 2.0 * (steps == 1)}

    def calibrate(confident: np.ndarray) -> Columns:
        known = confident[np.isfinite(ppm[confident])]
        if len(known) < FEWEST_PEPTIDES:
            return {}
        residual = ppm - _held_out(run, design, ppm, known, penalty=1.0)
        # Masses are written with few decimals, so a spread below 0.1 ppm is rounding and not accuracy.
        return {"massError": _robust_log(residual / max(robust_spread(residual[known]), 0.1)), **isotopes}

    return calibrate


def elution_order(run: Candidates) -> np.ndarray | None:
    """From the retention times, or else from the scan numbers."""
    for column in ("retention_time", "scan"):
        values = run.psms[column].cast(float)
        if values.count() > 0.9 * len(run) and values.n_unique() > 10:
            return quantile_positions(values.fill_null(values.median()).to_numpy())
    return None


class RunCalibration:
    """What one run can support, prepared once and fitted many times."""

    def __init__(self, run: Candidates) -> None:
        order = elution_order(run)
        error = (run.psms["observed_mass"] - run.psms["calculated_mass"]).to_numpy()
        self._size = len(run)
        self._models: list[Calibration] = [] if order is None else [_retention(run, order)]
        if np.isfinite(error).mean() > 0.9:
            self._models.append(_precursor(run, order, error))
        if LADDER in run.psms and run.psms[LADDER].count():
            self._models.append(IntensityModel(run))

    def features(self, confident: np.ndarray) -> np.ndarray:
        """The columns of `CALIBRATED`, centred on the confident peptides; zeros for what cannot be fitted."""
        matrix = np.zeros((self._size, len(CALIBRATED)), np.float32)
        for model in self._models if len(confident) >= FEWEST_PEPTIDES else ():
            for name, values in model(confident).items():
                values = np.nan_to_num(values, nan=float(np.nanmean(values))) if np.isnan(values.sum()) else values
                matrix[:, CALIBRATED.index(name)] = values - values[confident].mean()
        return matrix
