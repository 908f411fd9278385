"""Find each hit's spectrum in the user's peak lists, and prove the pairing by precursor m/z."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ...core.parallel import in_background, thread_count
from ...schemas.errors import InputError
from ...schemas.masses import PROTON
from ...schemas.peptidoform import peptide_masses
from ...schemas.results import SearchResults, precursor_mz
from ...schemas.spectra import AnySpectra, DeferredSpectra
from ..parsing.files import run_name
from ..parsing.packing import PACKED_SUFFIXES
from ..parsing.titles import UNPAIRED
from .reader import SUFFIXES, read_spectra

_SPELLINGS = (".mgf", ".ms2", ".mzML", ".mzXML", ".MGF", ".mzml", ".mzxml")
_ENDINGS = tuple(suffix + packing for suffix in SUFFIXES for packing in ("", *PACKED_SUFFIXES))
# What FragPipe, MetaMorpheus, converters and vendors put after a run's name.
_ADDITION = re.compile(r"(?:[-_.](?:(?:un)?calibrated|calib|averaged|centroided|diatracer|q[123]|d|wiff))+$")
_MOST_NAMED = 3
_SAME_MZ = 0.02
_SAME_DIGITS = 1e-4  # by chance, under one hit in twenty has a precursor this near in a run of 200,000 spectra
_SAME_WINDOW = 4.0  # engines may correct the isotope peak, or search another precursor of the isolation window
_MINUTE = 60


class _Pairing(NamedTuple):
    rows: pl.Series  # null where a hit has no spectrum with a fitting precursor
    close: float  # the shares of hits whose precursor is in the window, and is the same
    exact: float
    by_precursor: bool = False


def _peak_lists(paths: Sequence[Path]) -> list[Path]:
    """List the given files, and the peak lists inside the given folders."""
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = [file for file in sorted(path.iterdir()) if file.name.lower().endswith(_ENDINGS)]
        if not inside:
            raise InputError("holds no peak list", "Give a folder with MGF, MS2, mzML or mzXML files.", path)
        files += inside
    return files


class PeakLists:
    """The peak lists that the user gave. Each is read at most once, and only if it is asked for."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.files = _peak_lists(paths)
        self._readings: dict[Path, Callable[[], DeferredSpectra]] = {}

    def named(self, names: set[str]) -> list[Path]:
        """List the files that bear one of these names, in lower case, if need be without a pipeline's addition."""
        bare = {_ADDITION.sub("", name) for name in names}
        own = {file: run_name(file).lower() for file in self.files}
        exact = [file for file, name in own.items() if name in names]
        return exact or [file for file, name in own.items() if _ADDITION.sub("", name) in bare]

    def read(self, file: Path) -> DeferredSpectra:
        """Return a file's spectra."""
        return self._readings.setdefault(file, cache(partial(read_spectra, file)))()

    @contextmanager
    def reading_ahead(self, results: Path) -> Iterator[None]:
        """Read the peak list on another thread while the block reads these results, if it is plain which one it is."""
        likely = self.named({run_name(results).lower()}) or self.files
        if len(likely) != 1 or thread_count() == 1:
            yield
            return
        with in_background(partial(read_spectra, likely[0])) as self._readings[likely[0]]:
            yield


def point_to_peak_lists(results: SearchResults) -> SearchResults:
    """Point to the peak lists that lie beside a result file and bear the names of its runs. None is opened."""
    runs = results.psms["run"].unique(maintain_order=True).head(_MOST_NAMED)
    names = dict.fromkeys(run_name(results.spectra_files.get(run) or run) for run in runs)
    found = []
    for name in names:
        paths = (results.path.parent / (name + suffix + packing) for suffix in _SPELLINGS for packing in ("", ".gz"))
        found += [path.name for path in paths if os.path.isfile(path)][:1]  # noqa: PTH113 (a name may be too long)
    if not found:
        return results
    return results.with_note(
        f"Beside this file: {', '.join(found)}. With --spectra, fragment ions would be matched too"
    )


def _ways_to_pair(psms: pl.DataFrame, table: pl.DataFrame) -> Iterator[tuple[pl.Series, pl.Series]]:
    """Yield pairs of keys by which hits may name their spectra. Formats differ in what their numbers mean."""
    order = pl.int_range(len(table), eager=True)
    index = psms["native_id"].str.extract(r"^index=(\d+)$").cast(pl.Int64, strict=False)
    bare = psms["native_id"].cast(pl.Int64, strict=False)
    yield psms["native_id"], table["native_id"]
    yield psms["title"].str.strip_chars(), table["title"]
    yield psms["scan"], table["scan"]
    yield psms["native_id"], table["title"]
    yield bare, table["scan"]
    for numbers in (index, psms["scan"], bare):
        for positions in (order, table["position"]) if "position" in table else (order,):
            yield numbers, positions
            yield numbers - 1, positions


