"""Read X!Tandem's XML. A spectrum is a position in the peak list, so its charges compete."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from ..core.features.peptide import Features
from ..schemas.engines import XTANDEM
from ..schemas.enzymes import enzyme_with_rule
from ..schemas.masses import PROTON
from ..schemas.parameters import Modification, SearchParameters
from ..schemas.results import SearchResults
from ..schemas.spectra import Spectra
from . import loading
from .parsing.fields import count_in, number_in, parse_integers, parse_numbers
from .parsing.files import run_name
from .parsing.loci import with_descriptions, with_loci
from .parsing.notation import convert_to_proforma, flank, modified_peptide
from .parsing.scores import RAW, interpret_scores
from .parsing.settings import with_settings
from .parsing.titles import midpoint, scan_in, seconds_in
from .parsing.xml_input import Element, Rows, read_elements

_SCORES = {re.sub(r"^(.)(score|ions)$", r"\1_\2", score.name): score.name for score in XTANDEM.scores}
_NO_PEAKS = np.empty((0, 2))
_OTHER_CHARGE = 100_000_000  # added to a spectrum's id when it is tried at another charge


class _Document:
    def __init__(self) -> None:
        self.settings: dict[str, str] = {}
        self.title: str | None = None
        self.lists = 0
        self.peaks: list[np.ndarray] = []  # of each model group; none if the search did not write spectra
        self.trace = _NO_PEAKS
        self.loci: dict[tuple[str, str], tuple[str, ...]] = {}
        self.descriptions: dict[str, str] = {}
        self.rows = Rows(
            "id", "title", "charge", "observed", "calculated", "retention_time", "peptide", "before", "after"
        )

    def on_group(self, group: Element) -> None:
        kind = group.get("type")
        if kind == "parameters":
            self.settings |= {note.get("label", ""): (note.text or "").strip() for note in group.iterfind("{*}note")}
        elif kind == "support":
            if title := group.findtext("{*}note[@label='Description']"):
                self.title = title.strip()
            if (trace := group.find("{*}trace[@type='tandem mass spectrum']")) is not None:
                self.trace = _peaks(trace)
        elif kind == "model":
            self._add_candidates(group)
            self.peaks.append(self.trace)
            self.title, self.trace = None, _NO_PEAKS

    def _add_candidates(self, group: Element) -> None:
        """Add a row for each distinct peptide of a spectrum's group.

        A peptide stands once under each of its proteins, and tied peptides share the group.
        """
        self.lists += 1
        candidates: dict[str, tuple[Element, list[str]]] = {}
        for protein in group.iterfind("{*}protein"):
            description = (protein.findtext("{*}note[@label='description']") or protein.get("label", "")).strip()
            name = "".join(description.split()[:1])
            if description.endswith(":reversed") and not name.endswith(":reversed"):
                name += ":reversed"
            self.descriptions[name] = "".join(description.split(maxsplit=1)[1:])
            for domain in protein.iterfind("{*}peptide/{*}domain"):
                place = (domain.attrib["start"], domain.get("pre", "")[-1:], domain.get("post", "")[:1])
                self.loci.setdefault((domain.attrib["seq"], name), place)
                candidates.setdefault(_peptide(domain), (domain, []))[1].append(name)
        for peptide, (domain, proteins) in candidates.items():
            row = {RAW + name: domain.get(key) for key, name in _SCORES.items() if key in domain.attrib}
            row.update(
                id=group.attrib["id"],
                charge=group.get("z"),
                observed=group.get("mh"),
                retention_time=group.get("rt"),
                title=self.title,
                hit_list=self.lists,
                line=domain.sourceline,
                peptide=peptide,
                calculated=domain.get("mh"),
                before=domain.get("pre", "")[-1:],
                after=domain.get("post", "")[:1],
            )
            self.rows.add(row, proteins)


def _peaks(trace: Element) -> np.ndarray:
    """Read a spectrum as (peaks, 2). It is the one that X!Tandem scored: usually 50 peaks, in whole percent."""
    mz, intensity = (np.array(trace.findtext(f"{{*}}{axis}data/{{*}}values", "").split(), float) for axis in "XY")
    if len(mz) != len(intensity) or not np.isfinite([mz, intensity]).all():
        raise ValueError("a spectrum's m/z values and intensities do not pair up")
    return np.column_stack([mz, intensity])


def _with_spectra(results: SearchResults, peaks: list[np.ndarray]) -> SearchResults:
    """Attach the spectra that the file holds, one for each hit list."""
    if not any(map(len, peaks)):
        return results
    row = pl.col("hit_list") - 1
    charge = pl.col("charge")
    described = results.psms.unique("hit_list").select(
        row,
        "native_id",
        "title",
        "scan",
        "retention_time",
        precursor_mz=pl.col("observed_mass") / charge.abs() + PROTON,
        charges=pl.concat_list(charge),
    )
    lists = pl.DataFrame({"hit_list": np.arange(len(peaks))})
    table = lists.join(described, "hit_list", how="left", maintain_order="left").drop("hit_list")
    spectra = replace(Spectra.collect([], peaks), table=table)
    has_peaks = pl.lit(pl.Series(spectra.peak_counts > 0)).gather(row)
    return replace(results, spectra=spectra).with_columns(spectrum_row=pl.when(has_peaks).then(row))


def _peptide(domain: Element) -> str:
    sequence = domain.attrib["seq"]
    start = int(domain.attrib["start"])
    shifts = [
        (int(site.attrib["at"]) - start + 1, number_in(site.get("modified")), "") for site in domain.iterfind("{*}aa")
    ]
    if not all(0 < at <= len(sequence) and mass is not None for at, mass, _ in shifts):
        raise ValueError("a modification has no mass or lies outside its peptide")
    return modified_peptide(sequence, shifts)


def _parameters(settings: dict[str, str]) -> SearchParameters:
    get = settings.get
    modifications = [
        Modification(site.replace("[", "n").replace("]", "c"), float(mass), fixed)
        for key, fixed in (("residue, modification mass", True), ("residue, potential modification mass", False))
        for mass, site in re.findall(r"([+-]?\d+\.?\d*)@([A-Z\[\]])", get(key, ""))
    ]
    enzyme = None
    if rule := re.fullmatch(r"\[([A-Z]+)\]\|([\[{])([A-Z]+)[\]}]", get("protein, cleavage site", "")):
        left, bracket, right = rule.groups()
        c_terminal = left != "X" or right == "X"
        enzyme = enzyme_with_rule("", left if c_terminal else right, right if bracket == "{" else "", c_terminal)
    parameters = SearchParameters(
        engine_version=get("process, version", ""),
        database=get("list path, sequence source #1", ""),
        enzyme=enzyme,
        specific_termini=1 if get("protein, cleavage semi") == "yes" else 2,
        missed_cleavages=count_in(get("scoring, maximum missed cleavage sites")),
        modifications=tuple(modifications),
        average_fragments=get("spectrum, fragment mass type") == "average",
        ion_series=tuple(series for series in "abcxyz" if get(f"scoring, {series} ions") == "yes"),
    )
    return with_settings(parameters, settings)


def parse(path: Path) -> SearchResults:
    """Read an X!Tandem result file into the PSM table."""
    document = _Document()
    read_elements(path, {"group": document.on_group})
    settings = document.settings
    rows = parse_integers(document.rows.table(), {"id": "id", "charge": "z"}, path, required=True)
    rows = parse_numbers(rows, {"observed": "mh", "calculated": "mh"}, path, required=True)
    source = settings.get("spectrum, path", "")
    number = pl.col("id") % _OTHER_CHARGE
    title = pl.col("title")
    native_id = pl.format("index={}", number - 1)
    vendors_id = pl.lit(None, pl.String)
    if source.lower().endswith(".mzml"):
        vendors_id = title.str.extract(r"^((?:[a-z]\w*=\S+ )+[a-z]\w*=\S+)")
    if source.lower().endswith((".mzml", ".mzxml")):
        native_id = pl.format("scan={}", pl.coalesce(scan_in(title), number))
    rows = rows.with_columns(
        flank(pl.col("before")),
        flank(pl.col("after")),
        run=pl.lit(run_name(source or path)),
        native_id=pl.coalesce(vendors_id, native_id),
        spectrum_id=native_id,
        scan=pl.coalesce(scan_in(native_id), scan_in(title)),
        retention_time=pl.coalesce(midpoint(pl.col("retention_time")), seconds_in(title)),
        observed_mass=pl.col("observed") - PROTON,
        calculated_mass=pl.col("calculated") - PROTON,
        engine_rank=pl.lit(1),
    )
    files = {run_name(source): source} if source else {}
    results = SearchResults(
        convert_to_proforma(rows, path), path, "xtandem", "", _parameters(settings), spectra_files=files
    )
    results = with_loci(results, (key + place for key, place in document.loci.items()))
    results = _with_spectra(with_descriptions(results, document.descriptions.items()), document.peaks)
    if settings.get("refine") == "yes":
        results = results.with_warning(
            "Refinement was on, which favours targets and makes q-values too low. Search with refine = no.", "failed"
        )
    limit = number_in(settings.get("output, maximum valid expectation value"))
    if settings.get("output, results") == "valid" and limit is not None and limit < 1:
        results = results.with_warning(
            f"Only hits with expect below {limit:g} were written. Search with 'output, results' = all.", "inconclusive"
        )
    return interpret_scores(results, XTANDEM.name)


def derived_features(scores: Mapping[str, pl.Expr]) -> Features:
    """Combine the scores of X!Tandem or MSFragger, in whichever format they come."""
    features: Features = {}
    if "hyperscore" in scores and "nextscore" in scores:
        features["deltaScore"] = scores["hyperscore"] - scores["nextscore"]
    for series in "abcxyz":
        if f"{series}ions" in scores:
            features[f"frac_ion_{series}"] = scores[f"{series}ions"] / pl.col("sequence").str.len_bytes()
    return features


read = partial(loading.read, format="xtandem")
