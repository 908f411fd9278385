"""Bounded shares of very many rows: a sample to train on, and pieces to score.

Both are made of whole spectra, drawn by a hash that sees no label and no score. Both keep much of a run together,
because the calibrated features are fitted to each run's own confident peptides.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ...core.candidates import RANKING_COLUMNS, in_top_ranks
from ...core.hashing import Stream, hash_text, mix
from ...core.learning.methods.interface import Method
from ...schemas.results import DETAIL, SCORE
from .inputs import Input

_MOST_SCORING_ROWS = 200_000
_LEAST_PER_RUN = 25_000
_ONLY_FOR_OUTPUT = pl.selectors.starts_with(SCORE, DETAIL) | pl.selectors.by_name(
    "native_id", "title", "before", "after", "proteins", "engine_rank", "spectrum_row", "line"
)


class Sample(NamedTuple):
    tables: dict[int, pl.DataFrame]  # by the input's number
    is_whole: bool  # it holds every row that contends, with all columns


def _lot(name: object, seed: int) -> int:
    return zlib.crc32(f"{seed}{name}".encode())


def _drawn(keys: pl.DataFrame, quota: float, seed: int) -> np.ndarray:
    """Which rows to take: an equal share of every run, or where that would be too little, more of fewer runs."""
    shares, taken = {}, 0.0
    for run, size in sorted(keys["run"].value_counts().rows(), key=lambda entry: (_lot(entry[0], seed), entry)):
        wanted = max(quota * size / len(keys), min(_LEAST_PER_RUN, quota))
        shares[run] = wanted / size if taken < quota else 0.0
        taken += min(wanted, size)
    draws = mix(hash_text(keys["spectrum_id"]), seed + Stream.TRAINING_SAMPLE) / 2.0**64
    return draws < keys["run"].replace_strict(shares, return_dtype=pl.Float64).to_numpy()


def _all_that_contend(inputs: Sequence[Input], top_ranks: int | None, most: float) -> dict[int, pl.DataFrame] | None:
    """None if they are too many."""
    chosen: list[np.ndarray] = []
    for entry in inputs:
        chosen.append(in_top_ranks(entry.load(RANKING_COLUMNS).psms, top_ranks))
        if sum(map(np.count_nonzero, chosen)) > most:
            return None
    return {number: inputs[number].load().psms.filter(rows) for number, rows in enumerate(chosen)}


def training_sample(inputs: Sequence[Input], method: Method, seed: int) -> Sample:
    """Of the rows that the method scores: all of them if they fit."""
    most = method.most_rows or np.inf
    if whole := _all_that_contend(inputs, method.top_ranks, most):
        return Sample(whole, True)
    total = sum(entry.description["rows_kept"] for entry in inputs)
    drawn: dict[int, pl.DataFrame] = {}
    for number in sorted(range(len(inputs)), key=lambda at: _lot(inputs[at].description["runs"], seed)):
        if (room := most - sum(map(len, drawn.values()))) <= 0.1 * most:
            break
        psms = inputs[number].load().psms.drop(_ONLY_FOR_OUTPUT)
        quota = min(room, max(most * len(psms) / total, _LEAST_PER_RUN))
        rows = np.flatnonzero(in_top_ranks(psms, method.top_ranks))
        drawn[number] = psms[rows[_drawn(psms.select("run", "spectrum_id")[rows], quota, seed)]]
    return Sample(drawn, False)


def pieces(psms: pl.DataFrame, rows: np.ndarray, seed: int) -> Iterator[pl.DataFrame]:
    """These rows, in tables of about `_MOST_SCORING_ROWS`. Only a run that is larger than that is split."""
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
