"""Protein inference for a run: map peptides to proteins, group them, score the groups."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...core.candidates import Candidates
from ...core.chemistry.digestion import count_predicted, find_peptides
from ...core.confidence.audit import Alarm, Audit, AuditSample, missing_decoy_groups
from ...core.confidence.levels import with_confidence
from ...core.features.run_share import RUN_SHARE
from ...core.features.screening import Screening
from ...core.learning.design import PLAIN_MODEL, Design
from ...core.learning.selection import TooWeakError
from ...core.proteins import barista, picked
from ...core.proteins.grouping import CONFIDENT_FDR, Groups, group_proteins
from ...schemas.enzymes import TRYPSIN
from ...schemas.errors import InputError
from ...schemas.options import Barista
from ...schemas.results import FEATURE
from .inputs import Input, unshared_features
from .ranking import PEPTIDE, Ranking

log = logging.getLogger(__name__)

PEPTIDE_COLUMNS = (*PEPTIDE, "proteins", "score", "q_value", "peptide_key")
_GATE_COLUMNS = ("run", "engine_score", "is_decoy", "peptide_key")
_CHECKED_PEPTIDES = 300
_DECOY_PEPTIDE = "decoy_peptide_"


def base_names(accessions: pl.Series, inputs: Sequence[Input]) -> pl.Series:
    """Accessions with their decoy mark removed once."""
    for pattern in sorted({entry.header.decoy_pattern for entry in inputs} - {""}):
        try:
            accessions = accessions.str.replace(pattern, "")
        except pl.exceptions.ComputeError:  # the user's pattern may use Python's wider syntax
            accessions = pl.Series([re.sub(pattern, "", name, count=1) for name in accessions], dtype=pl.String)
    return accessions


@dataclass(frozen=True)
class Database:
    proteins: pl.DataFrame  # accession, sequence, is_decoy
    i_equals_l: bool
    warnings: list[str]

    @classmethod
    def checked(cls, path: Path, proteins: pl.DataFrame, inputs: Sequence[Input], i_equals_l: bool) -> "Database":
        """Refuse a FASTA file that is not the one that was searched."""
        proteins = proteins.select(
            "accession", "sequence", is_decoy=base_names(proteins["accession"], inputs) != proteins["accession"]
        )
        if proteins["is_decoy"].all():
            raise InputError("holds only decoy proteins", "Give the database with the targets.", path)
        samples = [entry.load(PEPTIDE).psms.filter(~pl.col("is_decoy"))["sequence"].unique().sort() for entry in inputs]
        samples = [sample.gather_every(len(sample) // _CHECKED_PEPTIDES + 1) for sample in samples]
        found = find_peptides(pl.concat(samples), proteins.filter(~pl.col("is_decoy")), i_equals_l=True)["sequence"]
        warnings = []
        for entry, sample in zip(inputs, samples, strict=True):
            share = sample.is_in(found.implode()).sum() / len(sample)
            problem = f"holds only {share:.0%} of the target peptides of {entry.header.path.name}"
            if share < 0.7:
                raise InputError(problem, "Give the database that was searched.", path)
            if share < 0.98:
                warnings.append(f"{path.name} {problem}; the others keep the engine's proteins.")
        return cls(proteins, i_equals_l, warnings)

    def mapping(self, peptides: pl.DataFrame) -> pl.DataFrame:
        """The ``mapped`` proteins of each peptide that is found among those of its own label."""
        found = find_peptides(peptides["sequence"], self.proteins, self.i_equals_l)
        found = found.join(self.proteins.select("accession", "is_decoy"), "accession").join(
            peptides, PEPTIDE, how="semi"
        )
        return found.group_by(PEPTIDE).agg(mapped=pl.col("accession").sort())

    def predicted_counts(self, groups: Groups, inputs: Sequence[Input]) -> np.ndarray:
        """N for each group: the most of any leading protein. A decoy that the file lacks counts as its target."""
        names = groups.members["accession"]
        names = names.zip_with(names.is_in(self.proteins["accession"].implode()), base_names(names, inputs))
        proteins = self.proteins.filter(pl.col("accession").is_in(names.implode()))
        counts = count_predicted(proteins["sequence"], inputs[0].header.parameters.enzyme or TRYPSIN)
        by_member = (
            names.replace_strict(proteins["accession"], counts, default=None).fill_null(strategy="mean").fill_null(1)
        )
        most = np.zeros(len(groups))
        np.maximum.at(most, groups.members["group"].to_numpy(), (by_member * groups.members["leading"]).to_numpy())
        return most


class Proteins(NamedTuple):
    table: pl.DataFrame  # targets and decoys, best first
    facts: dict[str, Any]  # for the summary
    warnings: list[str]
    audit: Audit


class Picked(NamedTuple):
    sequences: pl.DataFrame  # one row for each, best first
    groups: Groups
    survivors: pl.DataFrame  # group, score and is_decoy, best first
    audit: Audit


@dataclass(frozen=True)
class Inference:
    inputs: Sequence[Input]
    method: str | Barista
    database: Database | None
    fdr: float
    seed: int
    without: Sequence[str] = ()  # features that Barista must not use

    def _known_targets(self, groups: Groups) -> pl.Series:
        tables = [groups.members, *([self.database.proteins] if self.database else [])]
        return pl.concat(table.filter(~pl.col("is_decoy"))["accession"] for table in tables)

    def _pairs(self, groups: Groups) -> pl.Series:
        bases = base_names(groups.members["accession"], self.inputs)
        return picked.pair_names(groups.members, bases, self._known_targets(groups), self.inputs[0].header.decoy_ratio)

    def _pick(self, sequences: pl.DataFrame) -> Picked:
        groups = group_proteins(sequences.with_columns(confident=pl.col("q_value") <= CONFIDENT_FDR))
        kept = picked.pick(groups, self._pairs(groups))
        survivors = kept.select(
            "group", score=sequences["score"].gather(kept["peptide"]), is_decoy=groups.is_decoy[kept["group"]]
        )
        return Picked(sequences, groups, survivors, Audit())

    def picked(self, peptides: pl.DataFrame) -> Picked:
        """Group and pick proteins, given rows of `PEPTIDE_COLUMNS` best first, and audit the decoy groups."""
        sequences = peptides.filter(pl.struct(PEPTIDE).is_first_distinct())
        has_proteins = pl.col("proteins").list.len() > 0
        own_protein = pl.concat_list(_DECOY_PEPTIDE + pl.col("sequence"))
        if sequences.select(has_proteins.any()).item():  # a decoy without an accession must still count
            sequences = sequences.with_columns(
                proteins=pl.when(pl.col("is_decoy") & ~has_proteins).then(own_protein).otherwise("proteins")
            )
        result = self._pick(sequences)
        alarm = missing_decoy_groups(result.survivors, sequences.filter(has_proteins))
        if not alarm:
            return result
        # There are no more false groups than false peptides, so this count errs on the cautious side.
        result = self._pick(
            sequences.with_columns(proteins=pl.when("is_decoy").then(own_protein).otherwise("proteins"))
        )
        remedy = "Each decoy peptide counts as a protein instead; check the decoys' accessions."
        finding = f"Among proteins, only {alarm.seen}. {remedy}"
        return result._replace(audit=Audit("fell back", (finding,)))

    def infer(self, peptides: pl.DataFrame, psms: Ranking) -> Proteins:
        log.info("Grouping proteins")
        sequences, groups, survivors, audit = self.picked(peptides)
        # Modified forms of a sequence point to its row.
        rows = peptides.select(*PEPTIDE, "peptide_key").join(
            sequences.select(PEPTIDE).with_row_index("peptide"), PEPTIDE
        )
        psm_peptides = psms.hits.select("peptide_key").join(
            rows.unique("peptide_key"), "peptide_key", how="left", maintain_order="left"
        )["peptide"]
        scored, warnings = None, list(self.database.warnings if self.database else ())
        if isinstance(self.method, Barista):
            try:
                scored, screening = self._barista(groups, sequences, psms, psm_peptides, self.method)
                warnings += [f"Barista: {warning}" for warning in screening.warnings()]
            except TooWeakError:
                warnings.append(
                    "There are too few unconnected protein groups to train Barista on, so they are picked instead."
                )
        if scored is not None and (alarm := _barista_alarm(scored, survivors, psms.estimator.decoy_ratio)):
            audit |= Audit("fell back", (f"Among Barista's proteins, {alarm.seen}. They are picked instead.",))
            scored = None
        facts: dict[str, Any] = {
            "method": "picked" if scored is None else "barista",
            "groups": len(groups),
            "decoy_groups": int(groups.is_decoy.sum()),
        }
        if scored is None:
            scored = survivors
            facts["paired_decoy_groups"] = picked.count_paired(groups, self._pairs(groups), self._known_targets(groups))
            if facts["decoy_groups"] and not facts["paired_decoy_groups"]:
                warnings.append(
                    "No decoy protein could be paired with its target, so proteins get plain target-decoy counting."
                )
        psm_counts = np.bincount(psm_peptides.drop_nulls(), minlength=len(sequences))
        described = self._described(groups, sequences, psm_counts)[scored["group"]]
        table = with_confidence(scored.drop("group"), psms.estimator.for_proteins()).hstack(described)
        return Proteins(table.drop("group"), facts, warnings, audit)

    def _described(self, groups: Groups, sequences: pl.DataFrame, psm_counts: np.ndarray) -> pl.DataFrame:
        members = groups.members.sort("leading", descending=True, maintain_order=True)
        group, peptide = groups.links["group"].to_numpy(), groups.links["peptide"].to_numpy()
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

    def _barista(
        self, groups: Groups, sequences: pl.DataFrame, psms: Ranking, psm_peptides: pl.Series, settings: Barista
    ) -> tuple[pl.DataFrame, Screening]:
        log.info("Training Barista")
        unusable = {*unshared_features(self.inputs), *self.without, "uniquePeps"}
        names = sorted({name for entry in self.inputs for name in entry.description["features"]} - unusable)
        table = psms.collect([*_GATE_COLUMNS, *(FEATURE + name for name in names)]).with_columns(peptide=psm_peptides)
        table = table.drop_nulls("peptide").sort("peptide", maintain_order=True)
        winners = Candidates(table.with_columns(spectrum=pl.int_range(pl.len())), psms.estimator.decoy_ratio)
        design = Design(winners, PLAIN_MODEL, without=[RUN_SHARE])
        use_predicted = settings.normalise_by != "observed"
        predicted = self.database.predicted_counts(groups, self.inputs) if self.database and use_predicted else None
        confident = sequences["q_value"].to_numpy() <= CONFIDENT_FDR
        scores = barista.score_groups(
            groups, design.matrix.astype(float), table["peptide"].to_numpy(), confident, predicted, settings, self.seed
        )
        scored = pl.DataFrame({"group": np.arange(len(groups)), "score": scores, "is_decoy": groups.is_decoy})
        return scored.filter(pl.col("score").is_not_nan()).sort(
            "score", descending=True, maintain_order=True
        ), design.screening


def _barista_alarm(scored: pl.DataFrame, survivors: pl.DataFrame, decoy_ratio: float) -> Alarm | None:
    """Audit Barista's scores on the groups that picking keeps, among which wrong targets and decoys are alike."""
    hits = survivors.select("group", engine_score="score").join(scored, "group")
    return AuditSample(hits.with_columns(peptide_key="group", decoy_wins="is_decoy"), decoy_ratio).alarm()
