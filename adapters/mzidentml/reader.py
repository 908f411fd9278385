"""Read mzIdentML 1.0 to 1.3. A spectrum is a spectrumID within a spectra file, so its charges compete.

Nothing is validated, because several engines write files that fail the schema.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from ...core.chemistry.mass_inference import first_matching
from ...schemas.engines import engine_named
from ...schemas.errors import InputError
from ...schemas.masses import PROTON
from ...schemas.parameters import Modification, SearchParameters
from ...schemas.peptidoform import bare_sequence, canonical, peptide_masses
from ...schemas.results import ION_MOBILITY, VOLTAGE, SearchResults
from ..parsing.fields import parse_integers, parse_numbers
from ..parsing.files import run_name
from ..parsing.loci import with_descriptions, with_loci
from ..parsing.notation import convert_to_proforma, flank
from ..parsing.scores import interpret_scores
from ..parsing.settings import OWN_GUESSED_IDS
from ..parsing.titles import first_number, midpoint, scan_in, seconds_in, seconds_per
from ..parsing.xml_input import Element
from .bulk import UNPLACED, Bulk, read_bulk, require
from .settings import mass_tables, read_protocol
from .terms import RESULT_FORMATS

_NUMBERS = {"observed_mz": "experimentalMassToCharge", "calculated_mz": "calculatedMassToCharge"}


class _Document:
    """Collects what stands around the bulk."""

    def __init__(self) -> None:
        self.locations: dict[str, tuple[str, str]] = {}
        self.software: list[tuple[str, str]] = []
        self.protocols: list[SearchParameters] = []
        self.mass_tables: dict[str, list[Modification]] = {}
        self.database = ""
        self.decoy_regexp = ""
        self.guessed_ids = False
        self.origins: list[tuple[str, str]] = []

    def on_software(self, element: Element) -> None:
        names = [element.get("name", ""), *(term.get("name", "") for term in element.iterfind("{*}SoftwareName/*"))]
        self.software.append((" ".join(names), element.get("version", "")))

    def on_protocol(self, element: Element) -> None:
        self.protocols.append(read_protocol(element))
        self.mass_tables |= mass_tables(element)
        self.guessed_ids |= element.find(f"*/{{*}}userParam[@name='{OWN_GUESSED_IDS}']") is not None

    def on_source(self, element: Element) -> None:
        formats = {term.get("accession") for term in element.iterfind("{*}FileFormat/*")}
        name = next((name for name, (accession, _) in RESULT_FORMATS.items() if accession in formats), "")
        self.origins.append((element.get("location", ""), name))

    def on_database(self, element: Element) -> None:
        self.database = self.database or element.get("location", "")
        for term in element.iterfind("{*}cvParam[@accession='MS:1001283']"):
            self.decoy_regexp = self.decoy_regexp or term.get("value", "")

    @property
    def is_ours(self) -> bool:
        return any(name.startswith("psmsift") for name, _ in self.software)

    def on_spectra(self, element: Element) -> None:
        self.locations[element.attrib["id"]] = (element.get("name", ""), element.get("location", ""))

    def runs(self, sources: pl.Series, path: Path) -> dict[str, str]:
        """Name the run of each spectra reference. Files that have one name in different folders keep their folders."""
        if len(self.locations) > 1 and (sources == "").any():
            raise InputError(
                "names several spectra files, but not the one of each result",
                "Export one file for each run, or add spectraData_ref.",
                path,
            )
        places = {source: self.locations.get(source, ("", "")) for source in sources.unique()}
        if len(places) == len(self.locations) == 1:  # Comet's reference does not match the id
            places = dict.fromkeys(places, next(iter(self.locations.values())))
        ours = self.is_ours
        runs = {
            source: (ours and name) or run_name(location or name or path) for source, (name, location) in places.items()
        }
        if len(set(runs.values())) < len(set(places.values())):
            return {source: location or source for source, (_, location) in places.items()}
        return runs


def _looked_up(table: pl.DataFrame, targets: pl.DataFrame, reference: str) -> pl.DataFrame:
    return table.join(targets.unique(reference, keep="last"), reference, how="left", maintain_order="left")


def _resolved(bulk: Bulk, path: Path) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Follow the references. Returns the hits with their peptides and proteins, and the evidence with the same."""
    evidence = _looked_up(bulk.evidence, bulk.proteins.drop("description"), "protein_ref")
    require(evidence, "protein", "PeptideEvidence", path, "protein_ref")
    links = _looked_up(bulk.links, evidence.drop("line", "start"), "evidence_ref").sort("hit", maintain_order=True)
    require(links, "protein", "SpectrumIdentificationResult", path, "evidence_ref")
    is_first = pl.col("hit").is_first_distinct()
    # The flanks are those of the first target, and a hit is a decoy only if it has none.
    leading = links.sort("is_decoy", maintain_order=True).filter(is_first).select("hit", "is_decoy", "before", "after")
    proteins = (
        links.unique(["hit", "protein"], keep="first", maintain_order=True).group_by("hit").agg(proteins="protein")
    )
    rows = _looked_up(_looked_up(bulk.rows, leading, "hit"), proteins, "hit")
    # Version 1.1 lets an item leave its peptide to its evidence.
    rows = _looked_up(rows, links.filter(is_first).select("hit", of_evidence="peptide_ref"), "hit")
    rows = _looked_up(rows.with_columns(pl.coalesce("peptide_ref", "of_evidence")), bulk.peptides, "peptide_ref")
    require(rows, "peptide", "SpectrumIdentificationResult", path, "peptide_ref")
    return rows, _looked_up(evidence, bulk.peptides, "peptide_ref")


