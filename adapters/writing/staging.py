"""Outputs appear whole or not at all: they are written beside their place, then moved into it."""

import json
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from ...schemas.errors import OutputError
from .scratch import abandoned_folders, remove, reporting_write_errors, scratch_folder

_NEW, _OLD = "new", "old"
_JOURNAL = "replacing.json"  # the names that go; it exists only while old and new files may be mixed


def check_writable(paths: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Find out before any long work whether these files could be written."""
    sources = {path.resolve() for path in inputs}
    paths = list(paths)
    for folder in {path.parent for path in paths}:
        clear_leftovers(folder)
    for path in paths:
        if path.resolve() in sources:
            raise OutputError("is an input of this run and would be replaced", "Choose another output path.", path)
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            raise OutputError("is a folder", "Choose another output path.", path)
        if os.path.lexists(path) and not overwrite:
            raise OutputError("already exists", "Choose another output path, or add `overwrite` to replace it.", path)
    for folder in {next(parent for parent in path.absolute().parents if os.path.lexists(parent)) for path in paths}:
        _require_writable_folder(folder)


def _require_writable_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise OutputError("is a file, but a folder is needed here", "Choose another output path.", folder)
    probe = folder / f".psmsift-probe-{uuid4().hex[:12]}"
    try:
        probe.touch(exist_ok=False)  # not TemporaryFile, which on Windows retries for hours if it is refused
        probe.unlink()
    except OSError as error:
        raise OutputError(f"cannot be written to ({error.strerror})", "Choose another output path.", folder) from None


def clear_leftovers(folder: Path) -> None:
    """Remove what killed runs left in a folder. One that was killed while it replaced files is finished first."""
    for scratch in abandoned_folders(folder):
        with suppress(OSError, ValueError):  # then it stays for the run after this one
            if (scratch / _JOURNAL).exists():
                for name in json.loads((scratch / _JOURNAL).read_bytes() or "[]"):
                    (folder / Path(name).name).unlink(missing_ok=True)
                for path in list((scratch / _NEW).iterdir()):
                    path.replace(folder / path.name)
            remove(scratch)


@contextmanager
def staged(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Provide a folder to write into.

    On success its files move to ``folder``, and the obsolete names there are removed: all of them or none.
    """
    clear_leftovers(folder)
    with scratch_folder(folder, kept_with=_JOURNAL) as scratch, reporting_write_errors(folder):
        (scratch / _NEW).mkdir()
        (scratch / _OLD).mkdir()
        yield scratch / _NEW
        with _uninterrupted():
            _replace_all(scratch, folder, obsolete)


def _replace_all(scratch: Path, folder: Path, obsolete: Iterable[str]) -> None:
    """Move the old files aside and the new ones in. If one will not move, all go back."""
    written = sorted(path.name for path in (scratch / _NEW).iterdir())
    going = sorted(set(obsolete) - set(written))
    moves = [(folder / name, scratch / _OLD / name) for name in (*written, *going) if os.path.lexists(folder / name)]
    moves += [(scratch / _NEW / name, folder / name) for name in written]
    (scratch / _JOURNAL).write_text(json.dumps(going))
    for count, (source, destination) in enumerate(moves):
        try:
            source.replace(destination)
        except OSError as error:
            problem = f"cannot be replaced ({error.strerror or error})"
            remedy = "Close the program that has it open, such as Excel, or check its permissions."
            if _undo(moves[:count]):
                (scratch / _JOURNAL).unlink()
                raise OutputError(problem, f"{remedy} No file was changed.", folder / source.name) from None
            remedy += f" The earlier files could not all be put back, and are in {scratch / _OLD}."
            raise OutputError(problem, remedy, folder / source.name) from None
    (scratch / _JOURNAL).unlink()


def _undo(moves: list[tuple[Path, Path]]) -> bool:
    """Take moves back, the last one first, and tell whether all went."""
    try:
        for source, destination in reversed(moves):
            destination.rename(source)
    except OSError:
        return False
    return True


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
