"""Read pepXML. A spectrum is a scan at one charge, so the charges of a scan do not compete."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import polars as pl

from ...schemas.enzymes import Enzyme, enzyme_with_rule, find_enzyme
from ...schemas.errors import InputError
from ...schemas.masses import HYDROGEN, HYDROXYL, residue_mass
from ...schemas.parameters import Modification, SearchParameters
from ...schemas.results import DISSOCIATION, ION_MOBILITY, VOLTAGE, SearchResults, scan_and_charge_id
from ...schemas.unimod import C_TERM, N_TERM, by_mass, fitting
from ..parsing.fields import accession, count_in, number_in, parse_integers, parse_numbers
from ..parsing.files import run_name
from ..parsing.loci import split_headers, with_descriptions, with_loci
from ..parsing.notation import flank, modified_peptide, with_proforma
from ..parsing.scores import OWN_DECOY, OWN_NATIVE_ID, OWN_SCORE, RAW, with_scores
from ..parsing.settings import OWN_ORIGIN, OWN_RUN, specific_termini, with_settings
from ..parsing.titles import NATIVE_ID, scan_in, seconds_in, shortened_id
from ..parsing.xml_input import Element, Rows, local_name, read_elements

_HIT_ATTRIBUTES = {
    "hit_rank": "engine_rank",
    "peptide_prev_aa": "before",
    "peptide_next_aa": "after",
    "calc_neutral_pep_mass": "calculated_mass",
    "num_matched_ions": RAW + "matched_ions",
    "tot_num_ions": RAW + "total_ions",
    "num_matched_peptides": RAW + "candidates",
}
_QUERY_ATTRIBUTES = {
    "spectrum": "name",
    "spectrumNativeID": "native_id",
    "native_id": "native_id",
    "start_scan": "scan",
    "assumed_charge": "charge",
    "precursor_neutral_mass": "observed_mass",
    "retention_time_sec": "retention_time",
    "ion_mobility": ION_MOBILITY,
}
_CARRIED_ATTRIBUTES = {"compensation_voltage": VOLTAGE, "activation_method": DISSOCIATION}
_TERMINAL_GROUPS = {N_TERM: HYDROGEN, C_TERM: HYDROXYL}
_ROUNDING = 0.011  # some engines write two decimals


class _Declared(NamedTuple):
    modification: Modification
    total: float | None


class _Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.enzyme: Enzyme | None = None
        self.parameters: SearchParameters | None = None
        self.software = ""
        self.declared: list[_Declared] = []
        self.explained: dict[tuple[str, str, str, str], list[tuple[str, float, str]]] = {}
        self.spectra_files: dict[str, str] = {}
        self.run = run_name(path)
        self.least_probability = 0.0
        self.comet_decoy_prefix = ""
        self.lists = 0
        self.origins: dict[tuple[str, str], None] = {}
        self.descriptions: dict[str, str] = {}
        self.flanks: dict[tuple[str, str], tuple[str | None, str | None]] = {}  # in a sequence's further proteins
        self.rows = Rows("run", "peptide", *_QUERY_ATTRIBUTES.values(), *list(_HIT_ATTRIBUTES.values())[:4])

    def on_enzyme(self, element: Element) -> None:
        name = element.get("name", "")
        rules = element.findall("{*}specificity")
        self.enzyme = find_enzyme(name)
        if len(rules) == 1 and element.get("fidelity") != "nonspecific":
            self.enzyme = enzyme_with_rule(
                name, rules[0].get("cut", ""), rules[0].get("no_cut", ""), rules[0].get("sense") != "N"
            )

    def on_prophet(self, element: Element) -> None:
        self.least_probability = number_in(element.get("min_prob")) or 0.0

    def on_search(self, element: Element) -> None:
        summary = element.getparent()
        location = summary.get("base_name", "") if summary is not None else ""
        settings = {pair.get("name", ""): pair.get("value", "") for pair in element.iterfind("{*}parameter")}
        for name, value in settings.items():
            if name.startswith(OWN_ORIGIN):
                format_name, _, origin = value.partition(" ")
                self.origins[origin, format_name] = None
        self.run = settings.get(OWN_RUN) or run_name(location if location not in ("", "NA") else self.path)
        known = self.spectra_files.setdefault(self.run, location + _suffix(summary, location))
        if PureWindowsPath(known).parent != PureWindowsPath(location).parent:
            self.run = location  # another run has the same name in another folder
            self.spectra_files[location] = location + _suffix(summary, location)
        self.declared = [_declared(entry) for entry in element.iterfind("{*}*[@massdiff]")]
        self.explained = {}
        self.software += f"\n{element.get('search_engine', '')} {element.get('search_engine_version', '')}"
        modifications = (
            *(self.parameters.modifications if self.parameters else ()),
            *(d.modification for d in self.declared if d.modification.mass),
        )
        limits = next(element.iterfind("{*}enzymatic_search_constraint"), {})
        parameters = SearchParameters(
            engine_version=element.get("search_engine_version", ""),
            database=next(element.iterfind("{*}search_database"), {}).get("local_path", ""),
            enzyme=_search_enzyme(limits.get("enzyme", ""), self.enzyme),
            specific_termini=specific_termini(limits.get("min_number_termini")),
            missed_cleavages=count_in(limits.get("max_num_internal_cleavages")),
            modifications=tuple(dict.fromkeys(modifications)),
            average_precursor=element.get("precursor_mass_type") == "average",
            average_fragments=element.get("fragment_mass_type") == "average",
        )
        self.parameters = with_settings(parameters, settings)
        makes_decoys = element.get("search_engine") == "Comet" and settings.get("decoy_search") in ("1", "2")
        self.comet_decoy_prefix = self.parameters.decoy_prefix if makes_decoys else ""

    def _explain(self, site: str, total: float, ends: str, unstated_ends: str) -> list[tuple[str, float, str]]:
        """Find the (site, shift, name) of each modification in a site's mass.

        Some engines add a terminal one into the end residue, but then they state no mass for that terminus.
        """
        possible = [
            entry
            for entry in self.declared
            if (entry.modification.site == site and entry.modification.terminus in ends)
            or entry.modification.site in unstated_ends
        ]
        unmodified = _TERMINAL_GROUPS.get(site) or residue_mass(site)
        shift = total - (unmodified if unmodified > 0 else 0)
        sums = [
            chosen
            for count in ((1, 2, 3) if len(possible) < 20 else (1,))
            for chosen in combinations(possible, count)
            if abs(sum(entry.modification.mass for entry in chosen) - shift) < _ROUNDING
        ]
        by_total = [
            (each,) for each in possible if each.modification.site == site and abs((each.total or 0) - total) < 1e-3
        ]

        def merit(chosen: tuple[_Declared, ...]) -> tuple[bool, bool]:
            """A sum of known modifications says more than one nameless mass, and the residue's own come first."""
            parts = [each.modification for each in chosen]
            are_known = all(part.name or fitting(part.mass, part.site) for part in parts)
            return are_known, all(part.site == site for part in parts)

        if sums or by_total:
            best = max(sums or by_total, key=merit)
            return [(entry.modification.site, entry.modification.mass, entry.modification.name) for entry in best]
        common = by_mass(shift, site, _ROUNDING)
        return [(site, common.mass if common else round(shift, 5), "")] if abs(shift) > _ROUNDING else []

    def _peptide(self, sequence: str, info: Element) -> str:
        totals = [
            (int(site.attrib["position"]), site.attrib["mass"]) for site in info.iterfind("{*}mod_aminoacid_mass")
        ]
        last = len(sequence)
        if not all(0 < at <= last for at, _ in totals):
            raise ValueError("a modification lies outside its peptide")
        totals += [
            (at, info.get(key))
            for at, key in ((0, "mod_nterm_mass"), (last + 1, "mod_cterm_mass"))
            if number_in(info.get(key))
        ]
        sites = N_TERM + sequence + C_TERM
        stated = {sites[at] for at, _ in totals}
        shifts = []
        for at, total in totals:
            ends = "".join(terminus for terminus, place in ((N_TERM, 1), (C_TERM, last)) if at == place)
            key = (sites[at], total, ends, "".join(end for end in ends if end not in stated))
            if key not in self.explained:
                self.explained[key] = self._explain(key[0], float(total), *key[2:])
            shifts += [
                ({N_TERM: 0, C_TERM: last + 1}.get(site, at), mass, name) for site, mass, name in self.explained[key]
            ]
        return modified_peptide(sequence, shifts)

    def _note_protein(self, sequence: str, element: Element) -> None:
        protein = element.get("protein", "")
        if description := element.get("protein_descr"):
            self.descriptions[protein] = description
        if before := element.get("peptide_prev_aa"):
            self.flanks[sequence, protein] = before, element.get("peptide_next_aa")

    def on_query(self, element: Element) -> None:
        query = {_QUERY_ATTRIBUTES[key]: value for key, value in element.items() if key in _QUERY_ATTRIBUTES}
        query |= {column: element.get(key) for key, column in _CARRIED_ATTRIBUTES.items() if key in element.attrib}
        for result in element.iterfind("{*}search_result"):
            self.lists += 1
            for hit in result.iterfind("{*}search_hit"):
                row: dict[str, Any] = {
                    _HIT_ATTRIBUTES[key]: value for key, value in hit.items() if key in _HIT_ATTRIBUTES
                }
                row.update(query, run=self.run, hit_list=self.lists, line=hit.sourceline, peptide=hit.attrib["peptide"])
                proteins = [hit.get("protein", "")]
                if description := hit.get("protein_descr"):
                    self.descriptions[proteins[0]] = description
                for child in hit:
                    name = local_name(child)
                    if name == "search_score" or (name == "parameter" and child.get("name", "").startswith("psmsift:")):
                        row[RAW + child.attrib["name"]] = child.get("value")
                    elif name == "alternative_protein":
                        proteins.append(child.get("protein", ""))
                        self._note_protein(hit.attrib["peptide"], child)
                    elif name == "modification_info":
                        row["peptide"] = self._peptide(hit.get("peptide"), child)
                    elif name == "analysis_result" and child.get("analysis", "").endswith("prophet"):
                        row[RAW + child.get("analysis")] = ""
                    elif name == "xlink":
                        raise InputError(
                            "holds crosslinked peptides, which psmsift cannot rescore",
                            "Use a crosslink tool such as xiFDR.",
                        )
                # Comet lists targets first, and leaves the prefix off a decoy hit's further proteins.
                if (prefix := self.comet_decoy_prefix) and proteins[0].startswith(prefix):
                    proteins = [prefix + name.removeprefix(prefix) for name in proteins]
                row["is_decoy"] = RAW + OWN_DECOY in row
                self.rows.add(row, proteins)


