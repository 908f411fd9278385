"""Competition: the best candidate of each group wins, whatever its label.

See Elias and Gygi 2007 (doi:10.1038/nmeth1019).
"""

import numpy as np


def winners(scores: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Find the position of each group's best score. Rows of a group must be adjacent.

    A tie goes to the first row, so rows must be in an order that says nothing about their labels.
    """
    if not len(scores):
        return np.empty(0, np.int64)
    starts = np.flatnonzero(np.r_[True, groups[1:] != groups[:-1]])
    if len(starts) == len(scores):
        return starts
    best = np.repeat(np.maximum.reduceat(scores, starts), np.diff(starts, append=len(scores)))
    tied = np.flatnonzero(scores == best)
    return tied[np.r_[True, groups[tied[1:]] != groups[tied[:-1]]]]
