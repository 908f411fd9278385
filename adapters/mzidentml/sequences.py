"""The SequenceCollection of an mzIdentML file: proteins, peptides and the evidence that links them.

Their ids are hashes of their content, so that parts can be written apart, and what two share is written once.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from ...core.hashing import hash_text, mix
from ...schemas import unimod
from ...schemas.peptidoform import modification_sites, resolve_tag
from ..writing.export import Export, Piece, stream
from ..writing.markup import escaped, fill, joined
from ..writing.modifications import entry_of
from ..writing.protein_links import descriptions_of, protein_links
from .protocol import modification_term, value_term

_KINDS = ("proteins", "peptides", "evidence")
_ELEMENT = ["location", "on_residue", "site", "text"]  # what decides the text of a Modification


def table_path(piece: Piece, kind: str) -> Path:
    """Name the file in which one of a piece's tables waits."""
    return piece.path.with_suffix(f".{kind}")


def _modifications(peptides: pl.DataFrame) -> pl.DataFrame:
    """Build each peptide's Modification elements and a hash of them, by its ``row``.

    One that can only be at a terminus gets the terminus as its location, or OpenMS would drop it.
    """
    sites = modification_sites(peptides["peptide"])
    kinds = []
    for text, site in sites.select("text", "site").unique().iter_rows():
        found = resolve_tag(text)
        entry = entry_of(found, site)
        terminus = unimod.only_terminus(entry, site) if entry and site.isupper() else ""
        kinds.append((text, site, (entry or found).mass, modification_term(entry), terminus))
    schema = {"text": pl.String, "site": pl.String, "delta": pl.Float64, "term": pl.String, "terminus": pl.String}
    sites = sites.join(pl.DataFrame(kinds, schema, orient="row"), ["text", "site"], maintain_order="left")
    position, terminus = pl.col("position"), pl.col("terminus")
    last = pl.lit(peptides["sequence"].str.len_bytes().cast(pl.Int64).gather(sites["row"]))
    step = (terminus == unimod.C_TERM) & (position == last), (terminus == unimod.N_TERM) & (position == 1)
    location = position + step[0].cast(pl.Int64) - step[1].cast(pl.Int64)
    residues = pl.when(pl.col("on_residue")).then(fill(' residues="{}"', "site")).otherwise(pl.lit(""))
    element = fill(
        '<Modification location="{}"{} monoisotopicMassDelta="{}">\n{}</Modification>\n',
        "location",
        residues,
        "delta",
        "term",
    )
    sites = sites.with_columns(location=location, on_residue=location.is_between(1, last))
    distinct = sites.unique(_ELEMENT).select(*_ELEMENT, modifications=element)
    key = hash_text(distinct["modifications"]) >> np.uint64(16)  # so that a sum cannot overflow
    sites = sites.select("row", *_ELEMENT).join(distinct.with_columns(key=key), _ELEMENT, maintain_order="left")
    by_row = (
        sites.sort("row", "location", maintain_order=True).group_by("row").agg("modifications", pl.col("key").sum())
    )
    return by_row.with_columns(pl.col("modifications").list.join(""))


def _peptides(psms: pl.DataFrame) -> pl.DataFrame:
    """List each distinct ``peptide`` with its ``ref`` and its element."""
    peptides = psms.select("peptide", "sequence").filter(pl.col("peptide").is_first_distinct())
    peptides = peptides.with_row_index("row").join(_modifications(peptides), "row", how="left", maintain_order="left")
    peptides = peptides.with_columns(ref=mix(hash_text(peptides["sequence"]) ^ peptides["key"].fill_null(0).to_numpy()))
    element = '<Peptide id="PEP_{}">\n<PeptideSequence>{}</PeptideSequence>\n{}</Peptide>\n'
    text = fill(element, "ref", "sequence", pl.col("modifications").fill_null(""))
    return peptides.select("peptide", "ref", text=text)


