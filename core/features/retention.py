"""A peptide's place in the order of elution, from published hydrophobicity and the run's confident peptides."""

from itertools import chain

import numpy as np

from ...schemas.masses import AMINO_ACIDS
from ..candidates import Candidates
from .context import modification_counts
from .regression import hat_basis, robust_ridge, robust_spread
from .residuals import Columns, Feature, RunModel, best_penalty, leave_one_out_predictions, robust_log

# Dwivedi et al. (2008), for C18 with formic acid and carbamidomethyl cysteine.
HYDROPHOBICITY = {
    **{"W": 13.67, "F": 11.92, "L": 9.89, "I": 9.06, "M": 6.96, "Y": 5.97, "V": 5.72, "P": 1.98, "E": 1.75, "A": 1.63},
    **{"T": 1.37, "D": 0.95, "C": 0.7, "S": 0.27, "Q": 0.2, "G": -0.07, "N": -0.59, "R": -3.55, "H": -5.05, "K": -5.08},
}

_LINK_KNOTS = 9  # enough to follow a gradient with a wash at each end
_TYPICAL_LENGTH = 12
_PENALTIES = (1.5, 6.0, 25.0, 100.0)  # on the 60 or so terms by which a run may depart from the published index
_MANY_PEPTIDES = 400  # these fix the terms without the index
_MEANING = "How far the peptide eluted from its predicted time, and in which direction."


def _composition_terms(run: Candidates) -> np.ndarray:
    """Build a constant and the columns of the residues, modifications, length, termini and hydrophobicity index."""
    residues = run.parsed.residues
    # Each residue adds less in a longer peptide.
    damping = (residues.lengths / _TYPICAL_LENGTH).astype(np.float32) ** -0.5
    counts = [*residues.counts(AMINO_ACIDS).T, *modification_counts(run).values()]
    design = np.empty((len(run), 3 + len(counts) + 2 * len(AMINO_ACIDS)), np.float32, order="F")
    ends = (
        (end == code) * np.float32(0.5)
        for end in (residues.codes[residues.starts], residues.codes[residues.starts + residues.lengths - 1])
        for code in AMINO_ACIDS.encode()
    )
    columns = chain([1], (count.astype(np.float32) * damping for count in counts), [-10 * np.log(damping)], ends)
    for position, values in enumerate(columns):  # one at a time: this is the widest matrix of a run
        design[:, position] = values
    coefficients = np.array([HYDROPHOBICITY.get(letter, 0) for letter in AMINO_ACIDS], np.float32)
    design[:, -1] = design[:, 1 : len(AMINO_ACIDS) + 1] @ coefficients  # large, so the penalty leaves its weight free
    return design


class RetentionModel(RunModel):
    """The place of a peptide in the run's order of elution."""

    FEATURES = (Feature("timeError", _MEANING, expected_weight=-0.15), Feature("timeShift", _MEANING))

    def __init__(self, run: Candidates, order: np.ndarray) -> None:
        self._run = run
        self._order = order
        self._design = _composition_terms(run)

    def needs_index(self, peptides: int) -> bool:
        """Tell whether so few confident peptides need the help of the published hydrophobicity index."""
        return peptides < _MANY_PEPTIDES

    def predictions(self, confident: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predict each row's place by the linear model, and again after a free curve, since elution saturates at both
        ends of the gradient.
        """
        if self.needs_index(len(confident)):
            design, penalty = self._design, best_penalty(self._design[confident], self._order[confident], _PENALTIES)
        else:
            design, penalty = self._design[:, :-1], _PENALTIES[0]
        linear = leave_one_out_predictions(self._run, design, self._order, confident, penalty)
        clipped = np.clip(linear, 0, 1)
        knots = np.linspace(-0.2, 1.2, _LINK_KNOTS)
        basis = hat_basis(np.clip((linear[confident] + 0.2) / 1.4, 0, 1), _LINK_KNOTS)
        bend = robust_ridge(np.column_stack([np.ones(len(basis)), basis]), (self._order - clipped)[confident], 1.0)[0]
        return linear, clipped + np.interp(linear, knots, bend[0] + bend[1:])

    def __call__(self, confident: np.ndarray) -> Columns:
        residual = self._order - self.predictions(confident)[1]
        scaled = (residual / robust_spread(residual[confident])).astype(np.float32)
        return {"timeError": robust_log(scaled), "timeShift": np.clip(scaled, -3, 3) / 2}
