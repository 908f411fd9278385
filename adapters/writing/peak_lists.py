"""How an output names a peak list and the spectra in it, so that another program finds them."""

import re
from functools import cache
from pathlib import PureWindowsPath
from urllib.parse import quote, unquote

import polars as pl
from lxml import etree  # pyright: ignore[reportAttributeAccessIssue]

from ...schemas.results import SearchResults
from ..parsing.packing import PACKED_SUFFIXES
from ..parsing.titles import NATIVE_ID
from .markup import tag

_FILE_FORMATS = {
    ".mgf": ("MS:1001062", "Mascot MGF format"),
    ".ms2": ("MS:1001466", "MS2 format"),
    ".mzml": ("MS:1000584", "mzML format"),
    ".mzxml": ("MS:1000566", "ISB mzXML format"),
    ".mzdata": ("MS:1000564", "PSI mzData format"),
    ".mz5": ("MS:1001881", "mz5 format"),
    ".pkl": ("MS:1000565", "Micromass PKL format"),
    ".dta": ("MS:1000613", "DTA format"),
    "_dta.txt": ("MS:1000613", "DTA format"),
    ".raw": ("MS:1000563", "Thermo RAW format"),
    ".wiff": ("MS:1000562", "ABI WIFF format"),
    ".txt": ("MS:1001369", "text format"),
    ".asc": ("MS:1001369", "text format"),
}
_ID_FORMATS = {  # by the keys of an id
    "scan": ("MS:1000776", "scan number only nativeID format"),
    "index": ("MS:1000774", "multiple peak list nativeID format"),
    "query": ("MS:1001528", "Mascot query number"),
    "file": ("MS:1000775", "single peak list nativeID format"),
    "spectrum": ("MS:1000777", "spectrum identifier nativeID format"),
    "scanId": ("MS:1001508", "Agilent MassHunter nativeID format"),
    "controllerType controllerNumber scan": ("MS:1000768", "Thermo nativeID format"),
    "function process scan": ("MS:1000769", "Waters nativeID format"),
    "sample period cycle experiment": ("MS:1000770", "WIFF nativeID format"),
    "frame scan": ("MS:1002818", "Bruker TDF nativeID format"),
}
_ID_OF_FORMAT = {
    **dict.fromkeys((".mgf", ".pkl"), r"^index=\d+$"),
    **dict.fromkeys((".ms2", ".mzxml"), r"^scan=\d+$"),
    ".dta": "^file=",
}
_WITH_VENDORS_IDS = (".mzml", ".mz5", ".raw", ".wiff", ".d")
_URI_SCHEMA = """<schema xmlns="http://www.w3.org/2001/XMLSchema">
<element name="file"><complexType><attribute name="at" type="anyURI"/></complexType></element></schema>"""


def location_of(results: SearchResults, run: str) -> str:
    """Give a run's peak list as the input or the user named it, but unpacked, which is how consumers need it."""
    location = results.spectra_files.get(run) or run
    return re.sub(f"(?i)({'|'.join(map(re.escape, PACKED_SUFFIXES))})$", "", location)


def suffix_of(location: str) -> str:
    """Return a location's suffix as it is spelled; empty if the dot is only part of a name."""
    suffix = PureWindowsPath(location).suffix
    return suffix if re.fullmatch(r"\.[A-Za-z][A-Za-z0-9]{0,5}", suffix) else ""


def file_format(location: str) -> tuple[str, str] | None:
    """Find the term for a peak list's format by its suffix."""
    return next((term for suffix, term in _FILE_FORMATS.items() if location.lower().endswith(suffix)), None)


def id_format(location: str, native_id: str) -> tuple[str, str]:
    """Find the term for the form of a peak list's ids, given one of them."""
    known = _ID_FORMATS.get(" ".join(re.findall(r"(\w+)=", native_id))) if re.match(r"\w+=", native_id) else None
    if known is None and suffix_of(location).lower() == ".mzml":
        return "MS:1001530", "mzML unique identifier"
    return known or ("MS:1000824", "no nativeID format")


def is_own_id(results: SearchResults, location: str) -> pl.Expr:
    """Tell for each hit whether its ``native_id`` is the one that this peak list has, and not made from a number."""
    native_id = pl.col("native_id")
    suffix = suffix_of(location).lower()
    if suffix in _ID_OF_FORMAT:
        return native_id.str.contains(_ID_OF_FORMAT[suffix])
    made_up = "query" if results.states_native_ids else "query|scan|line"
    if suffix in _WITH_VENDORS_IDS and not results.states_native_ids:
        made_up += "|index"
    return native_id.str.contains(NATIVE_ID) & ~native_id.str.contains(f"^({made_up})=")


@cache
def _uri_schema() -> "etree.XMLSchema":
    return etree.XMLSchema(etree.XML(_URI_SCHEMA))


def as_uri(location: str) -> str:
    """Make a location valid as a URI, and change as little as that takes: consumers compare it without decoding."""
    mended = re.sub(r"[\[\]#]|%(?![0-9A-Fa-f]{2})", lambda found: quote(found[0]), location)
    for attempt in (location, mended, re.sub(r"^file://(?=[A-Za-z]:)", "file:///", mended)):
        if _uri_schema().validate(etree.XML(tag("file", at=attempt))):
            return attempt or "unknown"
    return quote(location.replace("\\", "/"), errors="replace")


def as_path(location: str) -> str:
    """Turn a ``file:`` URI into a path, and leave any other location as it is."""
    found = re.fullmatch(r"file:(?://)?(?:/(?=[A-Za-z]:))?(.*)", location)
    return unquote(found[1]) if found else location
