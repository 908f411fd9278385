"""Overlap small pieces of work. Polars and NumPy release the interpreter lock, so threads suffice."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, cast

import polars as pl
from threadpoolctl import threadpool_limits

from .progress import stop_if_interrupted, stop_on, stop_signals

Item = TypeVar("Item")
Result = TypeVar("Result")

FOREVER = threading.TIMEOUT_MAX / 2  # under Polars' signal handler, Ctrl-C interrupts only a wait that has a timeout

_limits: list[int] = []


@contextmanager
def limited_threads(threads: int | None) -> Iterator[int]:
    """Bound `threaded_map`. BLAS gets one thread per task: more would oversubscribe, and reorder its sums."""
    count = threads or pl.thread_pool_size()
    _limits.append(count)
    try:
        with threadpool_limits(1, "blas"):
            yield count
    finally:
        _limits.remove(count)


def thread_count() -> int:
    """Return how many threads may be used now."""
    return min(_limits, default=pl.thread_pool_size())


@contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Provide threads. If the block ends early, on Ctrl-C or an error, they give up at their next chance."""
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=stop_on, initargs=(abandoned, *stop_signals()))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def waiting_map(pool: Executor, function: Callable[..., Result], *arguments: Iterable[Any]) -> Iterator[Result]:
    """Do as ``pool.map``, in a way that Ctrl-C can interrupt. A lone task for a local thread runs on this one."""
    tasks = list(zip(*arguments, strict=False))
    if len(tasks) == 1 and type(pool) is ThreadPoolExecutor:
        return iter([function(*tasks[0])])
    return pool.map(function, *zip(*tasks, strict=True), timeout=FOREVER)


def threaded_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map a function over items on several threads, in order, and never more than that many items ahead."""
    threads = thread_count()
    pending: deque[Future[Result]] = deque()
    with thread_pool(threads) as pool:
        for item in items:
            stop_if_interrupted()
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result(FOREVER)
        while pending:
            yield pending.popleft().result(FOREVER)


@contextmanager
def in_background(function: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Call a function on another thread, and provide a way to wait for its result. Leaving the block abandons it."""
    with thread_pool(1) as pool:
        yield partial(pool.submit(function).result, FOREVER)


def in_slices(function: Callable[[pl.Series], Result], column: pl.Series, size: int = 10_000) -> list[Result]:
    """Apply a function to each slice of a column. Small slices also keep the work in the processor's cache."""
    if len(column) <= size:
        return [function(column)]
    return list(threaded_map(function, (column.slice(start, size) for start in range(0, len(column), size))))


def side_by_side(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Call two functions at once, and return both results."""
    one, other = threaded_map(lambda job: job(), (first, second))
    return cast(Item, one), cast(Result, other)
