"""Protein inference: group the proteins of the ranked peptides, score the groups, and give them error rates."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...schemas.enzymes import Enzyme
from ...schemas.errors import TooWeakError
from ...schemas.options import Barista
from ...schemas.peptidoform import as_leucine
from ...schemas.results import FEATURE
from ..candidates import Candidates
from ..confidence.audit import Alarm, AuditSample, missing_decoy_groups
from ..confidence.balance import Counts
from ..confidence.levels import estimate_error_rates, rerank_peptides
from ..confidence.qvalues import Estimator
from ..confidence.ranking import PEPTIDE, Ranking
from ..confidence.verdict import Audit
from ..features.run_share import RUN_SHARE
from ..learning.design import PLAIN_MODEL, Design
from . import barista, picked
from .barista import Trained
from .database import Database, base_names, by_accession
from .grouping import CONFIDENT_FDR, Groups, group_proteins

log = logging.getLogger(__name__)

PEPTIDE_COLUMNS = (*PEPTIDE, "proteins", "score", "q_value", "peptide_key")
_GATE_COLUMNS = ("run", "engine_score", "is_decoy", "peptide_key")
_PSMS_PER_PEPTIDE = 3  # Barista sees a peptide's best few, which bounds its matrix; a round choice
_NON_PARSIMONIOUS_FALSE = 2.6  # per cent, from benchmarks/proteins.py
_DECOY_PEPTIDE = "decoy_peptide_"
_UNPAIRED = "No decoy protein could be paired with its target, so proteins get plain target-decoy counting."
_UNNAMED = "The decoys name no proteins, so each decoy peptide counts as one, which is cautious."
_TOO_FEW = "There are too few unconnected protein groups to train Barista on, so they are picked instead."


class Proteins(NamedTuple):
    """Protein groups with error rates, and what the summary says about them."""

    ranking: Ranking
    facts: dict[str, Any]
    warnings: tuple[str, ...]
    audit: Audit
    peptides: Ranking | None  # if Barista has ranked them anew


@dataclass(frozen=True)
class RankedGroups:
    """Protein groups with their scores.

    Attributes:
        sequences: One row for each peptide sequence, best first.
        groups: The groups of their proteins.
        scores: ``protein_group``, ``score`` and ``is_decoy`` of the groups that are reported, best first.
        method: picked or barista.
        peptide_scores: A new ``score`` for each ``peptide_key``, from Barista's multi-task training.
    """

    sequences: pl.DataFrame
    groups: Groups
    scores: pl.DataFrame
    method: str = "picked"
    warnings: tuple[str, ...] = ()
    audit: Audit = Audit()  # noqa: RUF009 (it is frozen)
    peptide_scores: pl.DataFrame | None = None


@dataclass(frozen=True)
class Inference:
    """The settings of protein inference.

    Attributes:
        barista: With None, groups are picked.
        features: The names of those that Barista may use.
        decoy_patterns: Match the decoy marks of the accessions.
        decoy_ratio: Decoys per target in the database.
        enzyme: For Barista's predicted peptides.
        fdr: For counting a group's accepted peptides.
        i_equals_l: Whether I/L twins count as one peptide. They must then have the same proteins.
        apart: Protein groups whose leading accessions match this pattern get q-values among themselves.
    """

    barista: Barista | None
    features: Sequence[str]
    database: Database | None
    decoy_patterns: Sequence[str]
    decoy_ratio: float
    enzyme: Enzyme
    fdr: float
    seed: int
    i_equals_l: bool = False
    apart: str | None = None

    def infer(self, peptides: pl.DataFrame, psms: Ranking, ranking: Ranking | None = None) -> Proteins:
        """Infer proteins from rows of `PEPTIDE_COLUMNS`, best first, the PSMs behind them, and the rows' ranking."""
        log.info("Grouping proteins")
        scored = self.pick(peptides)
        psm_peptides = _sequence_of_each_psm(psms, self._spelled(peptides), scored.sequences)
        if self.barista:
            scored = self._by_barista(scored, psms, psm_peptides, self.barista)
        groups = scored.groups
        facts = {"method": scored.method, "groups": len(groups), "decoy_groups": int(groups.is_decoy.sum())}
        warnings = scored.warnings
        if scored.method == "picked":
            facts["paired_decoy_groups"] = picked.count_paired(groups, self._pairs(groups), self._known_targets(groups))
            if facts["decoy_groups"] and not facts["paired_decoy_groups"]:
                is_unnamed = groups.members.filter("is_decoy")["accession"].str.starts_with(_DECOY_PEPTIDE).all()
                warnings += (_UNNAMED if is_unnamed else _UNPAIRED,)
        psm_counts = np.bincount(psm_peptides.drop_nulls(), minlength=len(scored.sequences))
        sequences, reranked = scored.sequences, None
        if ranking and scored.peptide_scores is not None:
            reranked = rerank_peptides(ranking, scored.peptide_scores)
            lowest = self._spelled(reranked.collect([*PEPTIDE, "q_value"])).group_by(PEPTIDE).min()
            sequences = sequences.drop("q_value").join(lowest, PEPTIDE, how="left", maintain_order="left")
        described = self._described(groups, sequences, psm_counts)[scored.scores["protein_group"]]
        estimator = (ranking or psms).estimator.for_proteins()
        table = scored.scores.drop("protein_group").hstack(described.drop("protein_group"))
        if self.apart:
            leading = table.select(pl.col("proteins").list.head("leading")).to_series()
            table = table.with_columns(group=by_accession(leading, self.apart, self.decoy_patterns))
        table = estimate_error_rates(table, estimator, by_stratum=bool(self.apart))
        return Proteins(Ranking.of(table, estimator), facts, warnings, scored.audit, reranked)

    def pick(self, peptides: pl.DataFrame) -> RankedGroups:
        """Group and pick proteins, given rows of `PEPTIDE_COLUMNS` best first, and audit the decoy groups."""
        sequences = self._spelled(peptides).filter(pl.struct(PEPTIDE).is_first_distinct())
        has_proteins = pl.col("proteins").list.len() > 0

        def with_own_protein(rows: pl.Expr) -> pl.DataFrame:
            own = pl.concat_list(_DECOY_PEPTIDE + pl.col("sequence"))
            return sequences.with_columns(proteins=pl.when(rows).then(own).otherwise("proteins"))

        if sequences.select(has_proteins.any()).item():  # a decoy without an accession must still count
            sequences = with_own_protein(pl.col("is_decoy") & ~has_proteins)
        scored = self._pick(sequences)
        seen = missing_decoy_groups(scored.scores, sequences.filter(has_proteins))
        if not seen:
            return scored
        # There are no more false groups than false peptides, so this count errs on the cautious side.
        remedy = "Each decoy peptide counts as a protein instead; check the decoys' accessions."
        audit = Audit("fell back", (f"Among proteins, only {seen}. {remedy}",))
        return replace(self._pick(with_own_protein(pl.col("is_decoy"))), audit=audit)

    def _spelled(self, peptides: pl.DataFrame) -> pl.DataFrame:
        return peptides.with_columns(as_leucine()) if self.i_equals_l else peptides

    def _known_targets(self, groups: Groups) -> pl.Series:
        tables = [groups.members, *([self.database.proteins] if self.database else [])]
        return pl.concat(table.filter(~pl.col("is_decoy"))["accession"] for table in tables)

    def _pairs(self, groups: Groups) -> pl.Series:
        bases = base_names(groups.members["accession"], self.decoy_patterns)
        return picked.pair_names(groups.members, bases, self._known_targets(groups), self.decoy_ratio)

    def _pick(self, sequences: pl.DataFrame) -> RankedGroups:
        groups = group_proteins(sequences.with_columns(confident=pl.col("q_value") <= CONFIDENT_FDR))
        kept = picked.pick(groups, self._pairs(groups))
        survivors = kept.select(
            "protein_group",
            score=sequences["score"].gather(kept["peptide"]),
            is_decoy=groups.is_decoy[kept["protein_group"]],
        )
        return RankedGroups(sequences, groups, survivors)

    def _described(self, groups: Groups, sequences: pl.DataFrame, psm_counts: np.ndarray) -> pl.DataFrame:
        members = groups.members.sort("leading", descending=True, maintain_order=True)
        group = groups.links["protein_group"].to_numpy()
        peptide = groups.links["peptide"].to_numpy()
        is_accepted = sequences["q_value"].to_numpy()[peptide] <= self.fdr
        weights = {
            "peptides": None,
            "psms": psm_counts[peptide],
            "accepted_peptides": is_accepted,
            "unshared_peptides": is_accepted & groups.links["unique"].to_numpy(),
        }
        counts = {name: np.bincount(group, values, len(groups)).astype(np.int64) for name, values in weights.items()}
        return (
            members.group_by("protein_group")
            .agg(proteins="accession", leading=pl.col("leading").sum())
            .sort("protein_group")
            .with_columns(**counts)
        )

    def _by_barista(
        self, picks: RankedGroups, psms: Ranking, psm_peptides: pl.Series, settings: Barista
    ) -> RankedGroups:
        """Score the groups with Barista. If it cannot be trained, or fails the audit, the picked groups stand."""
        log.info("Training Barista")
        groups = picks.groups
        among_best = pl.int_range(pl.len()).over("peptide_key") < _PSMS_PER_PEPTIDE
        best = replace(psms, hits=psms.hits.with_columns(peptide=psm_peptides).filter(among_best).drop_nulls("peptide"))
        table = best.collect([*_GATE_COLUMNS, "peptide", "score", "pep", *(FEATURE + name for name in self.features)])
        table = table.sort("peptide", maintain_order=True)
        winners = Candidates(table.with_columns(spectrum=pl.int_range(pl.len())), psms.estimator.decoy_ratio)
        design = Design(winners, PLAIN_MODEL, without=[RUN_SHARE])
        predicted = None
        if self.database and settings.normalise_by != "observed":
            predicted = self.database.predicted_counts(groups, self.enzyme)
        features = barista.network_inputs(design.matrix, table["pep"].to_numpy())
        try:
            trained = barista.train(groups, features, table["peptide"].to_numpy(), predicted, settings, self.seed)
        except TooWeakError:
            return replace(picks, warnings=(_TOO_FEW,))
        scores = self._picked_by_barista(picks, trained, settings)
        if alarm := _alarm_of_groups(picks, trained, scores, psms.estimator.decoy_ratio):
            finding = f"Among Barista's proteins, {alarm.seen}. They are picked instead."
            return replace(picks, audit=picks.audit | Audit("fell back", (finding,)))
        audit = picks.audit | design.screening.audit("Barista: ")
        if settings.non_parsimonious:
            guarded = self._picked_by_barista(picks, trained, Barista())
            audit |= self._borrowing(scores, guarded, psms.estimator.for_proteins())
        scored = replace(picks, scores=scores, method="barista", audit=audit)
        if trained.psm_scores is None:
            return scored
        both = table.select("peptide_key", "is_decoy", "score", new=trained.psm_scores)
        both = both.group_by("peptide_key", maintain_order=True).max()
        new = both.select("peptide_key", "is_decoy", score="new")
        if alarm := _barista_alarm(new, both, "peptide_key", psms.estimator.decoy_ratio):
            finding = f"Among Barista's peptides, {alarm.seen}. They keep the PSMs' scores."
            return replace(scored, audit=scored.audit | Audit("fell back", (finding,)))
        return replace(scored, peptide_scores=new.drop("is_decoy"))

    def _picked_by_barista(self, picks: RankedGroups, trained: Trained, settings: Barista) -> pl.DataFrame:
        """Score the groups under one treatment of shared peptides, and keep the better of each pair."""
        groups = picks.groups
        confident = picks.sequences["q_value"].to_numpy() <= CONFIDENT_FDR
        values = trained.group_scores(groups, barista.counted_links(groups, trained, confident, settings))
        scores = pl.DataFrame({"protein_group": np.arange(len(groups)), "score": values, "is_decoy": groups.is_decoy})
        scores = scores.filter(pl.col("score").is_not_nan()).with_columns(rank=-pl.col("score"))
        return picked.better_of_pairs(groups, self._pairs(groups), scores, "rank").drop("rank")

    def _borrowing(self, scores: pl.DataFrame, guarded: pl.DataFrame, estimator: Estimator) -> Audit:
        """Count the accepted groups that would fall short of the threshold with their own peptides alone."""
        accepted = estimate_error_rates(scores, estimator).filter(pl.col("q_value") <= self.fdr, ~pl.col("is_decoy"))
        own = accepted.join(guarded, "protein_group", how="left")["score_right"].fill_null(-np.inf)
        borrowers = int((own < accepted["score"].min()).sum()) if len(accepted) else 0
        finding = (
            f"Barista: {borrowers:,} of {len(accepted):,} accepted groups pass only by shared peptides. No decoy "
            "imitates that, so their errors go uncounted: in simulations with homologues, the non-parsimonious "
            f"treatment made {_NON_PARSIMONIOUS_FALSE}% of the groups false at a nominal 1%."
        )
        return Audit("inconclusive" if borrowers else "passed", (finding,))


