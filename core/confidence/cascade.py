"""Join the stages of a cascade search (Kertesz-Farkas, Keich and Noble 2015, doi:10.1021/pr501173s)."""

from collections.abc import Mapping, Sequence

import polars as pl

from .ranking import Ranking


def join_stages(stages: Sequence[Mapping[str, Ranking]], kept: int, fdr: float) -> dict[str, Ranking]:
    """Join the accepted PSMs and peptides of the first ``kept`` stages, stage after stage.

    Decoys above a stage's threshold stay, for the decoy tables and the protein FDR. A peptide keeps its first stage.
    Stages can differ in the share of their decoys that counts, and the most cautious estimator holds for all.
    """
    tables: dict[str, list[pl.DataFrame]] = {"psms": [], "peptides": []}
    for number, stage in enumerate(stages):
        threshold = stage["psms"].hits.filter(pl.col("q_value") <= fdr)["score"].min()
        is_accepted = pl.col("score") >= threshold if number < kept else pl.lit(False)
        for level, parts in tables.items():
            parts.append(
                stage[level].where(is_accepted).collect().with_columns(search=pl.lit(number), stage=pl.lit(number + 1))
            )
    estimators = [stage["psms"].estimator for stage in stages[:kept] or stages]
    estimator = min(estimators, key=lambda each: each.decoy_ratio)
    peptides = pl.concat(tables["peptides"], how="diagonal").filter(pl.col("peptide_key").is_first_distinct())
    return {
        "psms": Ranking.of(pl.concat(tables["psms"], how="diagonal"), estimator),
        "peptides": Ranking.of(peptides, estimator),
    }


def by_pep(peptides: Ranking) -> pl.DataFrame:
    """Rank peptides by -log10(PEP) as their ``score``. The scores of different stages do not compare, but PEPs do."""
    return (
        peptides.collect()
        .with_columns(score=-pl.col("pep").log10())
        .sort("score", descending=True, maintain_order=True)
    )
