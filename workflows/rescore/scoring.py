"""Steps 2 and 3: train once, then score each input and keep its winners."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import chain, repeat
from operator import or_
from pathlib import Path

import numpy as np
import polars as pl

from ...adapters.parsing.leaks import reveals_label
from ...adapters.stored.model_file import SavedModel
from ...core.candidates import Candidates, in_top_ranks
from ...core.confidence.audit import Audit, AuditSample
from ...core.confidence.levels import first_of_each, ranked_winners
from ...core.confidence.qvalues import Estimator
from ...core.features.screening import Screening
from ...core.learning.methods import METHODS
from ...core.learning.methods.interface import Method, Scoring, Training, apply_model
from ...core.learning.model import Model
from ...core.learning.repair import train_with_repairs
from ...core.learning.selection import TooWeakError
from .inputs import Input, Table, pooled, put_aside
from .sampling import pieces, training_sample

log = logging.getLogger(__name__)

_NARROW = ("score", "is_decoy", "peptide_key", "lot", "represents", "listed")


@dataclass(frozen=True)
class Scored:
    """The hits that go on to get confidence values, best first."""

    table: Table  # with all their columns
    hits: pl.DataFrame  # the same rows, with the few columns that confidence needs
    engine_psms: pl.DataFrame  # score and is_decoy of the winners by the engine's score
    engine_peptides: Table  # the best of them for each peptide, best first
    screening: Screening
    audit_sample: AuditSample

    @classmethod
    def of(cls, scoring: Scoring, baseline: Candidates, folder: Path | None) -> "Scored":
        table = scoring.candidates.psms[scoring.hits].with_columns(score=scoring.scores[scoring.hits])
        won = ranked_winners(baseline, baseline.engine_score)
        engine = baseline.psms.select("is_decoy", "peptide_key", "sequence", "proteins", score="engine_score")
        best = won[first_of_each(engine["peptide_key"].to_numpy()[won])]
        hits = table.select(name for name in _NARROW if name in table)
        return cls(
            put_aside(table, folder),
            hits,
            engine.select("score", "is_decoy")[won],
            put_aside(engine[best], folder),
            scoring.screening,
            scoring.audit_sample(),
        )


@dataclass(frozen=True)
class Outcome:
    parts: list[Scored]
    estimator: Estimator
    model: Model | None = None  # None: ranked by the engine's score
    training_rows: int = 0
    screening: Screening = field(default_factory=Screening)
    warnings: list[str] = field(default_factory=list)
    audit: Audit = field(default_factory=Audit)

    @property
    def audit_sample(self) -> AuditSample:
        return AuditSample.join([part.audit_sample for part in self.parts])


def score_input(entry: Input, number: int, model: Model | None, seed: int, folder: Path | None) -> list[Scored]:
    psms = entry.load().psms.with_columns(search=pl.lit(number))
    rows = np.flatnonzero(in_top_ranks(psms, model.layout.kind.top_ranks if model else None))

    def score_piece(candidates: Candidates) -> Scored:
        return Scored.of(apply_model(candidates, model), candidates, folder)

    arrange = partial(Candidates.arrange, decoy_ratio=entry.header.decoy_ratio, seed=seed)
    return list(map(score_piece, map(arrange, pieces(psms, rows, seed))))  # unlike a loop, map holds on to no piece


def score_all(inputs: Sequence[Input], model: Model | None, seed: int, pool: Executor, folder: Path | None) -> Outcome:
    log.info("Scoring")
    parts = pool.map(score_input, inputs, range(len(inputs)), repeat(model), repeat(seed), repeat(folder))
    parts = list(chain.from_iterable(parts))
    screening = reduce(or_, (part.screening for part in parts))
    return Outcome(parts, Estimator(inputs[0].header.decoy_ratio), model, screening=screening)


def train_and_score(
    inputs: Sequence[Input], method: Method, training: Training, pool: Executor, folder: Path | None
) -> Outcome:
    tables, is_whole = training_sample(inputs, method, training.seed)
    candidates = Candidates.arrange(pooled(inputs, tables), inputs[0].header.decoy_ratio, training.seed)
    del tables
    log.info("Training on %s candidates", f"{len(candidates):,}")
    scoring = train_with_repairs(method, candidates, training)
    outcome = Outcome(
        [],
        scoring.estimator,
        scoring.model,
        scoring.training_rows,
        scoring.screening,
        [*scoring.warnings],
        scoring.repairs,
    )
    if is_whole:
        return replace(outcome, parts=[Scored.of(scoring, candidates, folder)])
    del candidates, scoring
    scored = score_all(inputs, outcome.model, training.seed, pool, folder)
    return replace(outcome, parts=scored.parts, screening=outcome.screening | scored.screening)


def _by_model_or_method(
    inputs: Sequence[Input],
    method: str,
    training: Training,
    saved: SavedModel | None,
    pool: Executor,
    folder: Path | None,
) -> Outcome:
    """By the saved model or the method. Data that cannot support the method is ranked by the engine's score."""
    score_name = inputs[0].header.score_name
    if saved:
        for entry in inputs:
            saved.require_features_of(entry.header)
        return score_all(inputs, saved.model.averaged(training.seed), training.seed, pool, folder)
    if method == "engine":
        return score_all(inputs, None, training.seed, pool, folder)
    outcome, reason = None, "The data is too small or too weak to learn a better score from"
    with suppress(TooWeakError):
        if reveals_label(score_name):
            reason = "The only score was computed from decoys, so nothing may be learned from it"
        else:
            outcome = train_and_score(inputs, METHODS[method], training, pool, folder)
    outcome = outcome or score_all(inputs, None, training.seed, pool, folder)
    return outcome if outcome.model else replace(outcome, warnings=[f"{reason}: hits are ranked by {score_name}."])


def score(
    inputs: Sequence[Input],
    method: str,
    training: Training,
    saved: SavedModel | None,
    pool: Executor,
    folder: Path | None,
) -> Outcome:
    """Score all inputs and audit the result. Scores that fail give way to the engine's."""
    outcome = _by_model_or_method(inputs, method, training, saved, pool, folder)
    sample = outcome.audit_sample
    audit = sample.of_input()
    if outcome.model and (alarm := sample.alarm()):
        finding = f"After rescoring, {alarm.seen}. Hits are ranked by {inputs[0].header.score_name} instead."
        by_engine = score_all(inputs, None, training.seed, pool, folder)
        return replace(by_engine, screening=outcome.screening, audit=audit | Audit("fell back", (finding,)))
    return replace(outcome, audit=audit | outcome.audit)
