"""A temporary file in which peaks wait until they are matched, so that memory does not grow with a peak list."""

import threading
import weakref
from itertools import pairwise
from pathlib import Path
from tempfile import SpooledTemporaryFile, gettempdir

import numpy as np
import polars as pl

from ...schemas.errors import OutputError
from ...schemas.ragged import offsets_within
from ...schemas.spectra import DeferredSpectra, Spectra

_MOST_IN_MEMORY = 8 * 2**20
_PEAK_BYTES = 16


class Spool:
    """Bytes that any thread can append and read. The file has no name, so nothing is left however the run ends."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115 (it lives as long as the spectra do)
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, data: bytes) -> int:
        """Add bytes, and return where they start."""
        try:
            with self._lock:
                start = self._file.seek(0, 2)
                self._file.write(data)
                self._file.flush()
        except OSError as error:
            problem = f"cannot take the peaks that wait to be matched ({error.strerror})"
            raise OutputError(problem, "Set TMPDIR to a folder with more room.", Path(gettempdir())) from None
        return start

    def read(self, starts: np.ndarray, sizes: np.ndarray) -> list[memoryview]:
        """Read these stretches back."""
        ends = starts + sizes
        firsts = np.flatnonzero(starts != np.r_[-1, ends[:-1]])  # neighbours are read in one go
        stretches = []
        for first, stop in pairwise([*firsts.tolist(), len(starts)]):
            with self._lock:
                self._file.seek(starts[first])
                data = memoryview(self._file.read(ends[stop - 1] - starts[first]))
            cuts = (ends[first:stop] - starts[first]).tolist()
            stretches += [data[start:end] for start, end in pairwise([0, *cuts])]
        return stretches


class PeakSpool:
    """Peaks that were read as text. Neighbours with the same key form a stretch, which belongs to one spectrum."""

    def __init__(self) -> None:
        self._spool = Spool()
        self._stretches = [np.empty((3, 0), np.int64)]  # key, first byte, peaks

    def add(self, keys: np.ndarray, mz: np.ndarray, intensity: np.ndarray) -> None:
        """Append peaks, each with its key."""
        start = self._spool.append(np.column_stack([mz, intensity]).tobytes())
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        counts = np.diff(firsts, append=len(keys))
        self._stretches.append(np.array([keys[firsts], start + _PEAK_BYTES * firsts, counts], np.int64))

    @property
    def keys(self) -> np.ndarray:
        """The key of each stretch."""
        return np.hstack(self._stretches)[0]

    def spectra(self, table: pl.DataFrame, owners: np.ndarray) -> DeferredSpectra:
        """Give the spectra of a table their peaks. ``owners`` is each stretch's row in it, or -1 for none."""
        order = np.argsort(owners, kind="stable")
        _, starts, counts = np.hstack(self._stretches)[:, order]
        first = np.searchsorted(owners[order], np.arange(len(table) + 1))
        totals = np.diff(np.r_[0, np.cumsum(counts)][first])

        def load(rows: np.ndarray) -> Spectra:
            each = np.diff(first)[rows]
            wanted = np.repeat(first[rows], each) + offsets_within(each)
            data = b"".join(self._spool.read(starts[wanted], _PEAK_BYTES * counts[wanted]))
            mz, intensity = np.frombuffer(data).reshape(-1, 2).T.copy()
            return Spectra(pl.DataFrame(), mz, intensity, np.r_[0, np.cumsum(totals[rows])])

        return DeferredSpectra(table, load)
