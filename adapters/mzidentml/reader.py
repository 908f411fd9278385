"""Read mzIdentML 1.0 to 1.3. A spectrum is a spectrumID within a spectra file, so its charges compete.

Nothing is validated, because several engines write files that fail the schema.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from ...core.chemistry.mass_inference import first_matching
from ...schemas.engines import engine_named
from ...schemas.errors import InputError
from ...schemas.masses import PROTON, residue_mass
from ...schemas.parameters import Modification, SearchParameters
from ...schemas.peptidoform import bare_sequence, canonical, peptide_masses
from ...schemas.results import DISSOCIATION, ION_MOBILITY, VOLTAGE, SearchResults
from ..parsing.fields import number_in, parse_integers, parse_numbers
from ..parsing.files import run_name
from ..parsing.loci import LOCUS_COLUMNS, with_descriptions, with_loci
from ..parsing.notation import flank, modified_peptide, with_proforma
from ..parsing.scores import RAW, with_scores
from ..parsing.settings import OWN_GUESSED_IDS
from ..parsing.titles import first_number, midpoint, scan_in, seconds_in
from ..parsing.xml_input import Element, Rows, discard, local_name, read_elements
from .settings import mass_tables, read_protocol
from .terms import DISSOCIATION_NAME, RESULT_FORMATS

_SPECTRUM_TERMS = {
    "MS:1000796": "title",
    **dict.fromkeys(("MS:1001115", "MS:1000797", "MS:1003057"), "scan"),
    **dict.fromkeys(("MS:1000016", "MS:1000894", "MS:1001114"), "retention_time"),
    **dict.fromkeys(("MS:1002815", "MS:1002476"), ION_MOBILITY),  # inverse reduced mobility, drift time
    "MS:1001581": VOLTAGE,
    DISSOCIATION_NAME: DISSOCIATION,
    "MS:1001030": RAW + "MS:1001030",
    "MS:1001370": RAW + "MS:1001370",
    "MS:1001371": RAW + "MS:1001371",
}
_CROSSLINK_TERMS = ("MS:1002509", "MS:1002510", "MS:1002511")
_NUMBERS = {"observed_mz": "experimentalMassToCharge", "calculated_mz": "calculatedMassToCharge"}
_UNPLACED = "?"


def _either(element: Element, name: str, old_name: str) -> str:
    """Read a reference, which version 1.0 capitalises differently."""
    value = element.get(name, element.get(old_name))
    if value is None:
        raise KeyError(name)
    return value


class _Document:
    def __init__(self) -> None:
        self.accessions: dict[str, str] = {}
        self.peptides: dict[str, str] = {}
        self.evidence: dict[str, tuple[str, bool, str | None, str | None]] = {}
        self.locations: dict[str, tuple[str, str]] = {}
        self.term_names: dict[str, str] = {}
        self.software: list[tuple[str, str]] = []
        self.protocols: list[SearchParameters] = []
        self.mass_tables: dict[str, list[Modification]] = {}
        self.peptide_of_evidence: dict[str, str] = {}
        self.database = ""
        self.decoy_regexp = ""
        self.guessed_ids = False
        self.origins: list[tuple[str, str]] = []
        self.descriptions: dict[str, str] = {}
        self.loci: list[tuple[str | None, ...]] = []
        self.results = 0
        self.rows = Rows(
            "source",
            "native_id",
            "title",
            "scan",
            "retention_time",
            "unit",
            "mass_table",
            ION_MOBILITY,
            "charge",
            "engine_rank",
            "peptide",
            "before",
            "after",
            *_NUMBERS,
        )

    def on_software(self, element: Element) -> None:
        names = [element.get("name", ""), *(term.get("name", "") for term in element.iterfind("{*}SoftwareName/*"))]
        self.software.append((" ".join(names), element.get("version", "")))

    def on_protein(self, element: Element) -> None:
        self.accessions[element.attrib["id"]] = element.get("accession") or element.attrib["id"]
        for term in element:
            if term.get("accession") == "MS:1001088":
                self.descriptions[self.accessions[element.attrib["id"]]] = term.get("value", "")

    def on_peptide(self, element: Element) -> None:
        sequence = ""
        shifts = []
        for child in element:
            name = local_name(child)
            if name in ("PeptideSequence", "peptideSequence"):
                sequence = "".join((child.text or "").split())
            elif name == "SubstitutionModification" and child.get("location"):
                at = int(child.get("location"))
                residue = child.attrib["replacementResidue"]
                if residue_mass(residue) > 0 and 0 < at <= len(sequence):
                    sequence = sequence[: at - 1] + residue + sequence[at:]
            elif name == "Modification":
                terms = [term.get("accession", "") for term in child]
                if any(term in _CROSSLINK_TERMS for term in terms):
                    raise InputError(
                        "holds crosslinked peptides, which psmsift cannot rescore",
                        "Use a crosslink tool such as xiFDR.",
                    )
                accession = next((term for term in terms if term.startswith("UNIMOD:")), "")
                mass = number_in(child.get("monoisotopicMassDelta") or child.get("avgMassDelta"))
                shifts.append((int(child.get("location", -1)), mass, accession))
        placed = all(0 <= at <= len(sequence) + 1 and (mass is not None or name) for at, mass, name in shifts)
        self.peptides[element.attrib["id"]] = modified_peptide(sequence, shifts) if placed else _UNPLACED

    def on_evidence(self, element: Element) -> None:
        protein = _either(element, "dBSequence_ref", "DBSequence_Ref")
        entry = (
            self.accessions[protein],
            element.get("isDecoy") in ("true", "1"),
            element.get("pre"),
            element.get("post"),
        )
        self.evidence[element.attrib["id"]] = entry
        self.peptide_of_evidence[element.attrib["id"]] = element.get("peptide_ref", "")
        peptide = element.get("peptide_ref")
        if peptide is None and local_name(item := element.getparent()) == "SpectrumIdentificationItem":  # version 1.0
            item.set("evidence", f"{item.get('evidence', '')}\n{element.get('id')}")
            peptide = item.get("Peptide_ref")
        self.loci.append((self.peptides.get(peptide or ""), entry[0], element.get("start"), *entry[2:]))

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

    def _add_term(self, row: dict[str, Any], term: Element) -> None:
        value = term.get("value")
        if value:
            key = term.get("accession") or term.get("name", "")
            if key not in self.term_names:
                self.term_names[key] = term.get("name") or key
            column = _SPECTRUM_TERMS.get(key)
            row[column or RAW + key] = value
            if column == "retention_time":
                row["unit"] = term.get("unitAccession", "") + term.get("unitName", "")

    def on_result(self, element: Element) -> None:
        self.results += 1
        spectrum = {
            "source": element.get("spectraData_ref") or element.get("SpectraData_ref") or "",
            "native_id": element.attrib["spectrumID"],
            "hit_list": self.results,
        }
        items = []
        for child in element:
            if child.tag.endswith("Item"):
                items.append(child)
            elif child.get("accession") in _SPECTRUM_TERMS:
                self._add_term(spectrum, child)
        for item in items:
            get = item.get
            row = spectrum | {
                "line": item.sourceline,
                "charge": get("chargeState"),
                "engine_rank": get("rank"),
                "observed_mz": get("experimentalMassToCharge"),
                "calculated_mz": get("calculatedMassToCharge"),
                "peptide": self.peptides[get("peptide_ref") or get("Peptide_ref") or self._peptide_by_evidence(item)],
                "mass_table": get("massTable_ref") or get("MassTable_ref"),
            }
            links = [self.evidence[key] for key in get("evidence", "").split("\n")[1:]]
            for child in item:
                if (reference := child.get("peptideEvidence_ref")) is not None:
                    links.append(self.evidence[reference])
                else:
                    self._add_term(row, child)
            targets = [link for link in links if not link[1]]
            if links:
                row["is_decoy"] = not targets
                (_, _, row["before"], row["after"]) = (targets or links)[0]
            self.rows.add(row, [link[0] for link in links])

    def _peptide_by_evidence(self, item: Element) -> str:
        """Find the peptide of an item that leaves it to its evidence, as version 1.1 allows."""
        for link in item.iterfind("{*}PeptideEvidenceRef"):
            return self.peptide_of_evidence[link.attrib["peptideEvidence_ref"]]
        raise KeyError("peptide_ref")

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


def _spectrum_columns(runs: dict[str, str], software: str, path: Path) -> dict[str, pl.Expr]:
    # Tide gives the first and last scan.
    native_id = pl.col("native_id").str.replace(r"^(\d+)-\d+$", "scan=$1")
    run = pl.col("source").replace(runs)
    # Crux writes a range of scans, and Comet a bare scan. Another writer's bare number may be a position.
    bare = r"^(\d+)(?:-\d+)?$" if "comet" in software.lower() else r"^(\d+)-\d+$"
    bare_scan = native_id.str.extract(bare).cast(pl.Int64, strict=False)
    one_per_file = native_id.str.starts_with("file=")
    minutes = pl.col("unit").str.contains("UO:0000031|minute").fill_null(False)
    return {
        "run": pl.when(one_per_file & (run.n_unique() > 1) & (run.n_unique() <= native_id.n_unique()))
        .then(pl.lit(run_name(path)))
        .otherwise(run),
        "native_id": native_id,
        "spectrum_id": native_id,
        "scan": pl.coalesce(scan_in(native_id), first_number(pl.col("scan")), scan_in(pl.col("title")), bare_scan),
        "retention_time": pl.coalesce(
            midpoint(pl.col("retention_time")) * pl.when(minutes).then(60).otherwise(1), seconds_in(pl.col("title"))
        ),
    }


def _with_labelled_cysteine(peptides: pl.Series, shifts: list[Modification]) -> pl.Series:
    """Label the nitrogen of carbamidomethyl too, as Mascot does in a 15N search. Glycine's shift is that of one."""
    nitrogen = next((shift.mass for shift in shifts if shift.site == "G"), 0.0)
    labelled = canonical(peptides, shifts).str.replace_all(
        "[Carbamidomethyl]", f"[Carbamidomethyl][{nitrogen:+}]", literal=True
    )
    return canonical(labelled)


