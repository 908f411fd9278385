"""Read each input, and keep its table in memory or in the work folder until it is needed."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ...adapters.fasta.reader import read_fasta
from ...adapters.parsing.files import run_name
from ...adapters.steps.labels import drop_decoy_twins, require_both_labels
from ...adapters.steps.p_values import rank_by_p_values
from ...adapters.steps.precursors import find_guessed_charges
from ...adapters.writing.export import Fasta
from ...core.candidates import in_top_ranks
from ...core.confidence.ranking import Table, fetch
from ...core.parallel import waiting_map
from ...core.progress import tracked
from ...schemas.errors import InputError
from ...schemas.options import PathName
from ...schemas.results import CHARGE_INDICATOR, FEATURE, LADDER, SearchResults, prefixed
from ...schemas.spectra import AnySpectra
from ..describe import describe
from ..execution.executors import reading_executor
from ..execution.storage import stored, stored_whole
from .sources import Source, worth_processes

IS_SCORED = "is_scored"  # a column: the row is among the ranks that the method scores
MOST_INPUTS_WITH_SPECTRA = 4  # in the report; each keeps a temporary file open, or has to be read again


class Ranks(NamedTuple):
    """How many of each hit list's best candidates are scored: as a rule, with None for all, and without an enzyme."""

    usual: int | None = None
    unspecific: int | None = None

    def of(self, results: SearchResults) -> int | None:
        """Choose the number for a search. Only spectra can lift a hit from far down its list."""
        enzyme = results.parameters.enzyme
        is_unspecific = enzyme is not None and not enzyme.is_specific
        return self.unspecific if self.unspecific and is_unspecific and LADDER in results.psms else self.usual


@dataclass(frozen=True)
class LocalSpectra:
    """Spectra that stay behind when their owner goes to another process."""

    value: AnySpectra | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalSpectra, ()


@dataclass(frozen=True)
class Input:
    """Search results whose rows may wait on disk.

    Attributes:
        search: The results without their rows.
        table: The rows.
        rows: How many they are.
        scored_rows: How many of them are `IS_SCORED`.
        runs: The names of the runs, as the file has them.
        description: For the summary only.
        renamed_runs: New names for the runs that another input has too.
        spectra: For the report only.
    """

    search: SearchResults
    table: Table
    rows: int
    scored_rows: int
    runs: list[str]
    description: dict[str, Any]
    renamed_runs: dict[str, str] = field(default_factory=dict)
    spectra: LocalSpectra = field(default_factory=LocalSpectra)

    @classmethod
    def of(cls, results: SearchResults, top_ranks: int | None = None, folder: Path | None = None) -> "Input":
        """Mark the rows in the top ranks, or with None all of them, and store the table."""
        is_scored = pl.lit(True) if top_ranks is None else pl.Series(in_top_ranks(results.psms, top_ranks))
        psms = results.psms.with_columns(is_scored.alias(IS_SCORED))
        loci, descriptions = (
            None if table is None else stored(table, folder) for table in (results.loci, results.descriptions)
        )
        return cls(
            search=replace(results, psms=results.psms.clear(), spectra=None, loci=loci, descriptions=descriptions),
            table=stored_whole(psms, folder),
            rows=len(psms),
            scored_rows=int(psms[IS_SCORED].sum()),
            runs=psms["run"].unique().sort().to_list(),
            description=describe(results),
            spectra=LocalSpectra(results.spectra),
        )

    def scored(self) -> pl.DataFrame:
        """Load only the rows that are `IS_SCORED`."""
        return replace(self, table=self.table.filter(IS_SCORED)).load().psms

    def load(self, columns: Sequence[str] | None = None) -> SearchResults:
        """Return the results with their rows, in these columns or all."""
        psms = fetch(self.table, columns)
        if self.renamed_runs and "run" in psms:
            psms = psms.with_columns(pl.col("run").replace(self.renamed_runs))
        return replace(self.search, psms=psms)


def given_fasta(path: PathName | None) -> Fasta | None:
    """Read the user's database, if there is one."""
    return None if path is None else Fasta(Path(path), read_fasta(Path(path)))


def read_input(source: Source, top_ranks: Ranks, folder: Path | None, by_p_value: bool) -> Input:
    """Read one source, and make sure that it can be rescored."""
    results = source if isinstance(source, SearchResults) else source()
    require_both_labels(results, may_lack_decoys=by_p_value)
    if by_p_value:
        results = rank_by_p_values(results)
    return Input.of(find_guessed_charges(drop_decoy_twins(results)), top_ranks.of(results), folder)