def _spectrum_columns(runs: dict[str, str], software: str, path: Path) -> dict[str, pl.Expr]:
    # Tide gives the first and last scan.
    native_id = pl.col("native_id").str.replace(r"^(\d+)-\d+$", "scan=$1")
    run = pl.col("source").replace(runs)
    # Crux writes a range of scans, and Comet a bare scan. Another writer's bare number may be a position.
    bare = r"^(\d+)(?:-\d+)?$" if "comet" in software.lower() else r"^(\d+)-\d+$"
    bare_scan = native_id.str.extract(bare).cast(pl.Int64, strict=False)
    one_per_file = native_id.str.starts_with("file=")
    return {
        "run": pl.when(one_per_file & (run.n_unique() > 1) & (run.n_unique() <= native_id.n_unique()))
        .then(pl.lit(run_name(path)))
        .otherwise(run),
        "native_id": native_id,
        "spectrum_id": native_id,
        "scan": pl.coalesce(scan_in(native_id), first_number(pl.col("scan")), scan_in(pl.col("title")), bare_scan),
        "retention_time": pl.coalesce(
            midpoint(pl.col("retention_time")) * seconds_per(pl.col("unit")), seconds_in(pl.col("title"))
        ),
    }


def _with_labelled_cysteine(peptides: pl.Series, shifts: list[Modification]) -> pl.Series:
    """Label the nitrogen of carbamidomethyl too, as Mascot does in a 15N search. Glycine's shift is that of one."""
    nitrogen = next((shift.mass for shift in shifts if shift.site == "G"), 0.0)
    labelled = canonical(peptides, shifts).str.replace_all(
        "[Carbamidomethyl]", f"[Carbamidomethyl][{nitrogen:+}]", literal=True
    )
    return canonical(labelled)


def _apply_mass_tables(psms: pl.DataFrame, tables: dict[str, list[Modification]]) -> pl.DataFrame:
    """Give each hit the shifts of its mass table, unless its peptide has the calculated mass without them."""
    peptides = psms["peptide"].clone()
    for name, shifts in tables.items():
        rows = (psms["mass_table"].fill_null(name if len(tables) == 1 else "") == name).arg_true()
        if shifts and len(rows):
            labelled = partial(canonical, fixed=shifts)
            readings = [labelled, canonical, partial(_with_labelled_cysteine, shifts=shifts)]
            peptides.scatter(
                rows, first_matching(peptides.gather(rows), psms["calculated_mass"].gather(rows), readings)
            )
    return psms.with_columns(peptides)


