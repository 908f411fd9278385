"""Where the per-input steps run: on local threads or processes, or on a Dask cluster that shares our file system."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from ... import __version__
from ...core.parallel import limited_threads, thread_count, thread_pool
from ...schemas.errors import PsmsiftError, UsageError
from .processes import worker_processes

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 600  # a batch system may take a while to start them

log = logging.getLogger(__name__)


@contextmanager
def open_executor(threads: int | None, scheduler: str | None, folder: Path | None) -> Iterator[Executor]:
    """Provide the pool that per-input steps run on: local threads, or the cluster at ``scheduler``."""
    with limited_threads(threads) as count:
        if scheduler:
            with _cluster(scheduler, folder) as pool:
                yield pool
            return
        with thread_pool(count) as pool:
            yield pool


def reading_executor(
    pool: Executor, inputs: int, worth_processes: Callable[[], bool]
) -> AbstractContextManager[Executor]:
    """Choose where to read: in the pool itself, unless it has only local threads and processes would be faster."""
    count = min(thread_count(), inputs)
    if count == 1 or not isinstance(pool, ThreadPoolExecutor) or not worth_processes():
        return nullcontext(pool)
    log.info("Reading %s inputs", inputs)
    return worker_processes(count, thread_count() // count)


def _on_worker(version: str, folder: Path | None, task: Callable[..., Any], *arguments: Any) -> Any:
    if version != __version__:
        raise PsmsiftError(
            f"A worker has psmsift {__version__}, but this is {version}", "Install one version everywhere."
        )
    if folder and not folder.is_dir():
        raise PsmsiftError(
            "is not visible to a worker", "Put inputs and outputs on a file system that all machines share.", folder
        )
    with limited_threads(None):
        return task(*arguments)


@contextmanager
def _cluster(address: str, folder: Path | None) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "`scheduler` needs Dask", "Install psmsift with its cluster extra: pip install '.[cluster]'."
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # pyright: ignore[reportArgumentType]
    except (OSError, ValueError) as error:
        raise PsmsiftError(
            f"Cannot reach a Dask scheduler at {address} ({error})",
            "Check the address, and that dask scheduler is running.",
        ) from None

    class Cluster(Executor):
        def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
            return remote.submit(_on_worker, __version__, folder, fn, *args)

    with closing(client):
        remote = client.get_executor(pure=False)
        try:
            log.info("Waiting for a worker")
            client.wait_for_workers(1, _WORKER_SECONDS)
            yield Cluster()
        except (distributed.KilledWorker, CancelledError, TimeoutError, ConnectionError) as error:
            raise PsmsiftError(
                f"The cluster at {address} failed ({error!r})", "See its logs; workers may have run out of memory."
            ) from None
