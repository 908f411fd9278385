"""Send each of Percolator's outputs where its option says: to a file, to a device or pipe, or to standard output."""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ....schemas.errors import OutputError
from ...writing.scratch import reporting_write_errors
from ...writing.staging import check_writable, staged


def _is_plain(path: Path) -> bool:
    """Tell whether a file can be replaced by another, as /dev/null or a named pipe cannot."""
    return not os.path.lexists(path) or not (path.is_symlink() or path.is_fifo() or path.is_char_device())


def prepare(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse outputs that cannot be written, and empty the others.

    Some callers ignore the exit status, and would read the results of an earlier run after a failure.
    """
    plain = [path for path in outputs if _is_plain(path)]
    check_writable(plain, overwrite=True, inputs=inputs)
    for path in (
        path for path in outputs if path.is_file() and any(path.resolve() == each.resolve() for each in inputs)
    ):
        raise OutputError("is an input of this run and would be replaced", "Choose another output path.", path)
    places = [path.resolve() for path in plain]
    for path, place in zip(plain, places, strict=True):
        if places.count(place) > 1:
            raise OutputError("is named for two outputs", "Give each its own file.", path)
    for path in plain:
        with reporting_write_errors(path):
            path.write_bytes(b"")


class Outputs:
    """The files of one run, which appear together when the block of `writing` ends."""

    def __init__(self, stack: ExitStack, standard_output: BinaryIO) -> None:
        self._stack = stack
        self._standard_output = standard_output
        self._stages: dict[Path, Path] = {}

    def place(self, path: Path) -> Path:
        """Say where to write the file that is meant for this path."""
        if not _is_plain(path):
            return path
        if path.parent not in self._stages:
            self._stages[path.parent] = self._stack.enter_context(staged(path.parent))
        return self._stages[path.parent] / path.name

    def write(self, path: Path | None, texts: Iterable[str], encoding: str = "utf-8") -> None:
        """Write texts to a path, or with None to standard output."""
        blocks = (text.encode(encoding, "replace") for text in texts)
        with reporting_write_errors(path or Path("standard output")), suppress(BrokenPipeError):
            if path is None:
                self._standard_output.writelines(blocks)
                self._standard_output.flush()
                return
            with self.place(path).open("wb") as file:
                file.writelines(blocks)

    def copy(self, source: Path, path: Path) -> None:
        """Copy a finished file to a path."""
        with reporting_write_errors(path), source.open("rb") as content, self.place(path).open("wb") as file:
            shutil.copyfileobj(content, file)


@contextmanager
def writing(standard_output: BinaryIO) -> Iterator[Outputs]:
    """Provide the outputs of one run."""
    with ExitStack() as stack:
        yield Outputs(stack, standard_output)
