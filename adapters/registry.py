"""The table of formats. Adding an engine is one folder and one row here.

A folder that reads has ``reader.parse(path) -> SearchResults`` and ``features.features(results) -> Features``.
A folder that writes has ``writer.write(export, path)``, and an XML one also ``TITLE`` and ``NEEDS_PRECURSOR``.
"""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..schemas.errors import InputError, UsageError
from .files import opening_text


@dataclass(frozen=True)
class Format:
    name: str
    package: str
    signature: str = ""  # a pattern found in the opening text of the files it reads
    suffixes: tuple[str, ...] = ()  # of the files it writes

    def module(self, part: str) -> ModuleType:
        return import_module(f"{self.package}.{part}", __package__)


def _columns(*names: str) -> str:
    """A line that holds all these column names."""
    return "(?im)^" + "".join(rf'(?=(?:[^\n]*[\t,;|])? *"?(?:{name})"? *(?:[\t,;|]|$))' for name in names)


_INSPECT_ROW = r"(?m:^[^\t]+\t\d+\t[A-Z*-]\.[^\t]+\.[A-Z*-]\t[^\t]*\t\d+(?:\t[-+.\de]+){11})"

FORMATS = (
    Format("dat", ".mascot", r"(?m)^Content-Type: *application/x-Mascot"),
    Format("mzid", ".mzidentml", r"<(?:\w+:)?[Mm]zIdentML[\s>]", (".mzid",)),
    Format("pepxml", ".pepxml", r"<(?:\w+:)?msms_pipeline_analysis[\s>]", (".pep.xml", ".pepxml")),
    Format("xtandem", ".xtandem", r"<bioml[^>]*(?:GAML|models from)"),
    Format("pin", ".pin", _columns("label", "peptide|proteins|scannr|specid"), (".pin",)),
    Format("inspect", ".inspect", f"{_columns('annotation', 'mqscore')}|{_INSPECT_ROW}"),
    Format("sqt", ".sequest", r'(?m)^(?:"?H"?[\t ]+"?SQTGenerator|"?S"?\t[ "]*\d+"?\t[ "]*\d+"?\t[ "]*\d+"?\t)'),
    Format("tables", ".tables", suffixes=(".tsv", ".parquet")),
)

_NOT_RESULTS = {
    r"<percolator_output|(?m:^PSMId\t.*q-value)": "is Percolator's output|Give the search engine's own result file.",
    r"(?m:^run\tspectrum_id\t)": "is a table of psmsift's results|Give the search engine's own result file.",
    r"BEGIN IONS|<(?:indexed)?mzML|<mzXML|(?m:^Z\t\d)": "holds spectra, not search results|Search it first.",
    r"\A\s*>": "is a FASTA database, not a search result|Give the search engine's result file.",
}


def format_named(name: str) -> Format:
    return next(entry for entry in FORMATS if entry.name == name)


def detect(path: Path) -> Format:
    """The format of a file, by its content alone."""
    text = opening_text(path)
    for entry in FORMATS:
        if entry.signature and re.search(entry.signature, text):
            return entry
    for signature, message in _NOT_RESULTS.items():
        if re.search(signature, text):
            problem, remedy = message.split("|")
            raise InputError(problem, remedy, path)
    readable = ", ".join(entry.name for entry in FORMATS if entry.signature)
    raise InputError(
        f"is in no format that psmsift knows (it starts with {text.lstrip()[:40]!r})",
        f"Give a search result in one of these formats: {readable}.",
        path,
        1,
    )


def format_for_output(path: Path) -> Format:
    for entry in FORMATS:
        if entry.suffixes and path.name.lower().endswith(entry.suffixes):
            return entry
    suffixes = " ".join(suffix for entry in FORMATS for suffix in entry.suffixes)
    raise UsageError("the name does not say which format to write", f"End it in one of: {suffixes}", path)
