"""Join a target search with separate decoy searches of the same spectra."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ...core.confidence.ranking import Table, fetch
from ...schemas.errors import InputError
from ...schemas.results import FEATURE, SearchResults, origins_of, precursor_mz
from ...schemas.spectra import DeferredSpectra
from . import labels

_SAME_SEARCH = "Give the decoy search of the same peak list, made with the same engine and settings."


def adopt_run_names(psms: pl.DataFrame, model: pl.DataFrame) -> pl.DataFrame:
    """Give a search the run name of another.

    Two searches of one run each are taken to be of the same run, whatever their files call it.
    """
    if model["run"].n_unique() == psms["run"].n_unique() == 1:
        return psms.with_columns(run=pl.lit(model["run"][0]))
    return psms


def _check_same_spectra(target: SearchResults, decoy: SearchResults) -> None:
    def precursors(psms: pl.DataFrame) -> pl.DataFrame:
        scan = pl.col("spectrum_id").str.replace(" (charge|mass)=.*", "")
        return psms.select("run", native_id=scan, mz=precursor_mz()).unique()

    ours = precursors(target.psms)
    theirs = precursors(decoy.psms)
    gaps = ours.join(theirs, ["run", "native_id"]).group_by("run", "native_id")
    gaps = gaps.agg(gap=(pl.col("mz") - pl.col("mz_right")).abs().min())
    fewest = min(side.n_unique(["run", "native_id"]) for side in (ours, theirs))
    shared = int((gaps["gap"].fill_null(0) < 0.02).sum())
    if shared < 0.25 * fewest or shared < 0.95 * len(gaps):
        raise InputError(
            f"only {shared:,} of {fewest:,} spectra have the same id and precursor m/z as in {target.path.name}",
            _SAME_SEARCH,
            decoy.path,
        )


def _check_halves(target: SearchResults, decoy: SearchResults) -> None:
    if decoy.psms.is_empty():
        raise InputError("holds no peptide matches", _SAME_SEARCH, decoy.path)
    if (decoy.format, decoy.score_name) != (target.format, target.score_name):
        raise InputError(
            f"is {decoy.format} scored by {decoy.score_name}, but {target.path.name} is {target.format} "
            f"scored by {target.score_name}",
            _SAME_SEARCH,
            decoy.path,
        )
    if target.psms["is_decoy"].any():
        swapped = target.psms["is_decoy"].all()
        raise InputError(
            f"is given as the target search but holds decoys ({target.decoy_rule})",
            "Swap the two files." if swapped else "Leave out `decoy` for a search that includes its decoys.",
            target.path,
        )
    share = decoy.psms["is_decoy"].sum() / len(decoy.psms)
    if 0 < share < 0.9:
        raise InputError(
            f"is given as the decoy search but {1 - share:.0%} of its hits are targets", _SAME_SEARCH, decoy.path
        )
    _require_other_hits(decoy, target, "Give the search of the decoy database.")


def _require_other_hits(half: SearchResults, other: SearchResults, remedy: str) -> None:
    if half.psms["peptide"].sort().equals(other.psms["peptide"].sort()):
        raise InputError(f"has the same hits as {other.path.name}", remedy, half.path)


def _join_spectra(joined: SearchResults, half: SearchResults) -> tuple[SearchResults, SearchResults]:
    """Make a half's hits point into the joined spectra, since a file may hold only those that have a hit in it.

    If one side has no peaks, neither gets any: ion features would tell the sides apart.
    """
    ours, theirs = joined.spectra, half.spectra
    if ours is None or theirs is None:
        return replace(joined, spectra=None), half
    if ours.table.equals(theirs.table):
        return joined, half
    half = half.with_columns(pl.col("spectrum_row") + len(ours.table))
    return replace(
        joined, spectra=DeferredSpectra.of([(each, np.arange(len(each.table))) for each in (ours, theirs)])
    ), half


def _merged(ours: Table | None, theirs: Table | None, key: list[str]) -> Table | None:
    if ours is None or theirs is None:
        return theirs if ours is None else ours
    return pl.concat([fetch(ours), fetch(theirs)]).unique(key, keep="first", maintain_order=True)


def join_halves(target: SearchResults, halves: Sequence[SearchResults]) -> SearchResults:
    """Join the searches into one table in which every hit of the decoy files is a decoy.

    Both sides must be labelled already.
    """
    tables = [target.psms]
    joined = target
    for number, half in enumerate(halves, 1):
        _check_halves(target, half)
        for earlier in halves[: number - 1]:
            _require_other_hits(half, earlier, "Give searches of different decoy databases, or only one.")
        half = replace(half, psms=adopt_run_names(half.psms, target.psms))
        _check_same_spectra(target, half)
        joined, half = _join_spectra(joined, half)
        lists_so_far = tables[-1].select(pl.col("hit_list").max() + 1).item()
        tables.append(half.psms.with_columns(pl.col("hit_list") + lists_so_far, is_decoy=pl.lit(True)))
        if len(halves) > 1:
            tables[-1] = tables[-1].with_columns(decoy_file=pl.lit(number))
        joined = replace(
            joined,
            dropped=joined.dropped + half.dropped,
            loci=_merged(joined.loci, half.loci, ["sequence", "protein"]),
            descriptions=_merged(joined.descriptions, half.descriptions, ["protein"]),
            origins=(*origins_of(joined), *origins_of(half)),
        )
    copies = sum(round(half.decoy_ratio) for half in halves)
    joined = replace(
        joined, psms=pl.concat(tables, how="diagonal"), decoy_ratio=copies, has_decoy_files=len(halves) > 1
    )
    joined = labels.label_by_flags(joined, "separate search in " + ", ".join(half.path.name for half in halves))
    if not joined.decoy_pattern:
        joined = replace(labels.prefix_decoys(joined), decoy_pattern="^" + labels.ADDED_PREFIX)
    return joined


def drop_unequal_features(results: SearchResults) -> SearchResults:
    """Drop the features that this engine computes differently in a separate decoy file."""
    engine = results.parameters.engine
    unequal = [name for name in engine.differs_in_decoy_file if FEATURE + name in results.psms]
    if not unequal:
        return results
    results = replace(results, psms=results.psms.drop(FEATURE + name for name in unequal))
    return results.with_note(f"{', '.join(unequal)} is no feature: {engine.name} counts it differently in a decoy file")
