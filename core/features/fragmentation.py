"""What decides how strongly a peptide breaks at each bond, and what chemistry says of it before any data does.

A bond is described by a few factors, such as the residue before it. Each level of a factor multiplies the root
intensity of the bond's four ions. The prior follows the mobile proton model (Wysocki et al. 2000):
with a proton free to move, bonds break all along the backbone, best before proline and worst after it. Where arginines
hold every proton, cleavage after an acidic residue takes over. Electron transfer hardly cares for residues, but cannot
break the bond before proline. The sizes are round figures that only set a start.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.masses import AMINO_ACIDS
from ...schemas.peptidoform import ParsedPeptides
from ...schemas.ragged import offsets_within

SERIES = 4  # N-terminal and C-terminal ions, then both again at 2+

# Round choices: finer levels would describe more, but each would have fewer ions to learn from.
_STEPS = 6  # of the position along the peptide
_NEAR_END = 5  # bonds from a terminus that have a level of their own
_CHARGES = 3  # 1+, 2+, and more
_MOBILITIES = 3  # no mobile proton; some held by lysine or histidine; mobile

# Logarithms of factors on the root intensity. They are round figures, which confident peptides then correct.
# by the residue on the N-terminal side
_AFTER = {"P": -0.9, "G": -0.4, "S": -0.2, "N": -0.1, "V": 0.3, "I": 0.3, "L": 0.2, "H": 0.2}
_BEFORE = {"P": 0.8, "G": 0.15, "S": 0.1, "H": 0.1}  # and on the C-terminal side
_AFTER_ACID = {"D": (0.9, 0.4, 0.1), "E": (0.5, 0.2, 0.1)}  # by mobility
_BEFORE_PROLINE_BY_ELECTRON = -2.0  # proline's ring still holds the two halves together
_N_TERMINAL = -0.4  # the basic residue of a tryptic peptide is at the other end
_DOUBLY_CHARGED = (-3.0, -1.2, -0.4)  # by the precursor's charge
_SHORT_AND_DOUBLY_CHARGED = -1.0  # a short fragment has little room for two charges
_FIRST_BOND = (-1.5, -0.4, -1.0, 0.0)  # by series; b1 cannot form its ring
_SECOND_BOND = (0.4, 0.2, 0.0, 0.4)  # b2 is the first that can


class Factor(NamedTuple):
    """One property of bonds.

    Attributes:
        levels: For each bond.
        prior: The logarithm of each level's effect, as (levels, SERIES).
        is_shared: Whether a level has one effect on all series, since it decides if the bond breaks at all.
    """

    levels: np.ndarray
    prior: np.ndarray
    is_shared: bool = False


def _by_residue(effects: dict[str, float]) -> np.ndarray:
    return np.outer([effects.get(letter, 0.0) for letter in AMINO_ACIDS], np.ones(SERIES))


def _flat(levels: int) -> np.ndarray:
    return np.zeros((levels, SERIES))


def bond_factors(peptides: ParsedPeptides, charges: np.ndarray, bonds: np.ndarray, by_electron: bool) -> list[Factor]:
    """Describe the bonds of all peptides, end to end. ``bonds`` is each peptide's number of them, or 0 to skip it."""
    residues = peptides.residues

    def of_peptide(values: np.ndarray) -> np.ndarray:
        return np.repeat(values.astype(np.int16), bonds)  # there can be millions of bonds

    place = offsets_within(bonds).astype(np.int16)
    length = of_peptide(residues.lengths)
    at = np.repeat(residues.starts, bonds) + place
    from_end = length - place - 2
    letter = np.zeros(256, np.int16)
    letter[list(AMINO_ACIDS.encode())] = np.arange(len(AMINO_ACIDS))
    left = letter[residues.codes[at]]
    right = letter[residues.codes[1:][at]]

    basic = np.r_[0, np.cumsum(np.isin(residues.codes, list(b"KRH")))].astype(np.int16)  # differences survive overflow
    basic_before = basic[1:][at] - of_peptide(basic[residues.starts])
    basic_after = of_peptide(basic[residues.starts + residues.lengths]) - basic[1:][at]
    charge = of_peptide(np.abs(charges))
    arginines = of_peptide(residues.counts("R")[:, 0])
    mobility = np.select(
        [charge <= arginines, charge <= basic_before + basic_after], [np.int16(0), np.int16(1)], np.int16(2)
    )
    charge_class = np.clip(charge, 1, _CHARGES) - 1
    ends_in_arginine = of_peptide(residues.codes[residues.starts + residues.lengths - 1] == ord("R"))

    after_acid = _flat(_MOBILITIES * len(AMINO_ACIDS))
    for acid, effects in ({} if by_electron else _AFTER_ACID).items():
        after_acid[AMINO_ACIDS.index(acid) :: len(AMINO_ACIDS)] = np.array(effects)[:, None]
    along = _flat(_CHARGES * _STEPS)
    along[:, 0::2] += 0 if by_electron else _N_TERMINAL
    along[:, 2:] += np.repeat(_DOUBLY_CHARGED, _STEPS)[:, None]
    near_start = _flat(_NEAR_END + 1)
    near_start[:2] = _FIRST_BOND, _SECOND_BOND
    near_start[:_NEAR_END, 2] += _SHORT_AND_DOUBLY_CHARGED
    near_end = _flat(_NEAR_END + 1)
    near_end[:_NEAR_END, 3] = _SHORT_AND_DOUBLY_CHARGED
    factors = [
        Factor(charge_class * _STEPS + _STEPS * (place + 1) // length, along),
        Factor(np.minimum(place, _NEAR_END), near_start),
        Factor(np.minimum(from_end, _NEAR_END), near_end),
        Factor((charge_class * 3 + np.minimum(basic_before, 2)) * 3 + np.minimum(basic_after, 2), _flat(_CHARGES * 9)),
        Factor(mobility * 2 + ends_in_arginine, _flat(_MOBILITIES * 2)),
        Factor(left, _by_residue({} if by_electron else _AFTER), is_shared=True),
        Factor(right, _by_residue({"P": _BEFORE_PROLINE_BY_ELECTRON} if by_electron else _BEFORE), is_shared=True),
        Factor(mobility * len(AMINO_ACIDS) + left, after_acid, is_shared=True),
        Factor(right, _flat(len(AMINO_ACIDS))),
    ]
    return [factor._replace(levels=factor.levels.astype(np.uint8)) for factor in factors]
