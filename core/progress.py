"""Long steps say how far they are, and stop when the user interrupts.

Progress goes to the log at the level DEBUG, with a `Progress` as the record's ``progress``.
"""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")

BYTES = "bytes"

log = logging.getLogger(__name__)

_thread = threading.local()


class Progress(NamedTuple):
    """How far a step is. It has ended when ``done`` is ``total``."""

    title: str
    done: int
    total: int
    unit: str


def stop_on(*signals: threading.Event) -> None:
    """Make this thread give up once any of these is set. Python itself interrupts only the main thread."""
    _thread.signals = signals


def stop_signals() -> tuple[threading.Event, ...]:
    """List what this thread gives up on, for the threads that it starts."""
    return getattr(_thread, "signals", ())


def stop_if_interrupted() -> None:
    """Raise CancelledError if nobody waits for this thread's work any more."""
    if any(signal.is_set() for signal in stop_signals()):
        raise CancelledError


@contextmanager
def step(title: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Provide a function to call with the amount that is done so far."""

    def report(done: int) -> None:
        log.debug("%s: %s of %s %s", title, done, total, unit, extra={"progress": Progress(title, done, total, unit)})

    def advance(done: int) -> None:
        stop_if_interrupted()
        report(done)

    try:
        yield advance
    finally:
        report(total)


def tracked(items: Iterable[Item], title: str, total: int, unit: str) -> Iterator[Item]:
    """Yield the items, and report how many have come."""
    with step(title, total, unit) as advance:
        advance(0)
        for done, item in enumerate(items, 1):
            advance(done)
            yield item
