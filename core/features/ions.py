"""The ion-matching kernel: fragments of a batch of peptides against their spectra, without a loop over PSMs.

Peaks of all spectra are laid on one axis, spectrum after spectrum, so that a single binary search serves the batch.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from ...schemas import masses
from ...schemas.parameters import Modification, Tolerance
from ...schemas.peptidoform import ParsedPeptides
from ...schemas.ragged import offsets_within
from ...schemas.spectra import AnySpectra, Spectra
from ..parallel import threaded_map
from ..progress import step
from .peptide import USUAL_CHARGE

Summary = TypeVar("Summary")

WINDOW = 100.0  # m/z, as in Beausoleil et al. 2006
PEAKS_PER_WINDOW = 20  # weaker peaks are dropped: more would add faint ions, and chance matches
_STRIDE = 100_000.0  # room for one spectrum on the shared axis
_BATCH = 2_000  # hits at a time, which bounds memory; no result depends on it
_GRID = 4_096  # cells for one spectrum; no result depends on it
_SAME_MODIFICATION = 0.1  # Da; files round masses, and average ones differ a little

_Y = masses.WATER
_Z = _Y - masses.AMMONIA
_OFFSETS = {
    "a": -masses.CARBON_MONOXIDE, "b": 0.0, "c": masses.AMMONIA,
    "x": _Y + masses.CARBON_MONOXIDE - 2 * masses.HYDROGEN, "y": _Y,
    "z": _Z, "z+1": _Z + masses.HYDROGEN, "z+2": _Z + 2 * masses.HYDROGEN,
}  # fmt: skip
_SMALL_LOSSES = {"H2O": (masses.WATER, b"STED"), "NH3": (masses.AMMONIA, b"RKNQ")}  # with the residues that can lose it
# Phosphoserine and phosphothreonine lose phosphoric acid.
USUAL_LOSSES = tuple(Modification(site, 79.966331, False, 97.976896) for site in "ST")


class Series(NamedTuple):
    """An ion type such as ``b``, ``z+1``, ``y-H2O``, ``b-NH3`` or ``y-mod`` (modification losses), at one charge."""

    ion: str
    charge: int = 1

    def __str__(self) -> str:
        return self.ion + (f"^{self.charge}" if self.charge > 1 else "")


@dataclass(frozen=True)
class MatchSettings:
    """Which fragments to look for, and how near a peak must be."""

    series: Sequence[Series]
    tolerance: Tolerance
    average: bool = False
    losses: Sequence[Modification] = USUAL_LOSSES
    limit_charge: bool = True  # a fragment with several charges needs a precursor with at least as many


@dataclass(frozen=True)
class Peaks:
    """The strongest peaks of each m/z window, sorted by spectrum and m/z."""

    spectrum: np.ndarray
    mz: np.ndarray
    intensity: np.ndarray
    depth: np.ndarray  # 1 for the strongest of its window; equal intensities share a depth

    @classmethod
    def of(cls, spectra: Spectra) -> "Peaks":
        """Keep the strongest peaks of each window of these spectra."""
        spectrum = np.repeat(np.arange(len(spectra.peak_counts)), spectra.peak_counts)
        usable = np.flatnonzero((spectra.mz > 0) & (spectra.mz < _STRIDE / 2) & (spectra.intensity > 0))
        axis = spectrum[usable] * _STRIDE + spectra.mz[usable]
        order = np.argsort(axis, kind="stable")
        order = usable[order[np.diff(axis[order], append=np.inf) > 0]]  # of equal m/z values the last counts
        spectrum = spectrum[order]
        mz = spectra.mz[order]
        intensity = spectra.intensity[order]
        window = spectrum * int(_STRIDE / WINDOW) + np.ceil(mz / WINDOW).astype(np.int64)
        # The bits of a positive float rank as it does, so one integer sorts by window and then by intensity.
        key = (window << 32) - intensity.astype(np.float32).view(np.int32)
        strongest_first = np.argsort(key)
        level = np.cumsum(np.diff(key[strongest_first], prepend=-(2**40)) > 0)
        depth = np.empty(len(key), np.int64)
        depth[strongest_first] = level - np.maximum.accumulate(np.where(np.diff(window, prepend=-1) > 0, level, 0)) + 1
        kept = depth <= PEAKS_PER_WINDOW
        return cls(spectrum[kept], mz[kept], intensity[kept], depth[kept])


def fragment_mz(peptides: ParsedPeptides, charges: np.ndarray, settings: MatchSettings) -> np.ndarray:
    """Compute fragment m/z as (series, bonds), with the bonds of all peptides end to end; NaN for an ion that cannot
    form.
    """
    residues = peptides.residues
    is_bond = np.ones(len(residues.codes), bool)
    is_bond[residues.starts + residues.lengths - 1] = False
    owner = residues.rows[is_bond]

    def sides(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums of a per-residue value before and after each bond, exact and so independent of the batch."""
        fixed_point = np.round(values * 2.0**28).astype(np.int64)
        running = np.cumsum(fixed_point)
        before = running[is_bond] - (running - fixed_point)[residues.starts][owner]
        return before / 2.0**28, (residues.sum(fixed_point)[owner] - before) / 2.0**28

    def per_residue(values: np.ndarray) -> np.ndarray:
        return np.bincount(peptides.residue_index, values, len(residues.codes))

    plain = masses.residue_mass_table(settings.average)[residues.codes]
    ladders = sides(np.nan_to_num(plain) + per_residue(peptides.shifts(settings.average)))
    if np.isnan(plain).any():
        ladders = tuple(
            np.where(unknown > 0, np.nan, ladder)
            for ladder, unknown in zip(ladders, sides(np.isnan(plain)), strict=True)
        )
    lost = {}
    for loss in {series.ion.partition("-")[2] for series in settings.series} - {""}:
        if loss in _SMALL_LOSSES:
            mass, donors = _SMALL_LOSSES[loss]
            lost[loss] = [np.where(count > 0, mass, np.nan) for count in sides(np.isin(residues.codes, list(donors)))]
        else:
            lost[loss] = [
                np.where(total > 0, total, np.nan) for total in sides(per_residue(_losses(peptides, settings)))
            ]
    mz = np.empty((len(settings.series), len(owner)))
    for row, (ion, charge) in enumerate(settings.series):
        kind, _, loss = ion.partition("-")
        side = 1 if kind[0] in "xyz" else 0  # after or before the bond
        mz[row] = (ladders[side] + _OFFSETS[kind] - (lost[loss][side] if loss else 0)) / charge + masses.PROTON
        if settings.limit_charge and charge > 1:
            mz[row, charges[owner] < charge] = np.nan
    return mz


