"""Read OpenMS's idXML. A spectrum is a spectrum reference or, without one, a time and a precursor.

OpenMS reads the peptides, whose notation is its own. The XML goes the way of all ours, so that errors name a line.
"""

import re
from collections import Counter
from functools import lru_cache, partial
from itertools import zip_longest
from pathlib import Path

import polars as pl

from ..schemas.engines import ENGINES, XTANDEM, engine_named
from ..schemas.enzymes import find_enzyme
from ..schemas.masses import PROTON
from ..schemas.parameters import SearchParameters
from ..schemas.peptidoform import peptide_masses, with_shifts
from ..schemas.results import SearchResults
from . import loading
from .parsing.fields import count_in, parse_integers, parse_numbers, refuse_crosslinks
from .parsing.files import run_name
from .parsing.loci import with_descriptions, with_loci
from .parsing.notation import convert_to_proforma, flank
from .parsing.scores import RAW, interpret_scores
from .parsing.settings import tolerance
from .parsing.titles import scan_in, shortened_id
from .parsing.xml_input import Element, Rows, read_elements


@lru_cache(maxsize=100_000)
def _peptide(text: str) -> str:
    if text.isalpha():
        return text
    import pyopenms

    try:
        peptide = pyopenms.AASequence.fromString(text)
    except (RuntimeError, TypeError):
        raise ValueError(f"OpenMS cannot read the peptide {text[:60]}") from None
    on_residues = (peptide[at].getModification() for at in range(peptide.size()))
    sites = (peptide.getNTerminalModification(), *on_residues, peptide.getCTerminalModification())
    tags = [
        (
            at,
            f"UNIMOD:{found.getUniModRecordId()}"
            if found.getUniModRecordId() > 0
            else f"{found.getDiffMonoMass():+.6f}",
        )
        for at, found in enumerate(sites)
        if found is not None
    ]
    return with_shifts(peptide.toUnmodifiedString(), tags)


def _user_params(element: Element) -> dict[str, str]:
    return {each.get("name", ""): each.get("value", "") for each in element.iterfind("{*}UserParam")}


@lru_cache(maxsize=10_000)
def _score_name(stated: str, is_higher_better: bool | None = None) -> str:
    """Name a score as its engine does.

    OpenMS often calls the main one by the engine's name, and adds ``_score`` once another has taken its place. Of
    X!Tandem's two scores, that is the hyperscore, unless the file says that lower is better.
    """
    name = stated.removesuffix("_score")
    engine = engine_named(name)
    if name.lower() != engine.name.lower().replace("!", "") and name.lower() != engine.name.lower():
        return name if any(each.score(name) for each in ENGINES) else stated
    if is_higher_better is None:
        is_higher_better = engine is XTANDEM or engine.scores[0].kind == "higher"
    kind = "higher" if is_higher_better else "evalue"
    return next((score.name for score in engine.scores if score.kind == kind), stated)