def _sequence_of_each_psm(psms: Ranking, peptides: pl.DataFrame, sequences: pl.DataFrame) -> pl.Series:
    """Find each PSM's row in ``sequences``, which all modified forms of a sequence share."""
    rows = peptides.select(*PEPTIDE, "peptide_key").join(sequences.select(PEPTIDE).with_row_index("peptide"), PEPTIDE)
    keys = psms.hits.select("peptide_key")
    return keys.join(rows.unique("peptide_key"), "peptide_key", how="left", maintain_order="left")["peptide"]


def _alarm_of_groups(picks: RankedGroups, trained: Trained, scores: pl.DataFrame, decoy_ratio: float) -> Alarm | None:
    """Audit Barista's scores of the peptides, which are many and so show a small leak, and then those of the groups."""
    peptides = picks.sequences.select("is_decoy", "score").with_row_index("peptide")
    links = picks.groups.links.select(pl.col("peptide").cast(pl.UInt32), score=trained.link_scores)
    new = links.unique("peptide", keep="first").join(peptides.drop("score"), "peptide")
    # Wrong targets vanish into the groups of present proteins, which leaves more decoys for each wrong group.
    weak = Counts.of(picks.scores.filter(pl.col("score") <= pl.col("score").filter("is_decoy").median())["is_decoy"])
    ratio_of_groups = max(decoy_ratio, weak.decoys / max(weak.targets, 1))
    return _barista_alarm(new, peptides, "peptide", decoy_ratio) or _barista_alarm(
        scores, picks.scores, "protein_group", ratio_of_groups
    )


def _barista_alarm(scored: pl.DataFrame, earlier: pl.DataFrame, key: str, decoy_ratio: float) -> Alarm | None:
    """Audit Barista's scores on the rows of an earlier ranking, among which wrong targets and decoys are alike."""
    hits = earlier.select(key, engine_score="score").join(scored, key)
    return AuditSample(hits.with_columns(peptide_key=key, decoy_wins="is_decoy"), decoy_ratio).alarm()
