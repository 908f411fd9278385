"""Fragment spectra: a table that names them, and all their peaks in two flat arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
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

    The table has `SPECTRUM_COLUMNS`, and if the format can hold them ``ion_mobility`` and the isolation window's
    ``reach`` to either side.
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
    def concatenate(cls, parts: Sequence["AnySpectra"]) -> "Spectra":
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

    def load(self, rows: np.ndarray) -> "Spectra":
        """Keep the peaks of these spectra, in this order, and no table."""
        counts = self.peak_counts[rows]
        peaks = np.repeat(self.bounds[rows], counts) + offsets_within(counts)
        return Spectra(pl.DataFrame(), self.mz[peaks], self.intensity[peaks], np.r_[0, np.cumsum(counts)])

    def take(self, rows: np.ndarray) -> "Spectra":
        """Keep these spectra, in this order."""
        return replace(self.load(rows), table=self.table[rows])


@dataclass(frozen=True)
class DeferredSpectra:
    """Spectra whose peaks wait elsewhere, and are loaded only for as long as a batch is matched.

    It can stand in for `Spectra`, but asking for all peaks at once loads them all.
    """

    table: pl.DataFrame
    load: Callable[[np.ndarray], Spectra]  # as `Spectra.load`

    @classmethod
    def of(cls, parts: Sequence[tuple["AnySpectra", np.ndarray]]) -> "DeferredSpectra":
        """Join the chosen rows of several sets of spectra, without loading them."""
        sources = np.repeat(np.arange(len(parts)), [len(rows) for _, rows in parts])
        own_rows = np.concatenate([rows for _, rows in parts])

        def load(rows: np.ndarray) -> Spectra:
            needed = np.unique(sources[rows]) if len(rows) else [0]
            loaded = [parts[source][0].load(own_rows[rows][sources[rows] == source]) for source in needed]
            if len(loaded) == 1:
                return loaded[0]
            return Spectra.concatenate(loaded).load(np.argsort(np.argsort(sources[rows], kind="stable")))

        return cls(pl.concat([spectra.table[rows] for spectra, rows in parts], how="diagonal"), load)

    def take(self, rows: np.ndarray) -> Spectra:
        """Load these spectra, in this order."""
        return replace(self.load(rows), table=self.table[rows])

    @cached_property
    def whole(self) -> Spectra:
        """All the spectra, loaded."""
        return self.take(np.arange(len(self.table)))

    mz = property(lambda self: self.whole.mz)
    intensity = property(lambda self: self.whole.intensity)
    bounds = property(lambda self: self.whole.bounds)
    peak_counts = property(lambda self: self.whole.peak_counts)

    def __reduce__(self) -> tuple[Any, ...]:
        """Go to another process loaded, since it cannot reach where the peaks wait."""
        return Spectra, (self.table, self.mz, self.intensity, self.bounds)


AnySpectra = Spectra | DeferredSpectra
