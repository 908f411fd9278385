"""A precursor's ion mobility, predicted from its mass, charge and composition on a run's confident peptides.

The model is of the logarithm, so it serves alike for an inverse reduced mobility, a drift time and a cross section.
"""

import numpy as np

from ...schemas.masses import AMINO_ACIDS
from ...schemas.results import ION_MOBILITY
from ..candidates import Candidates
from .peptide import USUAL_CHARGE
from .regression import robust_spread
from .residuals import (
    FEWEST_PEPTIDES,
    MOSTLY_KNOWN,
    Columns,
    Feature,
    RunModel,
    best_penalty,
    leave_one_out_predictions,
    robust_log,
)

_CHARGES = 4  # higher ones share the last one's line
_FREE = 30.0  # scaling a column by this divides its penalty by 900, which leaves it free
_PENALTIES = (0.03, 0.3, 3.0)  # a round grid, from which each fit chooses
_LEAST_SPREAD = 0.002  # 0.2%; a round floor, so that rounded values do not make every error look huge
_TYPICAL_MASS = 1500  # Da; only centres the lines


class MobilityModel(RunModel):
    """Fits ln(mobility) as a line in ln(mass) for each charge, plus a term for each residue's share of the peptide.

    ``mobilityError`` is ln(1 + z^2) for the residual z in units of its spread.
    """

    FEATURES = (
        Feature(
            "mobilityError",
            "How far the ion mobility is from the predicted one.",
            expected_weight=-0.1,
            source="predicted ion mobilities",
        ),
    )
    INPUTS = ("ion_mobility", "charge")

    def __init__(self, run: Candidates, order: np.ndarray | None) -> None:
        mobility = run.psms[ION_MOBILITY].cast(float).to_numpy()
        mass = run.psms["observed_mass"].fill_null(run.psms["calculated_mass"]).to_numpy()
        charge = np.abs(run.psms["charge"].fill_null(USUAL_CHARGE).to_numpy())
        is_known = (mobility > 0) & (mass > 0)
        self._run = run
        self._observed = np.log(np.where(is_known, mobility, np.nan))
        size = np.log(np.where(is_known, mass, np.nan) / _TYPICAL_MASS)
        charges = np.minimum(charge, _CHARGES)[:, None] == np.arange(1, _CHARGES + 1)
        residues = run.parsed.residues
        lines = [size, np.log(np.maximum(charge, 1)), charges]
        shares = residues.counts(AMINO_ACIDS) / residues.lengths[:, None]
        self._design = np.column_stack(
            [np.ones(len(run)), _FREE * np.column_stack(lines), charges * size[:, None], shares]
        ).astype(np.float32)

    @classmethod
    def supports(cls, run: Candidates) -> bool:
        return ION_MOBILITY in run.psms

    def __call__(self, confident: np.ndarray) -> Columns:
        known = confident[np.isfinite(self._observed[confident])]
        if len(known) < max(FEWEST_PEPTIDES, MOSTLY_KNOWN * len(confident)) or not self._observed[known].std():
            return {}
        penalty = best_penalty(self._design[known], self._observed[known], _PENALTIES)
        residual = self._observed - leave_one_out_predictions(self._run, self._design, self._observed, known, penalty)
        spread = max(robust_spread(residual[known]), _LEAST_SPREAD)
        return {"mobilityError": robust_log((residual / spread).astype(np.float32))}
