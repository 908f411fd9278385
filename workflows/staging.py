"""Outputs appear whole or not at all: they are written beside their place, then moved into it."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from ..schemas.errors import OutputError

_PREFIX = ".psmsift-partial-"


def check_writable(
    paths: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = (), flag: str = "--overwrite"
) -> None:
    """Find out before any long work whether these files could be written."""
    sources = {path.resolve() for path in inputs}
    for path in paths:
        if path.resolve() in sources:
            raise OutputError("is an input of this run and would be replaced", "Choose another output path.", path)
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            raise OutputError("is a folder", "Choose another output path.", path)
        if os.path.lexists(path) and not overwrite:
            raise OutputError("already exists", f"Choose another output path, or add {flag} to replace it.", path)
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
def staged(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """A folder to write into. On success its files move to ``folder``, and the obsolete names there are removed."""
    created = [parent for parent in (folder, *folder.parents) if not os.path.lexists(parent)]
    stage = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
        yield stage
        written = sorted(path.name for path in stage.iterdir())
        for name in written:
            (stage / name).replace(folder / name)
        for name in set(obsolete) - set(written):
            (folder / name).unlink(missing_ok=True)
        created = []
    except (OSError, pl.exceptions.ComputeError) as error:
        if not isinstance(error, OSError) and "os error" not in str(error):  # Polars wraps some of them
            raise
        reason = getattr(error, "strerror", None) or error
        raise OutputError(f"writing failed ({reason})", "Check the free space and the permissions.", folder) from None
    finally:
        if stage:
            shutil.rmtree(stage, ignore_errors=True)
        for empty in created:
            with suppress(OSError):
                empty.rmdir()
