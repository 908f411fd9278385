"""Where the per-input steps run."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from ..core.parallel import limited_threads


@contextmanager
def local_executor(threads: int | None) -> Iterator[Executor]:
    with limited_threads(threads) as count:
        pool = ThreadPoolExecutor(count)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
