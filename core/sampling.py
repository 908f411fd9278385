"""Draw bounded shares of very many rows: a sample to train on, and pieces to score.

Both are made of whole spectra, drawn by a hash that sees no label and no score. Both keep much of a run together,
because the calibrated features are fitted to each run's own confident peptides.
"""

import zlib
from collections.abc import Iterator

import numpy as np
import polars as pl

from .hashing import Stream, hash_text, mix

LEAST_PER_RUN = 25_000  # rows; with fewer, a run's calibration starts to suffer
_MOST_SCORING_ROWS = 200_000  # keeps a worker under about 0.5 GiB


def draw_order(name: object, seed: int) -> int:
    """Give a run or an input its seeded place in the order in which they are drawn on."""
    return zlib.crc32(f"{seed}{name}".encode())


def in_sample(keys: pl.DataFrame, quota: float, seed: int) -> np.ndarray:
    """Tell for each row, by its ``run`` and ``spectrum_id``, whether it is in a sample of about ``quota`` rows.

    Every run gives an equal share; where that would be too little, fewer runs give more.
    """
    shares = {}
    taken = 0.0
    for run, size in sorted(keys["run"].value_counts().rows(), key=lambda entry: (draw_order(entry[0], seed), entry)):
        wanted = max(quota * size / len(keys), min(LEAST_PER_RUN, quota))
        shares[run] = wanted / size if taken < quota else 0.0
        taken += min(wanted, size)
    draws = mix(hash_text(keys["spectrum_id"]), seed + Stream.TRAINING_SAMPLE) / 2.0**64
    return draws < keys["run"].replace_strict(shares, return_dtype=pl.Float64).to_numpy()


def pieces(psms: pl.DataFrame, rows: np.ndarray, seed: int) -> Iterator[pl.DataFrame]:
    """Deal these rows into tables of about `_MOST_SCORING_ROWS`. Only a run that is larger than that is split."""
    if len(rows) <= _MOST_SCORING_ROWS:
        yield psms if len(rows) == len(psms) else psms[rows]
        return
    by_run = psms.select("run")[rows].with_columns(row=rows).group_by("run").agg("row").sort("run")
    waiting = np.empty(0, np.int64)
    for own in map(pl.Series.to_numpy, by_run["row"]):
        if len(own) > _MOST_SCORING_ROWS:
            count = np.uint64(-(-len(own) // _MOST_SCORING_ROWS))
            numbers = mix(hash_text(psms["spectrum_id"].gather(own)), seed + Stream.SCORING_PIECES) % count
            yield from (psms[own[numbers == number]] for number in np.unique(numbers))
            continue
        if len(waiting) + len(own) > _MOST_SCORING_ROWS:
            yield psms[waiting]
            waiting = waiting[:0]
        waiting = np.r_[waiting, own]
    if len(waiting):
        yield psms[waiting]
