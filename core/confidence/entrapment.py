"""Measure the false share of an accepted list by entrapment (Wen et al. 2025, doi:10.1038/s41592-025-02719-x).

Entrapment proteins are searched as targets but cannot be in the sample, so every hit on them is false. If they are r
times as many as the real ones, E entrapment hits among N accepted ones imply E / r more false hits on real proteins:

    false share = E (1 + 1 / r) / N

This combined estimate errs on the high side on average. E / N is a lower bound.
"""

from typing import NamedTuple

import numpy as np

from .ranges import count_repeats

_Z_95 = 1.959964


class Measurement(NamedTuple):
    """The false share at one nominal FDR, with the ends of its 95% interval."""

    nominal: float
    accepted: int
    entrapment: int
    false_share: float
    low: float
    high: float


def measure(is_entrapment: np.ndarray, peptides: np.ndarray, entrapment_ratio: float, nominal: float) -> Measurement:
    """Estimate the false share of the accepted targets, with a Wilson interval (Wilson 1927).

    Args:
        is_entrapment: For each accepted target.
        peptides: For each a key. Hits with the same key are one error repeated, which widens the interval.
        entrapment_ratio: The size of the entrapment database over that of the real one.
        nominal: The FDR at which they were accepted.
    """
    accepted, caught = len(is_entrapment), int(np.count_nonzero(is_entrapment))
    if not accepted:
        return Measurement(nominal, 0, 0, 0.0, 0.0, 1.0)
    clustering = count_repeats(peptides[is_entrapment]).mean() if caught else 1
    trials, share = accepted / clustering, caught / accepted
    centre = (share + _Z_95**2 / (2 * trials)) / (1 + _Z_95**2 / trials)
    reach = _Z_95 * np.sqrt(share * (1 - share) / trials + (_Z_95 / (2 * trials)) ** 2) / (1 + _Z_95**2 / trials)
    shares = np.clip(np.array([share, centre - reach, centre + reach]) * (1 + 1 / entrapment_ratio), 0, 1)
    return Measurement(nominal, accepted, caught, *shares.round(6).tolist())
