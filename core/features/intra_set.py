"""Features that count other PSMs. They let one hit vouch for another, which can bias the FDR, so they are opt-in."""

import polars as pl

KALL_FEATURES = ("lnNumPep", "lnNumProt", "lnPepSite")


def _most_per_protein(psms: pl.DataFrame, count: pl.Expr) -> pl.Series:
    """For each row, the highest count among its proteins. Only top hits count, targets and decoys apart."""
    links = psms.select("sequence", "is_decoy", "engine_rank", protein="proteins").with_row_index().explode("protein")
    counts = links.filter(pl.col("engine_rank") == 1).group_by("protein", "is_decoy").agg(count=count)
    most = links.join(counts, ["protein", "is_decoy"]).group_by("index").agg(pl.col("count").max())
    rows = pl.DataFrame({"index": pl.int_range(len(psms), dtype=pl.UInt32, eager=True)})
    return rows.join(most, "index", how="left", maintain_order="left")["count"].fill_null(0)


def unique_peptides(psms: pl.DataFrame) -> pl.Series:
    """Brosch et al. 2009, feature 8: none, one, or two and more other sequences match the same protein."""
    return (_most_per_protein(psms, pl.col("sequence").n_unique()).cast(pl.Int64) - 1).clip(0, 2)


def kall_features(psms: pl.DataFrame) -> dict[str, pl.Series]:
    """Käll et al. 2007, Algorithm 2: features 18 to 20."""
    same_peptide = psms.select((pl.col("engine_rank") == 1).sum().over("sequence", "is_decoy")).to_series()
    counts = same_peptide, _most_per_protein(psms, pl.len()), _most_per_protein(psms, pl.col("sequence").n_unique())
    return {name: count.clip(1).log() for name, count in zip(KALL_FEATURES, counts, strict=True)}
