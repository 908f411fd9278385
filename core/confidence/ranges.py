"""Count targets and decoys in many overlapping ranges of a feature or score."""

from typing import NamedTuple

import numpy as np

# Ranges start and end at these quantiles of the decoys: close together in the tails, where a leak shows first.
_QUANTILES = np.array([0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1])
_EDGES = 2 * len(_QUANTILES) + 2  # below and above each quantile's value, and the two ends
_STARTS, _ENDS = np.triu_indices(_EDGES, 1)


class Ranges(NamedTuple):
    """The counts for each range of one column. The last range is that of the missing values."""

    decoys: np.ndarray
    targets: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, is_decoy: np.ndarray) -> "Ranges":
        """Count hits, given the value and the label of each."""
        decoys, targets = np.sort(values[is_decoy]), np.sort(values[~is_decoy])
        known = decoys[: np.searchsorted(decoys, np.nan)]  # missing values sort last
        cuts = known[(_QUANTILES * (len(known) - 1)).astype(int)] if len(known) else np.zeros(len(_QUANTILES))
        return cls(_per_range(decoys, cuts), _per_range(targets, cuts))


def _per_range(ordered: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Count the sorted values between every two edges, and then the missing ones."""
    around = np.column_stack([np.searchsorted(ordered, cuts, "left"), np.searchsorted(ordered, cuts, "right")])
    # A value that several quantiles share must not put its upper edge before a later lower one.
    before_edge = np.maximum.accumulate(np.r_[0, around.ravel(), np.searchsorted(ordered, np.nan)])
    return np.r_[before_edge[_ENDS] - before_edge[_STARTS], len(ordered) - before_edge[-1]]
