"""Sort the inputs: which are further runs, which are copies, and which are another engine's search of the same run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from ...adapters.steps import same_spectra
from ...adapters.steps.same_spectra import RunSpectra
from ...core.confidence.ranking import fetch
from ...schemas.errors import UsageError
from ...schemas.peptidoform import as_leucine
from ...schemas.results import SearchResults
from .inputs import Input, LocalSpectra, make_runs_distinct, require_comparable

Run = tuple[int, str]  # the number of an input, and one of its runs

_SAME_HITS = 0.98  # of the smaller file's candidates; formats list ties differently


@dataclass(frozen=True)
class Searches:
    """The inputs that are rescored, under run names that tell the same from the different.

    Attributes:
        engines: The numbers of the inputs that are trained together. No two of one list share a spectrum.
        scan_keys: With several engines, a table for each input. It gives each ``run`` and ``spectrum_id`` a
            ``scan_key`` that all inputs share.
        notes: What was found.
    """

    inputs: list[Input]
    engines: list[list[int]]
    scan_keys: list[pl.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Recognised:
    """The runs of all inputs, each with the earliest run that has the same spectra."""

    def __init__(self, inputs: Sequence[Input], is_certain: bool) -> None:
        self.leaders: dict[Run, Run] = {}
        self._inputs = inputs
        self._spectra: dict[Run, RunSpectra] = {}
        self._keys: dict[Run, pl.Series] = {}
        for number, entry in enumerate(inputs):
            earlier = list(self._spectra)
            for (name,), hits in entry.load(same_spectra.COLUMNS).psms.partition_by("run", as_dict=True).items():
                self._add((number, name), RunSpectra.of(hits), earlier, is_certain)

    def _add(self, run: Run, spectra: RunSpectra, earlier: list[Run], is_certain: bool) -> None:
        self._spectra[run], self.leaders[run] = spectra, run
        scans = pl.Series(spectra.scan).fill_nan(None).cast(pl.Int64)
        keys = own = ("scan=" + scans.cast(pl.String)).fill_null(spectra.ids)
        is_paired = np.zeros(len(own), bool)
        for other in earlier:
            if is_paired.any() and self.leaders[other] != self.leaders[run]:
                continue
            is_named = run[1] == other[1] or len(self._inputs[run[0]].runs) == len(self._inputs[other[0]].runs) == 1
            found = same_spectra.partners(spectra, self._spectra[other], is_certain and is_named)
            if found is None:
                continue
            if not is_paired.any() and (self._keys[other].gather(found[found >= 0]) != own.filter(found >= 0)).any():
                keys = f"input{run[0] + 1} " + own  # its own numbers mean something else than the others'
            rows = np.flatnonzero((found >= 0) & ~is_paired)
            keys = keys.clone().scatter(rows, self._keys[other].gather(found[rows])) if len(rows) else keys
            is_paired[rows] = True
            self.leaders[run] = self.leaders[other]
        self._keys[run] = keys

    def runs_of(self, number: int) -> set[Run]:
        """List the leaders of an input's runs."""
        return {self.leaders[number, name] for name in self._inputs[number].runs}

    def scan_keys(self, number: int) -> pl.DataFrame:
        """Give each ``run`` and ``spectrum_id`` of an input its ``scan_key``, and its ``leader`` as a text."""
        return pl.concat(
            pl.DataFrame(
                {"spectrum_id": self._spectra[number, name].ids, "scan_key": self._keys[number, name]}
            ).with_columns(run=pl.lit(name), leader=pl.lit(str(self.leaders[number, name])))
            for name in self._inputs[number].runs
        )

    def is_copy(self, number: int, original: int) -> bool:
        """Tell whether an input holds the candidates of an earlier one, and no further run."""
        if not self.runs_of(number) <= self.runs_of(original):
            return False
        ours, theirs = (
            self._inputs[each]
            .load(["run", "spectrum_id", "sequence"])
            .psms.join(self.scan_keys(each), ["run", "spectrum_id"])
            .select("leader", "scan_key", as_leucine())
            .unique()
            for each in (number, original)
        )
        shared = ours.join(theirs, ours.columns, how="semi")
        spectra = ("leader", "scan_key")
        has_its_spectra = shared.n_unique(spectra) >= _SAME_HITS * ours.n_unique(spectra)
        return has_its_spectra and len(shared) >= _SAME_HITS * min(len(ours), len(theirs))