def read_inputs(
    sources: Sequence[Source], top_ranks: Ranks, pool: Executor, folder: Path | None, by_p_value: bool
) -> list[Input]:
    """Read all sources side by side."""
    with reading_executor(pool, len(sources), lambda: worth_processes(sources)) as readers:
        read = waiting_map(readers, read_input, sources, repeat(top_ranks), repeat(folder), repeat(by_p_value))
        return [
            entry if number < MOST_INPUTS_WITH_SPECTRA else replace(entry, spectra=LocalSpectra())
            for number, entry in enumerate(tracked(read, "Reading", len(sources), "inputs"))
        ]


def make_runs_distinct(inputs: Sequence[Input]) -> list[Input]:
    """Put the file's name or folder before each run name that two inputs use, since inputs are separate runs."""
    runs = [entry.runs for entry in inputs]
    uses = Counter(run for names in runs for run in names)
    choices = (
        [run_name(entry.search.path) for entry in inputs],
        [entry.search.path.resolve().parent.name for entry in inputs],
        [f"input{number + 1}" for number in range(len(inputs))],
    )
    involved = [number for number, names in enumerate(runs) if any(uses[run] > 1 for run in names)]
    prefixes = next(choice for choice in choices if len({choice[number] for number in involved}) == len(involved))
    distinct = list(inputs)
    for number in involved:
        search = inputs[number].search
        renamed = {run: f"{prefixes[number]}/{run}" for run in runs[number] if uses[run] > 1}
        files = {renamed.get(run, run): search.spectra_files.get(run, run) for run in runs[number]}
        search = replace(search, spectra_files=files).with_warning(
            f"Another input also has a run called {next(iter(renamed))}. They are taken as different runs; "
            "if they are searches of the same spectra, give --combine always."
        )
        distinct[number] = replace(inputs[number], search=search, renamed_runs=renamed)
    return distinct


def unshared_features(inputs: Sequence[Input]) -> list[str]:
    """List the features that some input lacks. A charge that an input lacks is simply absent from its rows."""
    tables = [entry.search.psms for entry in inputs]
    names = dict.fromkeys(name for table in tables for name in prefixed(table, FEATURE))
    return [n for n in names if not CHARGE_INDICATOR.fullmatch(n) and any(FEATURE + n not in table for table in tables)]


def input_warnings(inputs: Sequence[Input]) -> list[str]:
    """Gather the warnings of reading, each under its file's name."""
    warnings = [f"{entry.search.path.name}: {warning}" for entry in inputs for warning in entry.search.warnings]
    served = defaultdict(list)
    for search in (entry.search for entry in inputs if entry.search.has_peak_lists):
        for run, location in search.spectra_files.items():
            served[location].append(run)
    for location, runs in served.items():
        if len(runs) > 1:
            warnings.append(
                f"One peak list, {Path(location).name}, serves the runs {' and '.join(runs[:2])}. Unless they are "
                "searches of the same spectra, give each its own."
            )
    if lost := unshared_features(inputs):
        warnings.append(f"Features left out, because not every input has them: {', '.join(lost)}.")
    return warnings


def charge_indicators(tables: Sequence[pl.DataFrame]) -> list[str]:
    """List the columns that mark a charge, sorted so that the order of the inputs does not change that of features."""
    names = {name for table in tables for name in prefixed(table, FEATURE) if CHARGE_INDICATOR.fullmatch(name)}
    return [FEATURE + name for name in sorted(names)]


def pooled(inputs: Sequence[Input], tables: dict[int, pl.DataFrame]) -> pl.DataFrame:
    """Join these tables, by the number of their input, as one that has the number as ``search``."""
    psms = pl.concat((table.with_columns(search=pl.lit(number)) for number, table in tables.items()), how="diagonal")
    psms = psms.drop(IS_SCORED, *(FEATURE + name for name in unshared_features(inputs)), strict=False)
    if len(tables) == 1:
        return psms
    indicators = charge_indicators([psms])
    return psms.select(pl.exclude(indicators), *(pl.col(name).fill_null(0) for name in indicators))


def require_same(inputs: Sequence[Input], wording: str, value_of: Callable[[SearchResults], Any]) -> None:
    """Refuse inputs that differ in some value, which the wording takes in its braces."""
    first = inputs[0].search
    for results in (entry.search for entry in inputs[1:]):
        ours, theirs = value_of(results), value_of(first)
        if ours != theirs:
            raise InputError(
                f"{wording.format(ours)}, but {first.path.name} {wording.format(theirs)}",
                "Inputs that are rescored together must come from the same kind of search; rescore these apart.",
                results.path,
            )


def require_comparable(inputs: Sequence[Input]) -> None:
    """Refuse to train on inputs together if they differ in their engine score or their decoy ratio."""
    require_same(inputs, "is scored by {}", lambda search: search.score_name)
    require_same(inputs, "has {:g} decoys per target", lambda search: search.decoy_ratio)
