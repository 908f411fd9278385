"""Step 1, once per input: read it, and keep its table in memory or in a work folder until it is needed."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import polars as pl

from ...adapters.loading import read
from ...adapters.parsing.files import run_name
from ...adapters.registry import detect
from ...adapters.steps.labels import require_both_labels, without_decoy_twins
from ...adapters.writing.staging import reporting_write_errors
from ...schemas.errors import InputError, PsmsiftError, UsageError
from ...schemas.results import CHARGE_INDICATOR, FEATURE, SearchResults, prefixed
from ..describe import describe

Source = SearchResults | Callable[[], SearchResults]
Table = pl.DataFrame | Path  # a path is a Parquet file in the work folder

_ROW_GROUP = 10_000
_MOST_BYTES_IN_MEMORY = 100 * 2**20
_LEAST_BYTES_FOR_PROCESSES = 15 * 2**20  # about as long to read as they take to start


def put_aside(table: pl.DataFrame, folder: Path | None) -> Table:
    if folder is None:
        return table
    path = folder / f"{uuid4().hex}.parquet"  # a task may run twice on a cluster
    with reporting_write_errors(folder), path.open("wb") as file:
        table.write_parquet(file, compression="lz4", row_group_size=_ROW_GROUP, statistics=False)
    return path


def fetch(
    table: Table, columns: Sequence[str] | None = None, start: int = 0, length: int | None = None
) -> pl.DataFrame:
    """These rows of those of the columns that the table has."""
    selection = pl.all() if columns is None else pl.selectors.by_name(columns, require_all=False)
    if isinstance(table, pl.DataFrame):
        return table.slice(start, length).select(selection)
    return pl.scan_parquet(table, glob=False, hive_partitioning=False).slice(start, length).select(selection).collect()


@dataclass(frozen=True)
class Input:
    """Search results without their rows, and where the rows are."""

    header: SearchResults
    table: Table
    description: dict[str, Any]
    renamed_runs: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, results: SearchResults, folder: Path | None = None) -> "Input":
        header = replace(results, psms=results.psms.clear(), spectra=None)
        return cls(header, put_aside(results.psms, folder), describe(results))

    def load(self, columns: Sequence[str] | None = None) -> SearchResults:
        psms = fetch(self.table, columns)
        if self.renamed_runs and "run" in psms:
            psms = psms.with_columns(pl.col("run").replace(self.renamed_runs))
        return replace(self.header, psms=psms)


@dataclass(frozen=True)
class FileReader:
    """A call of `read` that a command will make. Unlike a library user's function, it can go to another process."""

    path: Path
    options: dict[str, Any]

    def __call__(self) -> SearchResults:
        return read(self.path, **self.options)

    def reads_in_python(self) -> bool:
        with suppress(PsmsiftError):  # reading will report it
            return bool(self.options.get("spectra")) or detect(self.path).reads_in_python
        return False


def readers(
    paths: Sequence[Path], decoys: Sequence[Path] = (), absolute: bool = False, **options: Any
) -> list[FileReader]:
    """For each path a function that reads it with its share of the decoy files. The options are those of `read`.

    With ``absolute`` the functions also work in another process, whatever its working directory.
    """
    if absolute:
        paths, decoys, options["spectra"] = (
            [path.absolute() for path in some] for some in (paths, decoys, options.get("spectra", ()))
        )
    if repeated := [path for path, count in Counter(path.resolve() for path in (*paths, *decoys)).items() if count > 1]:
        raise UsageError("is given twice", "Give each file once.", repeated[0])
    if len(decoys) % len(paths):
        raise UsageError(
            f"There are {len(paths)} inputs but {len(decoys)} --decoy files",
            "Give one --decoy for each input, in the same order.",
        )
    each = len(decoys) // len(paths)
    return [
        FileReader(path, {"decoy": decoys[at * each : (at + 1) * each], **options}) for at, path in enumerate(paths)
    ]


def _unpacked_size(paths: Iterable[Path]) -> int:
    """Gzip packs a result file about fivefold."""
    return sum(path.stat().st_size * (5 if path.suffix == ".gz" else 1) for path in paths if path.is_file())