class _Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.parameters = SearchParameters()
        self.software: set[str] = set()
        self.accessions: dict[str, str] = {}
        self.files: list[str] = []  # of the present run
        self.spectra_files: dict[str, str] = {}
        self.origins: dict[str, str] = {}
        self.declared: Counter[tuple[str, bool]] = Counter()  # each main score, and whether higher is better
        self.lists = 0
        self.loci: list[tuple[str | None, ...]] = []
        self.descriptions: dict[str, str] = {}
        self.rows = Rows(
            "run", "native_id", "mz", "retention_time", "charge", "peptide", "before", "after", "engine_rank"
        )

    def on_parameters(self, element: Element) -> None:
        get = element.get
        self.parameters = SearchParameters(
            database=get("db", ""),
            enzyme=find_enzyme(get("enzyme", "")),
            missed_cleavages=count_in(get("missed_cleavages")),
            precursor_tolerance=tolerance(
                get("precursor_peak_tolerance"), "ppm" * (get("precursor_peak_tolerance_ppm") == "true")
            ),
            fragment_tolerance=tolerance(
                get("peak_mass_tolerance"), "ppm" * (get("peak_mass_tolerance_ppm") == "true")
            ),
        )

    def on_protein(self, element: Element) -> None:
        self.accessions[element.attrib["id"]] = element.attrib["accession"]
        self.descriptions[element.attrib["accession"]] = _user_params(element).get("Description", "")

    def on_proteins(self, element: Element) -> None:
        values = _user_params(element)
        listed = values.get("spectra_data", "").strip("[]") or values.get("file_origin", "")
        self.files = [name.strip() for name in listed.split(",") if name.strip()]

    def _run(self, values: dict[str, str]) -> str:
        """Name a spectrum's run: after its peak list or, in a merged file that names none, its file of origin."""
        file = self.files[int(values.get("id_merge_index", 0))] if self.files else values.get("file_origin")
        if not file:
            return run_name(self.path)
        if file.lower().endswith(".idxml"):
            return run_name(file) if self.origins.setdefault(run_name(file), file) == file else file
        return run_name(file) if self.spectra_files.setdefault(run_name(file), file) == file else file

    def on_spectrum(self, element: Element) -> None:
        self.software.add(element.getparent().get("search_engine", ""))
        self.lists += 1
        is_higher_better = element.get("higher_score_better") not in ("false", "0")
        main = _score_name(element.attrib["score_type"], is_higher_better)
        if main:
            self.declared[main, is_higher_better] += 1
        place = f"rt={element.get('RT')} mz={element.get('MZ')}" if element.get("RT") and element.get("MZ") else ""
        spectrum = {
            "run": self._run(_user_params(element)),
            "native_id": element.get("spectrum_reference") or place or f"query={self.lists}",
            "mz": element.get("MZ"),
            "retention_time": element.get("RT"),
            "hit_list": self.lists,
        }
        for rank, hit in enumerate(element.iterfind("{*}PeptideHit"), 1):
            values = _user_params(hit)
            if "xl_type" in values:
                refuse_crosslinks(pl.DataFrame({"line": [hit.sourceline]}), self.path)
            row = spectrum | {RAW + _score_name(name): value for name, value in values.items()}
            row[RAW + main] = hit.attrib["score"]
            row.update(
                line=hit.sourceline,
                engine_rank=str(rank),
                charge=hit.get("charge"),
                peptide=_peptide(hit.attrib["sequence"]),
                before=hit.get("aa_before", "")[:1],
                after=hit.get("aa_after", "")[:1],
                is_decoy=values.get("target_decoy") == "decoy",
            )
            proteins = [self.accessions[key] for key in hit.get("protein_refs", "").split()]
            self.rows.add(row, proteins)
            self._add_loci(hit, re.sub(r"\[[^\]]*\]|-", "", row["peptide"]), proteins)

    def _add_loci(self, hit: Element, sequence: str, proteins: list[str]) -> None:
        """Note where the peptide lies in each protein. OpenMS counts from 0, and writes -1 if it does not know."""
        lists = (hit.get(name, "").split() for name in ("start", "aa_before", "aa_after"))
        for protein, start, before, after in zip_longest(proteins, *lists):
            self.loci.append((sequence, protein, start and str(int(start) + 1), before, after))


def parse(path: Path) -> SearchResults:
    """Read an idXML file into the PSM table."""
    document = _Document(path)
    handlers = {
        "SearchParameters": document.on_parameters,
        "ProteinHit": document.on_protein,
        "ProteinIdentification": document.on_proteins,
        "PeptideIdentification": document.on_spectrum,
    }
    read_elements(path, handlers)
    rows = parse_integers(document.rows.table(), {"charge": "charge", "engine_rank": "rank"}, path)
    rows = convert_to_proforma(parse_numbers(rows, {"mz": "MZ", "retention_time": "RT"}, path), path)
    rows = rows.with_columns(
        flank(pl.col("before")),
        flank(pl.col("after")),
        spectrum_id=shortened_id(pl.col("native_id")),
        scan=scan_in(pl.col("native_id")),
        observed_mass=pl.col("mz") * pl.col("charge").abs() - PROTON * pl.col("charge"),
        calculated_mass=pl.Series(peptide_masses(rows["peptide"]), nan_to_null=True),  # the format has none
    )
    results = SearchResults(
        rows,
        path,
        "idxml",
        "",
        document.parameters,
        spectra_files=document.spectra_files,
        decoy_rule="target_decoy flags",
        states_native_ids=True,
    )
    results = with_descriptions(with_loci(results, document.loci), document.descriptions.items())
    return interpret_scores(
        results,
        "\n".join(sorted(document.software)),
        declared=max(document.declared, key=document.declared.__getitem__, default=None),
    )


read = partial(loading.read, format="idxml")
