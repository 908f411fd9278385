"""Seeded hashes that are the same on every machine, in every row order and with every library version."""

import numpy as np
import polars as pl

from ..schemas.ragged import Letters, offsets_within

_BATCH = 5_000  # strings at a time, so that the work stays in the processor's cache


def mix(values: np.ndarray, seed: int = 0) -> np.ndarray:
    """Scramble 64-bit integers with the SplitMix64 finaliser (Steele, Lea and Flood 2014)."""
    mixed = values.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


def _hash(strings: pl.Series, codes: np.ndarray, ordered: bool) -> np.ndarray:
    hashes = [np.empty(0, np.uint64)]
    for start in range(0, len(strings), _BATCH):
        letters = Letters.of(strings.slice(start, _BATCH))
        terms = codes[letters.codes]
        if ordered:
            terms *= (mix(np.arange(letters.lengths.max()), 1) | np.uint64(1))[offsets_within(letters.lengths)]
        hashes.append(letters.sum(terms))
    return mix(np.concatenate(hashes))


def hash_text(strings: pl.Series) -> np.ndarray:
    return _hash(strings.fill_null("") + "\n", mix(np.arange(256)), ordered=True)


def hash_composition(sequences: pl.Series) -> np.ndarray:
    """Equal for peptides with the same residues in any order, with I taken as L."""
    codes = mix(np.arange(256))
    codes[ord("I")] = codes[ord("L")]
    return _hash(sequences, codes, ordered=False)


def assign_folds(hashes: np.ndarray, folds: int, seed: int) -> np.ndarray:
    return (mix(hashes, seed) % np.uint64(folds)).astype(np.int8)
