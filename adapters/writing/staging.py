"""Outputs appear whole or not at all: they are written beside their place, then moved into it."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from ...schemas.errors import OutputError

_PREFIX = ".psmsift-partial-"


def check_writable(paths: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Find out before any long work whether these files could be written."""
    sources = {path.resolve() for path in inputs}
    for path in paths:
        if path.resolve() in sources:
            raise OutputError("is an input of this run and would be replaced", "Choose another output path.", path)
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            raise OutputError("is a folder", "Choose another output path.", path)
        if os.path.lexists(path) and not overwrite:
            raise OutputError("already exists", "Choose another output path, or add `overwrite` to replace it.", path)
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir():
            raise OutputError("is a file, but a folder is needed here", "Choose another output path.", folder)
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise OutputError(
                f"cannot be written to ({error.strerror})", "Choose another output path.", folder
            ) from None


@contextmanager
def reporting_write_errors(folder: Path) -> Iterator[None]:
    """Turn a failure to write inside the block into an `OutputError` about this folder."""
    try:
        yield
    except (OSError, pl.exceptions.ComputeError) as error:
        if not isinstance(error, OSError) and "os error" not in str(error):  # Polars wraps some of them
            raise
        reason = getattr(error, "strerror", None) or error
        raise OutputError(f"writing failed ({reason})", "Check the free space and the permissions.", folder) from None


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """Make a hidden folder inside this one.

    Afterwards it is gone, and so is any parent made for it that is still empty.
    """
    created = [parent for parent in (folder, *folder.parents) if not os.path.lexists(parent)]
    scratch = None
    try:
        with reporting_write_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
        yield scratch
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        for empty in created:
            with suppress(OSError):
                empty.rmdir()


@contextmanager
def staged(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Provide a folder to write into.

    On success its files move to ``folder``, and the obsolete names there are removed.
    """
    with scratch_folder(folder) as stage, reporting_write_errors(folder):
        yield stage
        written = sorted(path.name for path in stage.iterdir())
        with _uninterrupted():
            for name in written:
                (stage / name).replace(folder / name)
            for name in set(obsolete) - set(written):
                (folder / name).unlink(missing_ok=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill, so that old and new results are never left mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        kind: signal.signal(kind, lambda number, _: received.append(number)) for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        for number in received:
            signal.raise_signal(number)
