"""q-values from target and decoy counts.

With T targets and D decoys at or above a score, the estimate is ``FDR = scale * (D + offset) / T``, and a q-value is
the lowest FDR of any threshold that accepts the hit. Equal scores are accepted or rejected together.

After competition, with r decoys per target, scale is 1/r and offset is 1 (Levitsky et al. 2017,
doi:10.1021/acs.jproteome.6b00144). For separate searches without competition, scale is pi0 * all targets / all decoys
and offset is 0 (Käll et al. 2008, doi:10.1021/pr700600n).
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from .pep import posterior_error_probabilities


@dataclass(frozen=True)
class Estimator:
    """How the decoys among some hits translate into an FDR. It travels with those hits, and is never rebuilt.

    Attributes:
        decoy_ratio: Counted decoys per target. A method that trains on half of the decoys counts only the others.
        offset: Added to the number of decoys.
        pi0: The share of wrong targets, where targets and decoys did not compete.
    """

    decoy_ratio: float
    offset: float = 1.0
    pi0: float = 1.0

    @property
    def scale(self) -> float:
        """The number of wrong targets that one decoy stands for."""
        return self.pi0 / self.decoy_ratio

    def q_values(self, scores: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
        """Compute the q-value of every hit."""
        return q_values(scores, is_decoy, self.scale, self.offset)

    def peps(self, scores: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
        """Compute the PEP of every hit."""
        return posterior_error_probabilities(scores, is_decoy, self.scale)

    def fitted_to(self, scores: np.ndarray, is_decoy: np.ndarray) -> "Estimator":
        """Return the estimator for one level's hits. Only mix-max takes anything from them."""
        return self

    def within(self, group: str) -> "Estimator":
        """Return the estimator for one group's hits."""
        return self

    def fewest_targets(self, fdr: float) -> int:
        """Count the targets that it takes to accept any at this FDR."""
        return max(1, ceil(self.scale * self.offset / fdr))

    def for_proteins(self) -> "Estimator":
        """Drop pi0 and restore the +1: the estimate for separate searches was made for PSMs."""
        return Estimator(self.decoy_ratio, max(self.offset, 1.0))


def q_values(scores: np.ndarray, is_decoy: np.ndarray, scale: float = 1.0, offset: float = 1.0) -> np.ndarray:
    """Compute the q-value of every hit, decoys too, capped at 1.

    Example:
        Four targets lead, so all have (0 + 1) / 4. After the decoy, the next target makes it (1 + 1) / 5.

        >>> q_values(np.array([9, 8, 7, 6, 5, 4]), np.array([0, 0, 0, 0, 1, 0], bool)).tolist()
        [0.25, 0.25, 0.25, 0.25, 0.4, 0.4]
    """
    levels, level = np.unique(-scores, return_inverse=True)
    decoys = np.cumsum(np.bincount(level[is_decoy], minlength=len(levels)))
    targets = np.cumsum(np.bincount(level[~is_decoy], minlength=len(levels)))
    fdr = np.where(targets > 0, scale * (decoys + offset) / np.maximum(targets, 1), 1.0)
    return np.minimum.accumulate(np.minimum(fdr, 1.0)[::-1])[::-1][level]


def accepted(
    targets: np.ndarray, decoys: np.ndarray, fdr: float, scale: float = 1.0, offset: float = 1.0
) -> tuple[int, float]:
    """Count the target scores with q <= fdr, and return the lowest of them too (infinity if none).

    The same answer as `q_values` gives, many times faster: only the few best decoys can matter.
    """
    most = int(fdr * len(targets) / scale) + 1
    best = -np.sort(np.partition(-decoys, most)[: most + 1] if most < len(decoys) else np.r_[-decoys, np.inf])
    contenders = np.sort(targets[targets > best[-1]])
    # A threshold just above the k-th best decoy (from 0) passes at most k decoys.
    counts = len(contenders) - np.searchsorted(contenders, best, side="right")
    allowed = scale * (np.arange(len(best)) + offset) / np.maximum(counts, 1) <= fdr
    count = int(counts[allowed].max(initial=0))
    return count, float(contenders[-count]) if count else np.inf
