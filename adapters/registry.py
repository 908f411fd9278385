"""The table of formats. docs/architecture.md lists the steps of adding one.

A simple format is one module. A larger one is a folder, with the same functions in the modules named in brackets:

- ``parse(path) -> SearchResults`` (``reader``), and ``features(results) -> Features`` (``features``) if it has its own.
- ``write(parts, export, path)`` (``writer``) if it is written. An XML writer also has ``TITLE`` and
  ``NEEDS_PRECURSOR``, one that cannot hold a negative charge ``DROPS_SIGN``, and one that places peptides
  ``NEEDS_POSITIONS``.
- ``derived_features(columns) -> Features`` (``scores``), for an engine whose scores also come in mzIdentML or pepXML.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from ..schemas.errors import InputError, PsmsiftError, UsageError
from ..schemas.results import SearchResults
from .parsing.files import is_parquet, opening_text, read_parquet
from .parsing.frames import from_frame

ENTRY_POINT_GROUP = "psmsift.adapters"


@dataclass(frozen=True)
class Format:
    """One file format: where its code is, and how to recognise it."""

    name: str
    package: str
    signature: str = ""  # a pattern found in the opening text of the files it reads
    suffixes: tuple[str, ...] = ()  # of the files it writes
    features: Literal["by engine", "by format", "in the file"] = "by engine"  # where they come from
    reads_in_python: bool = False  # rather than in Polars, so that threads cannot share the work
    ends_in_accession: bool = False  # so that a cut in its last line does not show
    mixes_precursors: bool = False  # one spectrum id may stand for several precursors
    ranks_ties: bool = True  # its ranks say which of two equal scores the engine preferred

    def module(self, part: str) -> ModuleType:
        """Import the format's reader, features or writer."""
        return _module(self.package, part)

    def parse(self, path: Path) -> SearchResults:
        """Read a file of this format into the PSM table."""
        return self.module("reader").parse(path)


def _module(package: str, part: str) -> ModuleType:
    """Import a part of an adapter's folder, or the whole adapter if it is one module."""
    adapter = import_module(package, __package__)
    return import_module(f"{package}.{part}", __package__) if hasattr(adapter, "__path__") else adapter


def _columns(*names: str) -> str:
    """Make the pattern of a line that holds all these column names."""
    return "(?im)^" + "".join(rf'(?=(?:[^\n]*[\t,;|])? *"?(?:{name})"? *(?:[\t,;|]|$))' for name in names)


_INSPECT_ROW = r"(?m:^[^\t]+\t\d+\t[A-Z*-]\.[^\t]+\.[A-Z*-]\t[^\t]*\t\d+(?:\t[-+.\de]+){11})"

FORMATS = (
    Format("dat", ".mascot", r"(?m)^Content-Type: *application/x-Mascot", features="by format", reads_in_python=True),
    Format("mzid", ".mzidentml", r"<(?:[\w.-]+:)?[Mm]zIdentML[\s>]", (".mzid",), mixes_precursors=True),
    Format(
        "pepxml",
        ".pepxml",
        r"<(?:[\w.-]+:)?msms_pipeline_analysis[\s>]",
        (".pep.xml", ".pepxml"),
        mixes_precursors=True,
    ),
    Format("xtandem", ".xtandem", r"<(?:[\w.-]+:)?bioml[^>]*(?:GAML|models from)", reads_in_python=True),
    Format(
        "table", ".tables", _columns("spectrum_id", "is_decoy", "engine_score"), (".tsv", ".parquet"), "in the file"
    ),
    Format("idxml", ".idxml", r"<(?:[\w.-]+:)?IdXML[\s>]", reads_in_python=True, mixes_precursors=True),
    Format(
        "sage",
        ".sage",
        _columns("scannr", "hyperscore", "delta_next", "longest_b", "rank", "rt", "label"),
        mixes_precursors=True,
    ),
    Format(
        "tide",
        ".tide",
        _columns("scan", "spectrum neutral mass", "protein id"),
        mixes_precursors=True,
        ranks_ties=False,
    ),
    Format("comet", ".comet", _columns("scan", "exp_neutral_mass", "plain_peptide"), mixes_precursors=True),
    Format("msfragger", ".msfragger", _columns("scannum", "hit_rank", "modification_info"), mixes_precursors=True),
    Format("msamanda", ".msamanda", _columns("scan number", "amanda score"), mixes_precursors=True),
    Format("maxquant", ".maxquant", _columns("raw file", "scan number", "modified sequence"), mixes_precursors=True),
    Format("metamorpheus", ".metamorpheus", _columns("scan number", "full sequence"), mixes_precursors=True),
    Format(
        "pin",
        ".pin",
        _columns("label", "peptide|proteins|scannr|specid"),
        (".pin",),
        "in the file",
        ends_in_accession=True,
        ranks_ties=False,
    ),
    Format("inspect", ".inspect", f"{_columns('annotation', 'mqscore')}|{_INSPECT_ROW}", features="by format"),
    Format(
        "sqt",
        ".sequest",
        r'(?m)^(?:"?H"?[\t ]+"?SQTGenerator|"?S"?\t[ "]*\d+"?\t[ "]*\d+"?\t[ "]*\d+"?\t)',
        features="by format",
        ends_in_accession=True,
        mixes_precursors=True,
    ),
)
_ENGINES_WITH_DERIVED_SCORES = (".msgf", ".xtandem", ".mascot")

