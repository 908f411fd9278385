"""Checks of what target-decoy estimates assume."""

import numpy as np

_FEWEST = 20


def decoy_balance(scores: np.ndarray, is_decoy: np.ndarray, decoy_ratio: float) -> tuple[float, float] | None:
    """The seen and the expected share of decoys among the worst tenth of the winners, if they clearly differ.

    Those hits are nearly all wrong, so targets and decoys should be there in the ratio of the databases.
    """
    worst = is_decoy[scores <= np.quantile(scores, 0.1)] if len(scores) else is_decoy
    if len(worst) < _FEWEST:
        return None
    seen, expected = float(worst.mean()), decoy_ratio / (1 + decoy_ratio)
    allowed = max(0.12, 3.5 * np.sqrt(expected * (1 - expected) / len(worst)))
    return (seen, expected) if abs(seen - expected) > allowed else None
