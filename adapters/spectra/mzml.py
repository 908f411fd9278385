"""Stream through mzML. Nearly everything in it is a term of the PSI's vocabulary, known by its accession."""

from collections.abc import Iterable
from copy import copy
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import polars as pl

from ...schemas.errors import InputError
from ...schemas.spectra import DeferredSpectra
from ..parsing.fields import count_in, parse_integers, parse_numbers
from ..parsing.xml_blocks import Block
from ..parsing.xml_input import Element
from .arrays import CONVERT_AGAIN, INTENSITY, MZ, spooled
from .blocks import Tables, as_table, charges, collected
from .spool import Spool

Term = Element  # a cvParam

_LEVEL = "MS:1000511"
_TIME = ("MS:1000016", "MS:1000826")
_MINUTE = ("UO:0000031", "MS:1000038")
_MOBILITY = ("MS:1002476", "MS:1002815")
_PRECURSOR_MZ = ("MS:1000744", "MS:1000040", "MS:1000827")  # the selected ion's; in version 1.0; the window's centre
_CHARGE, _POSSIBLE_CHARGE = "MS:1000041", "MS:1000633"
_WINDOW_BELOW, _WINDOW_ABOVE = "MS:1000828", "MS:1000829"
_HOLDS = {"MS:1000514": MZ, "MS:1000515": INTENSITY}
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_ZLIB, _UNPACKED = "MS:1000574", "MS:1000576"
_USUAL_ARRAY_TERMS = {*_HOLDS, *_TYPES, _ZLIB, _UNPACKED}

_SPECTRUM = {
    "is_kept": pl.Boolean,
    "is_in_minutes": pl.Boolean,
    **dict.fromkeys(("position", "line"), pl.Int64),
    **dict.fromkeys(("native_id", "possible"), pl.String),
    **dict.fromkeys(("time", "ion_mobility", "mz", "charge", "window_below", "window_above"), pl.String),
}
_ARRAY = {
    **dict.fromkeys(("position", "line", "length"), pl.Int64),
    "holds": pl.String,
    "type": pl.String,
    "is_zlib": pl.Boolean,
    "terms": pl.String,
}


def _first(terms: dict[str, Term], accessions: Iterable[str]) -> Term:
    """Find the first of these terms that has a value; an empty term if none has."""
    for accession in accessions:
        if accession in terms and terms[accession].get("value") is not None:
            return terms[accession]
    return {}


@lru_cache(maxsize=64)  # a file has a few kinds of array
def _layout(terms: tuple[tuple[str, str], ...]) -> tuple[str | None, str | None, bool, str]:
    """Tell from an array's terms what it holds, its NumPy type unless the encoding is rare, and whether it is zipped.

    Also writes the terms out again, for OpenMS to decode a rare encoding by.
    """
    accessions = [accession for accession, _ in terms]
    holds = next((_HOLDS[each] for each in accessions if each in _HOLDS), None)
    number_type = next((_TYPES[each] for each in accessions if each in _TYPES), None)
    is_usual = _USUAL_ARRAY_TERMS.issuperset(accessions)
    written = "".join(f"<cvParam accession={quoteattr(key)} name={quoteattr(name)}/>" for key, name in terms)
    return holds, number_type if is_usual else None, _ZLIB in accessions, written


