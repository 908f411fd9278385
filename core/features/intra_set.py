"""Features that count other PSMs. They let one hit vouch for another, which can bias the FDR, so they are opt-in.

Hits are counted within their own search: the targets, and each decoy file apart. Two decoy files that were pooled
would give their proteins twice the count of a wrong target's.
"""

import polars as pl

KALL_FEATURES = ("lnNumPep", "lnNumProt", "lnPepSite")


def search_of_hit(has_decoy_files: bool) -> pl.Expr:
    """Number the searches: 0 for targets, and from 1 for the decoy files."""
    return pl.col("decoy_file").fill_null(0) if has_decoy_files else pl.col("is_decoy").cast(pl.Int32)


def _most_per_protein(psms: pl.DataFrame, count: pl.Expr, search: pl.Expr) -> pl.Series:
    """Find for each row the highest count among its proteins. Only top hits count."""
    links = psms.select("sequence", "engine_rank", side=search, protein="proteins")
    links = links.with_row_index().explode("protein")
    counts = links.filter(pl.col("engine_rank") == 1).group_by("protein", "side").agg(count=count)
    most = links.join(counts, ["protein", "side"]).group_by("index").agg(pl.col("count").max())
    rows = pl.DataFrame({"index": pl.int_range(len(psms), dtype=pl.UInt32, eager=True)})
    return rows.join(most, "index", how="left", maintain_order="left")["count"].fill_null(0)


def unique_peptides(psms: pl.DataFrame, has_decoy_files: bool = False) -> pl.Series:
    """Count the other sequences of a hit's protein: 0, 1, or 2 for more (Brosch et al. 2009, feature 8)."""
    sequences = _most_per_protein(psms, pl.col("sequence").n_unique(), search_of_hit(has_decoy_files))
    return (sequences.cast(pl.Int64) - 1).clip(0, 2)


def kall_features(psms: pl.DataFrame, has_decoy_files: bool = False) -> dict[str, pl.Series]:
    """Count the PSMs of a hit's peptide, and the PSMs and peptides of its protein (Käll et al. 2007, Algorithm 2)."""
    search = search_of_hit(has_decoy_files)
    same_peptide = psms.select((pl.col("engine_rank") == 1).sum().over("sequence", search)).to_series()
    counts = (
        same_peptide,
        *(_most_per_protein(psms, each, search) for each in (pl.len(), pl.col("sequence").n_unique())),
    )
    return {name: count.clip(1).log() for name, count in zip(KALL_FEATURES, counts, strict=True)}
