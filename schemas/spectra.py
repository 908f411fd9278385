"""Fragment spectra: a table that names them, and all their peaks in two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from .ragged import offsets_within

SPECTRUM_COLUMNS = {
    "native_id": pl.String,
    "title": pl.String,
    "scan": pl.Int64,
    "precursor_mz": pl.Float64,
    "charges": pl.List(pl.Int64),
    "retention_time": pl.Float64,
    "position": pl.Int64,  # among all scans of a file that also holds survey scans
}


@dataclass(frozen=True)
class Spectra:
    """Spectrum i is row i of ``table`` and has the peaks ``bounds[i]:bounds[i + 1]``, in no particular order.

    The table has `SPECTRUM_COLUMNS`, and ``ion_mobility`` if the format can hold one.
    """

    table: pl.DataFrame
    mz: np.ndarray
    intensity: np.ndarray
    bounds: np.ndarray

    @classmethod
    def collect(cls, rows: Sequence[tuple[Any, ...]], peaks: Sequence[np.ndarray]) -> "Spectra":
        """Build spectra from one row of `SPECTRUM_COLUMNS` and one (peaks, 2) array for each."""
        flat = np.concatenate([np.empty((0, 2)), *peaks])
        bounds = np.cumsum([0, *map(len, peaks)])
        return cls(pl.DataFrame(rows, SPECTRUM_COLUMNS, orient="row"), flat[:, 0], flat[:, 1], bounds)

    @classmethod
    def concatenate(cls, parts: Sequence["Spectra"]) -> "Spectra":
        """Join several sets of spectra, in order."""
        mz, intensity, counts = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("mz", "intensity", "peak_counts")
        )
        return cls(
            pl.concat([part.table for part in parts], how="diagonal"), mz, intensity, np.r_[0, np.cumsum(counts)]
        )

    @property
    def peak_counts(self) -> np.ndarray:
        return np.diff(self.bounds)

    def take(self, rows: np.ndarray) -> "Spectra":
        """Keep these spectra, in this order."""
        counts = self.peak_counts[rows]
        peaks = np.repeat(self.bounds[rows], counts) + offsets_within(counts)
        return Spectra(self.table[rows], self.mz[peaks], self.intensity[peaks], np.r_[0, np.cumsum(counts)])