def _restore_protons(psms: pl.DataFrame, parameters: SearchParameters) -> pl.DataFrame:
    """Mend masses that lack their protons.

    The usual converter of OMSSA results divides neutral masses by the charge and calls that m/z.
    """
    protons = pl.col("charge") * PROTON
    calculated = pl.col("calculated_mass")
    ours = pl.Series(peptide_masses(canonical(psms["peptide"], parameters.fixed_modifications, stack=False)))
    lacking = psms.select(((calculated + protons - ours).abs() < 0.1).fill_null(False)).to_series()
    if lacking.sum() < 0.05 * len(psms) or not lacking.any():
        return psms
    error = pl.col("observed_mass") - calculated
    observed_too = psms.filter(lacking).select((error / protons).median() < 0.5).item()
    masses = pl.col("calculated_mass", "observed_mass") if observed_too else calculated
    return psms.with_columns(masses + pl.when(lacking).then(protons).otherwise(0))


def _with_carried(results: SearchResults, document: _Document, bulk: Bulk, evidence: pl.DataFrame) -> SearchResults:
    """Add what only the outputs need."""
    results = with_loci(results, evidence.with_columns(sequence=bare_sequence(pl.col("peptide"))))
    results = replace(with_descriptions(results, bulk.proteins), states_native_ids=not document.guessed_ids)
    if not document.is_ours:
        return results
    parameters = replace(results.parameters, decoy_regexp=document.decoy_regexp)
    return replace(results, parameters=parameters, origins=tuple(document.origins))


def parse(path: Path) -> SearchResults:
    """Read an mzIdentML file into the PSM table."""
    document = _Document()
    handlers = {
        "AnalysisSoftware": document.on_software,
        "SpectrumIdentificationProtocol": document.on_protocol,
        "SourceFile": document.on_source,
        "SearchDatabase": document.on_database,
        "SpectraData": document.on_spectra,
    }
    bulk = read_bulk(path, handlers)
    rows, evidence = _resolved(bulk, path)
    rows = parse_numbers(rows, {**_NUMBERS, ION_MOBILITY: "ion mobility"}, path)
    rows = rows.with_columns(pl.col(f"^{VOLTAGE}$").cast(pl.Float64, strict=False))
    rows = parse_integers(rows, {"charge": "chargeState", "engine_rank": "rank"}, path)
    runs = document.runs(rows["source"], path)
    software = "\n".join(name for name, _ in document.software)
    charge = pl.col("charge")
    rows = rows.with_columns(
        flank(pl.col("before")),
        flank(pl.col("after")),
        **_spectrum_columns(runs, software, path),
        observed_mass=pl.col("observed_mz") * charge.abs() - charge * PROTON,
        calculated_mass=pl.when(pl.col("calculated_mz") > 0).then(
            pl.col("calculated_mz") * charge.abs() - charge * PROTON
        ),
        engine_rank=pl.col("engine_rank")
        + pl.when(pl.col("engine_rank").min() == 0).then(1).otherwise(0),  # Comet 2020 counts from 0
    )
    parameters = replace(next(iter(document.protocols), SearchParameters()), database=document.database)
    files = {runs[source]: place[1] for source, place in document.locations.items() if source in runs}
    results = SearchResults(rows, path, "mzid", "", parameters, spectra_files=files, decoy_rule="isDecoy flags")
    results = _with_carried(results, document, bulk, evidence)
    results = results.without(pl.col("peptide") == UNPLACED, "a modification has no position or no mass")
    if "DTASelect" in software:
        results = results.with_warning(
            "DTASelect has filtered these hits, so q-values from them cannot be trusted.", "failed"
        )
    psms = _apply_mass_tables(convert_to_proforma(results.psms, path), document.mass_tables)
    term_names = dict(bulk.term_names.unique("key", keep="first").iter_rows())
    results = interpret_scores(replace(results, psms=_restore_protons(psms, parameters)), software, term_names)
    engine = results.parameters.engine
    version = next((version for name, version in document.software if engine_named(name).name == engine.name), "")
    return replace(results, parameters=replace(results.parameters, engine_version=version))
