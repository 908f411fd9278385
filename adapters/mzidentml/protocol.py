"""The parts of an mzIdentML document that describe the search rather than its hits."""

from typing import Any

import polars as pl

from ... import __version__
from ...schemas import unimod
from ...schemas.enzymes import NO_ENZYME
from ...schemas.parameters import Modification, SearchParameters, Tolerance
from ...schemas.results import SearchResults
from ..parsing.settings import OWN_GUESSED_IDS, unusual_ions
from ..steps.labels import NO_DECOYS
from ..writing import peak_lists
from ..writing.export import Export, database_of
from ..writing.markup import escape, fill, tag
from ..writing.modifications import declared_tag, entry_of
from .terms import ION_TERMS, RESULT_FORMATS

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
_PROTEIN_TERMINI = {
    unimod.N_TERM: ("MS:1002057", "modification specificity protein N-term"),
    unimod.C_TERM: ("MS:1002058", "modification specificity protein C-term"),
}


def term(accession: str, name: str, value: Any = None, **units: str) -> str:
    """Build the element of one vocabulary term."""
    vocabulary = "UNIMOD" if accession.startswith("UNIMOD") else "PSI-MS"
    return tag("cvParam", cvRef=vocabulary, accession=accession, name=name, value=value, **units)


def value_term(accession: str, name: str, value: pl.Expr | str, unit: str = "") -> pl.Expr:
    """Build a term for each row; null where the value is."""
    return fill(f'<cvParam cvRef="PSI-MS" accession="{accession}" name="{name}" value="{{}}"{unit}/>\n', value)


def modification_term(entry: unimod.Unimod | None) -> str:
    """Build a modification's Unimod term, or the term for an unknown one."""
    return term(f"UNIMOD:{entry.accession}", entry.name) if entry else term("MS:1001460", "unknown modification")


def software(searches: dict[int, SearchResults]) -> str:
    """Build the list of software: each search's engine, and psmsift."""
    entries = []
    for number, results in searches.items():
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
    found = declared_tag(modification)
    entry = entry_of(found, modification.site)
    terminus = (_PROTEIN_TERMINI if modification.protein_end else _TERMINI).get(
        modification.terminus or modification.site
    )
    return tag(
        "SearchModification",
        tag("SpecificityRules", term(*terminus)) if terminus else "",
        modification_term(entry),
        fixedMod=str(modification.fixed or modification.protein_end == "fixed").lower(),
        massDelta=(entry or found).mass,
        residues="." if modification.site in _TERMINI else modification.site,
    )


def _enzymes(number: int, parameters: SearchParameters) -> str:
    enzyme = NO_ENZYME if parameters.specific_termini == 0 else parameters.enzyme
    if enzyme is None:
        return ""
    return tag(
        "Enzymes",
        tag(
            "Enzyme",
            f"<SiteRegexp>{escape(enzyme.site_regex)}</SiteRegexp>\n" if enzyme.is_specific else "",
            tag("EnzymeName", term(*enzyme.term) if enzyme.term else tag("userParam", name=enzyme.name)),
            id=f"ENZYME_{number}",
            semiSpecific={1: "true", 2: "false"}.get(parameters.specific_termini or 0) if enzyme.is_specific else None,
            missedCleavages=parameters.missed_cleavages,
        ),
    )


def _tolerance(element: str, tolerance: Tolerance | None, window: tuple[float, float] | None = None) -> str:
    if tolerance is None:
        return ""
    below, above = window or (tolerance.value, tolerance.value)
    accession, name = _UNITS[tolerance.unit]
    unit = {"unitCvRef": "UO", "unitAccession": accession, "unitName": name}
    return tag(
        element,
        term("MS:1001412", "search tolerance plus value", above, **unit),
        term("MS:1001413", "search tolerance minus value", below, **unit),
    )


def protocol(number: int, export: Export) -> str:
    """Build the element with one search's settings and thresholds."""
    results = export.searches[number]
    parameters = results.parameters.as_searched
    settings = [
        term("MS:1001212", "parent mass type average")
        if parameters.average_precursor
        else term("MS:1001211", "parent mass type mono"),
        term("MS:1001255", "fragment mass type average")
        if parameters.average_fragments
        else term("MS:1001256", "fragment mass type mono"),
    ]
    settings += [term(*ION_TERMS[ion]) for ion in unusual_ions(parameters.ion_series)]
    thresholds = [term("MS:1001494", "no threshold")]
    if export.rescored:
        thresholds = [term("MS:1002350", "PSM-level global FDR", export.fdr)]
    if export.rescored and not export.q_value_only:
        thresholds.append(term("MS:1001364", "peptide sequence-level global FDR", export.fdr))
        settings.append(term("MS:1002490", "peptide-level scoring"))
        settings.append(term("MS:1002497", "group PSMs by sequence with modifications"))
    else:
        settings.append(term("MS:1002495", "no special processing"))
    settings += [tag("userParam", name=name, value=value) for name, value in parameters.settings]
    if not results.states_native_ids:
        settings.append(tag("userParam", name=OWN_GUESSED_IDS, value="true"))
    modifications = list(dict.fromkeys(map(_search_modification, parameters.modifications)))
    return tag(
        "SpectrumIdentificationProtocol",
        tag("SearchType", term("MS:1001083", "ms-ms search")),
        tag("AdditionalSearchParams", *settings),
        tag("ModificationParams", *modifications) if modifications else "",
        _enzymes(number, parameters),
        _tolerance("FragmentTolerance", parameters.fragment_tolerance),
        _tolerance("ParentTolerance", parameters.precursor_tolerance, parameters.precursor_window),
        tag("Threshold", *thresholds),
        id=f"PROTOCOL_{number}",
        analysisSoftware_ref=f"ENGINE_{number}",
    )


def source_file(number: int, location: str, format_name: str) -> str:
    """Build the element that names one of the engine's result files."""
    fallback = "parquet" if location.lower().endswith(".parquet") else "table"
    known = RESULT_FORMATS[format_name if format_name in RESULT_FORMATS and fallback == "table" else fallback]
    return tag(
        "SourceFile", tag("FileFormat", term(*known)), id=f"SOURCE_{number}", location=peak_lists.as_uri(location)
    )


def search_database(number: int, export: Export) -> str:
    """Build the element that describes one search's database."""
    results = export.searches[number]
    location = peak_lists.as_uri(database_of(results, export))
    regexp = results.parameters.decoy_regexp or results.decoy_pattern
    return tag(
        "SearchDatabase",
        tag("FileFormat", term("MS:1001348", "FASTA format")),
        tag("DatabaseName", tag("userParam", name=location)),
        term("MS:1001197", "DB composition target+decoy") if regexp or results.decoy_rule != NO_DECOYS else "",
        term("MS:1001283", "decoy DB accession regexp", regexp) if regexp else "",
        id=f"DB_{number}",
        location=location,
    )


def spectra_data(number: int, run: str, location: str, native_id: str) -> str:
    """Build the element that describes one run's peak list, given one of its spectrum ids."""
    file_format = peak_lists.file_format(location) or ("MS:1000560", "mass spectrometer file format")
    return tag(
        "SpectraData",
        tag("FileFormat", term(*file_format)),
        tag("SpectrumIDFormat", term(*peak_lists.id_format(location, native_id))),
        id=f"SPECTRA_{number}",
        name=run,
        location=peak_lists.as_uri(location),
    )
