"""Step 4: confidence at every level, after rescoring and, for comparison, by the engine's score alone."""

import logging
from dataclasses import dataclass, field, replace

import polars as pl

from ...core.confidence.audit import Audit, short_of_decoys
from ...core.confidence.levels import psms_and_peptides
from ...core.confidence.qvalues import Estimator
from ...core.parallel import side_by_side
from ...schemas.options import PROTEIN_KEY
from . import groups
from .inputs import fetch
from .proteins import PEPTIDE_COLUMNS, Inference, Proteins
from .ranking import PEPTIDE, Ranking, with_mapped_proteins
from .scoring import Outcome

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Confidence:
    psms: Ranking
    peptides: Ranking
    proteins: Proteins | None
    baseline: dict[str, pl.DataFrame]  # by level: score, is_decoy and q_value by the engine's score
    audit: Audit = field(default_factory=Audit)  # of groups and proteins

    @property
    def levels(self) -> dict[str, pl.DataFrame]:
        """Tables with at least ``score``, ``is_decoy`` and ``q_value``."""
        return {"psms": self.psms.hits, "peptides": self.peptides.hits} | (
            {"proteins": self.proteins.table} if self.proteins else {}
        )


def _ranked_hits(outcome: Outcome, inference: Inference, group_by: str | None) -> pl.DataFrame:
    parts = []
    for number, part in enumerate(outcome.parts):
        hits = part.hits.with_columns(part=pl.lit(number, pl.Int32), row=pl.int_range(pl.len(), dtype=pl.Int32))
        if group_by:
            table = fetch(part.table, groups.COLUMNS)
            if inference.database and group_by.startswith(PROTEIN_KEY):  # the engine may name one protein of several
                table = with_mapped_proteins(table, inference.database.mapping(table.select(PEPTIDE).unique()))
            hits = hits.with_columns(group=groups.group_names(table, group_by, inference.inputs).cast(pl.Categorical))
        parts.append(hits)
    hits = pl.concat(parts)
    return (hits.sort("score", "lot", descending=True, maintain_order=True) if len(parts) > 1 else hits).drop("lot")


def _with_q_values(hits: pl.DataFrame, estimator: Estimator) -> pl.DataFrame:
    return hits.with_columns(q_value=estimator.q_values(hits["score"].to_numpy(), hits["is_decoy"].to_numpy()))


def _engine_peptides(outcome: Outcome, estimator: Estimator) -> pl.DataFrame:
    """Merged input by input, since most peptides recur."""
    best = fetch(outcome.parts[0].engine_peptides)
    for part in outcome.parts[1:]:
        best = pl.concat([best, fetch(part.engine_peptides)]).sort("score", "peptide_key", descending=True)
        best = best.filter(pl.col("peptide_key").is_first_distinct())
    return _with_q_values(best, estimator)


def assign_confidence(outcome: Outcome, inference: Inference, group_by: str | None) -> Confidence:
    log.info("Assigning confidence")
    hits = _ranked_hits(outcome, inference, group_by)
    psms, peptides = psms_and_peptides(hits, outcome.estimator)
    audit = Audit()
    if group_by and (short := short_of_decoys(hits, "group", outcome.estimator.decoy_ratio)):
        unknown = pl.when(pl.col("group").is_in(short)).then(1.0)
        psms, peptides = (
            table.with_columns(
                unknown.otherwise(name).alias(name) for name in table.columns if name.endswith(("q_value", "pep"))
            )
            for table in (psms, peptides)
        )
        finding = (
            f"These groups lack decoys, so none of their hits is accepted: {', '.join(short)}. Search with theirs."
        )
        audit = Audit("fell back", (finding,))
    if "listed" in psms:
        psms, peptides = psms.filter("listed"), peptides.filter("listed")
    tables = [part.table for part in outcome.parts]
    ranked_psms, ranked_peptides = (
        Ranking(tables, psms, outcome.estimator),
        Ranking(tables, peptides, outcome.estimator),
    )

    plain = Estimator(inference.inputs[0].header.decoy_ratio)
    engine_peptides = _engine_peptides(outcome, plain)
    engine_psms = pl.concat(part.engine_psms for part in outcome.parts)
    baseline = {
        "psms": _with_q_values(engine_psms, plain),
        "peptides": engine_peptides.select("score", "is_decoy", "q_value"),
    }
    if inference.database:
        log.info("Mapping peptides to proteins")
        mapping = inference.database.mapping(
            pl.concat([ranked_peptides.collect(PEPTIDE), engine_peptides.select(PEPTIDE)])
        )
        ranked_psms, ranked_peptides = replace(ranked_psms, mapping=mapping), replace(ranked_peptides, mapping=mapping)
        engine_peptides = with_mapped_proteins(engine_peptides, mapping)
    if inference.method == "none":
        return Confidence(ranked_psms, ranked_peptides, None, baseline, audit)

    proteins, by_engine = side_by_side(
        lambda: inference.infer(ranked_peptides.collect(PEPTIDE_COLUMNS), ranked_psms),
        lambda: _with_q_values(inference.picked(engine_peptides).survivors, plain),
    )
    return Confidence(
        ranked_psms, ranked_peptides, proteins, baseline | {"proteins": by_engine}, audit | proteins.audit
    )
