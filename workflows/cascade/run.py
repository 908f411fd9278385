"""Cascade search (Kertesz-Farkas, Keich and Noble 2015, Algorithm 4), with rescoring at each stage."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import polars as pl

from ...core.confidence.cascade import join_stages
from ...core.confidence.strata import decoy_estimate
from ...core.learning.methods.interface import Scoring
from ...schemas.errors import UsageError
from ...schemas.options import RescoreOptions
from ...schemas.results import SearchResults
from ..execution.executors import open_executor
from ..rescore import confidence
from ..rescore.inputs import Input, given_fasta, read_inputs
from ..rescore.result import Rescored
from ..rescore.scoring import Scorer, top_ranks, training_settings
from ..rescore.summary import collect_warnings, method_used, summarise
from ..rescore.writing import supported_formats
from .stages import Stage

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Outcome:
    """What came of one stage. One that had nothing left to rescore has no input and no scoring."""

    name: str
    input: Input | None = None
    scoring: Scoring | None = None
    accepted: int = 0
    is_kept: bool = False


def run(stages: Sequence[Stage], options: RescoreOptions, fewest: int) -> Rescored:
    """Rescore stage after stage until one accepts under ``fewest`` PSMs, and return the earlier ones' accepted hits."""
    fasta = given_fasta(options.fasta)
    with open_executor(options.threads, None, None) as pool:
        outcomes = _run_stages(stages, options, fewest, pool)
        inputs = [outcome.input for outcome in outcomes if outcome.input]
        scorings = [outcome.scoring for outcome in outcomes if outcome.scoring]
        if not inputs:
            raise UsageError("The first stage has no spectra to search", "Give a peak list with MS/MS spectra.")
        database, database_warnings = confidence.checked_database(fasta, inputs, options.i_equals_l)
        joined = _joined(scorings, sum(each.is_kept for each in outcomes), options.fdr)
        joined = confidence.map_proteins(joined, inputs, database, options.i_equals_l)
        if options.proteins != "none":
            inference = confidence.protein_settings(joined, inputs, options, database)
            joined = confidence.infer_proteins(joined, inference)

        warnings = []
        notes = []
        for number, (entry, scoring) in enumerate(zip(inputs, scorings, strict=True), 1):
            warnings += [f"Stage {number}: {text}" for text in collect_warnings([entry], scoring, options.fdr)]
            notes += [f"Stage {number}: {text}" for text in scoring.screening.notes()]
        warnings += [*database_warnings, *joined.warnings, *joined.audit.findings]
        kept = [outcome.scoring for outcome in outcomes if outcome.is_kept and outcome.scoring] or scorings
        audit = reduce(or_, (scoring.audit for scoring in kept)) | joined.audit
        joined = replace(joined, baseline=scorings[0].baseline, audit=audit)
        summary = summarise(inputs, joined, options, warnings, highest_fdr=options.fdr)
    summary["options"]["min_accepted"] = fewest
    summary |= {
        "method_used": method_used(scorings[0], options),
        "learner_blended": any(scoring.model and scoring.model.is_blended for scoring in scorings),
        "notes": notes,
        "stages": [_described(number, outcome, options) for number, outcome in enumerate(outcomes, 1)],
        "stop_reason": _stop_reason(outcomes, len(stages), fewest),
    }
    return Rescored(joined, inputs, summary, ExitStack(), fasta, options.threads)


def _run_stages(stages: Sequence[Stage], options: RescoreOptions, fewest: int, pool: Executor) -> list[_Outcome]:
    """Rescore each stage's remaining spectra, up to and including the stage that stops the cascade."""
    outcomes: list[_Outcome] = []
    accepted: list[pl.DataFrame] = []
    for number, stage in enumerate(stages, 1):
        log.info("Stage %d: %s", number, stage.name)
        results = stage.remaining(accepted)
        if results is None or (number > 1 and not _can_be_judged(results, options)):
            return [*outcomes, _Outcome(stage.name)]
        inputs = read_inputs([results], top_ranks(options), pool, None, options.by_p_value)
        supported_formats(options.formats, inputs)
        scorer = Scorer(inputs, training_settings(options, inputs), pool, teacher=_teacher(outcomes, results))
        scoring = confidence.assign_confidence(scorer.score(options.method), inputs, options)
        psms = scoring.levels["psms"]
        count = psms.count_accepted(options.fdr)
        outcomes.append(_Outcome(stage.name, inputs[0], scoring, count, is_kept=count >= fewest))
        if count < fewest:
            break
        # The decoys above the threshold leave too. A later search may list them again, without their wrong targets.
        accepted.append(psms.where(pl.col("q_value") <= options.fdr).collect())
    return outcomes


def _can_be_judged(results: SearchResults, options: RescoreOptions) -> bool:
    is_decoy = results.psms["is_decoy"]
    return not is_decoy.all() and (options.by_p_value or is_decoy.any())


def _teacher(earlier: Sequence[_Outcome], results: SearchResults) -> Input | None:
    """Offer the first stage to learn from, if it is the same kind of search. A later one has too few right hits."""
    first = earlier[0].input if earlier else None
    kinds = {(each.score_name, each.decoy_ratio) for each in (results, first.search)} if first else ()
    return first if len(kinds) == 1 else None


def _joined(scorings: Sequence[Scoring], kept: int, fdr: float) -> Scoring:
    """Join the accepted hits of the first ``kept`` stages into one result, which has no model of its own."""
    return Scoring(
        join_stages([scoring.levels for scoring in scorings], kept, fdr),
        scorings[0].audit_sample,
        screening=reduce(or_, (scoring.screening for scoring in scorings)),
        training_rows=sum(scoring.training_rows for scoring in scorings),
    )


def _described(number: int, outcome: _Outcome, options: RescoreOptions) -> dict[str, Any]:
    spectra = outcome.input.description["spectra"] if outcome.input else 0
    entry = {
        "stage": number,
        "name": outcome.name,
        "spectra": spectra,
        "accepted": outcome.accepted,
        "kept": outcome.is_kept,
    }
    if outcome.scoring and options.by_p_value:
        entry["decoy_estimate"] = decoy_estimate(outcome.scoring.levels["psms"], options.fdr)
    return entry | {"method_used": method_used(outcome.scoring, options)} if outcome.scoring else entry


def _stop_reason(outcomes: Sequence[_Outcome], planned: int, fewest: int) -> str:
    last = outcomes[-1]
    if last.is_kept:
        return f"All {planned} stages accepted at least {fewest} PSMs."
    return (
        f"Stopped at stage {len(outcomes)} of {planned} ({last.name}), which accepted {last.accepted} PSMs, "
        f"fewer than {fewest}; its hits are not kept."
    )
