"""What ``summary.json`` says about a run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ... import __version__
from ...core.confidence.audit import Audit
from ...core.confidence.qvalues import q_values
from . import groups
from .confidence import Confidence
from .inputs import Input, input_warnings
from .scoring import Outcome

FORMAT_VERSION = 1


def count_accepted(levels: Mapping[str, pl.DataFrame], fdr: float) -> dict[str, int]:
    return {level: int(((hits["q_value"] <= fdr) & ~hits["is_decoy"]).sum()) for level, hits in levels.items()}


def describe_audit(audit: Audit) -> dict[str, Any]:
    """Lay out an audit for ``summary.json``."""
    return {
        "verdict": audit.verdict,
        "meaning": audit.meaning,
        "findings": list(audit.findings),
        "features_dropped": list(audit.features_dropped),
    }


def _direction_warnings(winners: pl.DataFrame, fdr: float, accepted: int) -> list[str]:
    if accepted:
        return []
    reverse = winners.with_columns(q_value=q_values(-winners["score"].to_numpy(), winners["is_decoy"].to_numpy()))
    if not count_accepted({"psms": reverse}, min(fdr, 0.01))["psms"]:
        return []
    return ["Targets stand out at low values of the engine's score. If lower is better, give its negative."]


def _yield_warnings(before: Mapping[str, int], after: Mapping[str, int], fdr: float, outcome: Outcome) -> list[str]:
    warnings = []
    if empty := next((level for level in ("psms", "peptides") if not after[level]), None):
        warnings.append(
            f"{'Nothing' if empty == 'psms' else 'No peptide'} is accepted at q <= {fdr:g}, which takes at least "
            f"{outcome.estimator.fewest_targets(fdr)} targets. Rescore several runs together, or choose a higher --fdr."
        )
    if outcome.model and after["peptides"] <= before["peptides"] and 0 < after["psms"] <= before["psms"]:
        warnings.append("Rescoring gained nothing here: the engine's score alone accepts at least as many hits.")
    return warnings


def summarise(
    inputs: Sequence[Input], outcome: Outcome, confidence: Confidence, options: dict[str, Any]
) -> dict[str, Any]:
    fdr, model, proteins = options["fdr"], outcome.model, confidence.proteins
    audit = outcome.audit | confidence.audit
    before, after = count_accepted(confidence.baseline, fdr), count_accepted(confidence.levels, fdr)
    by_group, group_warnings = groups.by_group(confidence.psms, fdr) if options["group_by"] else ({}, [])
    descriptions = [entry.description for entry in inputs]
    weights = np.array([fold.weights for fold in model.folds]).T.round(4).tolist() if model else []
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "seed": options["seed"],
        "options": options,
        "method_used": ("model" if options.get("model") else options["method"]) if model else "engine",
        "inputs": descriptions,
        "rows_read": sum(entry["rows_read"] for entry in descriptions),
        "rows_kept": sum(entry["rows_kept"] for entry in descriptions),
        "rows_dropped": dict(sum((entry.header.dropped for entry in inputs), Counter())),
        "learner_blended": bool(model and model.is_blended),
        "training_rows": outcome.training_rows,
        "features_screened_out": list(outcome.screening.leaks),
        "audit": describe_audit(audit),
        "accepted": {"engine": before, "rescored": after},
        "accepted_by": groups.breakdown(confidence.psms, inputs, fdr),
        **({"groups": by_group} if by_group else {}),
        **({"proteins": proteins.facts} if proteins else {}),
        "weights": {
            name: row for name, row in zip(model.weight_names if model else (), weights, strict=True) if any(row)
        },
        "notes": outcome.screening.notes(),
        "warnings": [
            *input_warnings(inputs),
            *outcome.warnings,
            *outcome.screening.warnings(),
            *audit.findings,
            *_direction_warnings(confidence.baseline["psms"], fdr, before["psms"]),
            *group_warnings,
            *(proteins.warnings if proteins else ()),
            *_yield_warnings(before, after, fdr, outcome),
        ],
    }
