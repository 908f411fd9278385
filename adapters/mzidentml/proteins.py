"""Protein groups in mzIdentML, with the terms that version 1.2 requires."""

from collections.abc import Sequence
from typing import BinaryIO

import polars as pl

from ...core.hashing import hash_text
from ..writing.export import Export, Piece, stream
from ..writing.markup import fill, finite, joined, tag
from .protocol import term, value_term
from .sequences import read_table

_PROTEIN = ["protein_ref", "is_decoy"]
_LINKS_AT_A_TIME = 200_000


def has_groups(export: Export) -> bool:
    """Tell whether there are protein groups to write."""
    return export.proteins is not None and len(export.proteins) > 0


def analysis(lists: list[int]) -> str:
    """Build the element that links protein detection to these lists of hits."""
    return tag(
        "ProteinDetection",
        *(tag("InputSpectrumIdentifications", spectrumIdentificationList_ref=f"LIST_{number}") for number in lists),
        id="GROUPING",
        proteinDetectionProtocol_ref="GROUPING_PROTOCOL",
        proteinDetectionList_ref="GROUPS",
    )


def detection_protocol(export: Export) -> str:
    """Build the element that states the protein threshold."""
    threshold = tag("Threshold", term("MS:1002369", "protein group-level global FDR", export.fdr))
    return tag("ProteinDetectionProtocol", threshold, id="GROUPING_PROTOCOL", analysisSoftware_ref="psmsift")


def _members(export: Export, network_inputs: pl.DataFrame) -> pl.DataFrame:
    """List the groups' proteins that have a hit in the file, each with the text before and after its evidence."""
    assert export.proteins is not None
    groups = export.proteins.with_row_index("group").with_columns(passes=pl.col("q_value") <= export.fdr)
    members = groups.with_columns(place=pl.int_ranges(pl.col("proteins").list.len())).explode("proteins", "place")
    members = members.with_columns(protein_ref=hash_text(members["proteins"]))
    members = members.join(network_inputs, _PROTEIN, how="semi", maintain_order="left")
    members = members.with_columns(first=pl.col("group").is_first_distinct(), last=pl.col("group").is_last_distinct())
    hypothesis = '<ProteinDetectionHypothesis id="PDH_{}_{}" dBSequence_ref="DBSEQ_{}" passThreshold="{}">\n'
    opening = joined(
        pl.when("first").then(fill('<ProteinAmbiguityGroup id="PAG_{}">\n', "group")),
        fill(hypothesis, "group", "place", "protein_ref", "passes"),
    )
    group_terms = joined(
        value_term("MS:1002415", "protein group passes threshold", "passes"),
        value_term("MS:1002373", "protein group-level q-value", finite("q_value")),
        value_term("MS:1002376", "protein group-level probability", (1 - pl.col("pep")).round(10)),
        "</ProteinAmbiguityGroup>\n",
    )
    closing = joined(
        pl.when(pl.col("first") | (pl.col("place") < pl.col("leading")))
        .then(pl.lit(term("MS:1002401", "leading protein")))
        .otherwise(pl.lit(term("MS:1002402", "non-leading protein"))),
        pl.when("first").then(pl.lit(term("MS:1002403", "group representative"))),
        "</ProteinDetectionHypothesis>\n",
        pl.when("last").then(group_terms),
    )
    counts = pl.col("first") & pl.col("passes")
    return members.select(*_PROTEIN, opening=opening, closing=closing, counts=counts).with_row_index("member")


def write_groups(file: BinaryIO, export: Export, pieces: Sequence[Piece]) -> None:
    """Write the list of protein groups. As elsewhere in the file, a decoy can pass the threshold."""
    members = _members(export, pl.concat(read_table(piece, "links", _PROTEIN).unique() for piece in pieces))
    numbers = members.select(*_PROTEIN, "member")
    links = pl.concat(read_table(piece, "links").join(numbers, _PROTEIN).drop(_PROTEIN) for piece in pieces)
    links = links.sort("member", "evidence_ref", "item")

    def differs(column: str, step: int) -> pl.Expr:
        return pl.col(column).ne_missing(pl.col(column).shift(step))

    links = links.with_columns(
        opens=differs("member", 1),
        closes=differs("member", -1),
        first=differs("evidence_ref", 1),
        last=differs("evidence_ref", -1),
    )
    text = joined(
        pl.when("opens").then("opening"),
        pl.when("first").then(fill('<PeptideHypothesis peptideEvidence_ref="PE_{}">\n', "evidence_ref")),
        fill('<SpectrumIdentificationItemRef spectrumIdentificationItem_ref="SII_{}"/>\n', "item"),
        pl.when("last").then(pl.lit("</PeptideHypothesis>\n")),
        pl.when("closes").then("closing"),
    )
    file.write(b'<ProteinDetectionList id="GROUPS">\n')
    for rows in links.iter_slices(_LINKS_AT_A_TIME):
        stream(file, rows.hstack(members.select("opening", "closing")[rows["member"]]), text)
    passing = members["counts"].sum()
    file.write(f"{term('MS:1002404', 'count of identified proteins', passing)}</ProteinDetectionList>\n".encode())
