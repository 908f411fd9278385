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
from ...schemas.results import FEATURE
from ..candidates import Candidates
from ..confidence.audit import Alarm, Audit, AuditSample, missing_decoy_groups
from ..confidence.levels import with_confidence
from ..confidence.ranking import PEPTIDE, Ranking
from ..features.run_share import RUN_SHARE
from ..learning.design import PLAIN_MODEL, Design
from . import barista, picked
from .database import Database, base_names
from .grouping import CONFIDENT_FDR, Groups, group_proteins

log = logging.getLogger(__name__)

PEPTIDE_COLUMNS = (*PEPTIDE, "proteins", "score", "q_value", "peptide_key")
_GATE_COLUMNS = ("run", "engine_score", "is_decoy", "peptide_key")
_DECOY_PEPTIDE = "decoy_peptide_"
_UNPAIRED = "No decoy protein could be paired with its target, so proteins get plain target-decoy counting."
_TOO_FEW = "There are too few unconnected protein groups to train Barista on, so they are picked instead."


class Proteins(NamedTuple):
    """Protein groups with error rates, and what the summary says about them."""

    ranking: Ranking
    facts: dict[str, Any]
    warnings: tuple[str, ...]
    audit: Audit


@dataclass(frozen=True)
class ScoredGroups:
    """Protein groups with their scores.

    Attributes:
        sequences: One row for each peptide sequence, best first.
        groups: The groups of their proteins.
        scores: ``group``, ``score`` and ``is_decoy`` of the groups that are reported, best first.
        method: picked or barista.
    """

    sequences: pl.DataFrame
    groups: Groups
    scores: pl.DataFrame
    method: str = "picked"
    warnings: tuple[str, ...] = ()
    audit: Audit = Audit()  # noqa: RUF009 (it is frozen)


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
    """

    barista: Barista | None
    features: Sequence[str]
    database: Database | None
    decoy_patterns: Sequence[str]
    decoy_ratio: float
    enzyme: Enzyme
    fdr: float
    seed: int

    def infer(self, peptides: pl.DataFrame, psms: Ranking) -> Proteins:
        """Infer proteins from rows of `PEPTIDE_COLUMNS`, best first, and the PSMs behind them."""
        log.info("Grouping proteins")
        scored = self.pick(peptides)
        psm_peptides = _sequence_of_each_psm(psms, peptides, scored.sequences)
        if self.barista:
            scored = self._by_barista(scored, psms, psm_peptides, self.barista)
        groups = scored.groups
        facts = {"method": scored.method, "groups": len(groups), "decoy_groups": int(groups.is_decoy.sum())}
        warnings = scored.warnings
        if scored.method == "picked":
            facts["paired_decoy_groups"] = picked.count_paired(groups, self._pairs(groups), self._known_targets(groups))
            if facts["decoy_groups"] and not facts["paired_decoy_groups"]:
                warnings += (_UNPAIRED,)
        psm_counts = np.bincount(psm_peptides.drop_nulls(), minlength=len(scored.sequences))
        described = self._described(groups, scored.sequences, psm_counts)[scored.scores["group"]]
        estimator = psms.estimator.for_proteins()
        table = with_confidence(scored.scores.drop("group"), estimator).hstack(described.drop("group"))
        return Proteins(Ranking.of(table, estimator), facts, warnings, scored.audit)

    def pick(self, peptides: pl.DataFrame) -> ScoredGroups:
        """Group and pick proteins, given rows of `PEPTIDE_COLUMNS` best first, and audit the decoy groups."""
        sequences = peptides.filter(pl.struct(PEPTIDE).is_first_distinct())
        has_proteins = pl.col("proteins").list.len() > 0

        def with_own_protein(rows: pl.Expr) -> pl.DataFrame:
            own = pl.concat_list(_DECOY_PEPTIDE + pl.col("sequence"))
            return sequences.with_columns(proteins=pl.when(rows).then(own).otherwise("proteins"))

        if sequences.select(has_proteins.any()).item():  # a decoy without an accession must still count
            sequences = with_own_protein(pl.col("is_decoy") & ~has_proteins)
        scored = self._pick(sequences)
        alarm = missing_decoy_groups(scored.scores, sequences.filter(has_proteins))
        if not alarm:
            return scored
        # There are no more false groups than false peptides, so this count errs on the cautious side.
        remedy = "Each decoy peptide counts as a protein instead; check the decoys' accessions."
        audit = Audit("fell back", (f"Among proteins, only {alarm.seen}. {remedy}",))
        return replace(self._pick(with_own_protein(pl.col("is_decoy"))), audit=audit)

    def _known_targets(self, groups: Groups) -> pl.Series:
        tables = [groups.members, *([self.database.proteins] if self.database else [])]
        return pl.concat(table.filter(~pl.col("is_decoy"))["accession"] for table in tables)

    def _pairs(self, groups: Groups) -> pl.Series:
        bases = base_names(groups.members["accession"], self.decoy_patterns)
        return picked.pair_names(groups.members, bases, self._known_targets(groups), self.decoy_ratio)

    def _pick(self, sequences: pl.DataFrame) -> ScoredGroups:
        groups = group_proteins(sequences.with_columns(confident=pl.col("q_value") <= CONFIDENT_FDR))
        kept = picked.pick(groups, self._pairs(groups))
        survivors = kept.select(
            "group", score=sequences["score"].gather(kept["peptide"]), is_decoy=groups.is_decoy[kept["group"]]
        )
        return ScoredGroups(sequences, groups, survivors)

    def _described(self, groups: Groups, sequences: pl.DataFrame, psm_counts: np.ndarray) -> pl.DataFrame:
        members = groups.members.sort("leading", descending=True, maintain_order=True)
        group = groups.links["group"].to_numpy()
        peptide = groups.links["peptide"].to_numpy()
        weights = {
            "peptides": None,
            "psms": psm_counts[peptide],
            "accepted_peptides": sequences["q_value"].to_numpy()[peptide] <= self.fdr,
        }
        counts = {name: np.bincount(group, values, len(groups)).astype(np.int64) for name, values in weights.items()}
        return (
            members.group_by("group")
            .agg(proteins="accession", leading=pl.col("leading").sum())
            .sort("group")
            .with_columns(**counts)
        )

    def _by_barista(
        self, picks: ScoredGroups, psms: Ranking, psm_peptides: pl.Series, settings: Barista
    ) -> ScoredGroups:
        """Score the groups with Barista. If it cannot be trained, or fails the audit, the picked groups stand."""
        log.info("Training Barista")
        groups = picks.groups
        table = psms.collect([*_GATE_COLUMNS, *(FEATURE + name for name in self.features)])
        table = table.with_columns(peptide=psm_peptides).drop_nulls("peptide").sort("peptide", maintain_order=True)
        winners = Candidates(table.with_columns(spectrum=pl.int_range(pl.len())), psms.estimator.decoy_ratio)
        design = Design(winners, PLAIN_MODEL, without=[RUN_SHARE])
        predicted = None
        if self.database and settings.normalise_by != "observed":
            predicted = self.database.predicted_counts(groups, self.enzyme)
        confident = picks.sequences["q_value"].to_numpy() <= CONFIDENT_FDR
        try:
            values = barista.score_groups(
                groups,
                design.matrix.astype(float),
                table["peptide"].to_numpy(),
                confident,
                predicted,
                settings,
                self.seed,
            )
        except TooWeakError:
            return replace(picks, warnings=(_TOO_FEW,))
        scores = pl.DataFrame({"group": np.arange(len(groups)), "score": values, "is_decoy": groups.is_decoy})
        scores = scores.filter(pl.col("score").is_not_nan()).sort("score", descending=True, maintain_order=True)
        warnings = tuple(f"Barista: {warning}" for warning in design.screening.warnings())
        if alarm := _barista_alarm(scores, picks.scores, psms.estimator.decoy_ratio):
            finding = f"Among Barista's proteins, {alarm.seen}. They are picked instead."
            return replace(picks, warnings=warnings, audit=picks.audit | Audit("fell back", (finding,)))
        return replace(picks, scores=scores, method="barista", warnings=warnings)


def _sequence_of_each_psm(psms: Ranking, peptides: pl.DataFrame, sequences: pl.DataFrame) -> pl.Series:
    """Find each PSM's row in ``sequences``, which all modified forms of a sequence share."""
    rows = peptides.select(*PEPTIDE, "peptide_key").join(sequences.select(PEPTIDE).with_row_index("peptide"), PEPTIDE)
    keys = psms.hits.select("peptide_key")
    return keys.join(rows.unique("peptide_key"), "peptide_key", how="left", maintain_order="left")["peptide"]


def _barista_alarm(scored: pl.DataFrame, survivors: pl.DataFrame, decoy_ratio: float) -> Alarm | None:
    """Audit Barista's scores on the groups that picking keeps, among which wrong targets and decoys are alike."""
    hits = survivors.select("group", engine_score="score").join(scored, "group")
    return AuditSample(hits.with_columns(peptide_key="group", decoy_wins="is_decoy"), decoy_ratio).alarm()
