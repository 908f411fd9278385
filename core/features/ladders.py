"""Record, ion by ion, what a spectrum shows of a peptide's two main series. The fragment model learns from this.

A peak counts as evidence for an ion by the likelihood ratio g(depth) f(error) W. Here depth is its rank by intensity in
its window of width W, g is how the depths of true fragments are distributed, and f is the density of true fragments'
errors. By chance there is one peak of each depth in every window, so its density is 1 / W.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ...schemas.results import ELECTRON_LADDER, ION_EVIDENCE, LADDER
from ...schemas.spectra import AnySpectra
from .ions import PEAKS_PER_WINDOW, WINDOW, Matches, MatchSettings, Series, match_batches
from .regression import robust_ridge, robust_spread

LADDER_SERIES = (Series("b"), Series("y"), Series("b", 2), Series("y", 2))
TYPICAL_MZ = 700.0  # of a fragment, roughly; converts between ppm and Da

# Assumed shapes and round choices.
_DEPTH_SHARES = (np.arange(PEAKS_PER_WINDOW + 1) + 1.0) ** -1.5  # g above: 57% of true fragments in the top three
_DEPTH_SHARES /= _DEPTH_SHARES[1:].sum()
_STRAY_SHARE = 0.2  # of true fragments are taken to lie anywhere in the tolerance: weak peaks are measured badly
_BEST_PART = 20  # errors are measured on the best twentieth of the hits, which should be mostly right,
_BEST_HITS = (20, 500)  # but on enough for a fit, and on no more than is quick
_STRONG_DEPTH = 3  # and on peaks this strong, which seldom match by chance
_FEWEST_ERRORS = 30  # their spread is then known to about a fifth; with fewer it is taken as half the tolerance
_NARROWEST = 20  # the spread is at least the tolerance over this, in case m/z values were rounded
_PENALTY = 1.0  # on the slope of the error with m/z
_HIGH_RESOLUTION = 0.1  # Da, between the customary 0.02 and 0.5; below this, errors grow with m/z


class FragmentErrors(NamedTuple):
    """How a run's true fragments miss their m/z: by ``offset + slope * m/z``, give or take ``spread``."""

    offset: float
    slope: float
    spread: float
    grows: bool  # the spread is in proportion to m/z

    def density(self, errors: np.ndarray, mz: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
        """Compute the density of these errors, given how far the tolerance reaches."""
        spread = self.spread * mz / TYPICAL_MZ if self.grows else self.spread
        scaled = (errors - self.offset - self.slope * mz) / spread
        normal = np.exp(-np.square(scaled) / 2) / (spread * np.sqrt(2 * np.pi))
        return (1 - _STRAY_SHARE) * normal + _STRAY_SHARE / (2 * reach)


def main_series(series: Sequence[Series]) -> tuple[Series, ...]:
    """Choose the ladder's four series: c and z in a search for those and not for b, or else b and y."""
    ions = {each.ion for each in series}
    if "c" not in ions or "b" in ions:
        return LADDER_SERIES
    c_terminal = next((ion for ion in ("z+1", "z") if ion in ions), "y")
    return Series("c"), Series(c_terminal), Series("c", 2), Series(c_terminal, 2)


def best_hits(psms: pl.DataFrame) -> pl.DataFrame:
    """Keep the best twentieth of the hits by the engine's score, from 20 to 500 of them. Labels play no part."""
    fewest, most = _BEST_HITS
    count = max(fewest, min(most, len(psms) // _BEST_PART))
    return psms.filter(pl.col("engine_score") >= pl.col("engine_score").top_k(count).min())


def fit_fragment_errors(run: pl.DataFrame, spectra: AnySpectra, settings: MatchSettings) -> FragmentErrors:
    """Recalibrate a run's fragment errors on the strong peaks of its best hits."""
    reach = settings.tolerance.in_daltons(TYPICAL_MZ)
    singly_charged = MatchSettings(main_series(settings.series)[:2], settings.tolerance, settings.average)

    def strong_pairs(matches: Matches) -> np.ndarray:
        pairs = np.column_stack([matches.peaks.mz[matches.pair_peak], matches.errors()[0]])
        return pairs[matches.peaks.depth[matches.pair_peak] <= _STRONG_DEPTH]

    batches = match_batches(best_hits(run), spectra, singly_charged, strong_pairs)
    mz, errors = np.concatenate([np.empty((0, 2)), *(pairs for _, pairs in batches)]).T
    grows = reach < _HIGH_RESOLUTION
    if len(errors) < _FEWEST_ERRORS:
        return FragmentErrors(0.0, 0.0, reach / 2, grows)
    line = np.column_stack([np.ones(len(mz)), mz / TYPICAL_MZ])
    coefficients = robust_ridge(line, errors, _PENALTY)[0]
    residuals = errors - line @ coefficients
    spread = robust_spread(residuals / line[:, 1] if grows else residuals)
    return FragmentErrors(coefficients[0], coefficients[1] / TYPICAL_MZ, max(spread, reach / _NARROWEST), grows)


def ladder_columns(matches: Matches, settings: MatchSettings, errors: FragmentErrors) -> dict[str, pl.Series]:
    """List for each PSM its intensities and evidence, as (bonds, series). An ion that cannot be seen has NaN."""
    columns = {LADDER: _intensities(matches, settings, LADDER_SERIES)}
    series = main_series(settings.series)
    if series != LADDER_SERIES:
        columns[ELECTRON_LADDER] = _intensities(matches, settings, series)
    columns[ION_EVIDENCE] = _evidence(matches, settings, series, errors)
    owners = np.repeat(matches.owner, len(series))
    values = pl.DataFrame({"psm": owners, **{name: ladder.ravel() for name, ladder in columns.items()}})
    lists = values.set_sorted("psm").group_by("psm", maintain_order=True).agg(*columns)
    everyone = pl.DataFrame({"psm": np.arange(len(matches))})  # a single residue has no bond
    return everyone.join(lists, "psm", how="left", maintain_order="left").drop("psm").to_dict()


def _intensities(matches: Matches, settings: MatchSettings, wanted: Sequence[Series]) -> np.ndarray:
    ladder = np.full((len(matches.owner), len(wanted)), np.nan, np.float32)
    total = np.maximum(matches.total_intensity(), 1e-30)[matches.owner]
    for column, series in enumerate(wanted):
        if series in settings.series:
            row = settings.series.index(series)
            pairs = matches.pair_series == row
            heights = matches.mz[row] * 0
            np.maximum.at(heights, matches.pair_bond[pairs], matches.peaks.intensity[matches.pair_peak[pairs]])
            ladder[:, column] = np.sqrt(heights / total)
    return ladder


def peak_ratios(matches: Matches, settings: MatchSettings, errors: FragmentErrors) -> np.ndarray:
    """Compute for each pair of an ion and a peak the likelihood ratio above."""
    mz, peaks = matches.mz[matches.pair_series, matches.pair_bond], matches.peaks
    density = errors.density(peaks.mz[matches.pair_peak] - mz, mz, settings.tolerance.in_daltons(mz))
    return _DEPTH_SHARES[peaks.depth[matches.pair_peak]] * density * WINDOW


def _evidence(
    matches: Matches, settings: MatchSettings, wanted: Sequence[Series], errors: FragmentErrors
) -> np.ndarray:
    peaks, by_pair = matches.peaks, peak_ratios(matches, settings, errors)
    lowest = np.full(matches.spectrum.max() + 1, np.inf)
    np.minimum.at(lowest, peaks.spectrum, peaks.mz)
    # An ion trap records nothing below about a quarter of the precursor's m/z.
    visible_from = (lowest[matches.spectrum] - 1)[matches.owner]
    ladder = np.full((len(matches.owner), len(wanted)), np.nan, np.float32)
    for column, series in enumerate(wanted):
        if series in settings.series:
            row = settings.series.index(series)
            pairs = matches.pair_series == row
            ratios = np.bincount(matches.pair_bond[pairs], by_pair[pairs], len(ladder))
            ladder[:, column] = np.where(matches.mz[row] >= visible_from, ratios, np.nan)
    return ladder
