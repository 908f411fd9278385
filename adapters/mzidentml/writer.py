"""Write mzIdentML 1.2, streamed from the table."""

from pathlib import Path
from typing import BinaryIO

import polars as pl

from ...schemas.peptidoform import modification_sites, resolve_tag
from ...schemas.results import SCORE, SearchResults, precursor_mz, prefixed
from ..parsing.scores import OWN_NO_MASS, OWN_SCORE, OWN_SPECTRUM_ID
from ..writing.export import Export, in_file_order, stream, with_precursor
from ..writing.markup import DECLARATION, constant, escaped, fill, finite, joined, tag
from . import proteins, protocol
from .protocol import value_term

TITLE = "mzIdentML"
NEEDS_PRECURSOR = True

_NAMESPACE = "http://psidev.info/psi/pi/mzIdentML/1.2"
_SECONDS = ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"'


def _user_value(name: str, value: pl.Expr | str, kind: str = "double") -> pl.Expr:
    return fill(f'<userParam name="{constant(name)}" value="{{}}" type="xsd:{kind}"/>\n', value)


def _numbered(table: pl.DataFrame, keys: list[str], name: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the table with a number for each distinct key, and one row for each key."""
    distinct = table.unique(keys, keep="first", maintain_order=True).with_row_index(name)
    return table.join(distinct.select(*keys, name), keys, nulls_equal=True, maintain_order="left"), distinct


def _write_peptides(file: BinaryIO, peptides: pl.DataFrame) -> None:
    sites = modification_sites(peptides["peptide"])
    terms = {text: protocol.modification_term(resolve_tag(text)) for text in sites["text"].unique()}
    residues = pl.when(pl.col("site").str.contains("[A-Z]")).then(fill(' residues="{}"', "site")).otherwise(pl.lit(""))
    element = fill(
        '<Modification location="{}"{} monoisotopicMassDelta="{}">\n{}</Modification>\n',
        "position", residues, "mass", pl.col("text").replace(terms),
    )  # fmt: skip
    modifications = sites.group_by(peptide_ref="row").agg(modifications=element.str.join(""))
    stream(
        file,
        peptides.join(modifications, "peptide_ref", how="left", maintain_order="left"),
        fill(
            '<Peptide id="PEP_{}">\n<PeptideSequence>{}</PeptideSequence>\n{}</Peptide>\n',
            "peptide_ref", "sequence", pl.col("modifications").fill_null(""),
        ),
    )  # fmt: skip


def _write_sequences(file: BinaryIO, psms: pl.DataFrame, export: Export) -> pl.DataFrame:
    """Write proteins, peptides and their links. Returns each hit's links to its proteins."""
    links = psms.select("item", "search", "peptide_ref", "is_decoy", "before", "after", protein="proteins").explode(
        "protein"
    )
    # Files give the flanks of the first protein only.
    links = links.with_columns(pl.when(pl.col("item").is_first_distinct()).then(pl.col("before", "after")))
    links, accessions = _numbered(links, ["protein"], "protein_ref")
    links, evidence = _numbered(links, ["peptide_ref", "protein_ref", "is_decoy", "before", "after"], "evidence_ref")
    file.write(b"<SequenceCollection>\n")
    sequence = '<DBSequence id="DBSEQ_{}" accession="{}" searchDatabase_ref="DB_{}"/>\n'
    stream(file, accessions, fill(sequence, "protein_ref", escaped("protein"), "search"))
    _write_peptides(file, psms.select("peptide_ref", "peptide", "sequence").unique("peptide_ref", maintain_order=True))
    start = '<PeptideEvidence id="PE_{}" peptide_ref="PEP_{}" dBSequence_ref="DBSEQ_{}" isDecoy="{}"'
    opening = fill(start, "evidence_ref", "peptide_ref", "protein_ref", "is_decoy")
    stream(file, evidence, joined(opening, fill(' pre="{}"', "before"), fill(' post="{}"', "after"), "/>\n"))
    file.write(b"</SequenceCollection>\n")
    return links


def _scores(psms: pl.DataFrame, results: SearchResults, export: Export) -> list[pl.Expr]:
    """Build each hit's score elements.

    The new q-value comes first, because Skyline uses the first score that it recognises.
    """
    scores: list[tuple[str, str, pl.Expr]] = []
    flags = []
    if export.fdr is not None:
        scores = [
            ("MS:1002354", "PSM-level q-value", finite("q_value")),
            ("MS:1001491", "percolator:Q value", finite("q_value")),
            ("MS:1001492", "percolator:score", finite("score")),
            ("MS:1001493", "percolator:PEP", finite("pep")),
            ("MS:1001868", "distinct peptide-level q-value", finite("peptide_q_value")),
        ]
        flags = [
            value_term("MS:1002520", "peptide group ID", fill("PEP_{}", "peptide_ref")),
            value_term("MS:1002500", "peptide passes threshold", pl.col("peptide_q_value") <= export.fdr),
        ]
    engine = results.parameters.engine
    for name in prefixed(results.psms, SCORE):
        known = engine.score(name)
        accession, title = (known.accession, known.term or name) if known else ("", name)
        scores.append((accession, title, finite(SCORE + name)))
    kept = 1 if export.q_value_only and export.rescored else len(scores)
    terms = [value_term(*score) for score in scores[:kept] if score[0]]
    plain = [
        _user_value(name, value)
        for position, (accession, name, value) in enumerate(scores)
        if position >= kept or not accession
    ]
    renamed = pl.when(pl.col("spectrum_id") != pl.col("native_id")).then(escaped("spectrum_id"))
    ours = [
        _user_value(OWN_SCORE, finite("engine_score")),
        _user_value(OWN_SPECTRUM_ID, renamed, "string"),
        _user_value(OWN_NO_MASS, "stand_in", "boolean"),
    ]
    return [*terms, *flags, *plain, *ours]


def _write_list(file: BinaryIO, psms: pl.DataFrame, number: int, export: Export) -> None:
    spectrum = pl.struct("run", "native_id").rle_id()
    psms = psms.with_columns(first=spectrum.is_first_distinct(), last=spectrum.is_last_distinct())
    calculated_mz = precursor_mz() + (pl.col("calculated_mass") - pl.col("observed_mass")) / pl.col("charge").abs()
    opening = '<SpectrumIdentificationResult id="SIR_{}" spectrumID="{}" spectraData_ref="SPECTRA_{}">\n'
    item = (
        '<SpectrumIdentificationItem id="SII_{}" rank="{}" chargeState="{}" peptide_ref="PEP_{}" passThreshold="{}"'
        ' experimentalMassToCharge="{}"'
    )
    passes = pl.lit(True) if export.fdr is None else pl.col("q_value") <= export.fdr
    closing = joined(
        value_term("MS:1000796", "spectrum title", escaped("title")),
        value_term("MS:1000797", "peak list scans", "scan"),
        value_term("MS:1000016", "scan start time", finite("retention_time"), _SECONDS),
        "</SpectrumIdentificationResult>\n",
    )
    text = joined(
        pl.when("first").then(fill(opening, "item", escaped("native_id"), "run_ref")),
        fill(item, "item", "rank", "charge", "peptide_ref", passes, precursor_mz().round(7)),
        fill(' calculatedMassToCharge="{}"', calculated_mz.round(7)),
        ">\n",
        pl.col("evidence"),
        *_scores(psms, export.searches[number], export),
        "</SpectrumIdentificationItem>\n",
        pl.when("last").then(closing),
    )
    file.write(f'<SpectrumIdentificationList id="LIST_{number}">\n'.encode())
    stream(file, psms, text)
    file.write(b"</SpectrumIdentificationList>\n")


def _description(psms: pl.DataFrame, runs: pl.DataFrame, export: Export) -> str:
    """Build the part of the document that describes the analyses, their protocols and their inputs."""
    analyses = []
    protocols = []
    for number in psms["search"].unique().sort():
        references = psms.filter(pl.col("search") == number)["run_ref"].unique().sort()
        analyses.append(
            tag(
                "SpectrumIdentification",
                *(tag("InputSpectra", spectraData_ref=f"SPECTRA_{reference}") for reference in references),
                tag("SearchDatabaseRef", searchDatabase_ref=f"DB_{number}"),
                id=f"SEARCH_{number}",
                spectrumIdentificationProtocol_ref=f"PROTOCOL_{number}",
                spectrumIdentificationList_ref=f"LIST_{number}",
            )
        )
        protocols.append(protocol.protocol(number, export.searches[number].parameters, export.fdr))
    if proteins.has_groups(export):
        analyses.append(proteins.analysis(psms["search"].unique().sort().to_list()))
        protocols.append(proteins.detection_protocol(export))
    inputs = [protocol.search_database(number, results) for number, results in enumerate(export.searches)]
    for reference, number, run, native_id in runs.select("run_ref", "search", "run", "native_id").iter_rows():
        inputs.append(
            protocol.spectra_data(reference, run, export.searches[number].spectra_files.get(run, run), native_id)
        )
    collections = tag("AnalysisCollection", *analyses) + tag("AnalysisProtocolCollection", *protocols)
    return f"{collections}<DataCollection>\n{tag('Inputs', *inputs)}"


def write(psms: pl.DataFrame, export: Export, path: Path) -> None:
    """Write hits, and protein groups if there are any, as one mzIdentML file."""
    psms = with_precursor(in_file_order(psms, export)).with_row_index("item")
    psms = psms.with_columns(
        proteins=pl.when(pl.col("proteins").list.len() > 0).then("proteins").otherwise(["unknown"])
    )
    psms, _ = _numbered(psms, ["peptide"], "peptide_ref")
    psms, runs = _numbered(psms, ["run"], "run_ref")
    with path.open("wb") as file:
        file.write(f'{DECLARATION}<MzIdentML xmlns="{_NAMESPACE}" id="psmsift" version="1.2.0">\n'.encode())
        file.write((protocol.VOCABULARIES + protocol.software(list(export.searches))).encode())
        links = _write_sequences(file, psms, export)
        reference = fill('<PeptideEvidenceRef peptideEvidence_ref="PE_{}"/>\n', "evidence_ref")
        evidence = links.select("item", evidence=reference).group_by("item").agg(pl.col("evidence").str.join(""))
        psms = psms.join(evidence, "item", maintain_order="left")
        file.write(f"{_description(psms, runs, export)}<AnalysisData>\n".encode())
        for (number,), rows in psms.group_by("search", maintain_order=True):
            _write_list(file, rows, number, export)
        if proteins.has_groups(export):
            proteins.write_groups(file, export, links)
        file.write(b"</AnalysisData>\n</DataCollection>\n</MzIdentML>\n")
