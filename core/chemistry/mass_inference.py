"""Compare peptides with the masses that an engine calculated, and infer the modifications that explain the gap."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from ...schemas import unimod
from ...schemas.parameters import Modification
from ...schemas.peptidoform import bare_sequence, peptide_masses
from ...schemas.ragged import Letters
from ..parallel import in_slices

TOLERANCE = 0.1  # Da; files round masses, and engines' average masses differ a little
SAMPLE_SIZE = 1_500  # distinct peptides; a residue of 1% frequency is then in over a hundred
_FEWEST_AVERAGES = 10  # fewer may each have lost a dalton
_AVERAGE_TOLERANCE = 1e-4  # relative; allows for tables of average masses that differ
_RESIDUES = "CKMRYSTWHNQDEFLIPVAG"  # likeliest to carry a fixed modification first
_N_TERMINAL = (0.0, *(entry.mass for entry in unimod.COMMON if unimod.N_TERM in entry.sites))

# Round choices that weigh a missed modification against an invented one. Shares are of peptides.
_MOSTLY_UNEXPLAINED = 0.8  # a fixed modification is on every such residue, so few of their peptides fit without it
_FEWEST_ALONE = 3  # with no other suspect residue; the median of three survives one stray
_FEWEST_FOR_UNKNOWN = 5  # must agree on a shift that Unimod lacks, where one will do for a known shift
_LEAST_AGREEMENT = 0.25  # low, since the others may carry a second modification that is not found yet
_NAMING = 0.6  # of the tolerance: a shift must be nearer than that to take a known modification's mass
_LEAST_LABELLED = 0.1  # must fit a terminal label for it to be tried in full
_ALL_EXPLAINED = 0.99  # no further convention is tried
_CLEARLY_MORE = 0.01  # what a more complex convention must explain beyond a simpler one
_FEW_MISFITS = 0.1  # among masses that are taken for average ones


class MassConvention(NamedTuple):
    """Stated mass = peptide mass + fixed modifications + offset."""

    offset: float
    average: bool
    fixed: tuple[Modification, ...]
    explained: float  # the share of peptides for which this holds


def _spread_sample(peptides: pl.Series, stated: pl.Series) -> tuple[pl.Series, np.ndarray]:
    pairs = pl.DataFrame({"peptide": peptides, "mass": stated}).drop_nulls()
    # Far digits of the mass pick rows at random, whatever their order.
    picked = pairs.filter((pl.col("mass") * 1013).floor() % (len(pairs) // (2 * SAMPLE_SIZE) + 1) == 0)
    pairs = picked if len(picked) >= SAMPLE_SIZE else pairs
    pairs = pairs.filter(~bare_sequence(pl.col("peptide")).str.contains("[BXZ]") & pl.col("mass").is_finite())
    pairs = pairs.group_by("peptide").agg(pl.col("mass").min()).sort("peptide")
    pairs = pairs.gather_every(len(pairs) // SAMPLE_SIZE + 1)
    return pairs["peptide"], pairs["mass"].to_numpy()


def named_shift(shift: float, site: str, tolerance: float) -> float:
    """Return the exact mass of the common modification that a shift stands for, or else the shift rounded."""
    entry = unimod.by_mass(shift, site, tolerance)
    return entry.mass if entry else round(shift, 3)


def _residue_shifts(residual: np.ndarray, counts: np.ndarray, tolerance: float) -> tuple[list[Modification], float]:
    """Give residues, one after another, the shift that their peptides agree on. Also returns the share explained."""
    fixed = []
    for site, count in zip(_RESIDUES, counts.T, strict=True):
        unexplained = (np.abs(residual) > tolerance) & (count > 0)
        if unexplained.sum() <= _MOSTLY_UNEXPLAINED * np.count_nonzero(count):
            continue
        # Peptides with no other suspect show this shift alone.
        alone = unexplained & (counts[:, 1 if site == "C" else 0] == 0)
        shown = alone if alone.sum() >= _FEWEST_ALONE else unexplained
        shift = float(np.median(residual[shown] / count[shown]))
        fits = np.abs(residual - shift * count)[unexplained] <= tolerance
        fewest = 1 if unimod.fitting(shift, site, _NAMING * tolerance) else _FEWEST_FOR_UNKNOWN
        if fits.sum() >= fewest and fits.mean() > _LEAST_AGREEMENT:
            fixed.append(Modification(site, named_shift(shift, site, _NAMING * tolerance), True))
            residual = residual - shift * count
    return fixed, float(np.mean(np.abs(residual) <= tolerance))


def _labels_terminus(residual: np.ndarray, label: float, counts: np.ndarray, tolerance: float) -> bool:
    """Tell quickly whether peptides without C fit a terminal label, with or without that label on K too."""
    without_c = counts[:, 0] == 0
    lysines = counts[:, 1]
    misfit = np.minimum(np.abs(residual), np.abs(residual - label * lysines))[without_c]
    return int(np.count_nonzero(misfit <= tolerance)) > _LEAST_LABELLED * len(misfit)


def _exact_label(label: float, residual: np.ndarray, tolerance: float) -> float:
    """Correct a terminal label by what is left of the masses: iTRAQ 8-plex and TMTpro are only 2 mDa apart."""
    left = residual[np.abs(residual) <= tolerance]
    if tolerance > TOLERANCE or not len(left):
        return label
    return named_shift(label + float(np.median(left)), unimod.N_TERM, _NAMING * tolerance)


def infer_convention(
    peptides: pl.Series, stated: pl.Series, offsets: Sequence[float] = (0.0,), tolerance: float = TOLERANCE
) -> MassConvention:
    """Find the simplest convention that explains the most of the stated masses."""
    peptides, masses = _spread_sample(peptides, stated)
    best = MassConvention(offsets[0], False, (), 0.0)
    if not len(masses):
        return best
    counts = Letters.of(pl.select(bare_sequence(pl.lit(peptides))).to_series()).counts(_RESIDUES)
    residuals = {average: masses - peptide_masses(peptides, average) for average in (False, True)}
    free_terminus = ~peptides.str.starts_with("[").to_numpy()
    for terminal, average, offset in product(_N_TERMINAL, residuals, offsets):
        residual = residuals[average] - offset - np.where(free_terminus, terminal, 0)
        if best.explained > _ALL_EXPLAINED or (
            terminal and not _labels_terminus(residual, terminal, counts, tolerance)
        ):
            continue
        label = _exact_label(terminal, residual[free_terminus], tolerance) if terminal else 0.0
        fixed, explained = _residue_shifts(residual - (label - terminal) * free_terminus, counts, tolerance)
        if label:
            fixed.append(Modification(unimod.N_TERM, label, True))
        if explained > best.explained + _CLEARLY_MORE:
            best = MassConvention(offset, average, tuple(fixed), explained)
    return best


def disagrees(peptides: pl.Series, stated: pl.Series, may_be_average: bool = False) -> np.ndarray:
    """Tell where the stated mass is not the peptide's.

    Near 1,500 Da the average mass is 1 Da higher, so allowing it without cause would hide a lost deamidation.
    """
    masses = stated.to_numpy()
    wrong = np.isfinite(masses)
    for average in (False, True) if may_be_average else (False,):
        ours = np.concatenate(in_slices(partial(peptide_masses, average=average), peptides.filter(wrong)))
        tolerance = TOLERANCE + _AVERAGE_TOLERANCE * ours if average else TOLERANCE
        wrong[wrong] = np.abs(masses[wrong] - ours) > tolerance
    return wrong


def are_average(peptides: pl.Series, stated: pl.Series) -> bool:
    """Tell whether nearly all of these masses, none of them monoisotopic, are average ones.

    MyriMatch mixes both kinds in one file. A lost dalton looks average only in a narrow range of masses.
    """
    return len(peptides) >= _FEWEST_AVERAGES and bool(
        disagrees(peptides, stated, may_be_average=True).mean() < _FEW_MISFITS
    )


def first_matching(
    peptides: pl.Series,
    stated: pl.Series,
    readings: Sequence[Callable[[pl.Series], pl.Series]],
    may_be_average: bool = False,
) -> pl.Series:
    """Choose for each peptide the first reading that has the stated mass, or else the first reading."""
    chosen = readings[0](peptides).clone()
    rows = np.flatnonzero(disagrees(chosen, stated, may_be_average))
    for reading in readings[1:] if len(rows) else ():
        other = reading(peptides.gather(rows))
        wrong = disagrees(other, stated.gather(rows), may_be_average)
        chosen = chosen.scatter(rows[~wrong], other.filter(~wrong))
        rows = rows[wrong]
    return chosen
