"""Join the stages of a cascade search (Kertesz-Farkas, Keich and Noble 2015, doi:10.1021/pr501173s).

Each stage's PSMs keep that stage's q-values. Peptides recur from stage to stage, so they are counted once, in one list.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from .levels import estimate_error_rates, with_peptide_q_values
from .p_values import PValues, Tests
from .qvalues import Estimator
from .ranking import Ranking


def _common_estimator(stages: Sequence[Ranking], fdr: float) -> Estimator:
    """Make the estimator for one list of the accepted hits of these stages."""
    cautious = min((psms.estimator for psms in stages), key=lambda each: each.decoy_ratio)
    if not isinstance(cautious, PValues):
        # Each stage's threshold stops just short of a decoy, so each needs its own added one.
        return replace(cautious, offset=cautious.offset * len(stages))
    sizes = [(len(psms.hits), int((psms.hits["q_value"] <= fdr).sum())) for psms in stages]
    return replace(cautious, tests=tuple(Tests(spectra, highest=fdr * found / spectra) for spectra, found in sizes))


def _new_peptides(stage: Mapping[str, Ranking], earlier: pl.Series, fdr: float) -> pl.DataFrame:
    """List a stage's peptides that have an accepted PSM and are new, with a ``score`` that compares across stages."""
    peptides = stage["peptides"].where(~pl.col("peptide_key").is_in(earlier.implode()))
    threshold = stage["psms"].hits.filter(pl.col("q_value") <= fdr)["score"].min()
    hits = estimate_error_rates(peptides.hits, peptides.estimator)
    hits = hits.clear() if threshold is None else hits.filter(pl.col("score") >= threshold)
    table = replace(peptides, hits=hits).collect()
    return table if isinstance(peptides.estimator, PValues) else table.with_columns(score=-pl.col("pep").log10() + 0.0)


def join_stages(stages: Sequence[Mapping[str, Ranking]], kept: int, fdr: float) -> dict[str, Ranking]:
    """Join the accepted PSMs and peptides of the first ``kept`` stages.

    Decoys above a stage's threshold stay, to be counted among peptides and proteins. A peptide keeps its first stage,
    and is ranked by its PEP among that stage's new peptides, or by its p-value.
    """
    psms, peptides = [], []
    for number, stage in enumerate(stages[: max(kept, 1)]):
        earlier = pl.concat(
            [stage["peptides"].hits.clear()["peptide_key"], *(each["peptide_key"] for each in peptides)]
        )
        labels = {"search": pl.lit(number), "stage": pl.lit(number + 1)}
        level = fdr if kept else -1.0
        psms.append(stage["psms"].where(pl.col("q_value") <= level).collect().with_columns(**labels))
        peptides.append(_new_peptides(stage, earlier, level).with_columns(**labels))
    estimator = _common_estimator([stage["psms"] for stage in stages[: max(kept, 1)]], fdr)
    ranked = pl.concat(peptides, how="diagonal").sort("score", descending=True, maintain_order=True)
    ranked = ranked.with_columns(q_value=estimator.q_values(ranked["score"].to_numpy(), ranked["is_decoy"].to_numpy()))
    joined = Ranking.of(ranked, estimator)
    return {
        "psms": with_peptide_q_values(Ranking.of(pl.concat(psms, how="diagonal"), estimator), joined),
        "peptides": joined,
    }
