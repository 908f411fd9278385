"""Compare the nominal error rate with the one that entrapment hits show. This only reads a finished result."""

import re
from typing import Any

import numpy as np
import polars as pl

from ...core.confidence.entrapment import measure
from ...schemas.errors import UsageError
from ...schemas.options import LEVEL_TITLES
from .confidence import Confidence
from .ranking import Ranking

_NOMINAL_RATES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.075, 0.1)
_SURELY_WRONG = 0.9  # a PEP
_RATIO_TOLERANCE = 1.5  # in the odds of entrapment among the surely wrong peptides
_CLEAR_DEVIATIONS = 4


def check_options(pattern: str | None, ratio: float | None) -> None:
    """Refuse a pattern or a ratio that makes no sense."""
    if pattern is None:
        if ratio is not None:
            raise UsageError("--entrapment-ratio needs --entrapment", "Give the entrapment proteins' mark too.")
        return
    if ratio is not None and not 0 < ratio < np.inf:
        raise UsageError(f"--entrapment-ratio is {ratio}", "Give the entrapment database's size over the real one's.")
    try:
        re.compile(pattern)
    except re.error as error:
        raise UsageError(f"--entrapment {pattern!r} is no regular expression ({error})", "Try '^ENTRAP_'.") from None


def _only_entrapment(proteins: pl.Series, pattern: str) -> pl.Series:
    """Tell for each list of accessions whether all of them match. A hit that a real protein explains is not false."""
    matching = [name for name in proteins.explode().drop_nulls().unique() if re.search(pattern, name)]
    matches = proteins.list.eval(pl.element().is_in(pl.Series(matching, dtype=pl.String).implode()))
    return matches.list.all() & matches.list.any()


def _targets(ranking: Ranking, pattern: str) -> pl.DataFrame:
    batches = ranking.where(~pl.col("is_decoy")).batches(["proteins", "peptide_key", "q_value", "pep"])
    return pl.concat(
        batch.select("q_value", "pep", key="peptide_key", is_entrapment=_only_entrapment(batch["proteins"], pattern))
        for batch in batches
    )


def _ratio_warnings(peptides: pl.DataFrame, pattern: str, ratio: float) -> list[str]:
    """Check the stated ratio: wrong peptides fall on the two databases in proportion to their sizes."""
    if not peptides["is_entrapment"].any():
        return [f"No target peptide is only in proteins that match {pattern}. Check --entrapment and the database."]
    wrong = peptides.filter(pl.col("pep") >= _SURELY_WRONG)["is_entrapment"].to_numpy()
    caught, real = np.count_nonzero(wrong), np.count_nonzero(~wrong)
    seen = (caught + 0.5) / (real + 0.5)
    deviations = abs(caught - ratio * real) / np.sqrt(ratio * max(len(wrong), 1))
    if deviations < _CLEAR_DEVIATIONS or 1 / _RATIO_TOLERANCE < seen / ratio < _RATIO_TOLERANCE:
        return []
    return [
        f"The wrong peptides show an entrapment ratio of {seen:.2g}, but {ratio:g} is used. Check --entrapment-ratio."
    ]


def measure_entrapment(
    confidence: Confidence, pattern: str, ratio: float, fdr: float, highest_fdr: float = 1.0
) -> tuple[dict[str, Any], list[str]]:
    """Return the summary's entry on entrapment, and warnings. ``highest_fdr`` is as far as the result holds hits."""
    levels = {"psms": _targets(confidence.psms, pattern), "peptides": _targets(confidence.peptides, pattern)}
    if confidence.proteins:
        groups = confidence.proteins.table.filter(~pl.col("is_decoy"))
        leading = groups.select(pl.col("proteins").list.head("leading")).to_series()
        levels["proteins"] = groups.select(
            "q_value", key=pl.int_range(pl.len()), is_entrapment=_only_entrapment(leading, pattern)
        )
    rates = sorted({fdr, *(rate for rate in _NOMINAL_RATES if rate <= highest_fdr)})
    curves = {}
    for level, hits in levels.items():
        lists = (hits.filter(pl.col("q_value") <= rate) for rate in rates)
        curves[level] = [
            measure(accepted["is_entrapment"].to_numpy(), accepted["key"].to_numpy(), ratio, rate)._asdict()
            for accepted, rate in zip(lists, rates, strict=True)
        ]
    at_fdr = {level: curve[rates.index(fdr)] for level, curve in curves.items()}
    warnings = _ratio_warnings(levels["peptides"], pattern, ratio) + [
        f"{LEVEL_TITLES[level]}: entrapment shows {point['false_share']:.1%} false, clearly more than {fdr:.1%}."
        for level, point in at_fdr.items()
        if point["low"] > fdr
    ]
    return {"pattern": pattern, "ratio": ratio, "at_fdr": at_fdr, "curves": curves}, warnings


def with_entrapment(
    summary: dict[str, Any], confidence: Confidence, pattern: str | None, ratio: float | None, highest_fdr: float = 1.0
) -> dict[str, Any]:
    """Add the measurement to a summary, if there is a pattern."""
    if pattern is None:
        return summary
    entry, warnings = measure_entrapment(confidence, pattern, float(ratio or 1), summary["options"]["fdr"], highest_fdr)
    return summary | {"entrapment": entry, "warnings": [*summary["warnings"], *warnings]}