def _search_enzyme(name: str, of_sample: Enzyme | None) -> Enzyme | None:
    """Choose the enzyme that the search names. Comet leaves the sample's at trypsin, whatever was searched."""
    named = find_enzyme(name)
    if named is None and of_sample and name and name.lower() != "default" and of_sample.name != name:
        return None if find_enzyme(of_sample.name) else of_sample  # one that we do not know is left to inference
    # The sample's has a rule, which says more than a name: trypsin may stand for trypsin/p.
    is_same = named and of_sample and (named.cuts, named.c_terminal) == (of_sample.cuts, of_sample.c_terminal)
    return of_sample if named is None or (is_same and named.unless) else named


def _suffix(summary: Element, location: str) -> str:
    extension = summary.get("raw_data", "").lstrip(".") if summary is not None else ""
    known = extension not in ("", "NA") and PureWindowsPath(location).suffix != f".{extension}"
    return f".{extension}" if known else ""


def _declared(entry: Element) -> _Declared:
    site = entry.get("aminoacid") or entry.attrib["terminus"].lower()
    if len(site) != 1:
        raise ValueError(f"a modification has the site {site!r}")
    terminus = entry.get("peptide_terminus", "").lower()[:1]
    at_protein_end = entry.get("protein_terminus", "N") not in ("", "N")
    mass = float(entry.attrib["massdiff"])
    if number_in(str(mass)) is None:
        raise ValueError(f"a modification has the mass {mass}")
    total = number_in(entry.get("mass"))
    if total == mass and site.isupper() and residue_mass(site) > 0:  # a residue that the user defined, whole
        mass = round(mass - residue_mass(site), 6) if abs(mass - residue_mass(site)) > _ROUNDING else 0.0
    fixed = entry.get("variable") == "N"
    protein_end = ("fixed" if fixed else "variable") if at_protein_end else ""
    if site.isupper() and entry.get("protein_terminus") in (N_TERM, C_TERM):
        terminus = entry.get("protein_terminus")
    name = entry.get("description", "").split(" (")[0]
    return _Declared(Modification(site, mass, fixed and not at_protein_end, 0.0, terminus, protein_end, name), total)


