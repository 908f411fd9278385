"""Settings of the whole process that make a command faster and smaller. The library leaves them to its caller."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


def _reuse_freed_arrays(arenas: int) -> None:
    """Tell glibc to keep freed memory, and in so many pools only. docs/architecture.md says what that gains.

    glibc hands each large array back to the system, and touching fresh pages takes longer than most sums on them.
    What one pool has free is of no use to another.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
        mallopt(_M_ARENA_MAX, arenas)


@contextmanager
def tuned(threads: int | None) -> Iterator[None]:
    """Set the process up for one command. Enter before NumPy and Polars are imported: they read their settings once."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    cores = threads or os.cpu_count() or 1
    # Polars' allocator frees sooner. No setdefault: a parent process that uses Polars hands down the usual values.
    os.environ["_RJEM_MALLOC_CONF"] = f"narenas:{max(1, cores // 2)},dirty_decay_ms:200,muzzy_decay_ms:0"
    if threads and threads > 0:  # other values are refused later
        os.environ["POLARS_MAX_THREADS"] = str(threads)
    _reuse_freed_arrays(max(cores, 1) + 1)  # with fewer, the threads that parse XML wait for each other
    usual = gc.get_threshold()
    gc.set_threshold(500_000)  # imports and tables make few cycles, and the usual pace costs a tenth of a short run
    try:
        yield
    finally:
        gc.set_threshold(*usual)