def _proteins(links: pl.DataFrame, number: int, export: Export) -> pl.DataFrame:
    proteins = links.select("protein", ref="protein_ref").filter(pl.col("ref").is_first_distinct())
    proteins = proteins.with_columns(about=descriptions_of(proteins["protein"], export.searches[number], export.fasta))
    residues = pl.lit(None, pl.String)
    if export.fasta:
        database = export.fasta.proteins
        residues = pl.col("protein").replace_strict(database["accession"], database["sequence"], default=None)
    proteins = proteins.with_columns(residues=residues)
    opening = joined(
        fill(
            f'<DBSequence id="DBSEQ_{{}}" accession="{{}}" searchDatabase_ref="DB_{number}"', "ref", escaped("protein")
        ),
        fill(' length="{}"', pl.col("residues").str.len_bytes()),
    )
    content = joined(
        fill("<Seq>{}</Seq>\n", "residues"), value_term("MS:1001088", "protein description", escaped("about"))
    )
    ending = pl.when(content == "").then(pl.lit("/>\n")).otherwise(fill(">\n{}</DBSequence>\n", content))
    return proteins.select("ref", text=opening + ending)


def _evidence(links: pl.DataFrame) -> pl.DataFrame:
    opening = '<PeptideEvidence id="PE_{}" peptide_ref="PEP_{}" dBSequence_ref="DBSEQ_{}" isDecoy="{}"'
    text = joined(
        fill(opening, "evidence_ref", "peptide_ref", "protein_ref", "is_decoy"),
        fill(' start="{}" end="{}"', "start", pl.col("start") + pl.col("sequence").str.len_bytes() - 1),
        fill(' pre="{}"', "before"),
        fill(' post="{}"', "after"),
        "/>\n",
    )
    return links.filter(pl.col("evidence_ref").is_first_distinct()).select(ref="evidence_ref", text=text)


def collect_references(psms: pl.DataFrame, piece: Piece, export: Export) -> pl.DataFrame:
    """Put a piece's proteins, peptides, evidence and links aside, and give each hit ``peptide_ref`` and ``evidence``.

    The hits need their number in the file as ``item``.
    """
    number = piece.part.search
    peptides = _peptides(psms)
    psms = psms.join(peptides.select("peptide", peptide_ref="ref"), "peptide", maintain_order="left")
    links = protein_links(psms, export.searches[number], export.fasta)
    links = links.hstack(psms.select("item", "peptide_ref", "is_decoy")[links["row"]])
    place = links.select(joined(pl.col("is_decoy"), pl.col("before"), pl.col("start"), ".", pl.col("after")))
    protein_ref = hash_text(links["protein"])
    evidence_ref = mix(mix(links["peptide_ref"].to_numpy() ^ mix(protein_ref)) ^ hash_text(place.to_series()))
    links = links.with_columns(protein_ref=protein_ref, evidence_ref=evidence_ref)
    tables = {
        "proteins": _proteins(links, number, export),
        "peptides": peptides.drop("peptide"),
        "evidence": _evidence(links),
        "links": links.select("protein_ref", "is_decoy", "evidence_ref", "item"),
    }
    for kind, table in tables.items():
        with table_path(piece, kind).open("wb") as file:
            table.write_ipc(file)
    reference = fill('<PeptideEvidenceRef peptideEvidence_ref="PE_{}"/>\n', "evidence_ref")
    evidence = links.select("row", text=reference).group_by("row", maintain_order=True).agg("text")
    return psms.with_columns(evidence=evidence["text"].list.join(""))


def read_table(piece: Piece, kind: str, columns: list[str] | None = None) -> pl.DataFrame:
    """Load one of the tables that `collect_references` put aside."""
    with table_path(piece, kind).open("rb") as file:
        return pl.read_ipc(file, columns=columns)


def write_sequences(file: BinaryIO, pieces: Sequence[Piece]) -> None:
    """Write the proteins, peptides and evidence of all pieces, each once."""
    file.write(b"<SequenceCollection>\n")
    for kind in _KINDS:
        is_new = pl.concat(read_table(piece, kind, ["ref"]) for piece in pieces)["ref"].is_first_distinct()
        for piece in pieces:
            table = read_table(piece, kind, ["text"])
            stream(file, table.filter(is_new.head(len(table))), pl.col("text"))
            is_new = is_new.slice(len(table))
    file.write(b"</SequenceCollection>\n")