def _spectrum_columns(rows: pl.DataFrame) -> pl.DataFrame:
    stated = pl.col("native_id")
    name = pl.col("name")
    # Comet takes any number in a title for the scan. Where titles show that, the numbers of the run mean nothing.
    titles_differ = (stated.min() != stated.max()).over("run", "scan", "charge") & ~stated.str.contains(NATIVE_ID)
    by_title = (titles_differ & (pl.col("scan") > 0)).fill_null(False)
    rows = rows.with_columns(by_title=by_title).with_columns(pl.col("by_title").any().over("run"))
    scan = pl.when((pl.col("scan") > 0) & ~pl.col("by_title")).then("scan")
    # Where spectra of several files were merged, a scan number can name more than one.
    scan_names_one = (name.min().over("run", "scan", "charge") == name.max().over("run", "scan", "charge")).fill_null(
        True
    )
    rows = rows.with_columns(
        title=pl.when(~stated.str.contains(NATIVE_ID)).then(stated).when(stated.is_null()).then(name),
        native_id=pl.coalesce(
            pl.when(stated.str.contains(NATIVE_ID) | pl.col("by_title")).then(stated.str.strip_chars()),
            pl.when(scan_names_one).then(pl.format("scan={}", scan)),
            name,
            pl.format("query={}", "hit_list"),
        ),
    )
    short_id = shortened_id(pl.col("native_id"))
    return rows.with_columns(
        scan=pl.coalesce(scan, scan_in(pl.col("native_id"))),
        spectrum_id=scan_and_charge_id(short_id, pl.col("charge")),
        retention_time=pl.coalesce("retention_time", seconds_in(pl.col("title"))),
    )


