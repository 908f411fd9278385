"""Gather the rows that a method trains on."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ...core import sampling
from ...core.learning.methods.interface import Method
from ...schemas.results import DETAIL, ION_MOBILITY, SCORE
from .inputs import IS_SCORED, Input, pooled

_FULL_ENOUGH = 0.9  # a last sliver of one more input would be too small to calibrate
_ONLY_FOR_OUTPUT = (
    pl.selectors.starts_with(SCORE, DETAIL) - pl.selectors.matches(ION_MOBILITY)
) | pl.selectors.by_name("native_id", "title", "before", "after", "proteins", "engine_rank", "spectrum_row", "line")


def needs_sample(inputs: Sequence[Input], method: Method) -> bool:
    """Tell whether the method has more rows to score than it trains on."""
    return method.most_rows is not None and sum(entry.scored_rows for entry in inputs) > method.most_rows


def training_rows(inputs: Sequence[Input], method: Method, seed: int) -> pl.DataFrame:
    """Pool the rows that the method scores: all of them, or if they are too many a sample without the wide columns."""
    if method.most_rows is None or not needs_sample(inputs, method):
        return pooled(inputs, {number: entry.scored() for number, entry in enumerate(inputs)})
    total = sum(entry.rows for entry in inputs)
    drawn: dict[int, pl.DataFrame] = {}
    for number in sorted(range(len(inputs)), key=lambda at: sampling.draw_order(inputs[at].runs, seed)):
        taken = sum(map(len, drawn.values()))
        if taken >= _FULL_ENOUGH * method.most_rows:
            break
        psms = inputs[number].load().psms.drop(_ONLY_FOR_OUTPUT)
        quota = min(method.most_rows - taken, max(method.most_rows * len(psms) / total, sampling.LEAST_PER_RUN))
        rows = np.flatnonzero(psms[IS_SCORED])
        drawn[number] = psms[rows[sampling.in_sample(psms.select("run", "spectrum_id")[rows], quota, seed)]]
    return pooled(inputs, drawn)
