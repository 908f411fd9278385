"""Protein groups in mzIdentML, with the terms that version 1.2 requires."""

from typing import BinaryIO

import polars as pl

from ..writing.export import Export, stream
from ..writing.markup import fill, finite, joined, tag
from .protocol import term, value_term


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


def write_groups(file: BinaryIO, export: Export, links: pl.DataFrame) -> None:
    """Write the list of protein groups.

    ``links`` has a row for each protein of each hit. As elsewhere in the file, a decoy can pass the threshold.
    """
    assert export.proteins is not None
    item = fill('<SpectrumIdentificationItemRef spectrumIdentificationItem_ref="SII_{}"/>\n', "item")
    evidence = (
        links.with_columns(text=item)
        .group_by("protein", "is_decoy", "protein_ref", "evidence_ref", maintain_order=True)
        .agg(pl.col("text").str.join(""))
    )
    evidence = evidence.with_columns(
        text=fill('<PeptideHypothesis peptideEvidence_ref="PE_{}">\n{}</PeptideHypothesis>\n', "evidence_ref", "text")
    )
    evidence = evidence.group_by("protein", "is_decoy", "protein_ref", maintain_order=True).agg(
        pl.col("text").str.join("")
    )

    groups = export.proteins.with_row_index("group").with_columns(passes=pl.col("q_value") <= export.fdr)
    members = groups.with_columns(place=pl.int_ranges(pl.col("proteins").list.len())).explode("proteins", "place")
    members = members.rename({"proteins": "protein"}).join(evidence, ["protein", "is_decoy"], maintain_order="left")
    members = members.with_columns(first=pl.col("group").is_first_distinct(), last=pl.col("group").is_last_distinct())
    hypothesis = '<ProteinDetectionHypothesis id="PDH_{}_{}" dBSequence_ref="DBSEQ_{}" passThreshold="{}">\n{}'
    roles = (pl.lit(term(*role)) for role in (("MS:1002401", "leading protein"), ("MS:1002402", "non-leading protein")))
    closing = joined(
        value_term("MS:1002415", "protein group passes threshold", "passes"),
        value_term("MS:1002373", "protein group-level q-value", finite("q_value")),
        value_term("MS:1002376", "protein group-level probability", (1 - pl.col("pep")).round(10)),
        "</ProteinAmbiguityGroup>\n",
    )
    text = joined(
        pl.when("first").then(fill('<ProteinAmbiguityGroup id="PAG_{}">\n', "group")),
        fill(hypothesis, "group", "place", "protein_ref", "passes", "text"),
        pl.when(pl.col("place") < pl.col("leading")).then(next(roles)).otherwise(next(roles)),
        pl.when("first").then(pl.lit(term("MS:1002403", "group representative"))),
        "</ProteinDetectionHypothesis>\n",
        pl.when("last").then(closing),
    )
    file.write(b'<ProteinDetectionList id="GROUPS">\n')
    stream(file, members, text)
    passing = len(members.filter("first", "passes"))
    file.write(f"{term('MS:1002404', 'count of identified proteins', passing)}</ProteinDetectionList>\n".encode())
