"""Overlap small pieces of work. Polars and NumPy release the interpreter lock, so threads suffice."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar, cast

import polars as pl
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")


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


def threaded_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map a function over items on several threads, in order, and never more than that many items ahead."""
    threads = thread_count()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_slices(function: Callable[[pl.Series], Result], column: pl.Series, size: int = 10_000) -> list[Result]:
    """Apply a function to each slice of a column. Small slices also keep the work in the processor's cache."""
    if len(column) <= size:
        return [function(column)]
    return list(threaded_map(function, (column.slice(start, size) for start in range(0, len(column), size))))


def side_by_side(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Call two functions at once, and return both results."""
    one, other = threaded_map(lambda job: job(), (first, second))
    return cast(Item, one), cast(Result, other)
