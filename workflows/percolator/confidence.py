"""Percolator's levels: which rows are reported, and their q-values by competition, plain counting or mix-max."""

import re
from collections.abc import Sequence

import polars as pl

from ...adapters.pin.percolator.search import ROW, Search, protein_lists, without_flanks
from ...adapters.steps.labels import accessions, known_pattern
from ...core.confidence.competition import demote_losers
from ...core.confidence.levels import on_percolators_scale, psms_and_peptides
from ...core.confidence.mix_max import MixMax
from ...core.confidence.ranking import PEPTIDE, Ranking, apply_mapping
from ...core.confidence.verdict import Audit
from ...core.proteins.database import Database
from ...core.proteins.inference import Inference
from ...schemas.enzymes import TRYPSIN
from ...schemas.percolator_job import Job
from ...schemas.results import FEATURE


def hit_levels(search: Search, ranking: Ranking, job: Job, mix_max: bool, rivals: Sequence[str]) -> dict[str, Ranking]:
    """Choose the rows that Percolator reports, and give them and their peptides, as spelled, q-values and PEPs."""
    scored = ranking.collect([ROW, "score", "sequence", "is_representative"])
    if ranking.has_representatives:
        scored = scored.filter("is_representative")
    elif job.competes:  # ties are in an order that says nothing of the labels
        scored = scored.filter(search.rows["key"].gather(scored[ROW]).is_first_distinct())
    hits = scored.hstack(search.rows.drop(pl.selectors.starts_with(FEATURE))[scored[ROW]])
    if rivals:
        groups = hits.select(pl.struct(rivals).hash()).to_series().to_numpy()
        hits = hits.with_columns(score=demote_losers(hits["score"].to_numpy(), groups))
    hits = hits.sort("score", "scan", "observed_mass", descending=True, maintain_order=True)
    hits = hits.with_columns(inner=without_flanks(pl.col("peptide")))
    hits = hits.with_columns(peptide_key=pl.struct("inner", "is_decoy").hash())
    has_both_labels = hits["is_decoy"].n_unique() == 2
    levels = psms_and_peptides(Ranking.of(hits, MixMax() if mix_max and has_both_labels else ranking.estimator))
    if not has_both_labels:  # without decoys, nothing is known to be right
        levels = {name: level.with_columns(q_value=pl.lit(1.0), pep=pl.lit(1.0)) for name, level in levels.items()}
    if job.static or job.weights:  # then the scores must be those of the weights
        return levels
    stretched = on_percolators_scale(levels["psms"].hits, job.train_fdr or job.test_fdr)
    return {name: level.with_columns(score=stretched) for name, level in levels.items()}


def decoy_patterns(search: Search, job: Job) -> list[str]:
    """Find the mark that pairs decoy proteins with targets: the caller's prefix, or a known one."""
    if job.protein_decoy_pattern != "auto":
        return ["^" + re.escape(job.protein_decoy_pattern)]
    decoys = search.rows.filter("is_decoy").select(protein_lists(pl.col("proteins"), job.protein_name_separator))
    return [known_pattern(accessions(decoys))]


def _peptides_for_inference(level: Ranking, database: Database | None, job: Job, marks: list[str]) -> pl.DataFrame:
    peptides = level.collect().with_columns(protein_lists(pl.col("proteins"), job.protein_name_separator))
    if mark := marks[0]:  # a peptide that is also in a decoy protein is evidence for its target proteins only
        unmarked = pl.col("proteins").list.eval(pl.element().filter(~pl.element().str.contains(mark)))
        peptides = peptides.with_columns(proteins=pl.when("is_decoy").then("proteins").otherwise(unmarked))
    if database:
        peptides = apply_mapping(peptides, database.mapping(peptides.select(PEPTIDE).unique()))
    else:  # as in Percolator nothing is grouped, and a shared peptide counts for no protein
        peptides = peptides.filter(pl.col("proteins").list.n_unique() == 1)
    return peptides


def protein_groups(
    levels: dict[str, Ranking], database: Database | None, job: Job, marks: list[str]
) -> tuple[pl.DataFrame, tuple[str, ...], Audit]:
    """Pick protein groups, and describe them as Percolator does. Also returns warnings, and the audit's verdict."""
    peptides = _peptides_for_inference(levels["peptides"], database, job, marks)
    psms = levels["psms"].hits
    inference = Inference(None, (), database, marks, 1.0, TRYPSIN, job.test_fdr, job.seed)
    found = inference.infer(peptides, levels["psms"])
    groups = found.ranking.collect().with_row_index("number", 1)
    if psms["is_decoy"].n_unique() < 2:
        groups = groups.with_columns(q_value=pl.lit(1.0), pep=pl.lit(1.0))

    proteins, leading = pl.col("proteins"), pl.col("leading")
    members = groups.select("number", "is_decoy", proteins.list.head(leading)).explode("proteins")
    counts = psms.group_by("peptide_key").agg(psms=(pl.col("q_value") < (job.spectral_counting_fdr or 0)).sum())
    links = peptides.select("peptide_key", "inner", "is_decoy", "proteins").explode("proteins")
    links = links.join(members, ["proteins", "is_decoy"], maintain_order="left")
    links = links.unique(["peptide_key", "number"], maintain_order=True).join(
        counts, "peptide_key", maintain_order="left"
    )
    is_own = pl.col("is_own")
    evidence = (
        links.with_columns(is_own=pl.col("peptide_key").is_unique())
        .group_by("number")
        .agg(
            peptides=pl.col("inner").filter(is_own),
            spec_count_unique=pl.col("psms").filter(is_own).sum(),
            spec_count_all=pl.col("psms").sum(),
        )
    )
    named = proteins.list.head(leading if job.protein_report_duplicates else 1)
    if job.protein_report_fragments:
        named = pl.concat_list(named, proteins.list.slice(leading))
    groups = groups.select("number", "is_decoy", "q_value", "pep", name=named.list.join(","))
    return groups.join(evidence, "number", maintain_order="left"), found.warnings, found.audit
