"""Compare the numbers of targets and decoys in every range of a feature or score.

Target-decoy estimates assume that wrong targets look like decoys. With r decoys per target, a range with D decoys then
holds about D / r wrong targets, and right ones come on top. So whatever is right, D - r T should not be above zero by
more than its standard deviation, sqrt(r (D + T) m), allows. The factor m is the mean number of PSMs of the decoys'
peptides: the spectra of one peptide tend to make the same wrong match, and so are not independent.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

# Ranges start and end at these quantiles of the decoys: close together in the tails, where a leak shows first.
_QUANTILES = np.array([0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1])
_EDGES = 2 * len(_QUANTILES) + 2  # below and above each quantile's value, and the two ends
_STARTS, _ENDS = np.triu_indices(_EDGES, 1)


def count_repeats(keys: np.ndarray) -> np.ndarray:
    """Count for each entry how often its key occurs: [7, 5, 7] gives [2, 1, 2]."""
    return pl.DataFrame({"key": keys}).select(pl.len().over("key")).to_series().to_numpy().astype(np.int64)


def allowed_ratio(is_decoy: np.ndarray, engine_scores: np.ndarray, decoy_ratio: float) -> float:
    """Return the stated decoys per target, or those among the worse half of the hits if they are more.

    A larger decoy database puts more decoys into every range alike, which is not the fault of any one feature.
    """
    worse = is_decoy[engine_scores <= np.median(engine_scores)] if len(is_decoy) else is_decoy
    return max(decoy_ratio, np.count_nonzero(worse) / max(np.count_nonzero(~worse), 1))


@dataclass(frozen=True)
class Ranges:
    """Counts for many overlapping ranges of one column. The last range is that of the missing values.

    Attributes:
        repeats: The sum, over the decoys of a range, of their peptide's number of PSMs.
        is_lower_tail: Whether a range starts at the lowest value.
    """

    decoys: np.ndarray
    targets: np.ndarray
    repeats: np.ndarray
    is_lower_tail: np.ndarray

    @classmethod
    def count(cls, values: np.ndarray, is_decoy: np.ndarray, repeats: np.ndarray) -> "Ranges":
        """Count hits, given for each its value, its label, and its peptide's number of PSMs."""
        targets = np.sort(values[~is_decoy])
        decoys = values[is_decoy]
        order = np.argsort(decoys)
        decoys = decoys[order]
        known = decoys[: np.searchsorted(decoys, np.nan)]  # missing values sort last
        cuts = known[(_QUANTILES * (len(known) - 1)).astype(int)] if len(known) else np.zeros(len(_QUANTILES))
        # A value that several quantiles share must not put its upper edge before a later lower one.
        decoy_edges, target_edges = (np.maximum.accumulate(_edges(side, cuts)) for side in (decoys, targets))
        summed_repeats = np.r_[0, np.cumsum(repeats[is_decoy][order])]
        return cls(
            _per_range(decoy_edges, len(decoys)),
            _per_range(target_edges, len(targets)),
            _per_range(summed_repeats[decoy_edges], summed_repeats[-1]),
            np.r_[_STARTS == 0, False],
        )

    def deviations(self, decoy_ratio: float) -> np.ndarray:
        """Compute by how many standard deviations the decoys of each range exceed what its targets allow."""
        clustering = np.maximum(self.repeats, 1) / np.maximum(self.decoys, 1)
        variance = decoy_ratio * np.maximum(self.decoys + self.targets, 1) * clustering
        return (self.decoys - decoy_ratio * self.targets) / np.sqrt(variance)


def _edges(ordered: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Count the known values before each edge."""
    around = np.column_stack([np.searchsorted(ordered, cuts, "left"), np.searchsorted(ordered, cuts, "right")])
    return np.r_[0, around.ravel(), np.searchsorted(ordered, np.nan)]


def _per_range(before_edge: np.ndarray, total: int) -> np.ndarray:
    return np.r_[before_edge[_ENDS] - before_edge[_STARTS], total - before_edge[-1]]
