"""Local worker processes, for readers that hold the interpreter lock: on threads, two of them are slower than one.

Each worker has pipes of its own. ``ProcessPoolExecutor`` would run the caller's script again in each, print their
tracebacks on Ctrl-C, and hang if one were killed while it answers.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from ...core.parallel import FOREVER
from ...schemas.errors import PsmsiftError


class _Worker:
    def __init__(self, threads: int) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(gc.get_threshold()[0])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"POLARS_MAX_THREADS": str(threads), "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for the parent to handle; the next line says so on Windows
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        requests = self._process.stdin
        answers = self._process.stdout
        assert requests and answers
        try:
            pickle.dump(pickle.dumps((function, arguments)), requests)  # twice, so that the listener imports nothing
            requests.flush()
            result, error = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise PsmsiftError(
                "A process that reads the inputs was killed, most likely for lack of memory",
                "Read fewer at a time with a lower number of `threads`.",
            ) from None
        if error:
            raise error
        return result

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with suppress(BrokenPipeError), self._process:
            self.kill()


class _Pool(ThreadPoolExecutor):
    """Each thread only waits for a worker."""

    def __init__(self, workers: list[_Worker]) -> None:
        super().__init__(len(workers))
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in workers:
            self._idle.put(worker)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, fn, *args)

    def map(self, fn: Callable[..., Any], *iterables: Iterable[Any], **options: Any) -> Iterator[Any]:
        return super().map(fn, *iterables, timeout=FOREVER)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        worker = self._idle.get()
        try:
            return worker.call(function, *arguments)
        finally:
            self._idle.put(worker)


@contextmanager
def worker_processes(count: int, threads_each: int) -> Iterator[Executor]:
    """Provide a pool of new processes.

    Leaving the block ends all work. No worker outlives this process, even if it is killed.
    """
    with ExitStack() as stack:
        workers = [stack.enter_context(closing(_Worker(threads_each))) for _ in range(count)]
        pool = _Pool(workers)
        try:
            yield pool
        finally:
            for worker in workers:
                worker.kill()
            pool.shutdown(cancel_futures=True)


def _serve() -> None:
    """Answer the requests on standard input, and stop at once when it closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the answers
    requests: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(requests.get())
            answer = pickle.dumps((function(*arguments), None))
        except Exception as error:
            error.add_note(traceback.format_exc())
            answer = pickle.dumps((None, error))
        with suppress(BrokenPipeError):
            answers.write(answer)
            answers.flush()
        del answer


if __name__ == "__main__":
    gc.set_threshold(int(sys.argv[1]))
    _serve()