def sort_inputs(inputs: Sequence[Input], combine: str, must_compare: bool = True) -> Searches:
    """Find the inputs that are searches of the same spectra, leave out copies, and deal the rest to their engines."""
    if len(inputs) == 1 or combine == "never":
        return _as_runs(inputs, [], must_compare)
    found = _Recognised(inputs, is_certain=combine == "always")
    kept, notes = [], []
    for number, entry in enumerate(inputs):
        overlapping = [other for other in kept if found.runs_of(other) & found.runs_of(number)]
        original = next((other for other in overlapping if found.is_copy(number, other)), None)
        if original is not None:
            notes.append(
                f"{entry.search.path} holds the same search as {inputs[original].search.path}, and is left out"
            )
            continue
        if overlapping:
            notes.append(
                f"{entry.search.path} and {inputs[overlapping[0]].search.path} are searches of the same spectra, and "
                "are combined. If they are different runs, give --combine never"
            )
        kept.append(number)
    if combine == "always" and not notes:
        raise UsageError("The inputs have no scans in common", "Give their peak list with `spectra`.")
    if len(notes) == len(inputs) - len(kept):
        return _as_runs([inputs[number] for number in kept], notes, must_compare)

    engines: list[list[int]] = []
    for place, number in enumerate(kept):
        for members in engines:
            is_alike = inputs[kept[members[0]]].search.score_name == inputs[number].search.score_name
            if is_alike and not any(found.runs_of(kept[other]) & found.runs_of(number) for other in members):
                members.append(place)
                break
        else:
            engines.append([place])
    renamed = _share_run_names(inputs, kept, found)
    keys = [
        found.scan_keys(number).drop("leader").with_columns(pl.col("run").replace(entry.renamed_runs))
        for number, entry in zip(kept, renamed, strict=True)
    ]
    return Searches(renamed, engines, keys, notes)


def describe_together(searches: Iterable[SearchResults]) -> list[dict[str, Any]]:
    """Describe each search. The last one's notes also say which of them are of the same spectra."""
    inputs = [
        replace(entry, table=fetch(entry.table, same_spectra.COLUMNS), spectra=LocalSpectra())
        for entry in map(Input.of, searches)
    ]
    descriptions = [entry.description for entry in inputs]
    descriptions[-1]["notes"] = [*descriptions[-1]["notes"], *sort_inputs(inputs, "auto", must_compare=False).notes]
    return descriptions


def _as_runs(inputs: Sequence[Input], notes: list[str], must_compare: bool) -> Searches:
    if must_compare:
        require_comparable(inputs)
    return Searches(make_runs_distinct(inputs), [list(range(len(inputs)))], notes=notes)


def _share_run_names(inputs: Sequence[Input], kept: Sequence[int], found: _Recognised) -> list[Input]:
    """Give each run the name that its leader has once the leaders' names are distinct."""
    leading = [
        replace(entry, runs=[name for name in entry.runs if found.leaders[number, name] == (number, name)])
        for number, entry in enumerate(inputs)
    ]
    distinct = make_runs_distinct(leading)
    renamed = []
    for number in kept:
        entry = inputs[number]
        leaders = {name: found.leaders[number, name] for name in entry.runs}
        names = {name: distinct[at].renamed_runs.get(first, first) for name, (at, first) in leaders.items()}
        files = {new: entry.search.spectra_files.get(old, old) for old, new in names.items()}
        renamed.append(replace(entry, search=replace(entry.search, spectra_files=files), renamed_runs=names))
    return renamed