def _reach(table: pl.DataFrame) -> pl.Series:
    """Tell for each spectrum how far from its precursor's m/z a hit's may be.

    That is its isolation window, if it is wide. A DIA run that does not state its windows shows them by repeating a few
    evenly spread values.
    """
    mz = table["precursor_mz"]
    reach = table["reach"] if "reach" in table else pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
    centres = np.unique(mz.to_numpy())
    if 1 < len(centres) <= len(mz) / 2:
        steps = np.diff(centres)
        halves = np.maximum(np.r_[steps[0], steps], np.r_[steps, steps[-1]]) / 2
        reach = reach.fill_null(pl.Series(halves[np.searchsorted(centres, mz.to_numpy())]))
    return (reach.fill_null(0) + 1).clip(_SAME_WINDOW)  # the monoisotopic peak may lie just outside


def _pair(psms: pl.DataFrame, spectra: AnySpectra) -> _Pairing:
    best = _Pairing(pl.repeat(None, len(psms), dtype=pl.Int64, eager=True), 0.0, 0.0)
    reach = _reach(spectra.table)
    for ours, theirs in _ways_to_pair(psms, spectra.table):
        usable = (theirs.is_unique() & theirs.is_not_null()).arg_true()
        if not ours.count() or usable.is_empty():
            continue
        rows = ours.replace_strict(theirs.gather(usable), usable, default=None, return_dtype=pl.Int64)
        gap = (psms["mz"] - spectra.table["precursor_mz"].gather(rows)).abs().fill_null(np.inf)
        is_close = (gap <= reach.gather(rows)).fill_null(False)
        close, exact = (float(each.sum()) / len(psms) for each in (is_close, gap <= _SAME_MZ))
        if close + exact > best.close + best.exact:
            # Without a measured precursor, a fixed modification that is not yet known must not cost the spectrum.
            fits = is_close | psms["observed_mass"].is_null()
            best = _Pairing(rows.set(~fits, None), close, exact)  # pyright: ignore[reportArgumentType]
        if best.exact == 1:
            break
    return best


def _pair_by_precursor(psms: pl.DataFrame, spectra: AnySpectra) -> _Pairing:
    """Pair by the precursor's m/z alone, to its last digits. A hit whose m/z several spectra share gets none."""
    theirs = spectra.table["precursor_mz"].to_numpy()
    order = np.argsort(theirs)
    ours = psms["mz"].to_numpy()
    first, last = (np.searchsorted(theirs[order], ours + reach) for reach in (-_SAME_DIGITS, _SAME_DIGITS))
    rows = np.where(last - first == 1, np.r_[order, -1][first], -1)
    share = float(np.mean(last > first))
    return _Pairing(pl.Series(rows).replace(-1, None), share, share, by_precursor=True)


def _find(
    psms: pl.DataFrame, names: set[str], peak_lists: PeakLists, results: SearchResults
) -> tuple[Path, AnySpectra, _Pairing]:
    needed = 0.9 if psms["observed_mass"].count() else 0.5
    named = peak_lists.named(names)
    misses, fitting = [], []
    for file in named or peak_lists.files:
        spectra = peak_lists.read(file)
        pairing = _pair(psms, spectra)
        if pairing.close < needed and psms["observed_mass"].count():
            pairing = max(pairing, _pair_by_precursor(psms, spectra), key=lambda each: each.close)
        if pairing.close < needed:
            misses.append((pairing.close, file, pairing.by_precursor))
        elif named or pairing.exact > needed / 2:
            return file, spectra, pairing
        else:  # in DIA every run has the same window at each scan, so this proves nothing
            fitting.append((file, spectra, pairing))
    if len(fitting) > 1:
        raise InputError(
            f"its run {psms['run'][0]} fits both {fitting[0][0].name} and {fitting[1][0].name}",
            "Name each peak list after its run.",
            results.path,
        )
    if fitting:
        return fitting[0]
    share, file, by_precursor = max(misses)
    if by_precursor and share > 0.5:
        raise InputError(
            f"has the precursors of only {share:.0%} of the hits of run {psms['run'][0]} in {results.path.name}, and "
            "their scan numbers, titles and positions fit no better",
            "Give the whole peak list that was searched, or results that keep the titles, such as pepXML.",
            file,
        )
    raise InputError(
        f"does not hold the spectra of run {psms['run'][0]} in {results.path.name}: only {share:.0%} of the hits "
        "find a spectrum with their precursor m/z",
        "Give the peak list that was searched with `spectra`.",
        file,
    )


