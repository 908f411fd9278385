"""The evidence of the minor ions: a ions, neutral losses, isotope peaks, and internal and immonium ions.

Each ion belongs to a class, and a *satellite* of a b or y ion to one of two, by whether its parent shows. When a search
is read, each hit's ions are counted: n of a class could show, and k do. In training, a class's share p among confident
peptides is set against its share c among all candidates, most of which are wrong. A hit's evidence is then

    sum over the classes of  k ln(p / c) + (n - k) ln((1 - p) / (1 - c))
"""

from dataclasses import replace

import numpy as np
import polars as pl

from ...schemas import masses
from .ions import Matches, MatchSettings, Series, find_pairs
from .ladders import FragmentErrors, peak_ratios

_SATELLITES = (
    ("b", -masses.CARBON_MONOXIDE),
    *((ion, shift) for ion in "by" for shift in (-masses.WATER, -masses.AMMONIA, masses.ISOTOPE_STEP)),
)
_INTERNAL_LENGTHS = (2, 3, 4)  # in residues; a round choice, as each length costs one more ion at every bond
_STRONG_IMMONIUM = list(b"FHILPWY")
_PRIOR_IONS = 30.0  # a round choice: until about so many ions are seen, a class counts as telling little


def _ions(matches: Matches, settings: MatchSettings, shows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """List for each kind of minor ion its m/z at every bond, and the flag that divides the kind into two classes."""
    row = {series: at for at, series in enumerate(settings.series)}
    b, y = row[Series("b")], row[Series("y")]
    parents = {"b": b, "y": y}
    ions = [(matches.mz[parents[ion]] + shift, shows[parents[ion]]) for ion, shift in _SATELLITES]
    for ion, parent in parents.items():  # as of phosphate
        lost = row.get(Series(f"{ion}-mod"))
        ions.append((np.full(len(matches.owner), np.nan) if lost is None else matches.mz[lost], shows[parent]))

    def inner(length: int) -> np.ndarray:
        """Compute the m/z of this many residues after each bond, as a b ion."""
        is_within = np.roll(matches.owner, -length) == matches.owner
        is_within[-length:] = False
        return np.where(is_within, np.roll(matches.mz[b], -length) - matches.mz[b] + masses.PROTON, np.nan)

    residues = matches.peptides.residues
    following = np.delete(residues.codes, residues.starts)
    ions += [(inner(length), following == ord("P")) for length in _INTERNAL_LENGTHS]
    ions.append((inner(2) - masses.CARBON_MONOXIDE, following == ord("P")))
    ions.append((inner(1) - masses.CARBON_MONOXIDE, np.isin(following, _STRONG_IMMONIUM)))
    return ions


def _showing(matches: Matches, settings: MatchSettings, errors: FragmentErrors, usable: np.ndarray) -> np.ndarray:
    """Tell for each ion whether one of the ``usable`` pairs gives it a peak that is likelier its own than chance."""
    is_good = usable & (peak_ratios(matches, settings, errors) > 1)
    shows = np.zeros(matches.mz.shape, bool)
    shows[matches.pair_series[is_good], matches.pair_bond[is_good]] = True
    return shows


def count_minor_ions(matches: Matches, settings: MatchSettings, errors: FragmentErrors) -> pl.Series:
    """Count for each hit the ions of each class that could show, and then those that do. It needs b and y ions."""
    is_main = np.array([series.ion in ("b", "y") for series in settings.series])[matches.pair_series]
    mz, flags = map(np.array, zip(*_ions(matches, settings, _showing(matches, settings, errors, is_main)), strict=True))
    series, bond, peak = find_pairs(mz, matches.spectrum[matches.owner], matches.peaks, settings.tolerance)
    minor = replace(matches, mz=mz, pair_series=series, pair_bond=bond, pair_peak=peak)
    # A peak that the hit's own b or y ions explain has been counted already.
    peaks = len(matches.peaks.mz)
    explained = (matches.pair_psm * peaks + matches.pair_peak)[is_main]
    shows = _showing(minor, settings, errors, ~np.isin(matches.owner[bond] * peaks + peak, explained))
    possible = np.isfinite(mz)
    counts = matches.count(np.vstack([possible & flags, possible & ~flags, shows & flags, shows & ~flags]))
    return pl.Series(np.minimum(counts.T, 255).astype(np.uint8, order="C"))


class MinorIons:
    """The counts of some candidates, prepared once and fitted many times."""

    def __init__(self, counts: pl.Series, known: np.ndarray) -> None:
        table = np.zeros((len(counts), counts.filter(known).arr.len().max() or 0), np.float32)  # pyright: ignore
        table[known] = counts.filter(known).to_numpy()
        self._possible, self._shown = np.hsplit(table, 2)
        self._chance = (self._shown.sum(axis=0, dtype=float) + 0.5) / (self._possible.sum(axis=0, dtype=float) + 1)

    def evidence(self, confident: np.ndarray) -> np.ndarray:
        """Compute each hit's log-likelihood ratio, given the rows of the confident peptides."""
        shown, possible = self._shown[confident].sum(axis=0), self._possible[confident].sum(axis=0)
        share = (shown + _PRIOR_IONS * self._chance) / (possible + _PRIOR_IONS)
        if_shown, if_missing = np.log(share / self._chance), np.log((1 - share) / (1 - self._chance))
        weigh = "ij,j->i"  # not a BLAS product, whose rounding depends on a row's position
        return np.einsum(weigh, self._shown, if_shown - if_missing) + np.einsum(weigh, self._possible, if_missing)