def _losses(peptides: ParsedPeptides, settings: MatchSettings) -> np.ndarray:
    """Look up what each modification can lose."""
    sites = peptides.residues.codes[peptides.residue_index]
    shifts = peptides.shifts()
    lost = np.zeros(len(peptides.rows))
    for modification in settings.losses:
        lost[(sites == ord(modification.site)) & (np.abs(shifts - modification.mass) < _SAME_MODIFICATION)] = (
            modification.loss
        )
    return lost


@dataclass(frozen=True)
class Matches:
    """Every (fragment, peak) pair within the tolerance, ordered by series, bond and peak."""

    peptides: ParsedPeptides
    spectrum: np.ndarray  # of each PSM
    peaks: Peaks
    mz: np.ndarray  # from fragment_mz
    pair_series: np.ndarray
    pair_bond: np.ndarray
    pair_peak: np.ndarray

    def __len__(self) -> int:
        return len(self.spectrum)

    @cached_property
    def bonds(self) -> np.ndarray:
        return self.peptides.residues.lengths - 1

    @cached_property
    def owner(self) -> np.ndarray:
        """The PSM of each bond."""
        return np.repeat(np.arange(len(self)), self.bonds)

    @cached_property
    def pair_psm(self) -> np.ndarray:
        return self.owner[self.pair_bond]

    @cached_property
    def matched(self) -> np.ndarray:
        """As (series, bonds)."""
        matched = np.zeros(self.mz.shape, bool)
        matched[self.pair_series, self.pair_bond] = True
        return matched

    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Compute observed minus calculated for each pair, in m/z and in ppm."""
        calculated = self.mz[self.pair_series, self.pair_bond]
        error = self.peaks.mz[self.pair_peak] - calculated
        return error, error / calculated * 1e6

    def count(self, flags: np.ndarray) -> np.ndarray:
        """Count the true flags of each PSM, from (series, bonds) to (series, PSMs)."""
        running = np.cumsum(np.pad(flags, ((0, 0), (1, 0))), axis=1, dtype=np.int32)
        ends = np.cumsum(self.bonds)
        return running[:, ends] - running[:, ends - self.bonds]

    def total_intensity(self) -> np.ndarray:
        """Add up the kept peaks of each PSM's spectrum."""
        return np.bincount(self.peaks.spectrum, self.peaks.intensity, self.spectrum.max() + 1)[self.spectrum]

    def matched_intensity(self, by_series: bool) -> np.ndarray:
        """Add up the distinct matched peaks: per PSM, or as (series, PSMs)."""
        cells = self.pair_psm + len(self) * self.pair_series if by_series else self.pair_psm
        width = max(len(self.peaks.mz), 1)
        keys = np.sort(cells * width + self.pair_peak)
        cells, peaks = np.divmod(keys[np.diff(keys, prepend=-1) > 0], width)
        sums = np.bincount(cells, self.peaks.intensity[peaks], len(self) * (len(self.mz) if by_series else 1))
        return sums.reshape(-1, len(self)) if by_series else sums

    def longest_run(self) -> np.ndarray:
        """Count the most consecutive matched bonds within any one series."""
        position = np.arange(1, len(self.owner) + 1, dtype=np.int32)
        first = np.repeat(np.cumsum(self.bonds) - self.bonds, self.bonds).astype(np.int32)
        runs = position - np.maximum.accumulate(np.where(self.matched, first, position), axis=1)
        longest = np.zeros(len(self), np.int64)
        np.maximum.at(longest, self.owner, runs.max(axis=0, initial=0).astype(np.int64))
        return longest