def parse(path: Path) -> SearchResults:
    """Read a pepXML file into the PSM table."""
    document = _Document(path)
    handlers = {
        "peptideprophet_summary": document.on_prophet,
        "sample_enzyme": document.on_enzyme,
        "search_summary": document.on_search,
        "spectrum_query": document.on_query,
    }
    read_elements(path, handlers)
    names = {column: attribute for attribute, column in (_QUERY_ATTRIBUTES | _HIT_ATTRIBUTES).items()}
    rows = parse_integers(document.rows.table(), {key: names[key] for key in ("scan", "charge", "engine_rank")}, path)
    rows = parse_numbers(
        rows, {key: names[key] for key in ("observed_mass", "calculated_mass", "retention_time", ION_MOBILITY)}, path
    )
    states_ids = bool(rows["native_id"].str.contains(NATIVE_ID).fill_null(False).all())
    rows = _spectrum_columns(rows).with_columns(
        flank(pl.col("before")), flank(pl.col("after")), pl.col(f"^{VOLTAGE}$").cast(pl.Float64, strict=False)
    )
    if RAW + OWN_NATIVE_ID in rows:
        rows = rows.with_columns(native_id=pl.coalesce(RAW + OWN_NATIVE_ID, "native_id")).drop(RAW + OWN_NATIVE_ID)
    descriptions = list(document.descriptions.items())
    if RAW + OWN_SCORE not in rows:  # our own accessions are already cut, and may hold blanks
        descriptions += split_headers(rows["proteins"].explode()).rows()
        rows = rows.with_columns(pl.col("proteins").list.eval(accession(pl.element()).drop_nulls()))
    parameters = document.parameters or SearchParameters()
    files = {run: location for run, location in document.spectra_files.items() if location not in ("", "NA")}
    results = SearchResults(
        with_proforma(rows, path), path, "pepxml", "", parameters, spectra_files=files, decoy_rule="flags of psmsift"
    )
    results = replace(results, states_native_ids=states_ids, origins=tuple(document.origins))
    results = with_loci(results, ((*key, None, *flanks) for key, flanks in document.flanks.items()))
    results = with_descriptions(results, descriptions)
    if document.least_probability > 0:
        results = results.with_warning(
            f"PeptideProphet has removed hits below probability {document.least_probability:g}, "
            "so q-values from the rest cannot be trusted. Give the engine's own pepXML."
        )
    return with_scores(results, document.software)
