"""The part of a written pepXML run that describes its peak list and its search."""

from pathlib import PureWindowsPath

from ...schemas.enzymes import NO_ENZYME, Enzyme
from ...schemas.parameters import Modification, SearchParameters
from ...schemas.results import SearchResults, origins_of
from ..parsing.files import run_name
from ..parsing.settings import OWN_DECOY_REGEXP, OWN_ORIGIN, OWN_RUN, unusual_ions
from ..steps.labels import ADDED_PREFIX
from ..writing import peak_lists
from ..writing.export import Export, database_of
from ..writing.markup import escape, tag
from .modifications import declaration


def peak_list(results: SearchResults, run: str) -> tuple[str, str]:
    """Split the path of a run's peak list into pepXML's base name and the suffix."""
    path = peak_lists.as_path(peak_lists.location_of(results, run))
    suffix = peak_lists.suffix_of(path) if run in results.spectra_files and path != run else ""
    return path.removesuffix(suffix), suffix


def file_stem(results: SearchResults, run: str) -> str:
    """Name a run as the names of its spectra start, by which the Trans-Proteomic Pipeline finds the peak list."""
    return PureWindowsPath(peak_list(results, run)[0]).name


def sample_enzyme(parameters: SearchParameters) -> Enzyme | None:
    """Choose the enzyme that digested the sample. After a search without one, that is the one that the hits show."""
    searched = parameters.as_searched
    if searched.enzyme and (searched.enzyme.is_specific or searched.missed_cleavages is None):
        return searched.enzyme
    return parameters.enzyme


def _enzyme_element(enzyme: Enzyme | None) -> str:
    if enzyme is None or not enzyme.is_specific:
        return tag("sample_enzyme", name="nonspecific", fidelity="nonspecific")
    rule = tag("specificity", sense="C" if enzyme.c_terminal else "N", cut=enzyme.cuts, no_cut=enzyme.unless or None)
    return tag("sample_enzyme", rule, name=enzyme.name)


def _constraint(parameters: SearchParameters) -> str:
    enzyme = parameters.enzyme
    termini = 0 if enzyme == NO_ENZYME else parameters.specific_termini
    if enzyme is None or termini is None or parameters.missed_cleavages is None:
        return ""
    return tag(
        "enzymatic_search_constraint",
        enzyme=enzyme.name if enzyme.is_specific else "nonspecific",
        max_num_internal_cleavages=parameters.missed_cleavages,
        min_number_termini=termini,
    )


def _settings(results: SearchResults, run: str, rescored: bool) -> dict[str, object]:
    """List the settings. pepXML has no names for tolerances and ions, so those are Mascot's and MSFragger's."""
    parameters = results.parameters.as_searched
    settings: dict[str, object] = {"post-processor": "percolator"} if rescored else {}
    if (precursor := parameters.precursor_tolerance) and (window := parameters.precursor_window):
        settings |= {"precursor_mass_lower": -window[0], "precursor_mass_upper": window[1]}
        settings["precursor_mass_units"] = int(precursor.unit == "ppm")
    elif precursor:
        settings |= {"TOL": precursor.value, "TOLU": precursor.unit}
    if fragment := parameters.fragment_tolerance:
        settings |= {"ITOL": fragment.value, "ITOLU": fragment.unit}
    if ions := [ion.removesuffix("+1") for ion in unusual_ions(parameters.ion_series) if ion != "z+2"]:
        settings["fragment_ion_series"] = ",".join(ions)
    taken = {name.lower() for name in settings}
    settings |= {name: value for name, value in parameters.settings if name.lower() not in taken}
    # Without a prefix, easypqp takes every hit for a decoy.
    settings["decoy_prefix"] = results.decoy_prefix or settings.get("decoy_prefix") or ADDED_PREFIX
    for number, (location, format_name) in enumerate(origins_of(results), 1):
        settings[f"{OWN_ORIGIN}_{number}"] = f"{format_name} {location}"
    if regexp := parameters.decoy_regexp or results.decoy_pattern:
        settings[OWN_DECOY_REGEXP] = regexp
    return settings | ({OWN_RUN: run} if run != run_name(peak_list(results, run)[0]) else {})


def _search_name(number: int, run: str, export: Export) -> str:
    """Name a run's search after its peak list. The schema wants the name once only, but a cascade repeats it."""
    base = peak_list(export.searches[number], run)[0]
    earlier = (
        (search, other) for search, runs in enumerate(export.runs) for other in runs if (search, other) < (number, run)
    )
    repeats = sum(peak_list(export.searches[search], other)[0] == base for search, other in earlier)
    return f"{base}.{repeats + 1}" if repeats else base


def run_opening(number: int, run: str, modifications: list[Modification], export: Export) -> str:
    """Build all that stands before the spectra of one search's run."""
    results = export.searches[number]
    parameters = results.parameters.as_searched
    engine = parameters.engine
    base, suffix = peak_list(results, run)
    search = tag(
        "search_summary",
        tag("search_database", local_path=peak_lists.as_path(database_of(results, export)), type="AA"),
        _constraint(parameters),
        *map(declaration, modifications),
        *(tag("parameter", name=name, value=value) for name, value in _settings(results, run, export.rescored).items()),
        base_name=_search_name(number, run, export),
        search_engine=engine.pepxml_name,
        search_engine_version=f"{engine.name} {parameters.engine_version.removeprefix(engine.name).strip()}".strip(),
        precursor_mass_type="average" if parameters.average_precursor else "monoisotopic",
        fragment_mass_type="average" if parameters.average_fragments else "monoisotopic",
        search_id=1,
    )
    opening = f'<msms_run_summary base_name="{escape(base)}" raw_data_type="raw" raw_data="{escape(suffix)}">\n'
    return opening + _enzyme_element(sample_enzyme(results.parameters)) + search
