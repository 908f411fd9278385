"""Measure the false share of an accepted list by entrapment (Wen et al. 2025, doi:10.1038/s41592-025-02719-x).

Entrapment proteins are searched as targets but cannot be in the sample, so every hit on them is false. If they are r
times as many as the real ones, E entrapment hits among N accepted ones imply E / r more false hits on real proteins:

    false share = E (1 + 1 / r) / N

This combined estimate errs on the high side on average. E / N is a lower bound.
"""

import re
from collections.abc import Mapping
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
import polars as pl

from ...schemas.options import LEVEL_TITLES
from .balance import Counts
from .ranking import Ranking
from .verdict import Audit

_Z_95 = 1.959964  # a normal distribution has 95% within so many standard deviations
_Z_FAILED = 3.3  # 99.9%: three levels are tested, and the luck of the decoys adds to that of the entrapment hits
_NOMINAL_RATES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.075, 0.1)  # the points of the report's curve
_SURELY_WRONG = 0.9  # of the hits with a higher PEP, at most a tenth are right


class Measurement(NamedTuple):
    """The false share at one nominal FDR, with the ends of its 95% interval."""

    nominal: float
    accepted: int
    entrapment: int
    false_share: float
    low: float
    high: float


def measure(
    is_entrapment: np.ndarray, peptides: np.ndarray, entrapment_ratio: float, nominal: float, z: float = _Z_95
) -> Measurement:
    """Estimate the false share of the accepted targets, with a Wilson interval (Wilson 1927).

    Args:
        is_entrapment: For each accepted target.
        peptides: For each a key. Hits with the same key are one error repeated, which widens the interval.
        entrapment_ratio: The size of the entrapment database over that of the real one.
        nominal: The FDR at which they were accepted.
        z: The interval's reach, in standard deviations.

    Example:
        Five entrapment hits among 1,000 imply five more false ones, if the two databases have one size.

        >>> measure(np.arange(1000) < 5, np.arange(1000), entrapment_ratio=1, nominal=0.01).false_share
        0.01
    """
    accepted = len(is_entrapment)
    caught = int(np.count_nonzero(is_entrapment))
    if not accepted:
        return Measurement(nominal, 0, 0, 0.0, 0.0, 1.0)
    repeats = np.unique(peptides[is_entrapment], return_counts=True)[1]
    clustering = repeats @ repeats / caught if caught else 1
    trials = accepted / clustering
    share = caught / accepted
    centre = (share + z**2 / (2 * trials)) / (1 + z**2 / trials)
    reach = z * np.sqrt(share * (1 - share) / trials + (z / (2 * trials)) ** 2) / (1 + z**2 / trials)
    shares = np.clip(np.array([share, centre - reach, centre + reach]) * (1 + 1 / entrapment_ratio), 0, 1)
    return Measurement(nominal, accepted, caught, *shares.round(6).tolist())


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
    caught, real = Counts.of(peptides.filter(pl.col("pep") >= _SURELY_WRONG)["is_entrapment"])
    if not Counts(caught, real).imbalance(ratio):
        return []
    seen = caught / max(real, 1)
    return [
        f"The wrong peptides show an entrapment ratio of {seen:.2g}, but {ratio:g} is used. Check --entrapment-ratio."
    ]


class Entrapment(NamedTuple):
    """The false share of each level at several nominal rates, and what the user should know about it."""

    curves: dict[str, dict[float, Measurement]]
    warnings: list[str]
    audit: Audit


def _verdict(level: str, hits: pl.DataFrame, ratio: float, fdr: float) -> Audit:
    """Judge one level by whether its measured false share is above the FDR."""
    is_entrapment, keys = map(pl.Series.to_numpy, hits.filter(pl.col("q_value") <= fdr)["is_entrapment", "key"])
    point = measure(is_entrapment, keys, ratio, fdr)
    seen = f"{LEVEL_TITLES[level]}: entrapment shows {point.false_share:.1%} false"
    if measure(is_entrapment, keys, ratio, fdr, _Z_FAILED).low > fdr:
        wording = "Entrapment shows more false hits than the q-values say, so they cannot be trusted."
        return Audit("failed", (f"{seen}, clearly more than {fdr:.1%}.",), wording=wording)
    if point.low > fdr:
        wording = "Entrapment shows more false hits than the q-values say, but one search can do that by chance."
        return Audit("inconclusive", (f"{seen}, more than {fdr:.1%}. Repeat it with fresh decoys.",), wording=wording)
    return Audit()


def measure_levels(
    levels: Mapping[str, Ranking], pattern: str, ratio: float, fdr: float, highest_fdr: float
) -> Entrapment:
    """Measure a finished result at the chosen FDR, and at other rates up to the highest for which it holds hits."""
    targets = {level: _targets(levels[level], pattern) for level in ("psms", "peptides")}
    if "proteins" in levels:
        groups = levels["proteins"].where(~pl.col("is_decoy")).collect()
        leading = groups.select(pl.col("proteins").list.head("leading")).to_series()
        is_entrapment = _only_entrapment(leading, pattern)
        targets["proteins"] = groups.select("q_value", key=pl.int_range(pl.len()), is_entrapment=is_entrapment)
    curves: dict[str, dict[float, Measurement]] = {level: {} for level in targets}
    for level, hits in targets.items():
        for rate in sorted({fdr, *(rate for rate in _NOMINAL_RATES if rate <= highest_fdr)}):
            accepted = hits.filter(pl.col("q_value") <= rate)
            curves[level][rate] = measure(accepted["is_entrapment"].to_numpy(), accepted["key"].to_numpy(), ratio, rate)
    audit = reduce(or_, (_verdict(level, hits, ratio, fdr) for level, hits in targets.items()))
    return Entrapment(curves, _ratio_warnings(targets["peptides"], pattern, ratio), audit)
