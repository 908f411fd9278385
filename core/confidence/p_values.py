"""q-values from calibrated p-values, by Benjamini and Hochberg 1995. They need no decoys, and no least number of hits.

A score is -log10 of the chance that a spectrum's best candidate does this well by luck. Of m spectra, at most m p are
then expected to have a wrong hit with a p-value of p or less. That bounds the wrong peptides and proteins too, since
each needs such a hit. As in Kertesz-Farkas, Keich and Noble 2015 (doi:10.1021/pr501173s), labels play no part.
"""

from dataclasses import dataclass, replace
from math import exp, lgamma, log
from typing import NamedTuple

import numpy as np

from .pep import posterior_error_probabilities
from .qvalues import Estimator

_SMALLEST_P = 1e-300  # near the smallest number that a float holds
_MOST_SIMULATED = 100_000  # evenly spread p-values; beyond so many, each counts for several, to save time
_TOO_MANY_DECOYS = 0.025  # the chances at which the decoys contradict the p-values
_TOO_FEW_DECOYS = 0.01  # cautious p-values only cost hits, so they need more proof


class Tests(NamedTuple):
    """Spectra that were tested together: a group or a stage, and the highest p-value that is listed of it."""

    spectra: int
    group: str | None = None
    highest: float = 1.0


def as_score(p_values: np.ndarray) -> np.ndarray:
    """Turn p-values into scores."""
    return -np.log10(np.clip(p_values, _SMALLEST_P, 1)) + 0.0


def from_e_values(e_values: np.ndarray) -> np.ndarray:
    """Compute the chance of at least one such hit, where this many are expected."""
    return -np.expm1(-e_values)


def sidak(p_values: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Compute ``1 - (1 - p) ** n``: the chance that the best of n random candidates is at least this good.

    Example:
        >>> sidak(np.array([0.001]), np.array([100])).round(4).tolist()
        [0.0952]
    """
    with np.errstate(divide="ignore"):
        return -np.expm1(np.maximum(candidates, 1) * np.log1p(-np.minimum(p_values, 1)))


@dataclass(frozen=True)
class PValues(Estimator):
    """The estimate from p-values."""

    offset: float = 0.0
    tests: tuple[Tests, ...] = ()

    def within(self, group: str) -> "PValues":
        """Keep the tests of one group."""
        return replace(self, tests=tuple(each for each in self.tests if each.group == group))

    def for_proteins(self) -> "PValues":
        """Proteins score as their best PSM, so the same bound holds."""
        return self

    def q_values(self, scores: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
        """Compute the q-value of every hit."""
        levels, level, counts = np.unique(-scores, return_inverse=True, return_counts=True)
        wrong = sum(each.spectra * np.minimum(10.0**levels, each.highest) for each in self.tests)
        return np.minimum.accumulate(np.minimum(wrong / np.cumsum(counts), 1.0)[::-1])[::-1][level]

    def peps(self, scores: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
        """Compute the PEP of every hit, with evenly spread p-values in the place of decoys."""
        expected = sum(each.spectra * each.highest for each in self.tests)
        each_for = max(expected / _MOST_SIMULATED, 1)
        spread = [np.arange(each_for / 2, each.spectra * each.highest, each_for) / each.spectra for each in self.tests]
        both = np.concatenate([scores, *map(as_score, spread)])
        return posterior_error_probabilities(both, np.arange(len(both)) >= len(scores), each_for)[: len(scores)]


def _poisson_at_most(count: int, mean: float) -> float:
    return sum(exp(k * log(mean) - mean - lgamma(k + 1)) for k in range(count + 1))


def disagreement(targets: int, decoys: int, fdr: float, decoy_ratio: float) -> int:
    """Tell whether the accepted decoys show clearly more false targets than the FDR (1), far fewer (-1), or neither."""
    if not targets + decoys:
        return 0
    if 1 - _poisson_at_most(decoys - 1, fdr * max(targets, 1) * decoy_ratio) < _TOO_MANY_DECOYS:
        return 1
    # Exact p-values leave the FDR to be shared between the wrong targets and the decoys.
    shared = fdr * (targets + decoys) * decoy_ratio / (1 + decoy_ratio)
    return -1 if _poisson_at_most(decoys, shared) < _TOO_FEW_DECOYS else 0
