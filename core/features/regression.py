"""Robust ridge regression, and the small bases that the self-calibrated features are built on."""

import numpy as np
import polars as pl

_DEVIATIONS_PER_MEDIAN = 1.4826  # half of a normal law lies within 1 / 1.4826 standard deviations
_HALF_WEIGHT = 2  # in spreads; a round value near 2.385, at which Cauchy weights are 95% efficient on normal errors
_REWEIGHTINGS = 2  # a round choice: each costs one more solve, in every fold and run
_MOST_LEVERAGE = 0.95  # keeps 1 / (1 - h) at 20 or less for a row that alone decides a coefficient


def robust_spread(residuals: np.ndarray) -> float:
    """Estimate the standard deviation, as the median absolute residual implies it."""
    return _DEVIATIONS_PER_MEDIAN * float(np.median(np.abs(residuals))) + 1e-9


def quantile_positions(values: np.ndarray) -> np.ndarray:
    """Compute each value's rank, scaled into (0, 1)."""
    return (pl.Series(values).rank().to_numpy() - 0.5) / len(values)


def hat_basis(positions: np.ndarray, knots: int) -> np.ndarray:
    """Build columns whose weighted sums are the piecewise linear functions on [0, 1], with evenly spaced knots.

    Example:
        >>> hat_basis(np.array([0.0, 0.25, 1.0]), knots=3).tolist()
        [[1.0, 0.0, 0.0], [0.5, 0.5, 0.0], [0.0, 0.0, 1.0]]
    """
    return np.maximum(0, 1 - np.abs(positions[:, None] * (knots - 1) - np.arange(knots)))


def robust_ridge(design: np.ndarray, response: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit a linear model that outliers hardly move, since some confident peptides are wrong.

    It minimises sum(weight r^2) + penalty |b|^2 over the coefficients b, where r are the residuals. The first column, a
    constant, is not penalised. The weights start at 1, and are then set twice to 1 / (1 + (r / 2 s)^2), with s the
    `robust_spread` of the last fit.

    Returns the coefficients, and each row's *pull*: how far it drew its own prediction towards itself. That is
    r h / (1 - h) for a row of leverage h. Prediction less pull is what a fit without the row would predict,
    given the same weights.

    Example:
        The line y = 2 x has one wild point. Least squares would give a slope of 3.5.

        >>> x = np.arange(20.0)
        >>> y = np.where(x == 19, 143, 2 * x)
        >>> coefficients, pull = robust_ridge(np.column_stack([np.ones(20), x]), y, penalty=0.01)
        >>> round(float(coefficients[1]), 1)
        2.0
    """
    design = design.astype(float)
    weights = np.ones(len(response))
    ridge = np.diag(np.r_[1e-9, np.full(design.shape[1] - 1, penalty)])

    def solve() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rooted = design * np.sqrt(weights)[:, None]
        normal = rooted.T @ rooted + ridge
        return rooted, normal, np.linalg.solve(normal, (weights * response) @ design)

    for _ in range(_REWEIGHTINGS):
        residuals = response - design @ solve()[2]
        weights = 1 / (1 + (residuals / (_HALF_WEIGHT * robust_spread(residuals))) ** 2)
    rooted, normal, coefficients = solve()
    leverage = np.einsum("ij,ij->i", rooted @ np.linalg.inv(normal), rooted)
    return coefficients, (response - design @ coefficients) * leverage / (1 - np.minimum(leverage, _MOST_LEVERAGE))
