"""Masses in Da of residues, particles and small molecules."""

from functools import cache

import numpy as np

PROTON = 1.007276467
HYDROGEN = 1.007825032
HYDROXYL = 17.002739652
WATER = 18.010564684
WATER_AVERAGE = 18.01528
AMMONIA = 17.026549101
CARBON_MONOXIDE = 27.994914620
ISOTOPE_STEP = 1.003354838  # 13C - 12C

_MONOISOTOPIC_ATOMS = (12.0, HYDROGEN, 14.003074005, 15.994914620, 31.972071174, 79.9165218)
_AVERAGE_ATOMS = (12.0107, 1.00794, 14.0067, 15.9994, 32.065, 78.96)

# Atoms of C, H, N, O, S and Se. B, X and Z are ambiguous and have no mass.
_FORMULAS = {
    "A": (3, 5, 1, 1), "C": (3, 5, 1, 1, 1), "D": (4, 5, 1, 3), "E": (5, 7, 1, 3), "F": (9, 9, 1, 1),
    "G": (2, 3, 1, 1), "H": (6, 7, 3, 1), "I": (6, 11, 1, 1), "J": (6, 11, 1, 1), "K": (6, 12, 2, 1),
    "L": (6, 11, 1, 1), "M": (5, 9, 1, 1, 1), "N": (4, 6, 2, 2), "O": (12, 19, 3, 2), "P": (5, 7, 1, 1),
    "Q": (5, 8, 2, 2), "R": (6, 12, 4, 1), "S": (3, 5, 1, 2), "T": (4, 7, 1, 2), "U": (3, 5, 1, 1, 0, 1),
    "V": (5, 9, 1, 1), "W": (11, 10, 2, 1), "Y": (9, 9, 1, 2),
}  # fmt: skip

AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"


def residue_mass(residue: str, average: bool = False) -> float:
    """Compute the mass of an unmodified residue; NaN for an ambiguous letter."""
    if residue not in _FORMULAS:
        return float("nan")
    atoms = _AVERAGE_ATOMS if average else _MONOISOTOPIC_ATOMS
    return sum(count * mass for count, mass in zip(_FORMULAS[residue], atoms, strict=False))


@cache
def residue_mass_table(average: bool = False) -> np.ndarray:
    """Tabulate residue masses indexed by ASCII code."""
    return np.array([residue_mass(chr(code), average) for code in range(256)])
