"""Reading several inputs, and pooling them into one table."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl
from threadpoolctl import threadpool_limits

from ..adapters.files import run_name
from ..adapters.loading import read
from ..schemas.errors import InputError, UsageError
from ..schemas.results import FEATURE, SearchResults, prefixed

_CHARGE_INDICATOR = re.compile(r"(?i)(charge_?|z=)\d+")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_threads(threads: int | None) -> Iterator[Executor]:
    """A thread pool. BLAS gets one thread per task: more would oversubscribe, and change the order of its sums."""
    if threads is not None and threads < 1:
        raise UsageError(f"--threads is {threads}", "Give 1 or more.")
    pool = ThreadPoolExecutor(threads or usable_cores())
    try:
        with threadpool_limits(1, "blas"):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def decoys_by_input(paths: Sequence[Path], decoys: Sequence[Path]) -> list[Sequence[Path]]:
    if repeated := [path for path, count in Counter(path.resolve() for path in (*paths, *decoys)).items() if count > 1]:
        raise UsageError("is given twice", "Give each file once.", repeated[0])
    if len(decoys) % len(paths):
        raise UsageError(
            f"There are {len(paths)} inputs but {len(decoys)} --decoy files",
            "Give one --decoy for each input, in the same order.",
        )
    each = len(decoys) // len(paths)
    return [decoys[number * each : (number + 1) * each] for number in range(len(paths))]


def read_all(
    paths: Sequence[Path], decoys: Sequence[Path] = (), threads: int | None = None, **options: Any
) -> list[SearchResults]:
    """Read each input with its share of the decoy files. The options are those of `read`."""
    with local_threads(threads) as pool:
        shares = decoys_by_input(paths, decoys)
        return list(pool.map(lambda path, decoy: read(path, decoy=decoy, **options), paths, shares))


def with_distinct_runs(searches: Sequence[SearchResults]) -> list[SearchResults]:
    """Inputs are separate runs, so a run name that two of them use gets the file's name or folder in front."""
    runs = [set(results.psms["run"].unique()) for results in searches]
    uses = Counter(run for names in runs for run in names)
    choices = (
        [run_name(results.path) for results in searches],
        [results.path.resolve().parent.name for results in searches],
        [f"input{number + 1}" for number in range(len(searches))],
    )
    involved = [number for number, names in enumerate(runs) if any(uses[run] > 1 for run in names)]
    prefixes = next(choice for choice in choices if len({choice[number] for number in involved}) == len(involved))
    distinct = list(searches)
    for number in involved:
        results = searches[number]
        renamed = {run: f"{prefixes[number]}/{run}" for run in sorted(runs[number]) if uses[run] > 1}
        files = {renamed.get(run, run): results.spectra_files.get(run, run) for run in runs[number]}
        distinct[number] = replace(results.with_columns(pl.col("run").replace(renamed)), spectra_files=files).warning(
            f"Another input also has a run called {next(iter(renamed))}. They are taken as different runs; "
            "if they are searches of the same spectra, those spectra are counted twice."
        )
    return distinct


def pooled(searches: Sequence[SearchResults]) -> tuple[pl.DataFrame, list[str]]:
    """All rows with the number of their ``search``, and the features that had to go because some input lacks them."""
    tables = [results.psms.with_columns(search=pl.lit(number)) for number, results in enumerate(searches)]
    psms = pl.concat(tables, how="diagonal")
    partial = [name for name in prefixed(psms, FEATURE) if any(FEATURE + name not in table for table in tables)]
    indicators = [name for name in partial if _CHARGE_INDICATOR.fullmatch(name)]
    lost = [name for name in partial if name not in indicators]
    psms = psms.with_columns(pl.col(FEATURE + name).fill_null(0) for name in indicators)
    return psms.drop(FEATURE + name for name in lost), lost


def require_comparable(searches: Sequence[SearchResults]) -> None:
    first = searches[0]
    for results in searches[1:]:
        for what, ours, theirs in (
            ("is scored by {}", results.score_name, first.score_name),
            ("has {:g} decoys per target", results.decoy_ratio, first.decoy_ratio),
        ):
            if ours != theirs:
                raise InputError(
                    f"{what.format(ours)}, but {first.path.name} {what.format(theirs)}",
                    "Inputs that are rescored together must come from the same kind of search; rescore these apart.",
                    results.path,
                )
