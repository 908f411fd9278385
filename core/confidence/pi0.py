"""The share of wrong targets, for the separate-search estimate ``pi0 * (targets / decoys) * D / T``."""

import numpy as np


def estimate_pi0(targets: np.ndarray, decoys: np.ndarray) -> float:
    """Storey, Taylor and Siegmund 2004 with lambda = 1/2: wrong targets fall below the median decoy half the time.

    Scores equal to that median count on the lower side, for decoys and targets alike.
    """
    if not len(targets) or not len(decoys):
        return 1.0
    median = np.median(decoys)
    return float(min(1.0, (np.count_nonzero(targets <= median) + 1) / (len(targets) * np.mean(decoys <= median))))
