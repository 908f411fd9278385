"""The files that a command will read, as calls that can run in another process."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ...adapters.loading import read_file
from ...adapters.registry import detect
from ...schemas.errors import PsmsiftError, UsageError
from ...schemas.options import ReadOptions
from ...schemas.results import SearchResults

Source = SearchResults | Callable[[], SearchResults]

_MOST_BYTES_IN_MEMORY = 100 * 2**20  # of input files; their tables take about three times that
_LEAST_BYTES_FOR_PROCESSES = 50 * 2**20  # they lost time on 32 MiB of input, and gained on 58


@dataclass(frozen=True)
class FileReader:
    """A read that a command will make. Unlike a library user's function, it can go to another process."""

    path: Path
    options: ReadOptions

    def __call__(self) -> SearchResults:
        return read_file(self.path, self.options)

    def reads_in_python(self) -> bool:
        """Tell whether the read holds the interpreter lock, so that threads cannot share the work."""
        with suppress(PsmsiftError):  # reading will report it
            return bool(self.options.spectra) or detect(self.path).reads_in_python
        return False


def readers(paths: Sequence[Path], options: ReadOptions, absolute: bool = False) -> list[FileReader]:
    """Make a reader for each path, with its share of the decoy files.

    With ``absolute`` they also work in another process, whatever its working directory.
    """
    decoys = options.decoy
    if absolute:
        paths = [path.absolute() for path in paths]
        decoys = [path.absolute() for path in decoys]
        options = replace(options, spectra=[path.absolute() for path in options.spectra])
    if repeated := [path for path, count in Counter(path.resolve() for path in (*paths, *decoys)).items() if count > 1]:
        raise UsageError("is given twice", "Give each file once.", repeated[0])
    if len(decoys) % len(paths):
        raise UsageError(
            f"There are {len(paths)} inputs but {len(decoys)} `decoy` files",
            "Give one `decoy` for each input, in the same order.",
        )
    each = len(decoys) // len(paths)
    return [
        FileReader(path, replace(options, decoy=decoys[at * each : (at + 1) * each])) for at, path in enumerate(paths)
    ]


def _unpacked_size(paths: Iterable[Path]) -> int:
    """Estimate the size of these files when unpacked. Gzip packs a result file about fivefold."""
    return sum(path.stat().st_size * (5 if path.suffix == ".gz" else 1) for path in paths if path.is_file())


def too_many_for_memory(paths: Sequence[Path], has_spectra: bool) -> bool:
    """Tell whether the tables of these inputs should wait on disk. Ion matching makes a table three times as wide."""
    return (len(paths) > 1 or has_spectra) and _unpacked_size(paths) > _MOST_BYTES_IN_MEMORY


def worth_processes(sources: Sequence[Source]) -> bool:
    """Tell whether these would be read sooner by several processes than by threads."""
    files = [source for source in sources if isinstance(source, FileReader)]
    paths = (path for file in files for path in (file.path, *file.options.decoy))
    return (
        len(files) == len(sources) > 1
        and _unpacked_size(paths) > _LEAST_BYTES_FOR_PROCESSES
        and any(file.reads_in_python() for file in files)
    )
