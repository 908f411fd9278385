"""A peptide's place in the order of elution, from published hydrophobicity and the run's confident peptides."""

from itertools import chain
from typing import NamedTuple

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

# The linear model. Its numbers are round choices. A column that is scaled by c has its penalty divided by c squared.
_TYPICAL_LENGTH = 12  # of a tryptic peptide; a residue counts as 1 in a peptide of this length
_LENGTH_POWER = -0.5  # and less in a longer one: between adding the residues (0) and averaging them (-1)
_LENGTH_SCALE = -10  # makes the column 5 ln(length / 12), which varies about as much as a residue's count
_TERMINUS_SCALE = 0.5  # few peptides share a terminal residue, so these 40 terms are penalised four times as hard
_PENALTIES = (1.5, 6.0, 25.0, 100.0)  # on the 60 or so terms by which a run may depart from the published index
_MANY_PEPTIDES = 400  # six for each term; from here on they are fitted without the index, at the lowest penalty

# The curve that follows it. Round choices too.
_CURVE_KNOTS = 9  # more would follow a sharper bend, but need more peptides
_CURVE_MARGIN = 0.2  # how far it reaches beyond 0 and 1, where the linear model overshoots
_CURVE_PENALTY = 1.0  # as if each knot had one more peptide that shows no bend
_FARTHEST_SHIFT = 3  # in spreads; beyond it only timeError grows

# The columns of `_composition_terms` that are needed again.
_RESIDUES = slice(1, 1 + len(AMINO_ACIDS))
_INDEX = -1
_ALL_BUT_INDEX = slice(None, _INDEX)

_MEANING = "How far the peptide eluted from its predicted time, and in which direction."


def _composition_terms(run: Candidates) -> np.ndarray:
    """Build the columns: a constant, residues, modifications, length, first and last residue, and the index."""
    residues = run.parsed.residues
    damping = (residues.lengths / _TYPICAL_LENGTH).astype(np.float32) ** _LENGTH_POWER
    counts = [*residues.counts(AMINO_ACIDS).T, *modification_counts(run).values()]
    ends = residues.codes[residues.starts], residues.codes[residues.starts + residues.lengths - 1]
    constant, length = [1], [_LENGTH_SCALE * np.log(damping)]
    composition = (count.astype(np.float32) * damping for count in counts)
    termini = ((end == code) * np.float32(_TERMINUS_SCALE) for end in ends for code in AMINO_ACIDS.encode())
    width = len(constant) + len(counts) + len(length) + len(ends) * len(AMINO_ACIDS) + 1  # the last is the index

    design = np.empty((len(run), width), np.float32, order="F")
    for position, values in enumerate(chain(constant, composition, length, termini)):
        design[:, position] = values  # one at a time: this is the widest matrix of a run
    coefficients = np.array([HYDROPHOBICITY.get(letter, 0) for letter in AMINO_ACIDS], np.float32)
    design[:, _INDEX] = design[:, _RESIDUES] @ coefficients  # large, so the penalty leaves its weight free
    return design


class Predictions(NamedTuple):
    """Each row's predicted place in the order of elution."""

    linear: np.ndarray  # can lie outside 0 to 1
    curved: np.ndarray


class RetentionModel(RunModel):
    """Predicts when a peptide elutes. A wrong hit's peptide has no reason to fit the time of its spectrum.

    Times are replaced by their ranks, from 0 to 1, so the shape of the gradient does not matter. The prediction is

        linear = a + sum(b[residue or modification] count) sqrt(12 / length) + c ln(length) + d[first] + e[last]
        curved = clip(linear, 0, 1) + bend(linear)

    The bend is piecewise linear, since elution saturates at both ends of the gradient. With few confident peptides, a
    published hydrophobicity index joins the terms, and the others only correct it. If z is the observed less the
    predicted place, in units of its spread, ``timeError`` is ln(1 + z^2), and ``timeShift`` is z, clipped and halved.

    Example:
        Each leucine makes these peptides elute later. One is given the time of another, and so has the largest error.

        >>> import polars as pl
        >>> from psmsift.schemas.results import conform
        >>> peptides = ["G" * (30 - n) + "L" * n + "K" for n in range(30)]
        >>> table = pl.DataFrame({"peptide": peptides, "sequence": peptides, "spectrum_id": peptides})
        >>> run = Candidates.arrange(conform(table.with_columns(is_decoy=False)), decoy_ratio=1, seed=0)
        >>> leucines = run.psms["sequence"].str.count_matches("L").to_numpy()
        >>> order = np.where(leucines == 5, 25, leucines) / 30
        >>> features = RetentionModel(run, order)(confident=np.arange(30))
        >>> int(leucines[features["timeError"].argmax()])
        5
    """

    FEATURES = (
        Feature("timeError", _MEANING, expected_weight=-0.15, source="predicted retention times"),
        Feature("timeShift", _MEANING),
    )

    def __init__(self, run: Candidates, order: np.ndarray) -> None:
        self._run = run
        self._order = order
        self._design = _composition_terms(run)

    def needs_index(self, peptides: int) -> bool:
        """Tell whether so few confident peptides need the help of the published hydrophobicity index."""
        return peptides < _MANY_PEPTIDES

    def predictions(self, confident: np.ndarray) -> Predictions:
        """Fit to the rows of the confident peptides, and predict the place of every row."""
        if self.needs_index(len(confident)):
            design, penalty = self._design, best_penalty(self._design[confident], self._order[confident], _PENALTIES)
        else:
            design, penalty = self._design[:, _ALL_BUT_INDEX], min(_PENALTIES)
        linear = leave_one_out_predictions(self._run, design, self._order, confident, penalty)
        clipped = np.clip(linear, 0, 1)
        knots = np.linspace(-_CURVE_MARGIN, 1 + _CURVE_MARGIN, _CURVE_KNOTS)
        along = np.clip((linear[confident] + _CURVE_MARGIN) / (1 + 2 * _CURVE_MARGIN), 0, 1)
        basis = np.column_stack([np.ones(len(along)), hat_basis(along, _CURVE_KNOTS)])
        coefficients, _ = robust_ridge(basis, (self._order - clipped)[confident], _CURVE_PENALTY)
        offset, at_knots = coefficients[0], coefficients[1:]
        return Predictions(linear, clipped + np.interp(linear, knots, offset + at_knots))

    def __call__(self, confident: np.ndarray) -> Columns:
        residual = self._order - self.predictions(confident).curved
        scaled = (residual / robust_spread(residual[confident])).astype(np.float32)
        shift = np.clip(scaled, -_FARTHEST_SHIFT, _FARTHEST_SHIFT) / 2  # halved, to be of a size near 1
        return {"timeError": robust_log(scaled), "timeShift": shift}
