"""Stream through mzML. Nearly everything in it is a term of the PSI's vocabulary, known by its accession."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from xml.sax.saxutils import quoteattr

import polars as pl

from ...schemas.spectra import DeferredSpectra
from ..parsing.fields import parse_integers, parse_numbers, refuse_rows
from ..parsing.titles import seconds_per
from ..parsing.xml_input import Element
from ..parsing.xml_tables import LINE, Batch, Content, read_tables
from .arrays import CONVERT_AGAIN, INTENSITY, MZ
from .blocks import charges, deferred, only_kept
from .spool import Spool

_PRECURSOR, _ARRAY = "spectrum//precursor", "spectrum//binaryDataArray"
_ARRAY_TERM, _PRECURSOR_TERM, _OWN_TERM = (f"{owner}//cvParam" for owner in (_ARRAY, _PRECURSOR, "spectrum"))
_LAYOUT = {
    "spectrum": {"line": LINE, "native_id": "@id", "length": "@defaultArrayLength"},
    _PRECURSOR: {},
    "selectedIon[preceding-sibling::selectedIon]/cvParam": {},  # so that it is not taken for the first ion's
    _ARRAY: {
        "own_length": "@arrayLength",
        "binary": "name(binary)",
        "data": "binary[ancestor::spectrum/descendant::precursor]",  # a survey scan's peaks are not even copied
    },
    _ARRAY_TERM: {"accession": "@accession"},
    _PRECURSOR_TERM: {"accession": "@accession", "value": "@value"},
    _OWN_TERM: {"accession": "@accession", "value": "@value", "unit": "@unitAccession | @unitName"},
}

_LEVEL = "MS:1000511"
_TIME = ("MS:1000016", "MS:1000826")
_MOBILITY = ("MS:1002476", "MS:1002815")
_PRECURSOR_MZ = ("MS:1000744", "MS:1000040", "MS:1000827")  # the selected ion's; in version 1.0; the window's centre
_CHARGE, _POSSIBLE_CHARGE = "MS:1000041", "MS:1000633"
_WINDOW_BELOW, _WINDOW_ABOVE = "MS:1000828", "MS:1000829"
_HOLDS = {"MS:1000514": MZ, "MS:1000515": INTENSITY}
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_ZLIB, _UNPACKED = "MS:1000574", "MS:1000576"
_USUAL_ARRAY_TERMS = {*_HOLDS, *_TYPES, _ZLIB, _UNPACKED}
_ENCODING = {"accessions": pl.String, "holds": pl.String, "type": pl.String, "is_zlib": pl.Boolean, "terms": pl.String}


def _first(terms: pl.DataFrame, accessions: Sequence[str], count: int, column: str = "value") -> pl.Series:
    """Give each of so many spectra the value of the first of these terms that it has."""
    values = pl.repeat(None, count, dtype=pl.String, eager=True)
    for accession in reversed(accessions):  # what is written last stays
        found = terms.filter(terms["accession"] == accession).reverse()
        values.scatter(found["number"] - 1, found[column])
    return values


def _spectra(batch: Batch) -> pl.DataFrame:
    spectra = batch.table("spectrum", number="spectrum")
    first = partial(_first, count=len(spectra))
    precursors = batch.table(_PRECURSOR, number="spectrum", precursor=_PRECURSOR).unique("number", keep="first")
    own = batch.table(_OWN_TERM, number="spectrum").drop_nulls("value")
    of_precursor = batch.table(_PRECURSOR_TERM, number="spectrum", precursor=_PRECURSOR).drop_nulls("value")
    of_precursor = of_precursor.filter(pl.col("precursor").is_in(precursors["precursor"].implode()))
    possible = of_precursor.filter(accession=_POSSIBLE_CHARGE).group_by("number").agg(possible="value")
    return spectra.with_columns(
        pl.col("length").cast(pl.Int64, strict=False),
        is_kept=first(own, [_LEVEL]).ne_missing("1") & pl.col("number").is_in(precursors["number"].implode()),
        time=first(own, _TIME),
        unit=first(own, _TIME, column="unit"),
        ion_mobility=first(own, _MOBILITY).fill_null(first(of_precursor, _MOBILITY)),
        mz=first(of_precursor, _PRECURSOR_MZ),
        charge=first(of_precursor, [_CHARGE]),
        window_below=first(of_precursor, [_WINDOW_BELOW]),
        window_above=first(of_precursor, [_WINDOW_ABOVE]),
    ).join(possible, "number", how="left", maintain_order="left")


def _encoding(listed: str) -> tuple[str, str | None, str | None, bool, str]:
    """Make the row of `_ENCODING` for an array with these accessions. A rare encoding has no NumPy type."""
    accessions = listed.split()
    holds = next((_HOLDS[each] for each in accessions if each in _HOLDS), None)
    number_type = next((_TYPES[each] for each in accessions if each in _TYPES), None)
    is_usual = _USUAL_ARRAY_TERMS.issuperset(accessions)
    # Of the names, OpenMS reads only that of the term which says what the array holds.
    terms = "".join(f'<cvParam accession={quoteattr(each)} name="{holds} array"/>' for each in accessions)
    return listed, holds, number_type if is_usual else None, _ZLIB in accessions, terms


def _arrays(batch: Batch, spectra: pl.DataFrame) -> pl.DataFrame:
    """List the arrays of m/z values and intensities. Other kinds are left out."""
    terms = batch.table(_ARRAY_TERM, array=_ARRAY).group_by("array").agg(accessions=pl.col("accession").str.join(" "))
    encodings = pl.DataFrame(list(map(_encoding, terms["accessions"].unique())), _ENCODING, orient="row")
    arrays = batch.table(_ARRAY, array=_ARRAY, number="spectrum").drop_nulls("binary")
    arrays = arrays.join(terms.join(encodings.drop_nulls("holds"), "accessions"), "array", maintain_order="left")
    arrays = arrays.hstack(spectra.select("line", "length")[arrays["number"] - 1])
    length = pl.coalesce(pl.col("own_length").cast(pl.Int64, strict=False), "length")
    return arrays.with_columns(length=length).drop("array", "accessions", "binary", "own_length")


def _read_batch(batch: Batch, spool: Spool) -> Content:
    spectra = _spectra(batch)
    return only_kept(spectra, _arrays(batch, spectra), spool)


class _SharedTerms:
    """The lists of terms that a file's head defines, for spectra and arrays to refer to."""

    def __init__(self) -> None:
        self._lists: dict[str, list[dict[str, str]]] = {}

    def define(self, element: Element) -> None:
        self._lists[element.get("id")] = [dict(term.attrib) for term in element.iter("cvParam")]

    def expand_references(self, root: Element) -> None:
        """Put the terms before each reference to them."""
        for reference in list(root.iter("referenceableParamGroupRef")):
            for term in self._lists.get(reference.get("ref"), ()):
                reference.addprevious(root.makeelement("cvParam", term))


