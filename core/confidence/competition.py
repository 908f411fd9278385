"""Competition: the best candidate of each contest, usually a spectrum, wins, whatever its label.

See Elias and Gygi 2007 (doi:10.1038/nmeth1019).
"""

import numpy as np

_GAP = 0.1  # in standard deviations; enough to show in six digits


def winners(scores: np.ndarray, contests: np.ndarray) -> np.ndarray:
    """Find the position of each contest's best score. Rows of a contest must be adjacent.

    A tie goes to the first row, so rows must be in an order that says nothing about their labels.

    Example:
        >>> winners(np.array([1.0, 3.0, 2.0, 2.0]), np.array([0, 0, 1, 1])).tolist()
        [1, 2]
    """
    if not len(scores):
        return np.empty(0, np.int64)
    starts = np.flatnonzero(np.r_[True, contests[1:] != contests[:-1]])
    if len(starts) == len(scores):
        return starts
    best = np.repeat(np.maximum.reduceat(scores, starts), np.diff(starts, append=len(scores)))
    tied = np.flatnonzero(scores == best)
    return tied[np.r_[True, contests[tied[1:]] != contests[tied[:-1]]]]


def demote_losers(scores: np.ndarray, contests: np.ndarray) -> np.ndarray:
    """Move every score that is below the best of its contest under all the best ones, and keep their order."""
    number = np.unique(contests, return_inverse=True)[1]
    best = np.full(number.max(initial=-1) + 1, -np.inf)
    np.maximum.at(best, number, scores)
    has_lost = scores < best[number]
    if not has_lost.any():
        return scores
    return np.where(has_lost, scores - max(scores[has_lost].max() - best.min(), 0) - _GAP * scores.std(), scores)
