"""Recognise two searches of the same spectra by their content, whatever their files and runs are called.

A *key* such as the scan number proposes a partner for each spectrum. It is right if the partners have the same
precursors, which two runs of one sample never have scan for scan. Where an instrument cycles through fixed windows, as
in DIA, they do; then the times must agree too.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from ...schemas.masses import ISOTOPE_STEP
from ...schemas.peptidoform import as_leucine
from ...schemas.results import precursor_mz

COLUMNS = ("run", "spectrum_id", "native_id", "scan", "retention_time", "observed_mass", "charge", "sequence")

_SAME_MZ = 0.02
_EXACT_MZ = 0.002  # where the m/z itself is the key
_SAME_TIME = 0.01  # seconds; two DIA runs drift apart by more within a few cycles
_MOST = 0.8  # of the partners must agree; engines correct some precursors
_OVERLAP = 0.2  # of the smaller search's spectra must have a partner; engines skip different ones
_FEWEST = 10
_VARIED = 0.25  # with fewer distinct precursors for each scan, they are windows
_SAME_PEPTIDES = 0.3  # of the partners, where nothing else is known; two runs have next to none
_IN_ORDER = 0.95
_SAMPLE = 500


class RunSpectra(NamedTuple):
    """What one search says of each spectrum id of a run, in the order of acquisition. An unknown number is NaN."""

    ids: pl.Series
    scan: np.ndarray
    position: np.ndarray  # in the peak list, from 1
    time: np.ndarray
    mz: np.ndarray
    charge: np.ndarray
    sequence: np.ndarray  # a hash of the first hit's, with I as L
    has_windows: bool

    @classmethod
    def of(cls, hits: pl.DataFrame) -> "RunSpectra":
        """Describe a run by its hits, which need `COLUMNS`."""
        spectra = hits.unique("spectrum_id", keep="first", maintain_order=True).select(
            "spectrum_id",
            pl.col("scan").cast(float),
            position=pl.col("native_id").str.extract(r"^index=(\d+)$").cast(float) + 1,
            time="retention_time",
            mz=precursor_mz(),
            charge=pl.col("charge").abs().cast(float),
            sequence=as_leucine().hash(),
        )
        spectra = spectra.sort("scan", "position", "spectrum_id")
        mz = spectra["mz"].drop_nulls().round(3)
        has_windows = mz.n_unique() < _VARIED * len(mz)
        numbers = {column.name: column.to_numpy() for column in spectra.drop("spectrum_id")}
        return cls(ids=spectra["spectrum_id"], has_windows=has_windows, **numbers)


def _nearest(keys: np.ndarray, among: np.ndarray, within: float) -> np.ndarray:
    """Find the place of the nearest value to each key; -1 if none is this near."""
    order = np.argsort(among, kind="stable")[: np.count_nonzero(~np.isnan(among))]
    if not len(order):
        return np.full(len(keys), -1)
    values = among[order]
    after = np.minimum(np.searchsorted(values, keys), len(values) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(abs(values[before] - keys) < abs(values[after] - keys), before, after)
    return np.where(abs(values[nearest] - keys) <= within, order[nearest], -1)


def _agree(ours: RunSpectra, theirs: RunSpectra, own: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether these pairs of spectra are the same ones."""
    gap = abs(ours.mz[own] - theirs.mz[other])
    known = ~np.isnan(gap)
    if known.sum() >= _FEWEST and not (ours.has_windows or theirs.has_windows):
        steps = (gap * ours.charge[own] / ISOTOPE_STEP).round().clip(max=2)
        off = np.fmin(gap, abs(gap - steps * ISOTOPE_STEP / ours.charge[own]))
        return bool((off[known] <= _SAME_MZ).mean() >= _MOST)
    same_peptides = (ours.sequence[own] == theirs.sequence[other]).mean()
    lag = abs(ours.time[own] - theirs.time[other])
    if np.count_nonzero(~np.isnan(lag)) >= _FEWEST:
        return bool((lag[~np.isnan(lag)] <= _SAME_TIME).mean() >= _MOST and same_peptides >= _SAME_PEPTIDES / 3)
    return bool(same_peptides >= (_MOST if known.any() else _SAME_PEPTIDES))


def partners(ours: RunSpectra, theirs: RunSpectra, is_certain: bool = False) -> np.ndarray | None:
    """Find for each of our spectra its place among theirs, or -1. None if they are not searches of the same spectra.

    If that ``is_certain``, the first key that finds partners is believed when no key shows it.
    """
    needed = max(_OVERLAP * min(len(ours.ids), len(theirs.ids)), _FEWEST)
    keys = [(mine, yours, 0.0) for mine in (ours.scan, ours.position) for yours in (theirs.scan, theirs.position)]
    fallback = None
    for mine, yours, within in (*keys, (ours.time, theirs.time, _SAME_TIME)):
        found = _nearest(mine, yours, within)
        own = np.flatnonzero(found >= 0)
        if len(own) >= needed:
            own = own[:: len(own) // _SAMPLE + 1]
            if _agree(ours, theirs, own, found[own]):
                return found
            fallback = found if fallback is None else fallback
    # A position in a peak list and a scan number have only their order in common.
    found = _nearest(ours.mz, theirs.mz, _EXACT_MZ)
    paired = found[found >= 0]
    if len(paired) >= max(_MOST * len(found), _FEWEST) and not (ours.has_windows or theirs.has_windows):
        distinct = paired[pl.Series(paired).is_unique().to_numpy()]
        if len(distinct) >= needed and (np.diff(distinct) > 0).mean() >= _IN_ORDER:
            return found
    return fallback if is_certain else None
