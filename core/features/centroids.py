"""Reduce profile spectra to one peak for each ion. Ion matching would take every point of a profile for a peak."""

from dataclasses import replace

import numpy as np

from ...schemas.spectra import AnySpectra, DeferredSpectra, Spectra

_WIDEST_STEP = 0.2  # in m/z; an ion trap samples about every 0.08
_EVEN = 0.2  # by how much two steps may differ, for m/z values that were rounded
_FEWEST_POINTS = 20  # a round choice: a few centroids can be evenly spaced by chance


def are_profiles(spectra: Spectra) -> np.ndarray:
    """Tell for each spectrum whether most of its points lie at small, even steps. Centroids never do."""
    steps = np.diff(spectra.mz)
    is_even = (steps[1:] > 0) & (steps[1:] < _WIDEST_STEP) & (np.abs(np.diff(steps)) < _EVEN * steps[1:])
    so_far = np.r_[0, 0, np.cumsum(is_even), np.count_nonzero(is_even)]
    counts = spectra.peak_counts
    return (counts >= _FEWEST_POINTS) & (np.diff(so_far[spectra.bounds]) > counts / 2)


def centroided(spectra: Spectra, is_profile: np.ndarray) -> Spectra:
    """Keep only the local maxima of these spectra, each at the top of a Gaussian through it and its neighbours."""
    owner = np.repeat(np.arange(len(is_profile)), spectra.peak_counts)
    is_joined = (np.diff(owner) == 0) & (np.diff(spectra.mz) < _WIDEST_STEP)
    height = spectra.intensity
    left, right = np.r_[0, height[:-1] * is_joined], np.r_[height[1:] * is_joined, 0]
    is_top = is_profile[owner] & (height > left) & (height >= right)
    tops = np.flatnonzero(is_top & (left > 0) & (right > 0))
    rise, fall = np.log(height[tops] / left[tops]), np.log(height[tops] / right[tops])
    step = (spectra.mz[tops + 1] - spectra.mz[tops - 1]) / 2
    mz = spectra.mz.copy()
    mz[tops] += step * (rise - fall) / (2 * (rise + fall))
    kept = is_top | ~is_profile[owner]
    bounds = np.r_[0, np.cumsum(kept)][spectra.bounds]
    return replace(spectra, mz=mz[kept], intensity=height[kept], bounds=bounds)


def centroided_as_loaded(spectra: AnySpectra) -> tuple[DeferredSpectra, np.ndarray]:
    """Centroid the profiles whenever they are loaded. The array comes to mark those that were."""
    seen = np.zeros(len(spectra.table), bool)

    def load(rows: np.ndarray) -> Spectra:
        loaded = spectra.load(rows)
        seen[rows] = is_profile = are_profiles(loaded)
        return centroided(loaded, is_profile) if is_profile.any() else loaded

    return DeferredSpectra(spectra.table, load), seen