_GIVE_RESULTS = "Give the search engine's own result file."
_NOT_RESULTS = (  # signature, problem, remedy
    (r"<percolator_output|(?m:^PSMId\t.*q-value)", "is Percolator's output", _GIVE_RESULTS),
    (
        _columns("spectrum", "spectrum file", "assigned modifications"),
        "is FragPipe's filtered psm.tsv",
        "Give the pin, pepXML or tsv file that MSFragger wrote.",
    ),
    (
        _columns("raw file", "modified sequence", "ms/ms count"),
        "is MaxQuant's evidence.txt",
        "Give msms.txt, from a search with the PSM FDR at 1.",
    ),
    (r"(?m:^MTD\tmzTab)", "is mzTab, a summary of accepted hits", _GIVE_RESULTS),
    (r"<protein_summary[\s>]", "is protXML, which holds proteins", "Give the pepXML file that it was made from."),
    (r"<MSSearch[\s>]|<MSResponse[\s>]", "is OMSSA's omx", "Have OMSSA write pepXML, or convert it to mzIdentML."),
    (r"(?m:^run\tspectrum_id\t)", "is a table of psmsift's results", _GIVE_RESULTS),
    (
        r"BEGIN IONS|<(?:indexed)?mzML|<mzXML|(?m:^Z\t\d)",
        "holds spectra, not search results",
        "Search it first, or give each peak list with `spectra`.",
    ),
    (r"\A\s*>", "is a FASTA database, not a search result", _GIVE_RESULTS),
)


@dataclass(frozen=True)
class _Plugin(Format):
    """Another package's adapter: an object with ``SIGNATURE`` and ``read_table(path)``."""

    adapter: Any = None

    def parse(self, path: Path) -> SearchResults:
        return replace(from_frame(self.adapter.read_table(path), None, path), format=self.name)


def known_formats() -> Iterator[Format]:
    """Yield our formats, then those of other packages, which are loaded only when none of ours will do."""
    yield from FORMATS
    from importlib.metadata import entry_points  # slow to import

    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            adapter = point.load()
            yield _Plugin(point.name, "", adapter.SIGNATURE, (), "in the file", adapter=adapter)
        except (ImportError, AttributeError) as error:
            raise PsmsiftError(
                f"The adapter {point.value} cannot be loaded ({error})", "Repair or uninstall its package."
            ) from None


def engine_score_modules() -> list[ModuleType]:
    """Import the ``scores`` module of every engine that has one. Each acts only on the columns that it knows."""
    return [_module(package, "scores") for package in _ENGINES_WITH_DERIVED_SCORES]


def format_named(name: str) -> Format:
    """Look up a format by its name."""
    if found := next((entry for entry in known_formats() if entry.name == name), None):
        return found
    raise UsageError(
        f"There is no format {name!r}", f"Choose one of: {', '.join(entry.name for entry in known_formats())}."
    )


def detect(path: Path) -> Format:
    """Recognise the format of a file, by its content alone."""
    if is_parquet(path):
        return format_named("sage" if {"scannr", "hyperscore"} <= {*read_parquet(path, 0)[0].columns} else "table")
    text = opening_text(path)
    for entry in known_formats():
        if entry.signature and re.search(entry.signature, text):
            return entry
    for signature, problem, remedy in _NOT_RESULTS:
        if re.search(signature, text):
            raise InputError(problem, remedy, path)
    readable = ", ".join(entry.name for entry in known_formats())
    raise InputError(
        f"is in no format that psmsift knows (it starts with {text.lstrip()[:40]!r})",
        f"Give a search result in one of these formats: {readable}.",
        path,
        1,
    )


def format_for_output(path: Path) -> Format:
    """Choose the format to write by a file's suffix."""
    for entry in FORMATS:
        if entry.suffixes and path.name.lower().endswith(entry.suffixes):
            return entry
    suffixes = " ".join(suffix for entry in FORMATS for suffix in entry.suffixes)
    raise UsageError("the name does not say which format to write", f"End it in one of: {suffixes}", path)
