"""Hidden folders for work in progress, and telling those of a killed run from those of a running one.

A run holds a lock on a file beside its folder, which the system releases however the run ends.
"""

import os
import platform
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

import polars as pl

from ...schemas.errors import OutputError

_FOLDER = ".psmsift-partial-"
_LOCK = ".psmsift-lock-"
_LONGEST_RUN = 24 * 3600  # seconds; some shared file systems keep their locks within one machine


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


def _lock_file(scratch: Path) -> Path:
    return scratch.with_name(scratch.name.replace(_FOLDER, _LOCK))


def _take_lock(file: BinaryIO) -> None:
    """Lock an open file until it is closed. Raises OSError if another has it, or the file system has no locks."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_abandoned(scratch: Path) -> bool:
    lock = _lock_file(scratch)
    try:
        with lock.open("r+b") as file:
            _take_lock(file)
            return file.read() == platform.node().encode() or time.time() - lock.stat().st_mtime > _LONGEST_RUN
    except FileNotFoundError:
        return True
    except OSError:
        return False


def abandoned_folders(folder: Path) -> list[Path]:
    """List the hidden folders that killed runs left in this one."""
    with suppress(OSError):
        found = (path for path in sorted(folder.glob(_FOLDER + "*")) if path.is_dir() and not path.is_symlink())
        return [path for path in found if _is_abandoned(path)]
    return []


def remove(scratch: Path) -> None:
    """Delete a hidden folder and its lock, as far as that is possible."""
    shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):
        _lock_file(scratch).unlink()


@contextmanager
def scratch_folder(folder: Path, kept_with: str | None = None) -> Iterator[Path]:
    """Make a hidden folder inside this one.

    Afterwards it is gone, unless it holds a file named ``kept_with``, and so is any parent made for it that is empty.
    """
    created = [parent for parent in (folder, *folder.parents) if not os.path.lexists(parent)]
    scratch = folder / (_FOLDER + uuid4().hex[:12])
    try:
        with ExitStack() as held:
            with reporting_write_errors(folder):
                folder.mkdir(parents=True, exist_ok=True)
                lock = held.enter_context(_lock_file(scratch).open("xb", buffering=0))
                with suppress(OSError):
                    _take_lock(lock)
                lock.write(platform.node().encode())
                scratch.mkdir()  # not mkdtemp, whose files on Windows only their owner can read
            yield scratch
    finally:
        if not (kept_with and os.path.lexists(scratch / kept_with)):
            remove(scratch)
        for empty in created:
            with suppress(OSError):
                empty.rmdir()
