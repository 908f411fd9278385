"""The peaks of mzML and mzXML, which stay in base64 until a hit needs them."""

import binascii
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from isal import isal_zlib

from ...schemas.errors import InputError
from ...schemas.spectra import Spectra
from ..parsing.packing import INFLATE_ERROR
from .spool import Spool

MZ, INTENSITY, PAIRS = "m/z", "intensity", "pairs"  # what an array holds
CONVERT_AGAIN = "Convert the raw file again."

_DOCUMENT = """<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<run id="run" defaultInstrumentConfigurationRef="none"><spectrumList count="{}" defaultDataProcessingRef="none">{}
</spectrumList></run></mzML>"""
_SPECTRUM = """<spectrum id="scan={0}" index="{0}" defaultArrayLength="{1}">
<binaryDataArrayList count="2">{2}</binaryDataArrayList></spectrum>"""
_ARRAY = '<binaryDataArray encodedLength="{}">{}<binary>{}</binary></binaryDataArray>'

_Peaks = tuple[np.ndarray, np.ndarray]


def spooled(arrays: pl.DataFrame, spool: Spool) -> pl.DataFrame:
    """Move the column ``data`` to the spool, and note each row's ``start`` and ``size`` there."""
    data = arrays["data"].fill_null("")
    sizes = data.str.len_bytes().cast(pl.Int64)
    start = spool.append(data.str.join("").item().encode())
    return arrays.drop("data").with_columns(start=start + sizes.cum_sum() - sizes, size=sizes)


def _by_openms(arrays: pl.DataFrame, texts: list[memoryview], spectra: list[slice]) -> list[_Peaks]:
    """Have OpenMS decode these spectra's arrays, which are in a rarer encoding such as Numpress."""
    import pyopenms

    terms, lengths = arrays["terms"].to_list(), [arrays["length"][own.start] or 0 for own in spectra]
    elements = [_ARRAY.format(len(text), own, bytes(text).decode()) for own, text in zip(terms, texts, strict=True)]
    body = "".join(_SPECTRUM.format(at, lengths[at], "".join(elements[own])) for at, own in enumerate(spectra))
    experiment = pyopenms.MSExperiment()
    pyopenms.MzMLFile().loadBuffer(_DOCUMENT.format(len(spectra), body), experiment)
    return [(np.array(mz), np.array(heights)) for mz, heights in (one.get_peaks() for one in experiment.getSpectra())]


@dataclass(frozen=True)
class EncodedPeaks:
    """The arrays of a file's spectra.

    Attributes:
        arrays: By ``spectrum``: what each ``holds``, its ``line``, its ``start`` and ``size`` in the spool, and its
            declared ``length``, NumPy ``type`` and ``is_zlib``. One without a type is left to OpenMS, by its ``terms``.
    """

    arrays: pl.DataFrame
    spool: Spool
    path: Path

    def __call__(self, rows: np.ndarray) -> Spectra:
        """Decode these spectra."""
        owners = self.arrays["spectrum"].to_numpy()
        firsts, ends = (np.searchsorted(owners, rows, side).tolist() for side in ("left", "right"))
        arrays = self.arrays[[at for first, end in zip(firsts, ends, strict=True) for at in range(first, end)]]
        texts = self.spool.read(arrays["start"].to_numpy(), arrays["size"].to_numpy())
        layouts = arrays.select("holds", "type", "is_zlib").rows()
        lengths = arrays["length"].to_list()
        spans = [slice(*span) for span in pairwise([0, *np.cumsum(np.subtract(ends, firsts)).tolist()])]
        rare = [own for own in spans if not all(layout[1] for layout in layouts[own])]
        peaks = []
        own = rare[0] if rare else slice(0, 0)
        try:
            by_openms = dict(
                zip((own.start for own in rare), _by_openms(arrays, texts, rare) if rare else (), strict=True)
            )
            for own in spans:
                is_rare = own.start in by_openms and own.stop > own.start
                peaks.append(by_openms[own.start] if is_rare else _decoded(layouts[own], texts[own]))
                if wrong := set(lengths[own]) - {len(peaks[-1][0]), None}:
                    raise ValueError(f"it declares {min(wrong)} peaks, but holds {len(peaks[-1][0])}")
        except (ValueError, RuntimeError, INFLATE_ERROR) as error:
            problem = f"the peaks of a spectrum cannot be decoded ({str(error)[:200]})"
            raise InputError(problem, CONVERT_AGAIN, self.path, arrays["line"][own.start]) from None
        mz, intensity = (np.concatenate([[], *(each[side] for each in peaks)]) for side in (0, 1))
        bounds = np.cumsum([0, *(len(each[0]) for each in peaks)])
        # Single precision, so that features do not depend on how many digits a converter kept.
        return _by_mz(Spectra(pl.DataFrame(), mz, intensity.astype(np.float32).astype(float), bounds))


def _decoded(layouts: list[tuple[str, str, bool]], texts: list[memoryview]) -> _Peaks:
    values = {MZ: np.empty(0), INTENSITY: np.empty(0)}
    for (holds, number_type, is_zlib), text in zip(layouts, texts, strict=True):
        data = binascii.a2b_base64(text)
        values[holds] = np.frombuffer(isal_zlib.decompress(data) if is_zlib and data else data, number_type)
    mz, intensity = values[PAIRS].reshape(-1, 2).T if PAIRS in values else (values[MZ], values[INTENSITY])
    if len(mz) != len(intensity):
        raise ValueError(f"there are {len(mz)} m/z values and {len(intensity)} intensities")
    return mz, intensity


def _by_mz(spectra: Spectra) -> Spectra:
    owner = np.repeat(np.arange(len(spectra.peak_counts)), spectra.peak_counts)
    if not ((np.diff(spectra.mz) < 0) & (np.diff(owner) == 0)).any():
        return spectra
    order = np.lexsort((spectra.mz, owner))
    return Spectra(spectra.table, spectra.mz[order], spectra.intensity[order], spectra.bounds)
