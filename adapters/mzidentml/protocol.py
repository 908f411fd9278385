"""The parts of an mzIdentML document that describe the search rather than its hits."""

from typing import Any
from urllib.parse import quote

import polars as pl

from ... import __version__
from ...schemas import unimod
from ...schemas.parameters import Modification, SearchParameters, Tolerance
from ...schemas.peptidoform import Tag, resolve_tag
from ...schemas.results import SearchResults
from ..steps.labels import NO_DECOYS
from ..writing.markup import escape, fill, tag

VOCABULARIES = tag(
    "cvList",
    tag("cv", id="PSI-MS", fullName="PSI-MS", uri="https://purl.obolibrary.org/obo/ms.obo"),
    tag("cv", id="UNIMOD", fullName="UNIMOD", uri="https://www.unimod.org/obo/unimod.obo"),
    tag("cv", id="UO", fullName="UNIT-ONTOLOGY", uri="https://purl.obolibrary.org/obo/uo.obo"),
)

_UNITS = {"Da": ("UO:0000221", "dalton"), "ppm": ("UO:0000169", "parts per million")}
_TERMINI = {
    unimod.N_TERM: ("MS:1001189", "modification specificity peptide N-term"),
    unimod.C_TERM: ("MS:1001190", "modification specificity peptide C-term"),
}
_ID_FORMATS = {
    "scan=": ("MS:1000776", "scan number only nativeID format"),
    "index=": ("MS:1000774", "multiple peak list nativeID format"),
    "query=": ("MS:1001528", "Mascot query number"),
    "file=": ("MS:1000775", "single peak list nativeID format"),
    "controllerType=": ("MS:1000768", "Thermo nativeID format"),
    "": ("MS:1001530", "mzML unique identifier"),
}
_PEAK_LISTS = {
    ".mgf": ("MS:1001062", "Mascot MGF format"),
    ".ms2": ("MS:1001466", "MS2 format"),
    ".mzml": ("MS:1000584", "mzML format"),
    ".mzxml": ("MS:1000566", "ISB mzXML format"),
    "": ("MS:1000560", "mass spectrometer file format"),
}


def term(accession: str, name: str, value: Any = None, **units: str) -> str:
    """Build the element of one vocabulary term."""
    vocabulary = "UNIMOD" if accession.startswith("UNIMOD") else "PSI-MS"
    return tag("cvParam", cvRef=vocabulary, accession=accession, name=name, value=value, **units)


def value_term(accession: str, name: str, value: pl.Expr | str, unit: str = "") -> pl.Expr:
    """Build a term for each row; null where the value is."""
    return fill(f'<cvParam cvRef="PSI-MS" accession="{accession}" name="{name}" value="{{}}"{unit}/>\n', value)


def modification_term(found: Tag) -> str:
    """Build a modification's Unimod term, or the term for an unknown one."""
    entry = unimod.by_name(found.text) if found.accession else None
    return term(f"UNIMOD:{entry.accession}", entry.name) if entry else term("MS:1001460", "unknown modification")


def _uri(location: str) -> str:
    return quote(location.replace("\\", "/"), safe="/", errors="replace") or "unknown"


def software(searches: list[SearchResults]) -> str:
    """Build the list of software: each search's engine, and psmsift."""
    entries = []
    for number, results in enumerate(searches):
        engine = results.parameters.engine
        name = term(*engine.term) if engine.term else tag("userParam", name=engine.name)
        version = results.parameters.engine_version or None
        entries.append(
            tag("AnalysisSoftware", tag("SoftwareName", name), id=f"ENGINE_{number}", name=engine.name, version=version)
        )
    ours = tag("SoftwareName", term("MS:1000799", "custom unreleased software tool", "psmsift"))
    return tag(
        "AnalysisSoftwareList",
        *entries,
        tag("AnalysisSoftware", ours, id="psmsift", name="psmsift", version=__version__),
    )


