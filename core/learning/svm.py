"""A linear support vector machine with squared hinge loss, solved by finite Newton steps (Keerthi and DeCoste 2005).

It minimises ``|w|^2 / 2 + sum(cost * max(0, 1 - y * w.x)^2) / 2``. On the rows that violate the margin this is
ridge regression, so each step solves one small linear system; the solution is exact once that set stops changing.
"""

import numpy as np

# The optimum is unique, so these only decide how closely it is approached. They are round choices.
_MOST_STEPS = 50  # a guard against rows that change sides for ever through rounding
_LEAST_MOVE = 1e-7  # of a weight; about what float32 features can resolve
_MOST_LINE_STEPS = 10
_LINE_TOLERANCE = 1e-3  # relative; the next Newton step makes up for a length that is slightly off
_BATCH = 8_192  # rows that are copied to float64 at a time, which bounds memory


def fit_svm(
    signed: np.ndarray, costs: np.ndarray, start: np.ndarray | None = None, tolerance: float = 0.0
) -> np.ndarray:
    """Find the weights that score positive examples above 1 and negative ones below -1, as far as that pays.

    Args:
        signed: Each example's features times its label, +1 or -1. Add a constant column for a bias.
        costs: For each example, the price of falling short of its margin.
        start: Weights near the answer, which save steps.
        tolerance: Stop once at most this share of the rows that violate the margin would change sides.

    Example:
        A positive at x = 1 and a negative at x = -1 give w^2 / 2 + 2 (1 - w)^2, which is least at w = 0.8.

        >>> features, labels = np.array([[1.0], [-1.0]]), np.array([1, -1])
        >>> fit_svm(features * labels[:, None], costs=np.array([2.0, 2.0])).round(3).tolist()
        [0.8]
    """
    weights = np.zeros(signed.shape[1]) if start is None else start.astype(float)
    margins = signed @ weights.astype(signed.dtype)
    hessian = np.eye(len(weights))
    pull = np.zeros(len(weights))
    counted = np.zeros(len(signed), bool)
    for _ in range(_MOST_STEPS):
        violating = margins < 1
        changed = np.flatnonzero(violating != counted)  # after the first step, few rows change sides
        for first in range(0, len(changed), _BATCH):
            moved = changed[first : first + _BATCH]
            rows = signed.take(moved, axis=0).astype(float)
            change = np.where(violating[moved], costs[moved], -costs[moved])
            hessian += (rows.T * change) @ rows
            pull += change @ rows
        counted = violating
        goal = np.linalg.solve(hessian, pull)
        goal_margins = signed @ goal.astype(signed.dtype)
        if np.count_nonzero((goal_margins < 1) != violating) <= tolerance * np.count_nonzero(violating):
            return goal
        near = np.flatnonzero(violating | (goal_margins < 1))
        step = _best_step(weights, goal - weights, 1 - margins[near], goal_margins[near] - margins[near], costs[near])
        if step * np.abs(goal - weights).max() < _LEAST_MOVE:
            break
        weights += step * (goal - weights)
        margins += step * (goal_margins - margins)
    return weights


def _best_step(
    weights: np.ndarray, direction: np.ndarray, slack: np.ndarray, gain: np.ndarray, costs: np.ndarray
) -> float:
    """Find the step in [0, 1] with the lowest objective, which is piecewise quadratic along the direction."""
    step = 1.0
    for _ in range(_MOST_LINE_STEPS):
        active = np.where(slack > step * gain, costs * gain, 0)
        better = np.clip(
            (active @ slack - weights @ direction) / (active @ gain + direction @ direction + 1e-300), 0, 1
        )
        if abs(better - step) < _LINE_TOLERANCE * step:
            break
        step = float(better)
    return step
