"""Say in ``summary.json`` what a run read, did and found."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from ... import __version__
from ...adapters.stored.result_folder import SUMMARY_FORMAT_VERSION
from ...core.confidence import strata
from ...core.confidence.entrapment import measure_levels
from ...core.confidence.p_values import PValues
from ...core.confidence.qvalues import q_values
from ...core.confidence.ranking import Ranking
from ...core.confidence.tolerance import crowded_edges
from ...core.learning.methods.interface import Scoring
from ...core.learning.model import Model
from ...schemas.options import ENTRAPMENT_PREFIX, Barista, RescoreOptions
from .inputs import Input, input_warnings

_LEVELS = {"psms": "PSMs", "peptides": "peptides"}
_FEW_DECOYS = 3  # above the threshold, counting the one that the estimate adds
_NEARLY_ALL = 0.9
_UNGROUPED = "The engine's count is without groups, and holding the error rate in each group costs hits."
_STRICT_FDR = 0.01  # a reversed score must pass this too, or chance could make it look better


def _count_accepted(levels: Mapping[str, Ranking], fdr: float) -> dict[str, int]:
    return {level: ranking.count_accepted(fdr) for level, ranking in levels.items()}


def _lowest_fdrs(levels: Mapping[str, Ranking], fdr: float) -> dict[str, dict[str, Any]]:
    """Give for each level that accepts nothing the lowest FDR that would accept something, and all counts there."""
    lowest = {level: ranking.lowest_fdr() for level, ranking in levels.items() if not ranking.count_accepted(fdr)}
    return {level: {"fdr": at, "accepted": _count_accepted(levels, at)} for level, at in lowest.items() if at}


def _recorded_options(options: RescoreOptions) -> dict[str, Any]:
    """List the options that decide the result."""
    is_barista = isinstance(options.proteins, Barista)
    return {
        "method": options.method,
        "learner": options.learner if isinstance(options.learner, str) else type(options.learner).__name__,
        "model": options.model and str(options.model),
        "without_features": list(options.without_features),
        "rerank": options.rerank,
        "combine": options.combine,
        "proteins": "barista" if is_barista else options.proteins,
        **({"barista": asdict(options.proteins)} if isinstance(options.proteins, Barista) else {}),
        "fasta": options.fasta and str(options.fasta),
        "i_equals_l": options.i_equals_l,
        "contaminants": options.contaminants,
        "group_by": options.group_by,
        "estimate": options.estimate,
        "fdr": options.fdr,
        "seed": options.seed,
    }


def _weights(model: Model | None) -> dict[str, list[float]]:
    """List each feature's weight in every fold, leaving out those that are zero throughout."""
    if model is None:
        return {}
    by_feature = np.array([fold.weights for fold in model.folds]).T.round(4).tolist()
    return {name: row for name, row in zip(model.weight_names, by_feature, strict=True) if any(row)}


def _direction_warnings(by_engine: Ranking, fdr: float) -> list[str]:
    if by_engine.count_accepted(fdr) or isinstance(by_engine.estimator, PValues):
        return []
    is_decoy = by_engine.hits["is_decoy"].to_numpy()
    reversed_q_values = q_values(-by_engine.hits["score"].to_numpy(), is_decoy)
    if not (reversed_q_values[~is_decoy] <= min(fdr, _STRICT_FDR)).any():
        return []
    return ["Targets stand out at low values of the engine's score. If lower is better, give its negative."]


def _group_warnings(psms: Ranking, fdr: float) -> list[str]:
    if not psms.by_stratum:
        return []
    needed = psms.estimator.fewest_targets(fdr)
    counts = strata.stratum_counts(psms, fdr)
    small = [f"{name} ({entry['targets']})" for name, entry in counts.items() if entry["targets"] < needed]
    warning = f"A group needs {needed} targets to accept any at q <= {fdr:g}. These are too small: {', '.join(small)}."
    return [warning] if small else []


def _why_behind(by_engine: Ranking, fdr: float) -> str:
    """Give the likeliest reason that rescoring did not reach the engine's count."""
    accepted = by_engine.count_accepted(fdr)
    needed = by_engine.estimator.fewest_targets(fdr)
    if accepted < _FEW_DECOYS * needed:
        return (
            f"Both are near the {needed} targets that q <= {fdr:g} takes, where the place of one decoy decides the "
            "count. Rescore several runs together, or choose a higher --fdr."
        )
    if accepted * (1 - fdr) >= _NEARLY_ALL * by_engine.count_right():
        return "That score already accepts nearly all the right hits of this search, so any other order can lose a few."
    return "The features add little to that score here. Spectra, or more runs together, give more to learn from."