def _numbers(spectra: pl.DataFrame, path: Path) -> pl.DataFrame:
    spectra = parse_numbers(spectra, {"mz": "the m/z", "time": "the time", "ion_mobility": "the mobility"}, path)
    return parse_integers(spectra, {"charge": "the charge"}, path).with_columns(
        precursor_mz=pl.col("mz").fill_null(0),
        reach=pl.max_horizontal(pl.col("window_below", "window_above").cast(pl.Float64, strict=False)),
        charges=charges(pl.col("charge"), pl.col("possible")),
        retention_time=pl.col("time") * seconds_per(pl.col("unit")),
    )


def read_mzml(path: Path) -> DeferredSpectra:
    """Read the MS/MS spectra of an mzML file. One with several precursors gets its first."""
    spool, shared = Spool(), _SharedTerms()
    spectra, arrays = read_tables(
        path,
        ["spectrum", "chromatogram", "offset"],
        _LAYOUT,
        partial(_read_batch, spool=spool),
        {"referenceableParamGroup": shared.define},
        shared.expand_references,
    )
    refuse_rows(
        spectra,
        (pl.col("length") > 0) & ~pl.col("number").is_in(arrays["number"].implode()),
        path,
        lambda row: f"the spectrum declares {row['length']} peaks, but holds none",
        CONVERT_AGAIN,
    )
    return deferred(_numbers(spectra, path), arrays, spool, path)
