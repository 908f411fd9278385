"""Mix-max q-values, for targets and decoys that did not compete (Keich, Kertesz-Farkas and Noble 2015).

A wrong target is of a spectrum whose peptide the database lacks, which is a share pi0 of all, or it has outscored the
right peptide. A decoy with score z stands for pi0 of the first kind, and for (1 - pi0) r(z) of the second, where r(z)
estimates the share of the right peptides that score at most z. The paper is doi:10.1021/acs.jproteome.5b00081.
"""

from dataclasses import dataclass, replace

import numpy as np

from .qvalues import Estimator
from .separate_search import estimate_pi0


@dataclass(frozen=True)
class MixMax(Estimator):
    """The mix-max estimate, with Percolator's one added decoy."""

    decoy_ratio: float = 1.0

    def fitted_to(self, scores: np.ndarray, is_decoy: np.ndarray) -> "MixMax":
        """Estimate pi0 from these hits."""
        return replace(self, pi0=estimate_pi0(scores[~is_decoy], scores[is_decoy]))

    @property
    def scale(self) -> float:
        """The most wrong targets that one decoy stands for, so that PEPs err on the cautious side."""
        return 1.0

    def q_values(self, scores: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
        """Compute the q-value of every hit."""
        levels, level = np.unique(scores, return_inverse=True)  # from the lowest up
        decoys, targets = (np.bincount(level[side], minlength=len(levels)) for side in (is_decoy, ~is_decoy))
        # The targets per decoy up to a score are pi0 + (1 - pi0) r.
        stands_for = np.clip(np.cumsum(targets) / np.maximum(np.cumsum(decoys), 1), self.pi0, 1)
        wrong = self.pi0 * self.offset + np.cumsum((decoys * stands_for)[::-1])[::-1]
        fdr = wrong / np.maximum(np.cumsum(targets[::-1])[::-1], 1)
        return np.minimum.accumulate(np.minimum(fdr, 1.0))[level]
