"""Show on a terminal what the library is doing, with a bar for each long step."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich import filesize, progress
from rich.console import Console

from ..core.progress import BYTES, Progress
from ..schemas.errors import printable

_PATIENCE = 0.3  # seconds; a quicker step gets no bar


def _amount(report: Progress) -> str:
    if report.unit == BYTES:
        return f"{filesize.decimal(report.done)} of {filesize.decimal(report.total)}"
    return f"{report.done:,} of {report.total:,} {report.unit}"


class _Bars(logging.Handler):
    """Shows the latest message on the first line, and below it the steps that are under way."""

    def __init__(self, display: progress.Progress) -> None:
        super().__init__()
        self._display = display
        self._message = display.add_task("Starting", total=None, amount="")
        self._steps: dict[str, tuple[progress.TaskID, float]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        report: Any = getattr(record, "progress", None)
        if report is None:
            self._display.update(self._message, description=printable(record.getMessage()))
        elif report.done >= report.total:
            if report.title in self._steps:
                self._display.remove_task(self._steps.pop(report.title)[0])
        elif report.total > 1:
            if report.title not in self._steps:
                task = self._display.add_task(printable(report.title), total=report.total, visible=False, amount="")
                self._steps[report.title] = task, time.monotonic()
            task, start = self._steps[report.title]
            is_long = time.monotonic() - start > _PATIENCE
            appears = is_long and not next(each.visible for each in self._display.tasks if each.id == task)
            self._display.update(task, completed=report.done, amount=_amount(report), visible=is_long, refresh=appears)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the library's log on standard error for the length of the block, and erase it afterwards."""
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[amount]}", markup=False),
        progress.TimeRemainingColumn(compact=True),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as display:
        logger = logging.getLogger("psmsift")
        handler, level = _Bars(display), logger.level
        logger.setLevel(logging.DEBUG)
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