def _near_a_peak(mz: np.ndarray, spectrum: np.ndarray, peaks: Peaks, tolerance: Tolerance) -> np.ndarray:
    """List the fragments that can have a match, as flat positions. A look at a grid spares most a binary search."""
    top = peaks.mz.max(initial=0) + WINDOW
    reach = min(tolerance.in_daltons(top), WINDOW) * 1.001
    width = max(reach, top / _GRID)
    grid = np.zeros((max(spectrum.max(initial=0), peaks.spectrum.max(initial=0)) + 1, _GRID + 2), bool)
    for edge in (-reach, 0, reach):
        grid[peaks.spectrum, (np.maximum(peaks.mz + edge, 0) / width).astype(np.int64)] = True
    grid[:, -1] = False
    cells = np.fmin(np.abs(mz) / width, _GRID + 1).astype(np.int32)  # fmin puts NaN in the last cell
    near = np.flatnonzero(grid.take(cells + (spectrum * (_GRID + 2)).astype(np.int32)))
    return near[(mz.take(near) > 0) & (mz.take(near) < _STRIDE / 2)]


def find_pairs(
    mz: np.ndarray, spectrum: np.ndarray, peaks: Peaks, tolerance: Tolerance
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the series, bond and peak of every pair within the tolerance, given the spectrum of each bond."""
    axis = np.r_[peaks.spectrum * _STRIDE + peaks.mz, np.inf]
    possible = _near_a_peak(mz, spectrum, peaks, tolerance)
    own_mz = mz.take(possible)
    wanted = own_mz + spectrum[possible % max(len(spectrum), 1)] * _STRIDE
    value, unit = tolerance
    reach = np.minimum(own_mz * value * 1e-6 if unit == "ppm" else np.full(len(wanted), value), WINDOW)
    first = np.searchsorted(axis, wanted - reach)
    hit = np.flatnonzero(axis[first] <= wanted + reach)
    counts = np.searchsorted(axis, wanted[hit] + reach[hit], side="right") - first[hit]
    series, bond = np.divmod(np.repeat(possible[hit], counts), max(mz.shape[1], 1))
    return series, bond, np.repeat(first[hit], counts) + offsets_within(counts)


def match(
    peptides: pl.Series, charges: np.ndarray, spectrum: np.ndarray, spectra: AnySpectra, settings: MatchSettings
) -> Matches:
    """Match one batch. ``spectrum`` gives each peptide's row in ``spectra``."""
    used, spectrum = np.unique(spectrum, return_inverse=True)
    parsed = ParsedPeptides.of(peptides)
    peaks = Peaks.of(spectra.load(used))
    mz = fragment_mz(parsed, charges, settings)
    pairs = find_pairs(mz, np.repeat(spectrum, parsed.residues.lengths - 1), peaks, settings.tolerance)
    return Matches(parsed, spectrum, peaks, mz, *pairs)


def match_batches(
    psms: pl.DataFrame, spectra: AnySpectra, settings: MatchSettings, summarise: Callable[[Matches], Summary]
) -> Iterator[tuple[np.ndarray, Summary]]:
    """Match PSMs batch by batch, and yield each batch's positions and summary.

    PSMs without a ``spectrum_row`` are left out.
    """
    rows = psms.select("spectrum_row", "peptide", pl.col("charge").fill_null(USUAL_CHARGE).abs()).with_row_index()
    rows = rows.drop_nulls("spectrum_row").sort("spectrum_row", "peptide", "charge")

    def run(batch: pl.DataFrame) -> tuple[np.ndarray, Summary]:
        matches = match(
            batch["peptide"], batch["charge"].to_numpy(), batch["spectrum_row"].to_numpy(), spectra, settings
        )
        return batch["index"].to_numpy(), summarise(matches)

    with step("Matching fragment ions", len(rows), "hits") as advance:
        for number, batch in enumerate(threaded_map(run, rows.iter_slices(_BATCH))):
            advance(number * _BATCH)
            yield batch


def match_columns(
    psms: pl.DataFrame,
    spectra: AnySpectra,
    settings: MatchSettings,
    summarise: Callable[[Matches], Mapping[str, np.ndarray | pl.Series]],
) -> dict[str, pl.Series]:
    """Make a column for each value that ``summarise`` gives per PSM; null where a PSM has no spectrum."""
    arrays: dict[str, np.ndarray] = {}
    lists: dict[str, list[pl.Series]] = {}
    source = np.full(len(psms), -1)  # each PSM's place in the order of matching
    done = 0
    for positions, summary in match_batches(psms, spectra, settings, summarise):
        source[positions] = np.arange(done, done + len(positions))
        done += len(positions)
        for name, values in summary.items():
            if isinstance(values, pl.Series):
                lists.setdefault(name, []).append(values)
                continue
            if name not in arrays:
                arrays[name] = np.zeros(len(psms), values.dtype)
            arrays[name][positions] = values
    unmatched = np.flatnonzero(source < 0)
    columns = {name: pl.Series(name, values) for name, values in arrays.items()}
    if len(unmatched):
        columns = {name: values.scatter(unmatched, None) for name, values in columns.items()}
    rows = pl.Series(source).replace(-1, None)
    return columns | {name: pl.concat(lists.pop(name), rechunk=True).gather(rows) for name in list(lists)}
