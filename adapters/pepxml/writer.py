"""Write pepXML, streamed from the table."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

import polars as pl

from ... import __version__
from ...core.features.peptide import enzymatic_termini, missed_cleavages
from ...schemas.masses import ISOTOPE_STEP
from ...schemas.results import DISSOCIATION, ION_MOBILITY, SCORE, VOLTAGE, SearchResults, prefixed
from ..parsing.scores import OWN_DECOY, OWN_NATIVE_ID, OWN_NO_MASS, OWN_SCORE, OWN_SPECTRUM_ID
from ..writing import peak_lists
from ..writing.export import Export, Part, Piece, append, fill_precursor_masses, in_file_order, in_pieces, stream
from ..writing.markup import DECLARATION, constant, escape, escaped, fill, finite, joined, tag
from ..writing.protein_links import descriptions_of, protein_links
from . import modifications, summary

TITLE = "pepXML"
DROPS_SIGN = True  # of the charge
NEEDS_PRECURSOR = True

_NAMESPACE = "http://regis-web.systemsbiology.net/pepXML"
_ATTRIBUTES = {"matched_ions": "num_matched_ions", "total_ions": "tot_num_ions", "candidates": "num_matched_peptides"}
_SAME_MASS = 1e-4  # Mascot gives it hit by hit, as a rounded difference
_ACTIVATION_METHODS = ("ETD", "ECD", "CID", "ETD/CID", "HCD", "PQD", "IRMPD")


def _named(element: str, name: str, value: pl.Expr | str) -> pl.Expr:
    return fill(f'<{element} name="{constant(name)}" value="{{}}"/>\n', value)


def _confidence() -> list[pl.Expr | str]:
    """Build each hit's new scores.

    They follow the engine's, because Skyline lets the last of expect and percolator_qvalue win.
    """
    probability = (1 - pl.col("pep")).round(10)
    error = pl.col("massdiff")
    isotopes = (error / ISOTOPE_STEP).round()
    details = {
        "fval": finite("score"),
        "ntt": "termini",
        "nmc": "missed",
        "massd": (error - isotopes * ISOTOPE_STEP).round(6),
        "isomassd": isotopes.cast(pl.Int64),
    }
    result = (
        '<analysis_result analysis="peptideprophet">\n'
        '<peptideprophet_result probability="{}" all_ntt_prob="({},{},{})">\n'
    )
    return [
        _named("search_score", "percolator_score", finite("score")),
        _named("search_score", "percolator_PEP", finite("pep")),
        _named("search_score", "percolator_qvalue", finite("q_value")),
        fill(result + "<search_score_summary>\n", *[probability] * 4),
        *(_named("parameter", name, value) for name, value in details.items()),
        "</search_score_summary>\n</peptideprophet_result>\n</analysis_result>\n",
    ]


def _with_proteins(psms: pl.DataFrame, results: SearchResults, export: Export) -> pl.DataFrame:
    """Add the first protein's attributes as ``first_protein``, and the others' elements as ``other_proteins``."""
    links = protein_links(psms, results, export.fasta)
    links = links.with_columns(about=descriptions_of(links["protein"], results, export.fasta))
    attributes = joined(
        fill(' protein="{}"', escaped("protein")),
        fill(' protein_descr="{}"', escaped("about")),
        fill(' peptide_prev_aa="{}"', "before"),
        fill(' peptide_next_aa="{}"', "after"),
    )
    termini = fill(' num_tol_term="{}"', enzymatic_termini(summary.sample_enzyme(results.parameters)))
    is_first = pl.col("row").diff().ne_missing(0)
    links = links.select(
        "row",
        is_first=is_first,
        text=joined(attributes, pl.when(is_first | pl.col("before").is_not_null()).then(termini)),
    )
    others = links.filter(~pl.col("is_first")).select("row", other_proteins=fill("<alternative_protein{}/>\n", "text"))
    others = others.group_by("row").agg(pl.col("other_proteins").str.join(""))
    psms = psms.with_columns(first_protein=links.filter("is_first")["text"])
    return psms.join(others, "row", how="left", maintain_order="left")


def _hit(results: SearchResults, rescored: bool) -> pl.Expr:
    scores = prefixed(results.psms, SCORE)
    opening = '<search_hit hit_rank="{}" peptide="{}"{} num_tot_proteins="{}" calc_neutral_pep_mass="{}" massdiff="{}"'
    counts = {
        attribute: pl.col(SCORE + name).cast(pl.UInt32, strict=False)
        for name, attribute in _ATTRIBUTES.items()
        if name in scores
    }
    return joined(
        fill(
            opening,
            "rank",
            "sequence",
            "first_protein",
            pl.col("proteins").list.len().clip(1),
            "calculated_mass",
            "massdiff",
        ),
        *(fill(f' {attribute}="{{}}"', count) for attribute, count in counts.items()),
        fill(' num_missed_cleavages="{}">\n', "missed"),
        pl.col("other_proteins"),
        pl.col("modifications"),
        *(_named("search_score", name, finite(SCORE + name)) for name in scores if name not in _ATTRIBUTES),
        *(_confidence() if rescored else []),
        _named("parameter", OWN_SCORE, finite("engine_score")),
        _named("parameter", OWN_SPECTRUM_ID, escaped("spectrum_id")),
        _named("parameter", OWN_NATIVE_ID, escaped("unwritten_id")),
        _named("parameter", OWN_DECOY, pl.when("is_decoy").then(True)),
        _named("parameter", OWN_NO_MASS, "lacks_mass"),
        "</search_hit>\n",
    )


def _with_ids(psms: pl.DataFrame, results: SearchResults, run: str) -> pl.DataFrame:
    """Choose each spectrumNativeID. Readers prefer it to the scan, so one that the peak list lacks is left out."""
    location = peak_lists.location_of(results, run)
    written = pl.when(peak_lists.is_own_id(results, location)).then("native_id")
    if peak_lists.suffix_of(location).lower() == ".mgf":
        written = written.otherwise("title")  # as Comet does, since readers also find an MGF's spectra by title
    is_implied = (pl.col("native_id") == pl.coalesce(written, pl.format("scan={}", "scan"))).fill_null(False)
    return psms.with_columns(written_id=written, unwritten_id=pl.when(~is_implied).then("native_id"))


def _query(psms: pl.DataFrame, stem: str) -> pl.Expr:
    number = pl.coalesce("scan", "query").cast(pl.String).str.zfill(5)
    scan = pl.col("scan").cast(pl.UInt32, strict=False).fill_null(0)
    charge = pl.col("charge").abs()
    optional = {"retention_time_sec": "retention_time", "ion_mobility": ION_MOBILITY, "compensation_voltage": VOLTAGE}
    attributes = [fill(f' {name}="{{}}"', finite(column)) for name, column in optional.items() if column in psms]
    if DISSOCIATION in psms:
        known = pl.when(pl.col(DISSOCIATION).is_in(_ACTIVATION_METHODS)).then(DISSOCIATION)
        attributes.append(fill(' activation_method="{}"', known))
    return joined(
        fill(f'<spectrum_query spectrum="{constant(stem)}.{{}}.{{}}.{{}}"', number, number, charge),
        fill(' spectrumNativeID="{}"', escaped("written_id")),
        fill(' start_scan="{}" end_scan="{}"', scan, scan),
        fill(' precursor_neutral_mass="{}" assumed_charge="{}"', "observed_mass", charge),
        fill(' index="{}"', "query"),
        *attributes,
        ">\n<search_result>\n",
    )


def _write_run(file: BinaryIO, psms: pl.DataFrame, number: int, export: Export, date: str) -> None:
    results = export.searches[number]
    run = psms["run"][0]
    sites = modifications.site_masses(psms["peptide"])
    declared = modifications.declared(sites, psms["sequence"], results.parameters)
    file.write(summary.run_opening(number, run, declared, export).encode())
    if export.rescored:
        file.write(tag("analysis_timestamp", analysis="peptideprophet", time=date, id=1).encode())
    info = modifications.modification_info(sites, psms["sequence"], declared)
    psms = psms.with_row_index("row").join(info, "row", how="left", maintain_order="left")
    enzyme = summary.sample_enzyme(results.parameters)
    psms = _with_proteins(_with_ids(psms, results, run), results, export).with_columns(
        first=pl.col("query").is_first_distinct(),
        last=pl.col("query").is_last_distinct(),
        massdiff=(pl.col("observed_mass") - pl.col("calculated_mass")).round(7),
        termini=enzymatic_termini(enzyme),
        missed=missed_cleavages(psms["sequence"], enzyme),
    )
    opening = pl.when("first").then(_query(psms, summary.file_stem(results, run)))
    closing = pl.when("last").then(pl.lit("</search_result>\n</spectrum_query>\n"))
    stream(file, psms, joined(opening, _hit(results, export.rescored), closing))
    file.write(b"</msms_run_summary>\n")


def _write_piece(date: str, piece: Piece, export: Export) -> None:
    # A query has one charge and one mass, so a spectrum that was searched at several becomes several queries.
    spectrum = ["run", "spectrum_id", "charge"]
    query = [*spectrum, "observed_mass"]
    psms = fill_precursor_masses(in_file_order(piece.part.load(), export)).with_row_index("order")
    mass = pl.col("observed_mass")
    usual = mass.first().over(spectrum)
    mass = pl.when((mass - usual).abs() < _SAME_MASS).then(usual).otherwise(mass)
    psms = psms.with_columns(mass.round(7), pl.col("calculated_mass").round(7))
    psms = psms.with_columns(query=piece.start + pl.col("order").min().over(query).rank("dense")).sort("query", "order")
    with piece.path.open("wb") as file:
        for _, rows in psms.group_by("run", maintain_order=True):
            _write_run(file, rows, piece.part.search, export, date)


def write(parts: Sequence[Part], export: Export, path: Path) -> None:
    """Write hits as one pepXML file."""
    inputs = [export.searches[part.search].path for part in parts]
    # The inputs' date, not today's, so that the same input gives the same file.
    changed = max((source.stat().st_mtime for source in inputs if source.is_file()), default=0)
    date = datetime.fromtimestamp(changed, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    with in_pieces(parts, path) as pieces, path.open("wb") as file:
        export.each(partial(_write_piece, date), pieces)
        root = f'<msms_pipeline_analysis xmlns="{_NAMESPACE}" date="{date}" summary_xml="{escape(path.name)}">\n'
        file.write((DECLARATION + root).encode())
        if export.rescored:
            names = (tag("inputfile", name=source.name) for source in inputs)
            about = tag(
                "peptideprophet_summary", *names, version=f"psmsift {__version__}", author="psmsift", min_prob=0
            )
            file.write(tag("analysis_summary", about, analysis="peptideprophet", time=date).encode())
        for piece in pieces:
            append(file, piece)
        file.write(b"</msms_pipeline_analysis>\n")
