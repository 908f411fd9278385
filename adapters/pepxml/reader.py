"""Read pepXML. A spectrum is a scan at one charge, so the charges of a scan do not compete."""

from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import polars as pl

from ...schemas.enzymes import Enzyme, enzyme_with_rule, find_enzyme
from ...schemas.parameters import SearchParameters
from ...schemas.results import ION_MOBILITY, VOLTAGE, SearchResults, scan_and_charge_id
from ..parsing.fields import accession, count_in, number_in, parse_integers, parse_numbers
from ..parsing.files import run_name
from ..parsing.loci import split_headers, with_descriptions, with_loci
from ..parsing.notation import convert_to_proforma, flank
from ..parsing.scores import OWN_NATIVE_ID, OWN_SCORE, RAW, interpret_scores
from ..parsing.settings import OWN_ORIGIN, OWN_RUN, specific_termini, with_settings
from ..parsing.titles import NATIVE_ID, scan_in, seconds_in, shortened_id
from ..parsing.xml_input import Element
from .hits import HIT_ATTRIBUTES, QUERY_ATTRIBUTES, Hits, read_hits
from .peptides import Declared, declared_in, peptides_of


class _Search(NamedTuple):
    """What a search_summary settles for the queries after it."""

    run: str
    declared: list[Declared]
    comet_decoy_prefix: str | None = None


class _Document:
    """Collects what stands around the queries."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.enzyme: Enzyme | None = None
        self.parameters: SearchParameters | None = None
        self.software = ""
        self.searches = [_Search(run_name(path), [])]  # the first is for queries that no summary precedes
        self.spectra_files: dict[str, str] = {}
        self.least_probability = 0.0
        self.origins: dict[tuple[str, str], None] = {}

    def on_enzyme(self, element: Element) -> None:
        name = element.get("name", "")
        rules = element.findall("{*}specificity")
        self.enzyme = find_enzyme(name)
        if len(rules) == 1 and element.get("fidelity") != "nonspecific":
            self.enzyme = enzyme_with_rule(
                name, rules[0].get("cut", ""), rules[0].get("no_cut", ""), rules[0].get("sense") != "N"
            )

    def on_prophet(self, element: Element) -> None:
        self.least_probability = max(self.least_probability, number_in(element.get("min_prob")) or 0.0)

    def on_search(self, element: Element) -> None:
        summary = element.getparent()
        location = summary.get("base_name", "") if summary is not None else ""
        settings = {pair.get("name", ""): pair.get("value", "") for pair in element.iterfind("{*}parameter")}
        for name, value in settings.items():
            if name.startswith(OWN_ORIGIN):
                format_name, _, origin = value.partition(" ")
                self.origins[origin, format_name] = None
        run = settings.get(OWN_RUN) or run_name(location if location not in ("", "NA") else self.path)
        known = self.spectra_files.setdefault(run, location + _suffix(summary, location))
        if PureWindowsPath(known).parent != PureWindowsPath(location).parent:
            run = location  # another run has the same name in another folder
            self.spectra_files[location] = location + _suffix(summary, location)
        declared = [declared_in(entry) for entry in element.iterfind("{*}*[@massdiff]")]
        self.software += f"\n{element.get('search_engine', '')} {element.get('search_engine_version', '')}"
        modifications = (
            *(self.parameters.modifications if self.parameters else ()),
            *(d.modification for d in declared if d.modification.mass),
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
        self.searches.append(_Search(run, declared, self.parameters.decoy_prefix if makes_decoys else None))


def _protein_lists(hits: Hits, searches: list[_Search]) -> pl.Series:
    """List each hit's proteins. Comet lists targets first, and leaves the prefix off a decoy's further ones."""
    prefixes = pl.Series([search.comet_decoy_prefix for search in searches], dtype=pl.String)
    links = hits.proteins.with_columns(prefix=prefixes.gather(hits.rows["search"].gather(hits.proteins["hit"] - 1)))
    protein, prefix = pl.col("protein"), pl.col("prefix")
    is_decoy = pl.when(pl.col("hit").is_first_distinct()).then(protein.str.starts_with(prefix).fill_null(False))
    links = links.with_columns(
        protein=pl.when(is_decoy.forward_fill()).then(prefix + protein.str.strip_prefix(prefix)).otherwise(protein)
    )
    links = links.filter(protein != "").unique(["hit", "protein"], keep="first", maintain_order=True)
    lists = links.group_by("hit", maintain_order=True).agg("protein")
    return hits.rows.select("hit").join(lists, "hit", how="left", maintain_order="left")["protein"]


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
    }
    hits = read_hits(path, handlers)
    searches = document.searches
    rows = hits.rows.with_columns(
        run=pl.Series([search.run for search in searches]).gather(hits.rows["search"]),
        peptide=peptides_of(hits, [search.declared for search in searches], path),
        proteins=_protein_lists(hits, searches),
    )
    names = {column: attribute for attribute, column in (QUERY_ATTRIBUTES | HIT_ATTRIBUTES).items()}
    rows = parse_integers(rows, {key: names[key] for key in ("scan", "charge", "engine_rank")}, path)
    rows = parse_numbers(
        rows, {key: names[key] for key in ("observed_mass", "calculated_mass", "retention_time", ION_MOBILITY)}, path
    )
    states_ids = bool(rows["native_id"].str.contains(NATIVE_ID).fill_null(False).all())
    rows = _spectrum_columns(rows).with_columns(
        flank(pl.col("before")), flank(pl.col("after")), pl.col(f"^{VOLTAGE}$").cast(pl.Float64, strict=False)
    )
    if RAW + OWN_NATIVE_ID in rows:
        rows = rows.with_columns(native_id=pl.coalesce(RAW + OWN_NATIVE_ID, "native_id")).drop(RAW + OWN_NATIVE_ID)
    descriptions = [hits.proteins.select("protein", "description")]
    if RAW + OWN_SCORE not in rows:  # our own accessions are already cut, and may hold blanks
        descriptions.append(split_headers(rows["proteins"].explode()))
        rows = rows.with_columns(pl.col("proteins").list.eval(accession(pl.element()).drop_nulls()))
    parameters = document.parameters or SearchParameters()
    files = {run: location for run, location in document.spectra_files.items() if location not in ("", "NA")}
    results = SearchResults(
        convert_to_proforma(rows, path),
        path,
        "pepxml",
        "",
        parameters,
        spectra_files=files,
        decoy_rule="flags of psmsift",  # pepXML has no others; without these, labelling turns to the accessions
    )
    results = replace(results, states_native_ids=states_ids, origins=tuple(document.origins))
    further = hits.proteins.filter(pl.col("before") != "")
    loci = further.with_columns(hits.rows["sequence"].gather(further["hit"] - 1), start=pl.lit(None, pl.String))
    results = with_descriptions(with_loci(results, loci), pl.concat(descriptions))
    if document.least_probability > 0:
        results = results.with_warning(
            f"PeptideProphet has removed hits below probability {document.least_probability:g}, "
            "so q-values from the rest cannot be trusted. Give the engine's own pepXML.",
            "failed",
        )
    return interpret_scores(results, document.software)
