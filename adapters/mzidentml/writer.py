"""Write mzIdentML 1.2, streamed from the table."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import polars as pl

from ...schemas.results import (
    DISSOCIATION,
    ION_MOBILITY,
    SCORE,
    VOLTAGE,
    SearchResults,
    origins_of,
    precursor_mz,
    prefixed,
)
from ..parsing.scores import OWN_NO_MASS, OWN_SCORE, OWN_SPECTRUM_ID
from ..parsing.titles import UNPAIRED
from ..writing import peak_lists
from ..writing.export import Export, Part, Piece, append, fill_precursor_masses, in_file_order, in_pieces, stream
from ..writing.markup import DECLARATION, constant, escaped, fill, finite, joined, tag
from . import proteins, protocol, sequences
from .protocol import value_term
from .terms import DISSOCIATION_NAME

TITLE = "mzIdentML"
NEEDS_PRECURSOR = True
NEEDS_POSITIONS = True

_NAMESPACE = "http://psidev.info/psi/pi/mzIdentML/1.2"
_SECONDS = ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"'
_MILLISECONDS = ' unitCvRef="UO" unitAccession="UO:0000028" unitName="millisecond"'
_VOLTS = ' unitCvRef="UO" unitAccession="UO:0000218" unitName="volt"'
_INVERSE_MOBILITY = ' unitCvRef="PSI-MS" unitAccession="MS:1002814" unitName="volt-second per square centimeter"'
_HIGHEST_INVERSE_MOBILITY = 3  # peptides stay below 2, while their drift times reach tens of milliseconds


def _user_value(name: str, value: pl.Expr | str, kind: str = "double") -> pl.Expr:
    return fill(f'<userParam name="{constant(name)}" value="{{}}" type="xsd:{kind}"/>\n', value)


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
    if export.fdr is not None and not export.q_value_only:  # OpenMS 2.6 reads these two as numbers, and fails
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
        _user_value(OWN_NO_MASS, "lacks_mass", "boolean"),
    ]
    if DISSOCIATION in psms:
        plain.append(_user_value(DISSOCIATION_NAME, escaped(DISSOCIATION), "string"))
    return [*terms, *flags, *plain, *ours]


def _separation_terms(psms: pl.DataFrame) -> list[pl.Expr]:
    """Build the terms for ion mobility. Few inputs name its kind, so the values tell."""
    terms = []
    if ION_MOBILITY in psms and (psms[ION_MOBILITY] > _HIGHEST_INVERSE_MOBILITY).any():
        terms.append(value_term("MS:1002476", "ion mobility drift time", finite(ION_MOBILITY), _MILLISECONDS))
    elif ION_MOBILITY in psms:
        terms.append(value_term("MS:1002815", "inverse reduced ion mobility", finite(ION_MOBILITY), _INVERSE_MOBILITY))
    if VOLTAGE in psms:
        terms.append(value_term("MS:1001581", "FAIMS compensation voltage", finite(VOLTAGE), _VOLTS))
    return terms


def _write_results(file: BinaryIO, psms: pl.DataFrame, number: int, export: Export) -> None:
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
        *_separation_terms(psms),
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
    stream(file, psms, text)


def _run_numbers(export: Export) -> dict[str, int]:
    """Number the runs. The stages of a cascade share theirs."""
    return {run: number for number, run in enumerate(sorted({run for runs in export.runs for run in runs}))}


def _write_piece(piece: Piece, export: Export) -> dict[str, str]:
    """Write one part's results, and return one spectrum id of each of its runs."""
    psms = fill_precursor_masses(in_file_order(piece.part.load(), export)).with_row_index("item", piece.start)
    psms = sequences.collect_references(psms, piece, export)
    psms = psms.with_columns(run_ref=pl.col("run").replace_strict(_run_numbers(export), return_dtype=pl.Int64))
    with piece.path.open("wb") as file:
        _write_results(file, psms, piece.part.search, export)
    typical = pl.col("native_id").get(pl.col("native_id").str.starts_with(UNPAIRED).arg_min())
    return dict(psms.group_by("run", maintain_order=True).agg(typical).iter_rows())


def _description(examples: dict[int, dict[str, str]], export: Export) -> str:
    """Build the part of the document that describes the analyses, their protocols and their inputs.

    ``examples`` has, for each search with hits, a spectrum id of each run.
    """
    references = _run_numbers(export)
    analyses = []
    peak_files = {}
    for number, ids in examples.items():
        analyses.append(
            tag(
                "SpectrumIdentification",
                *(tag("InputSpectra", spectraData_ref=f"SPECTRA_{references[run]}") for run in ids),
                tag("SearchDatabaseRef", searchDatabase_ref=f"DB_{number}"),
                id=f"SEARCH_{number}",
                spectrumIdentificationProtocol_ref=f"PROTOCOL_{number}",
                spectrumIdentificationList_ref=f"LIST_{number}",
            )
        )
        for run, native_id in ids.items():
            location = peak_lists.location_of(export.searches[number], run)
            peak_files.setdefault(run, protocol.spectra_data(references[run], run, location, native_id))
    protocols = [protocol.protocol(number, export) for number in examples]
    if proteins.has_groups(export):
        analyses.append(proteins.analysis(list(examples)))
        protocols.append(proteins.detection_protocol(export))
    origins = dict.fromkeys(origin for number in examples for origin in origins_of(export.searches[number]))
    inputs = tag(
        "Inputs",
        *(protocol.source_file(number, *origin) for number, origin in enumerate(origins)),
        *(protocol.search_database(number, export) for number in examples),
        *(peak_files[run] for run in sorted(peak_files)),
    )
    collections = tag("AnalysisCollection", *analyses) + tag("AnalysisProtocolCollection", *protocols)
    return f"{collections}<DataCollection>\n{inputs}"


def write(parts: Sequence[Part], export: Export, path: Path) -> None:
    """Write hits, and protein groups if there are any, as one mzIdentML file. Each search is one part."""
    with in_pieces(parts, path) as pieces, path.open("wb") as file:
        examples = dict(zip((part.search for part in parts), export.each(_write_piece, pieces), strict=True))
        file.write(f'{DECLARATION}<MzIdentML xmlns="{_NAMESPACE}" id="psmsift" version="1.2.0">\n'.encode())
        file.write((protocol.VOCABULARIES + protocol.software({n: export.searches[n] for n in examples})).encode())
        sequences.write_sequences(file, pieces)
        file.write(f"{_description(examples, export)}<AnalysisData>\n".encode())
        for piece in pieces:
            file.write(f'<SpectrumIdentificationList id="LIST_{piece.part.search}">\n'.encode())
            append(file, piece)
            file.write(b"</SpectrumIdentificationList>\n")
        if proteins.has_groups(export):
            proteins.write_groups(file, export, pieces)
        file.write(b"</AnalysisData>\n</DataCollection>\n</MzIdentML>\n")
