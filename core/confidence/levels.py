"""From scored hits to PSMs and peptides with error rates. Only a few narrow columns are needed."""

from dataclasses import replace

import numpy as np
import polars as pl

from ..candidates import Candidates
from .qvalues import Estimator
from .ranking import Ranking


def best_first(scores: np.ndarray) -> np.ndarray:
    """Return the order that puts the highest score first. Ties keep their order, which says nothing about labels."""
    return np.argsort(-scores, kind="stable")


def ranked_winners(candidates: Candidates, scores: np.ndarray) -> np.ndarray:
    """List the rows that win their spectra, best first."""
    won = candidates.best_per_spectrum(scores)
    return won[best_first(scores[won])]


def first_of_each(keys: np.ndarray) -> np.ndarray:
    """Tell for each entry whether it is the first with its key."""
    return pl.Series(keys).is_first_distinct().to_numpy()


def estimate_error_rates(hits: pl.DataFrame, estimator: Estimator, by_stratum: bool = False) -> pl.DataFrame:
    """Add ``q_value`` and ``pep`` to hits with a ``score`` and ``is_decoy``; if asked, within each ``group``."""
    scores = hits["score"].to_numpy()
    is_decoy = hits["is_decoy"].to_numpy()
    strata: list[tuple[Estimator, np.ndarray | slice]] = [(estimator, slice(None))]
    if by_stratum:
        members = hits.select("group").with_row_index().group_by("group").agg("index")
        strata = [(estimator.within(name), rows.to_numpy()) for name, rows in zip(*members, strict=True)]
    q = np.empty(len(hits))
    pep = np.empty(len(hits))
    for own, rows in strata:
        q[rows] = own.q_values(scores[rows], is_decoy[rows])
        pep[rows] = own.peps(scores[rows], is_decoy[rows])
    return hits.with_columns(q_value=q, pep=pep)


def psms_and_peptides(ranking: Ranking) -> dict[str, Ranking]:
    """Give q-values and PEPs to the PSMs of a ranking, and to its peptides. A peptide is ranked by one of its PSMs."""
    hits = ranking.hits.drop("tie_breaker", strict=False)
    stands_for_peptide = (
        hits["is_representative"] if ranking.has_representatives else hits["peptide_key"].is_first_distinct()
    )

    def level(rows: pl.DataFrame) -> Ranking:
        estimator = ranking.estimator.fitted_to(rows["score"].to_numpy(), rows["is_decoy"].to_numpy())
        return replace(ranking, hits=estimate_error_rates(rows, estimator, ranking.by_stratum), estimator=estimator)

    psms, peptides = level(hits), level(hits.filter(stands_for_peptide))
    levels = {"psms": with_peptide_q_values(psms, peptides), "peptides": peptides}
    return {name: each.where(pl.col("is_listed")) for name, each in levels.items()} if ranking.has_unlisted else levels


def rerank_peptides(peptides: Ranking, scores: pl.DataFrame) -> Ranking:
    """Rank peptides by a new ``score`` for each ``peptide_key``. One that could never be accepted still cannot."""
    hits = peptides.hits.drop("score").join(scores, "peptide_key", how="left", maintain_order="left")
    hits = hits.with_columns(pl.col("score").fill_null(strategy="min"))  # those of barred groups have none
    hits = hits.sort("score", descending=True, maintain_order=True)
    is_hopeless = hits["q_value"] >= 1
    hits = estimate_error_rates(hits, peptides.estimator, peptides.by_stratum)
    return replace(
        peptides, hits=hits.with_columns(pl.when(~is_hopeless).then(pl.col("q_value", "pep")).otherwise(1.0))
    )


def with_peptide_q_values(psms: Ranking, peptides: Ranking) -> Ranking:
    """Give each PSM its peptide's q-value."""
    values = peptides.hits.select("peptide_key", peptide_q_value="q_value")
    hits = psms.hits.drop("peptide_q_value", strict=False).join(
        values, "peptide_key", how="left", maintain_order="left"
    )
    return replace(psms, hits=hits)


def on_percolators_scale(hits: pl.DataFrame, fdr: float) -> pl.Expr:
    """Stretch ``score`` so that these hits have the threshold of this FDR at 0 and their median decoy at -1."""
    decoys = hits.filter("is_decoy")["score"].to_numpy()
    accepted = hits.filter(~pl.col("is_decoy"), pl.col("q_value") <= fdr)["score"].to_numpy()
    if not len(decoys):
        return pl.col("score")
    threshold = accepted.min() if len(accepted) else decoys.max()
    span = threshold - np.median(decoys)
    return (pl.col("score") - threshold) / span if span > 0 else pl.col("score")
