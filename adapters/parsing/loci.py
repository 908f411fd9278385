"""What a file says of its proteins: their descriptions, and where the peptides lie in them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ...schemas.results import SearchResults
from .fields import accession
from .notation import flank

LOCUS_COLUMNS = ("sequence", "protein", "start", "before", "after")


def with_loci(results: SearchResults, loci: pl.DataFrame | Iterable[Sequence[Any]]) -> SearchResults:
    """Keep the first place of each sequence in each protein, given texts of `LOCUS_COLUMNS`. Starts count from 1."""
    if not isinstance(loci, pl.DataFrame):
        loci = pl.DataFrame(list(loci), dict.fromkeys(LOCUS_COLUMNS, pl.String), orient="row")
    start = pl.col("start").cast(pl.Int32, strict=False)
    loci = loci.unique(["sequence", "protein"], keep="first", maintain_order=True).select(
        "sequence", "protein", pl.when(start > 0).then(start), flank(pl.col("before")), flank(pl.col("after"))
    )
    return replace(results, loci=loci if len(loci) else None)


def with_descriptions(results: SearchResults, pairs: pl.DataFrame | Iterable[Sequence[Any]]) -> SearchResults:
    """Keep the first ``description`` of each ``protein``, unless it only repeats the accession."""
    if not isinstance(pairs, pl.DataFrame):
        pairs = pl.DataFrame(list(pairs), {"protein": pl.String, "description": pl.String}, orient="row")
    text = pl.col("description")
    pairs = pairs.select("protein", text.str.strip_chars()).filter(text != "", text != pl.col("protein"))
    pairs = pairs.unique("protein", keep="first", maintain_order=True)
    return replace(results, descriptions=pairs if len(pairs) else None)


def split_headers(headers: pl.Series) -> pl.DataFrame:
    """Split FASTA headers into ``protein`` and ``description``."""
    header = pl.col("header")
    table = headers.alias("header").to_frame().filter(header.str.contains(r"\S\s+\S")).unique(maintain_order=True)
    return table.select(protein=accession(header), description=header.str.replace(r"^\s*\S+", ""))