def _yield_warnings(scoring: Scoring, fdr: float) -> list[str]:
    before = _count_accepted(scoring.baseline, fdr)
    after = _count_accepted(scoring.levels, fdr)
    warnings = []
    if not after["psms"] or not after["peptides"]:
        needed = scoring.levels["psms"].estimator.fewest_targets(fdr)
        floor = f", which takes at least {needed} targets. Rescore several runs together, or choose a higher --fdr"
        warnings.append(
            f"{'No peptide' if after['psms'] else 'Nothing'} is accepted at q <= {fdr:g}{floor * (needed > 1)}."
        )
    if scoring.model and (behind := [level for level in _LEVELS if after[level] < before[level]]):
        counts = " and ".join(f"{after[level]:,} {_LEVELS[level]} against {before[level]:,}" for level in behind)
        reason = _UNGROUPED if scoring.levels["psms"].by_stratum else _why_behind(scoring.baseline[behind[0]], fdr)
        warnings.append(f"Rescoring accepts fewer hits than the engine's score: {counts}. {reason}")
    elif scoring.model and after["peptides"] == before["peptides"] and 0 < after["psms"] == before["psms"]:
        warnings.append("Rescoring gained nothing here: the engine's score alone accepts at least as many hits.")
    return warnings


def collect_warnings(
    inputs: Sequence[Input], scoring: Scoring, fdr: float, engines: Sequence[Sequence[int]] = ((0,),)
) -> list[str]:
    """Gather all that the user should know about a result. ``engines`` numbers the inputs trained together."""
    of_inputs = [text for members in engines for text in input_warnings([inputs[number] for number in members])]
    return [
        *scoring.audit.added_to([*of_inputs, *scoring.warnings]),
        *_direction_warnings(scoring.baseline["psms"], fdr),
        *_group_warnings(scoring.levels["psms"], fdr),
        *_yield_warnings(scoring, fdr),
        *crowded_edges(scoring.levels["psms"], [entry.search.parameters for entry in inputs], fdr),
    ]


def _entrapment_notes(peptides: Ranking, options: RescoreOptions) -> list[str]:
    """Point out accepted hits on proteins with our own entrapment mark, if the user has not named a mark."""
    if options.entrapment is not None:
        return []
    proteins = peptides.accepted(options.fdr).collect(["proteins"])["proteins"]
    if not proteins.explode().str.starts_with(ENTRAPMENT_PREFIX).any():
        return []
    is_caught = proteins.list.eval(pl.element().str.starts_with(ENTRAPMENT_PREFIX)).list.all() & (
        proteins.list.len() > 0
    )
    note = (
        f"{is_caught.sum():,} accepted peptides are only in {ENTRAPMENT_PREFIX} proteins, so are known to be false. "
        f"They stay in every output. With --entrapment ^{ENTRAPMENT_PREFIX} they measure the error rate"
    )
    return [note] if is_caught.any() else []


def method_used(scoring: Scoring, options: RescoreOptions) -> str:
    """Name what gave the scores, which is the engine where training failed."""
    if scoring.model is None:
        return "engine"
    return "model" if options.model else options.method


def summarise(
    inputs: Sequence[Input],
    scoring: Scoring,
    options: RescoreOptions,
    warnings: Sequence[str],
    highest_fdr: float = 1.0,
) -> dict[str, Any]:
    """Build the summary of a result that holds the hits up to ``highest_fdr``."""
    fdr = options.fdr
    psms = scoring.levels["psms"]
    dropped = sum((entry.search.dropped for entry in inputs), Counter())
    kept = sum(entry.rows for entry in inputs)
    audit = scoring.audit
    entrapment = {}
    if options.entrapment is not None:
        ratio = float(options.entrapment_ratio or 1)
        measured = measure_levels(scoring.levels, options.entrapment, ratio, fdr, highest_fdr)
        warnings = measured.audit.added_to([*warnings, *measured.warnings])
        audit |= measured.audit
        entrapment["entrapment"] = {
            "pattern": options.entrapment,
            "ratio": ratio,
            "at_fdr": {level: curve[fdr]._asdict() for level, curve in measured.curves.items()},
            "curves": {
                level: [point._asdict() for point in curve.values()] for level, curve in measured.curves.items()
            },
        }
    return {
        "format_version": SUMMARY_FORMAT_VERSION,
        "version": __version__,
        "seed": options.seed,
        "options": _recorded_options(options),
        "method_used": method_used(scoring, options),
        "inputs": [entry.description for entry in inputs],
        "rows_read": kept + dropped.total(),
        "rows_kept": kept,
        "rows_dropped": dict(dropped),
        "learner_blended": bool(scoring.model and scoring.model.is_blended),
        "training_rows": scoring.training_rows,
        "features_screened_out": list(scoring.screening.leaks),
        "audit": {
            "verdict": audit.verdict,
            "meaning": audit.meaning,
            "findings": list(audit.findings),
            "features_dropped": list(audit.features_dropped),
        },
        "accepted": {
            "engine": _count_accepted(scoring.baseline, fdr),
            "rescored": _count_accepted(scoring.levels, fdr),
        },
        **({"lowest_fdr": lowest} if (lowest := _lowest_fdrs(scoring.levels, fdr)) else {}),
        "accepted_by": strata.breakdown(psms, [entry.search for entry in inputs], fdr),
        **({"groups": strata.stratum_counts(psms, fdr)} if options.group_by else {}),
        **({"decoy_estimate": strata.decoy_estimate(psms, fdr)} if options.by_p_value else {}),
        **({"proteins": dict(scoring.protein_facts)} if scoring.protein_facts else {}),
        "weights": _weights(scoring.model),
        "notes": [*scoring.screening.notes(), *_entrapment_notes(scoring.levels["peptides"], options)],
        "warnings": list(warnings),
        **entrapment,
    }
