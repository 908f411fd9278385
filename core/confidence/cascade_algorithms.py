"""Ungrouped, group and cascade FDR control (Kertesz-Farkas, Keich and Noble 2015, Algorithms 1 to 4).

Inputs are (spectra, groups): each spectrum's best score, or p-value, against each group of peptides. Every function
returns, for each spectrum, the group whose match is accepted, or -1. A tie between a target and a decoy is settled
by a seeded coin, and a tie between groups goes to the earlier one.

The paper is doi:10.1021/pr501173s. These are its procedures on plain arrays, which ``benchmarks/cascade.py`` compares.
"""

from collections.abc import Callable

import numpy as np

from ...schemas.options import DEFAULT_FEWEST_PER_STAGE
from ..hashing import assign_folds
from .qvalues import q_values

REJECTED = -1


def _compete(targets: np.ndarray, decoys: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    # The indicator is taken before the maximum; in the order printed in Algorithm 1 it could never be true.
    coin = assign_folds(np.arange(len(targets)), 2, seed) == 1
    return np.maximum(targets, decoys), (decoys > targets) | ((decoys == targets) & coin)


def accept_by_competition(targets: np.ndarray, decoys: np.ndarray, fdr: float, seed: int = 1) -> np.ndarray:
    """Tell which spectra have an accepted target, by Algorithm 1 with (D + 1) / T."""
    scores, is_decoy = _compete(targets, decoys, seed)
    return ~is_decoy & (q_values(scores, is_decoy) <= fdr)


def ungrouped_by_competition(targets: np.ndarray, decoys: np.ndarray, fdr: float, seed: int = 1) -> np.ndarray:
    """Accept by one threshold for the union of the groups (Algorithm 2)."""
    return np.where(
        accept_by_competition(targets.max(axis=1), decoys.max(axis=1), fdr, seed), targets.argmax(axis=1), REJECTED
    )


def grouped_by_competition(targets: np.ndarray, decoys: np.ndarray, fdr: float, seed: int = 1) -> np.ndarray:
    """Accept the same winners by a threshold for each winner's group (Algorithm 3)."""
    scores, is_decoy = _compete(targets.max(axis=1), decoys.max(axis=1), seed)
    group = np.where(is_decoy, decoys.argmax(axis=1), targets.argmax(axis=1))
    return _within(group, lambda rows: ~is_decoy[rows] & (q_values(scores[rows], is_decoy[rows]) <= fdr))


def cascade_by_competition(
    targets: np.ndarray, decoys: np.ndarray, fdr: float, fewest: int = DEFAULT_FEWEST_PER_STAGE, seed: int = 1
) -> np.ndarray:
    """Accept group after group among the spectra that are left, until one gives under ``fewest`` (Algorithm 4)."""
    return _in_turn(
        targets.shape, fewest, lambda left, at: accept_by_competition(targets[left, at], decoys[left, at], fdr, seed)
    )


def sidak(p_values: np.ndarray, candidates: np.ndarray | float) -> np.ndarray:
    """Compute ``1 - (1 - p) ** n``: the chance that the best of n random candidates is at least this good."""
    with np.errstate(divide="ignore"):
        return -np.expm1(candidates * np.log1p(-p_values))


def benjamini_hochberg(p_values: np.ndarray, fdr: float) -> np.ndarray:
    """Accept up to the largest i with p(i) <= i * fdr / m."""
    ordered = np.sort(p_values)
    passing = ordered[ordered <= fdr * np.arange(1, len(ordered) + 1) / max(len(ordered), 1)]
    return p_values <= passing.max(initial=-1)


def ungrouped_by_p_value(p_values: np.ndarray, candidates: np.ndarray, fdr: float) -> np.ndarray:
    """Accept by the best p-value of all groups, corrected for all candidates.

    ``candidates`` has a count for each group.
    """
    return np.where(
        benjamini_hochberg(sidak(p_values.min(axis=1), candidates.sum()), fdr), p_values.argmin(axis=1), REJECTED
    )


def grouped_by_p_value(p_values: np.ndarray, candidates: np.ndarray, fdr: float) -> np.ndarray:
    """Accept by the same corrected p-values, controlled within each winner's group."""
    corrected = sidak(p_values.min(axis=1), candidates.sum())
    return _within(p_values.argmin(axis=1), lambda rows: benjamini_hochberg(corrected[rows], fdr))


def cascade_by_p_value(
    p_values: np.ndarray, candidates: np.ndarray, fdr: float, fewest: int = DEFAULT_FEWEST_PER_STAGE
) -> np.ndarray:
    """Accept group after group by p-values, each corrected for its own group's candidates alone."""
    return _in_turn(
        p_values.shape, fewest, lambda left, at: benjamini_hochberg(sidak(p_values[left, at], candidates[at]), fdr)
    )


def _within(group: np.ndarray, accept: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    accepted = np.full(len(group), REJECTED)
    for number in np.unique(group):
        rows = np.flatnonzero(group == number)
        accepted[rows[accept(rows)]] = number
    return accepted


def _in_turn(shape: tuple[int, ...], fewest: int, accept: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
    accepted = np.full(shape[0], REJECTED)
    for number in range(shape[1]):
        left = np.flatnonzero(accepted == REJECTED)
        found = left[accept(left, number)]
        if len(found) < fewest:
            break
        accepted[found] = number
    return accepted
