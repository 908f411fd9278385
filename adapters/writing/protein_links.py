"""Each hit's proteins with their descriptions, and the peptide's place in them: from the input, or the database."""

import polars as pl

from ...core.confidence.ranking import fetch
from ...schemas.peptidoform import as_leucine
from ...schemas.results import SearchResults
from ..parsing.loci import split_headers
from ..steps.labels import ADDED_PREFIX
from .export import Fasta

_KEY = ["sequence", "protein"]


def protein_links(psms: pl.DataFrame, results: SearchResults, fasta: Fasta | None) -> pl.DataFrame:
    """List a row for each protein of each hit.

    It has the hit's ``row`` and ``sequence``, the ``protein``, and ``start``, ``before`` and ``after`` where known.
    """
    proteins = pl.when(pl.col("proteins").list.len() > 0).then("proteins").otherwise(["unknown"])
    links = psms.select("sequence", "before", "after", protein=proteins).with_row_index("row").explode("protein")
    is_first = pl.col("row").diff().ne_missing(0)  # a hit's own flanks are those in its first protein
    links = links.with_columns(pl.when(is_first).then(pl.col("before", "after")), start=pl.lit(None, pl.Int32))
    if results.loci is not None:
        loci = fetch(results.loci)
        if results.decoy_pattern == "^" + ADDED_PREFIX:
            loci = pl.concat([loci, loci.with_columns(protein=ADDED_PREFIX + pl.col("protein"))])
        links = _completed(links, loci.unique(_KEY, keep="first"))
        if len(unplaced := links.filter(pl.col("start").is_null(), pl.col("before").is_null()).select(_KEY).unique()):
            # A peptide lies in its I/L twin's protein where the twin does.
            twins = loci.join(unplaced, "protein", how="semi").with_columns(folded=as_leucine()).drop("sequence")
            twins = unplaced.with_columns(folded=as_leucine()).join(
                twins, ["folded", "protein"], maintain_order="right"
            )
            links = _completed(links, twins.unique(_KEY, keep="first"))
    if fasta is not None:
        unplaced = links.filter(pl.col("start").is_null()).unique(_KEY, keep="first")
        links = _completed(links, _find(unplaced, fasta.proteins))
    return links


def _completed(links: pl.DataFrame, loci: pl.DataFrame) -> pl.DataFrame:
    joined = links.join(loci, _KEY, how="left", maintain_order="left")
    found = (pl.coalesce(f"{name}_right", name).alias(name) for name in ("start", "before", "after"))
    return joined.with_columns(found).select(links.columns)


def _find(links: pl.DataFrame, proteins: pl.DataFrame) -> pl.DataFrame:
    """Find peptides in their proteins: between their flanks if these are known, and at last with I taken as L."""
    padded = proteins.select(protein="accession", residues="-" + pl.col("sequence") + "-")
    links = links.join(padded, "protein")
    residues, sequence = pl.col("residues"), pl.col("sequence")
    between_flanks = residues.str.find(pl.col("before") + sequence + pl.col("after"), literal=True) + 1
    links = links.with_columns(start=pl.coalesce(between_flanks, residues.str.find(sequence, literal=True)))
    folded = as_leucine(pl.col("residues", "sequence"))
    lost = links["start"].is_null()
    again = links.filter(lost).select(folded).select(start=residues.str.find(sequence, literal=True))
    links = pl.concat([links.filter(~lost), links.filter(lost).with_columns(again)]).drop_nulls("start")
    start = pl.col("start").cast(pl.Int32)
    before, after = (residues.str.slice(at, 1) for at in (start - 1, start + sequence.str.len_bytes()))
    return links.select(*_KEY, start, before=before, after=after)


def descriptions_of(accessions: pl.Series, results: SearchResults, fasta: Fasta | None) -> pl.Series:
    """Look up each protein's description; null where there is none."""
    known = [] if results.descriptions is None else [fetch(results.descriptions)]
    known += [split_headers(fasta.proteins["header"])] if fasta else []
    if not known:
        return pl.repeat(None, len(accessions), dtype=pl.String, eager=True)
    table = pl.concat(known).unique("protein", keep="first")
    return accessions.replace_strict(table["protein"], table["description"].str.strip_chars(), default=None)