def _with_mass_tables(psms: pl.DataFrame, tables: dict[str, list[Modification]]) -> pl.DataFrame:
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


def _with_protons(psms: pl.DataFrame, parameters: SearchParameters) -> pl.DataFrame:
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


def _with_carried(results: SearchResults, document: _Document) -> SearchResults:
    """Add what only the outputs need."""
    loci = pl.DataFrame(document.loci, dict.fromkeys(LOCUS_COLUMNS, pl.String), orient="row")
    results = with_loci(results, loci.with_columns(bare_sequence(pl.col("sequence"))))
    results = replace(
        with_descriptions(results, document.descriptions.items()), states_native_ids=not document.guessed_ids
    )
    if not document.is_ours:
        return results
    parameters = replace(results.parameters, decoy_regexp=document.decoy_regexp)
    return replace(results, parameters=parameters, origins=tuple(document.origins))


def parse(path: Path) -> SearchResults:
    """Read an mzIdentML file into the PSM table."""
    document = _Document()
    handlers = {
        "AnalysisSoftware": document.on_software,
        "DBSequence": document.on_protein,
        "Peptide": document.on_peptide,
        "PeptideEvidence": document.on_evidence,
        "SpectrumIdentificationProtocol": document.on_protocol,
        "SourceFile": document.on_source,
        "SearchDatabase": document.on_database,
        "SpectraData": document.on_spectra,
        "SpectrumIdentificationResult": document.on_result,
        "ProteinAmbiguityGroup": discard,
    }
    read_elements(path, handlers)
    rows = parse_numbers(document.rows.table(), {**_NUMBERS, ION_MOBILITY: "ion mobility"}, path)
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
    results = _with_carried(results, document)
    results = results.without(pl.col("peptide") == _UNPLACED, "a modification has no position or no mass")
    if "DTASelect" in software:
        results = results.with_warning("DTASelect has filtered these hits, so q-values from them cannot be trusted.")
    psms = _with_mass_tables(with_proforma(results.psms, path), document.mass_tables)
    results = with_scores(replace(results, psms=_with_protons(psms, parameters)), software, document.term_names)
    engine = results.parameters.engine
    version = next((version for name, version in document.software if engine_named(name).name == engine.name), "")
    return replace(results, parameters=replace(results.parameters, engine_version=version))