def _search_modification(modification: Modification) -> str:
    found = resolve_tag(f"{modification.mass:.6f}", modification.site)
    terminus = _TERMINI.get(modification.terminus or modification.site)
    return tag(
        "SearchModification",
        tag("SpecificityRules", term(*terminus)) if terminus else "",
        modification_term(found),
        fixedMod=str(modification.fixed).lower(),
        massDelta=found.mass,
        residues="." if modification.site in _TERMINI else modification.site,
    )


def _enzymes(number: int, parameters: SearchParameters) -> str:
    enzyme = parameters.enzyme
    if enzyme is None:
        return ""
    return tag(
        "Enzymes",
        tag(
            "Enzyme",
            f"<SiteRegexp>{escape(enzyme.site_regex)}</SiteRegexp>\n" if enzyme.is_specific else "",
            tag("EnzymeName", term(*enzyme.term) if enzyme.term else tag("userParam", name=enzyme.name)),
            id=f"ENZYME_{number}",
            semiSpecific={1: "true", 2: "false"}.get(parameters.specific_termini or 0),
            missedCleavages=parameters.missed_cleavages,
        ),
    )


def _tolerance(element: str, tolerance: Tolerance | None) -> str:
    if tolerance is None:
        return ""
    accession, name = _UNITS[tolerance.unit]
    unit = {"unitCvRef": "UO", "unitAccession": accession, "unitName": name}
    return tag(
        element,
        term("MS:1001412", "search tolerance plus value", tolerance.value, **unit),
        term("MS:1001413", "search tolerance minus value", tolerance.value, **unit),
    )


def protocol(number: int, parameters: SearchParameters, fdr: float | None) -> str:
    """Build the element with one search's settings and thresholds."""
    settings = [
        term("MS:1001212", "parent mass type average")
        if parameters.average_precursor
        else term("MS:1001211", "parent mass type mono"),
        term("MS:1001255", "fragment mass type average")
        if parameters.average_fragments
        else term("MS:1001256", "fragment mass type mono"),
    ]
    thresholds = [term("MS:1001494", "no threshold")]
    if fdr is not None:
        settings += [
            term("MS:1002490", "peptide-level scoring"),
            term("MS:1002497", "group PSMs by sequence with modifications"),
        ]
        thresholds = [
            term("MS:1002350", "PSM-level global FDR", fdr),
            term("MS:1001364", "peptide sequence-level global FDR", fdr),
        ]
    modifications = [_search_modification(modification) for modification in parameters.modifications]
    return tag(
        "SpectrumIdentificationProtocol",
        tag("SearchType", term("MS:1001083", "ms-ms search")),
        tag("AdditionalSearchParams", *settings),
        tag("ModificationParams", *modifications) if modifications else "",
        _enzymes(number, parameters),
        _tolerance("FragmentTolerance", parameters.fragment_tolerance),
        _tolerance("ParentTolerance", parameters.precursor_tolerance),
        tag("Threshold", *thresholds),
        id=f"PROTOCOL_{number}",
        analysisSoftware_ref=f"ENGINE_{number}",
    )


def search_database(number: int, results: SearchResults) -> str:
    """Build the element that describes one search's database."""
    database = results.parameters.database or "unknown"
    has_decoys = results.decoy_rule != NO_DECOYS
    return tag(
        "SearchDatabase",
        tag("FileFormat", term("MS:1001348", "FASTA format")),
        tag("DatabaseName", tag("userParam", name=database)),
        term("MS:1001197", "DB composition target+decoy") if has_decoys else "",
        term("MS:1001283", "decoy DB accession regexp", results.decoy_pattern) if results.decoy_pattern else "",
        id=f"DB_{number}",
        location=_uri(database),
    )


def spectra_data(number: int, run: str, location: str, native_id: str) -> str:
    """Build the element that describes one run's peak list, given one of its spectrum ids."""
    file_format = next(
        found for suffix, found in _PEAK_LISTS.items() if location.lower().removesuffix(".gz").endswith(suffix)
    )
    id_format = next(found for start, found in _ID_FORMATS.items() if native_id.startswith(start))
    return tag(
        "SpectraData",
        tag("FileFormat", term(*file_format)),
        tag("SpectrumIDFormat", term(*id_format)),
        id=f"SPECTRA_{number}",
        name=run,
        location=_uri(location),
    )