class _Reader:
    """Reads the blocks of one file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.shared_terms: dict[str, list[Term]] = {}  # by the id of their referenceableParamGroup

    def on_shared_terms(self, element: Element) -> None:
        self.shared_terms[element.get("id")] = [copy(term) for term in element.iter("{*}cvParam")]

    def terms(self, element: Element) -> list[Term]:
        """List the terms in an element, with those that it refers to."""
        found = list(element.iter("{*}cvParam"))
        if self.shared_terms:
            for reference in element.iter("{*}referenceableParamGroupRef"):
                found += self.shared_terms.get(reference.get("ref"), ())
        return found

    def by_accession(self, element: Element) -> dict[str, Term]:
        """Index the terms in an element. Of several with one accession, the first counts."""
        return {term.get(b"accession"): term for term in reversed(self.terms(element))}

    def spectrum(self, element: Element) -> dict[str, Any]:
        """Read a spectrum's row of `_SPECTRUM`. Only an MS/MS spectrum is kept."""
        precursor = next(element.iter("{*}precursor"), None)
        if precursor is None:
            return {"is_kept": False}
        terms, of_precursor = self.by_accession(element), self.by_accession(precursor)
        time = _first(terms, _TIME)
        listed = self.terms(precursor) if _POSSIBLE_CHARGE in of_precursor else ()
        return {
            "is_kept": terms.get(_LEVEL, {}).get("value") != "1",
            "native_id": element.get("id"),
            "time": time.get("value"),
            "is_in_minutes": time.get("unitAccession") in _MINUTE,
            "ion_mobility": _first(terms, _MOBILITY).get("value"),
            "mz": _first(of_precursor, _PRECURSOR_MZ).get("value"),
            "charge": of_precursor.get(_CHARGE, {}).get("value"),
            "possible": ",".join(term.get("value", "") for term in listed if term.get("accession") == _POSSIBLE_CHARGE),
            "window_below": of_precursor.get(_WINDOW_BELOW, {}).get("value"),
            "window_above": of_precursor.get(_WINDOW_ABOVE, {}).get("value"),
        }

    def arrays(self, spectrum: Element, position: int, line: int) -> list[tuple[tuple[Any, ...], str]]:
        """List a spectrum's arrays of m/z values and intensities, each as a row of `_ARRAY` and its base64 text."""
        declared = count_in(spectrum.get("defaultArrayLength"))
        arrays = []
        for binary in spectrum.iter("{*}binary"):
            array = binary.getparent()
            terms = tuple([(term.get(b"accession", ""), term.get(b"name", "")) for term in self.terms(array)])
            holds, *encoding = _layout(terms)
            if holds:
                length = count_in(own) if (own := array.get("arrayLength")) else declared
                arrays.append(((position, line, length, holds, *encoding), binary.text or ""))
        if declared and not arrays:
            raise InputError(f"the spectrum declares {declared} peaks, but holds none", CONVERT_AGAIN, self.path, line)
        return arrays

    def block(self, block: Block, spool: Spool) -> Tables:
        spectra, arrays = [], []
        for position, element in enumerate(block.find("spectrum")):
            row = self.spectrum(element) | {"position": position, "line": block.line(element)}
            spectra.append(row)
            if row["is_kept"]:
                arrays += self.arrays(element, position, row["line"])
        table = pl.DataFrame([row for row, _ in arrays], _ARRAY, orient="row")
        return pl.DataFrame(spectra, _SPECTRUM), spooled(table, [text for _, text in arrays], spool)


def _numbers(spectra: pl.DataFrame, path: Path) -> pl.DataFrame:
    spectra = parse_numbers(spectra, {"mz": "the m/z", "time": "the time", "ion_mobility": "the mobility"}, path)
    return parse_integers(spectra, {"charge": "the charge"}, path).with_columns(
        precursor_mz=pl.col("mz").fill_null(0),
        reach=pl.max_horizontal(pl.col("window_below", "window_above").cast(pl.Float64, strict=False)),
        charges=charges(pl.col("charge"), pl.col("possible").str.split(",")),
        retention_time=pl.col("time") * pl.when("is_in_minutes").then(60).otherwise(1),
    )


def read_mzml(path: Path) -> DeferredSpectra:
    """Read the MS/MS spectra of an mzML file. One with several precursors gets its first."""
    reader = _Reader(path)
    handlers = {"referenceableParamGroup": reader.on_shared_terms}
    spectra, peaks = collected(path, ["spectrum", "chromatogram", "offset"], reader.block, handlers)
    return DeferredSpectra(as_table(_numbers(spectra, path)), peaks)