def _names(run: str, results: SearchResults) -> set[str]:
    return {run.lower(), run_name(results.spectra_files.get(run) or run).lower()}


def precursor_masses(results: SearchResults, peak_lists: PeakLists) -> np.ndarray | None:
    """Look up the neutral mass of each hit's precursor by its scan alone, in the first run whose peak list is plain."""
    psms = results.psms
    for run in psms["run"].unique(maintain_order=True):
        if len(files := peak_lists.named(_names(run, results)) or peak_lists.files) == 1:
            table = peak_lists.read(files[0]).table.drop_nulls("scan").unique("scan")
            mz = pl.col("scan").replace_strict(table["scan"], table["precursor_mz"], default=None)
            return psms.select(pl.when(pl.col("run") == run).then((mz - PROTON) * pl.col("charge"))).to_numpy()[:, 0]
    return None


def _take_listed_times(results: SearchResults, listed: pl.Series) -> SearchResults:
    """Fill in the hits' times from their spectra. Those of an engine that copied minutes as they stood give way."""
    ratios = (listed / results.psms["retention_time"]).drop_nulls().to_numpy()
    if len(ratios) and round(float(np.median(ratios)), 0) == _MINUTE:
        results = results.with_columns(pl.col("retention_time") * _MINUTE)
        results = results.with_note("The times are minutes, as the spectra show")
    return results.with_columns(pl.col("retention_time").fill_null(listed))


def pair_spectra(results: SearchResults, peak_lists: PeakLists) -> SearchResults:
    """Attach spectra, and take from them their ids, and the times and precursor masses that the hits lack.

    A run's file is the one with its name or, if there is none, the one whose precursors fit.
    """
    psms = results.psms
    if psms.is_empty():
        return results
    keys = psms.select("run", "native_id", "title", "scan", "observed_mass", mz=precursor_mz())
    if keys["mz"].has_nulls():
        masses = psms["calculated_mass"].fill_null(pl.Series(peptide_masses(psms["peptide"])).fill_nan(None))
        expected = masses / psms["charge"].abs() + PROTON
        keys = keys.with_columns(pl.col("mz").fill_null(expected))
    rows = np.full(len(psms), -1)
    is_listed = np.zeros(len(psms), bool)
    parts = []
    locations = {}
    for (run,), hits in keys.with_row_index().group_by("run", maintain_order=True):
        file, spectra, pairing = _find(hits, _names(run, results), peak_lists, results)
        paired = pairing.rows
        if pairing.by_precursor:
            results = results.with_note(f"The scan numbers do not fit {file.name}, so hits are paired by precursor m/z")
        used, numbers = np.unique(paired.drop_nulls().to_numpy(), return_inverse=True)
        rows[hits["index"].filter(paired.is_not_null()).to_numpy()] = numbers + sum(len(taken) for _, taken in parts)
        parts.append((spectra, used))
        locations[run] = os.path.abspath(file)  # noqa: PTH100 (a link keeps its name, which consumers go by)
        listed = hits.join(spectra.table, "native_id", how="semi")
        is_listed[listed["index"].to_numpy()] = True
    spectra = DeferredSpectra.of(parts)
    row = pl.Series(rows).replace(-1, None)
    found = spectra.table.select(pl.col("native_id", "precursor_mz", "retention_time", "title", "scan").gather(row))
    own_id = pl.col("native_id").str.strip_prefix(UNPAIRED)
    psms = psms.with_columns(
        spectrum_row=row,
        native_id=pl.coalesce(found["native_id"], pl.when(pl.Series(is_listed)).then(own_id), UNPAIRED + own_id),
        scan=pl.col("scan").fill_null(found["scan"]),
        title=pl.col("title").fill_null(found["title"]),
        observed_mass=pl.col("observed_mass").fill_null(
            found["precursor_mz"] * psms["charge"].abs() - PROTON * psms["charge"]
        ),
    )
    files = results.spectra_files | locations
    results = replace(
        results, psms=psms, spectra=spectra, spectra_files=files, states_native_ids=True, has_peak_lists=True
    )
    results = _take_listed_times(results, found["retention_time"])
    results = results.with_note(f"Spectra: {', '.join(dict.fromkeys(Path(each).name for each in locations.values()))}")
    if row.has_nulls():
        return results.with_warning(
            f"{row.null_count():,} hits have no spectrum with their precursor m/z, and get average ion features."
        )
    return results
