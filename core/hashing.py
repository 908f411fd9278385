"""Seeded hashes that are the same on every machine, in every row order and with every library version."""

from enum import IntEnum

import numpy as np
import polars as pl

from ..schemas.ragged import Letters, without_repeats
from .parallel import in_slices


class Stream(IntEnum):
    """Added to the seed, so that unrelated draws are independent. The values are arbitrary but must stay."""

    KALL_COST_FOLDS = 1
    FRAGMENT_PARTS = 31
    RESET_COIN = 77
    SCORING_PIECES = 98
    TRAINING_SAMPLE = 99
    BLEND_CHECK = 500


def mix(values: np.ndarray, seed: int = 0) -> np.ndarray:
    """Scramble 64-bit integers with the SplitMix64 finaliser (Steele, Lea and Flood 2014)."""
    mixed = values.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


def hash_text(strings: pl.Series) -> np.ndarray:
    """Hash each string to a 64-bit integer."""
    distinct, places = without_repeats(strings.to_frame())
    ended = distinct.to_series().fill_null("") + "\n"
    return mix(np.concatenate(in_slices(lambda part: Letters.of(part).hashes(), ended, 40_000)))[places]


def hash_composition(sequences: pl.Series) -> np.ndarray:
    """Hash each sequence so that the same residues in any order agree, with I taken as L."""
    codes = mix(np.arange(256))
    codes[ord("I")] = codes[ord("L")]

    def add_up(part: pl.Series) -> np.ndarray:
        letters = Letters.of(part)
        return letters.sum(codes.take(letters.codes))

    return mix(np.concatenate(in_slices(add_up, sequences)))


def assign_folds(hashes: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Deal hashes evenly to folds, numbered from 0."""
    return (mix(hashes, seed) % np.uint64(folds)).astype(np.int8)
