"""Read FASTA."""

from pathlib import Path

import polars as pl

from ...schemas.errors import InputError
from ..parsing.fields import accession, refuse_rows, shortened
from ..parsing.files import line_table, text_blocks

_REMEDY = "Each entry is a line that starts with > and an accession, then lines of residues."


def read_fasta(path: Path) -> pl.DataFrame:
    """Read a row per protein: ``accession``, ``header`` and ``sequence``, in capitals and without stop marks."""
    blocks = [line_table(*block) for block in text_blocks(path)]
    lines = pl.concat([line_table(1, ""), *blocks]).with_columns(pl.col("text").str.strip_chars())
    is_header = pl.col("text").str.starts_with(">")
    lines = lines.filter(~pl.col("text").str.contains("^[;#]")).with_columns(entry=is_header.cum_sum())
    if lines.is_empty():
        raise InputError("holds no proteins", _REMEDY, path)
    refuse_rows(
        lines,
        pl.col("entry") == 0,
        path,
        lambda row: f"expected a FASTA header, found {shortened(row['text'])}",
        _REMEDY,
    )
    residues = lines.filter(~is_header)
    refuse_rows(
        residues,
        pl.col("text").str.contains(r"[^A-Za-z*\s-]"),
        path,
        lambda row: f"{shortened(row['text'])} is no sequence",
        _REMEDY,
    )
    sequences = residues.group_by("entry").agg(sequence=pl.col("text").str.join(""))
    proteins = lines.filter(is_header).join(sequences, "entry", how="left", maintain_order="left")
    proteins = proteins.select(
        "line",
        accession=accession(pl.col("text").str.slice(1)),
        header=pl.col("text").str.slice(1).str.strip_chars(),
        sequence=pl.col("sequence").str.to_uppercase().str.replace_all(r"[*\s-]", ""),
    )
    refuse_rows(proteins, pl.col("accession").is_null(), path, lambda _: "the header has no accession", _REMEDY)
    refuse_rows(
        proteins, pl.col("sequence").is_null(), path, lambda row: f"{row['accession']} has no sequence", _REMEDY
    )
    proteins = proteins.unique(["accession", "sequence"], keep="first", maintain_order=True)
    refuse_rows(
        proteins,
        ~pl.col("accession").is_first_distinct(),
        path,
        lambda row: f"the accession {row['accession']} is used again for another sequence",
        "Give each protein its own accession, which ends at the first blank.",
    )
    return proteins.drop("line")
