"""The stages of a cascade, and how to make them from finished searches."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from ...adapters.steps.labels import require_both_labels
from ...adapters.steps.separate_searches import adopt_run_names
from ...schemas.errors import InputError
from ...schemas.results import SearchResults, precursor_mz

ALREADY_ACCEPTED = "spectrum accepted at an earlier stage"


class Stage(NamedTuple):
    """One search of a cascade."""

    name: str
    # From each earlier stage's PSMs that pass, decoys too, to this one's results for the spectra that are left.
    remaining: Callable[[Sequence[pl.DataFrame]], SearchResults | None]


def _identities() -> list[pl.Expr]:
    """List ways to recognise a spectrum across formats. Engines that read MGF without scan numbers count from 1."""
    position = pl.col("native_id").str.extract(r"^index=(\d+)$").cast(pl.Int64) + 1
    return [pl.col("native_id"), pl.col("scan"), pl.col("title"), pl.coalesce(position, "scan")]


def _shared_identity(earlier: SearchResults, later: SearchResults) -> pl.Expr:
    """Choose the way under which the most spectra of two searches have the same precursor m/z."""
    counts = []
    for identity in _identities():
        ours, theirs = (
            side.psms.select("run", "native_id", key=identity, mz=precursor_mz()).drop_nulls("key").unique()
            for side in (earlier, later)
        )
        unambiguous = all(
            side.n_unique(["run", "key"]) == side.n_unique(["run", "native_id"]) for side in (ours, theirs)
        )
        gaps = (
            ours.join(theirs, ["run", "key"])
            .group_by("run", "key")
            .agg(gap=(pl.col("mz") - pl.col("mz_right")).abs().min())
        )
        same = int((gaps["gap"].fill_null(0) < 0.02).sum())
        counts.append(same if unambiguous and same > 0.5 * len(gaps) else 0)
    if not max(counts):
        raise InputError(
            f"shares no spectra with {earlier.path.name}",
            "The stages of a cascade must be searches of the same peak lists; if they are, give those with `spectra`.",
            later.path,
        )
    return _identities()[counts.index(max(counts))]


def _named_like(results: SearchResults, first: SearchResults) -> SearchResults:
    """Give a search the first one's name for their run, and its peak list if this one names none."""
    psms = adopt_run_names(results.psms, first.psms)
    names = dict(zip(*(side["run"].unique(maintain_order=True) for side in (results.psms, psms)), strict=True))
    files = {names.get(run, run): location for run, location in results.spectra_files.items()}
    return replace(results, psms=psms, spectra_files=first.spectra_files | files)


def finished_stages(searches: Sequence[SearchResults], may_lack_decoys: bool, names: Sequence[str] = ()) -> list[Stage]:
    """Make stages from finished searches, which are checked against each other before any is rescored."""
    searches = [_named_like(results, searches[0]) for results in searches]
    for results in searches:
        require_both_labels(results, may_lack_decoys)

    def stage(number: int) -> Stage:
        identities = [_shared_identity(earlier, searches[number]) for earlier in searches[:number]]

        def remaining(accepted: Sequence[pl.DataFrame]) -> SearchResults:
            results = searches[number]
            for psms, identity in zip(accepted, identities, strict=True):
                key = pl.concat_str("run", identity, separator="\t")
                results = results.without(
                    key.is_in(psms.select(key).to_series().drop_nulls().implode()), ALREADY_ACCEPTED
                )
            return results

        return Stage(names[number] if names else searches[number].path.name, remaining)

    return [stage(number) for number in range(len(searches))]
