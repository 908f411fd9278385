"""Many strings as one flat array, so that NumPy can work on all their letters at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import polars as pl

_BASE = 0x9E3779B97F4A7C15  # odd, so that it has an inverse
_WINDOW = 2**16  # bytes


def offsets_within(lengths: np.ndarray) -> np.ndarray:
    """Count from 0 up to each length in turn: [2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


@lru_cache(maxsize=4)
def _powers(bits: int) -> list[np.ndarray]:
    return [np.cumprod(np.full(2**bits, base, np.uint64)) for base in (_BASE, pow(_BASE, -1, 2**64))]


@dataclass(frozen=True)
class Letters:
    """The bytes of non-empty strings, end to end."""

    codes: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, strings: pl.Series) -> "Letters":
        """Lay a column of strings end to end."""
        joined = strings.str.join("").item().encode()
        return cls(np.frombuffer(joined, np.uint8), strings.str.len_bytes().to_numpy().astype(np.int64))

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def rows(self) -> np.ndarray:
        """For each byte, the number of its string."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Add up one value per byte into one value per string."""
        return np.add.reduceat(values, self.starts) if len(values) else values

    def _in_windows(self) -> Iterator["Letters"]:
        """Split the strings into small batches, since sums over bytes need eight times their memory."""
        cuts = np.flatnonzero(np.diff(self.starts // _WINDOW)) + 1
        return map(Letters, np.split(self.codes, self.starts[cuts]), np.split(self.lengths, cuts))

    def hashes(self) -> np.ndarray:
        """Hash each string as the sum of byte * BASE ** position modulo 2 ** 64."""
        hashes = []
        for part in self._in_windows():
            powers, inverse_powers = _powers(max(len(part.codes).bit_length(), _WINDOW.bit_length()))
            hashes.append(part.sum(part.codes * powers[: len(part.codes)]) * inverse_powers[part.starts])
        return np.concatenate(hashes)

    def counts(self, alphabet: str) -> np.ndarray:
        """Count how often each letter of the alphabet occurs in each string, as (strings, letters)."""
        width = len(alphabet) + 1
        column = np.full(256, len(alphabet))
        column[list(alphabet.encode())] = np.arange(len(alphabet))
        flat = [
            np.bincount(part.rows * width + column[part.codes], minlength=len(part.lengths) * width).astype(np.int32)
            for part in self._in_windows()
        ]
        return np.concatenate(flat).reshape(-1, width)[:, :-1]


def without_repeats(table: pl.DataFrame) -> tuple[pl.DataFrame, np.ndarray]:
    """Return the rows that differ from the one before, and for every row its place among them.

    The candidates of a spectrum are mostly adjacent, so what they share need only be worked out once.
    """
    is_new = table.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series().to_numpy(writable=True)
    is_new[:1] = True
    return table.filter(is_new), np.cumsum(is_new) - 1
