"""Checks of what target-decoy estimates assume."""

import numpy as np

_FEWEST = 20
_TAILS = np.array([0, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 1])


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


def decoy_excess(values: np.ndarray, is_decoy: np.ndarray, decoy_ratio: float) -> float:
    """The share of decoys that a feature gives away: 0 if it treats them like wrong targets.

    Wrong targets mirror decoys, so no range of a fair feature holds far more decoys than targets. Each tail of the
    feature, and its missing values, are tested at five standard deviations.
    """
    ratio = max(decoy_ratio, is_decoy.sum() / max((~is_decoy).sum(), 1))
    sides = [np.sort(values[side]) for side in (is_decoy, ~is_decoy)]
    if not len(sides[0]):
        return 0.0
    cuts = sides[0][(_TAILS * (len(sides[0]) - 1)).astype(int)]
    counts = []
    for side in sides:
        known = np.searchsorted(side, np.nan)  # missing values sort last
        counts.append(
            np.r_[np.searchsorted(side, cuts, "right"), known - np.searchsorted(side, cuts), len(side) - known]
        )
    decoys, targets = counts[0], counts[1].clip(0)
    excess = decoys - ratio * targets
    clear = (excess > 5 * np.sqrt(ratio * np.abs(decoys + targets))) & (decoys > 1.5 * ratio * targets)
    return float(excess[clear].max(initial=0) / len(sides[0]))