def too_many_for_memory(paths: Sequence[Path]) -> bool:
    """Whether the tables of these inputs should wait on disk."""
    return len(paths) > 1 and _unpacked_size(paths) > _MOST_BYTES_IN_MEMORY


def worth_processes(sources: Sequence[Source]) -> bool:
    """Whether these would be read sooner by several processes than by threads."""
    files = [source for source in sources if isinstance(source, FileReader)]
    paths = (path for file in files for path in (file.path, *file.options["decoy"]))
    return (
        len(files) == len(sources) > 1
        and _unpacked_size(paths) > _LEAST_BYTES_FOR_PROCESSES
        and any(file.reads_in_python() for file in files)
    )


def prepare(source: Source, folder: Path | None) -> Input:
    results = source if isinstance(source, SearchResults) else source()
    require_both_labels(results)
    return Input.of(without_decoy_twins(results), folder)


def with_distinct_runs(inputs: Sequence[Input]) -> list[Input]:
    """Inputs are separate runs, so a run name that two of them use gets the file's name or folder in front."""
    runs = [entry.description["runs"] for entry in inputs]
    uses = Counter(run for names in runs for run in names)
    choices = (
        [run_name(entry.header.path) for entry in inputs],
        [entry.header.path.resolve().parent.name for entry in inputs],
        [f"input{number + 1}" for number in range(len(inputs))],
    )
    involved = [number for number, names in enumerate(runs) if any(uses[run] > 1 for run in names)]
    prefixes = next(choice for choice in choices if len({choice[number] for number in involved}) == len(involved))
    distinct = list(inputs)
    for number in involved:
        header = inputs[number].header
        renamed = {run: f"{prefixes[number]}/{run}" for run in runs[number] if uses[run] > 1}
        files = {renamed.get(run, run): header.spectra_files.get(run, run) for run in runs[number]}
        header = replace(header, spectra_files=files).warning(
            f"Another input also has a run called {next(iter(renamed))}. They are taken as different runs; "
            "if they are searches of the same spectra, those spectra are counted twice."
        )
        distinct[number] = replace(inputs[number], header=header, renamed_runs=renamed)
    return distinct


def unshared_features(inputs: Sequence[Input]) -> list[str]:
    """Those that some input lacks. A charge that an input lacks is simply absent from its rows."""
    tables = [entry.header.psms for entry in inputs]
    names = dict.fromkeys(name for table in tables for name in prefixed(table, FEATURE))
    return [n for n in names if not CHARGE_INDICATOR.fullmatch(n) and any(FEATURE + n not in table for table in tables)]


def input_warnings(inputs: Sequence[Input]) -> list[str]:
    warnings = [f"{entry.header.path.name}: {warning}" for entry in inputs for warning in entry.header.warnings]
    if lost := unshared_features(inputs):
        warnings.append(f"Features left out, because not every input has them: {', '.join(lost)}.")
    return warnings


def pooled(inputs: Sequence[Input], tables: dict[int, pl.DataFrame] | None = None) -> pl.DataFrame:
    """All rows, or these tables by input, as one table with the input's number as ``search``."""
    tables = tables or {number: entry.load().psms for number, entry in enumerate(inputs)}
    psms = pl.concat((table.with_columns(search=pl.lit(number)) for number, table in tables.items()), how="diagonal")
    psms = psms.drop((FEATURE + name for name in unshared_features(inputs)), strict=False)
    if len(tables) == 1:
        return psms
    indicators = sorted(FEATURE + name for name in prefixed(psms, FEATURE) if CHARGE_INDICATOR.fullmatch(name))
    # Sorted, so that the order of the inputs does not change the order of the features.
    return psms.select(pl.exclude(indicators), *(pl.col(name).fill_null(0) for name in indicators))


def require_comparable(inputs: Sequence[Input]) -> None:
    first = inputs[0].header
    for results in (entry.header for entry in inputs[1:]):
        for what, ours, theirs in (
            ("is scored by {}", results.score_name, first.score_name),
            ("has {:g} decoys per target", results.decoy_ratio, first.decoy_ratio),
        ):
            if ours != theirs:
                raise InputError(
                    f"{what.format(ours)}, but {first.path.name} {what.format(theirs)}",
                    "Inputs that are rescored together must come from the same kind of search; rescore these apart.",
                    results.path,
                )
