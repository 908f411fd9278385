"""The calibrated features as a ``model.json`` of version 1 knows them. Only reading such a file leads here.

Its weights were fitted to these very features, so every number below is frozen: a change would alter its scores.
"""

import numpy as np

from ...schemas.masses import AMINO_ACIDS
from ...schemas.ragged import offsets_within
from ...schemas.results import LADDER
from ..candidates import Candidates
from .calibrated import Calibrator
from .ladders import LADDER_SERIES
from .precursor import PrecursorModel
from .residuals import RunModel
from .retention import RetentionModel

_MOST_PEPTIDES = 600  # that the intensities are fitted to
_PENALTY = 10.0  # of their ridge regression
_STEPS = 6  # of the position along the peptide


class Version1Retention(RetentionModel):
    """The retention model without the published hydrophobicity index."""

    def needs_index(self, peptides: int) -> bool:
        return False


class Version1Intensities(RunModel):
    """Additive in the residues beside a bond, its place in the peptide, and the basic residues on either side."""

    INPUTS = ("peaks", "charge")

    def __init__(self, run: Candidates, order: np.ndarray | None) -> None:
        residues = run.parsed.residues
        ladders = run.psms[LADDER]
        self._known = ladders.is_not_null().to_numpy() & (residues.lengths > 1)
        self._bonds = bonds = np.where(self._known, residues.lengths - 1, 0)
        self._starts = np.cumsum(bonds) - bonds
        self._owner = owner = np.repeat(np.arange(len(run)), bonds)
        observed = ladders.drop_nulls().explode().to_numpy().reshape(-1, len(LADDER_SERIES))
        self._possible = np.isfinite(observed)
        observed = np.nan_to_num(observed)
        norms = np.sqrt(self._per_psm(np.square(observed)) / np.maximum(bonds, 1))
        self._observed = (observed / np.maximum(norms, 1e-9)[owner, None]).astype(np.float32)

        place = offsets_within(bonds)
        length = residues.lengths[owner]
        left = residues.starts[owner] + place
        letter = np.zeros(256, np.int64)
        letter[list(AMINO_ACIDS.encode())] = np.arange(len(AMINO_ACIDS))
        basic = np.cumsum(np.r_[0, np.isin(residues.codes, list(b"KRH"))])
        before = basic[left + 1] - basic[left - place]
        after = basic[left - place + length] - basic[left + 1]
        charge_class = np.where(run.psms["charge"].fill_null(2).to_numpy()[owner] > 2, 1, 0)
        factors = [
            (letter[residues.codes[left]], 20),
            (letter[residues.codes[left + 1]], 20),
            (charge_class * _STEPS + _STEPS * (place + 1) // length, 2 * _STEPS),
            (np.minimum(place, 4), 5),
            (np.minimum(length - place - 2, 4), 5),
            (charge_class * 9 + np.minimum(before, 2) * 3 + np.minimum(after, 2), 18),
        ]
        firsts = np.cumsum([0, *(levels for _, levels in factors)])
        self._levels = np.array([level + first for (level, _), first in zip(factors, firsts, strict=False)], np.uint8)
        self._width = int(firsts[-1])

    @classmethod
    def supports(cls, run: Candidates) -> bool:
        return LADDER in run.psms and run.psms[LADDER].count() > 0

    def _per_psm(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._owner, values @ np.ones(values.shape[1], values.dtype), len(self._bonds))

    def __call__(self, confident: np.ndarray) -> dict[str, np.ndarray]:
        chosen = confident[:_MOST_PEPTIDES]
        bonds = np.repeat(self._starts[chosen], self._bonds[chosen]) + offsets_within(self._bonds[chosen])
        if not len(bonds):
            return {}
        design = np.zeros((len(bonds), self._width), np.float32)
        design[np.arange(len(bonds)), self._levels[:, bonds]] = 1
        normal = (design.T @ design).astype(float) + _PENALTY * np.eye(self._width)
        effects = np.linalg.solve(normal, design.T @ self._observed[bonds]).astype(np.float32)
        predicted = np.maximum(sum(effects.take(levels, axis=0) for levels in self._levels), 0)
        predicted[~self._possible] = 0
        size = np.sqrt(self._per_psm(np.square(predicted)) * self._bonds)
        cosine = np.clip(self._per_psm(predicted * self._observed) / np.maximum(size, 1e-9), 0, 1)
        return {"intensityMatch": np.where(self._known, -4 * np.arccos(cosine), np.nan)}


class Version1Calibrator(Calibrator):
    """Has no ion mobility, and fits intensities run by run where later versions pool them in the fragment model."""

    names = ("timeError", "timeShift", "massError", "isotope0", "isotope1", "intensityMatch")
    retention_model = Version1Retention
    other_models = (PrecursorModel, Version1Intensities)
    has_fragment_model = False
