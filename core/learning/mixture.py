"""Fit a linear score to all winners at once, without first deciding which targets are right.

Let f(x) = w.x be the log-odds that a target with features x is right rather than wrong. Wrong targets look like
decoys, of which there are r for each, so a winner is a decoy with probability ``r / (r + 1 + exp(f))``. The weights
maximise that likelihood under a Gaussian prior. Unlike self-training, this learns from the doubtful hits near the
threshold, and does not inherit the blind spots of the score that picked the positives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FLAT_PRIOR = 0.01  # a precision: a standard deviation of 10 in log-odds, which only keeps a weight finite
_FAMILY_PRECISIONS = (4.0, 1e4)  # from as free as any other feature (`core.learning.priors`) to weights within 0.01
_START_SLOPE = 2.0  # log-odds for each deviation of a score; a rough guess that the fit starts from

# When to stop. Round choices that trade time against the last digits of the weights.
_MOST_STEPS = 12
_MOST_HALVINGS = 12  # of a step that overshoots, which leaves 1/4,096 of it
_LEAST_GAIN = 0.2  # in log-posterior; moving a weight by one standard error changes that by 0.5
_EVIDENCE_ROUNDS = 3  # of choosing the families' precisions; each costs a whole fit
_NEGLIGIBLE = 1e-4  # rows with less curvature are left out of the information matrix, though not of the gradient
_SUREST = 30  # in log-odds; keeps the odds far from overflowing float32


class Mixture(NamedTuple):
    """A fitted mixture model."""

    weights: np.ndarray
    log_likelihood: float
    freedom: np.ndarray  # for each weight, from 0 to 1: how far the data and not the prior decided it


def fit_mixture(
    features: np.ndarray,
    is_decoy: np.ndarray,
    ratio: float,
    start: np.ndarray,
    precision: np.ndarray,
    mean: np.ndarray | float = 0.0,
) -> Mixture:
    """Find the weights under which the winners' labels are likeliest, given a Gaussian prior.

    With o = exp(w.x), a target has the likelihood (1 + o) / (r + 1 + o), and a decoy r / (r + 1 + o). This maximises

        sum(ln likelihood) - sum(precision (w - mean)^2) / 2

    by Fisher scoring: Newton steps with the expected curvature, each halved until it gains. The log-likelihood that it
    returns lacks the decoys' constant ln r.

    Args:
        features: A row for each winner, with a column of ones for the intercept.
        is_decoy: For each winner.
        ratio: r, the decoys per target in the database.
        start: The weights to start from.
        precision: For each weight, 1 / the variance of its prior.
        mean: For each weight, the centre of its prior.

    Example:
        Among 100 targets and 10 decoys that look alike, about 10 targets are wrong. So the odds are 9 to 1.

        >>> is_decoy = np.repeat([False, True], [100, 10])
        >>> fitted = fit_mixture(np.ones((110, 1)), is_decoy, 1, np.array([2.0]), np.full(1, FLAT_PRIOR))
        >>> round(float(np.exp(fitted.weights[0])))
        9
    """
    is_target = (~is_decoy).astype(features.dtype)

    def evaluate(weights: np.ndarray) -> tuple[np.ndarray, float, float]:
        odds = np.exp(np.clip(features @ weights.astype(features.dtype), -_SUREST, _SUREST))
        likelihood = float(np.log((1 + is_target * odds) / (ratio + 1 + odds)).sum(dtype=float))
        return odds, likelihood, likelihood - float(precision @ (weights - mean) ** 2) / 2

    weights = start.astype(float)
    odds, likelihood, posterior = evaluate(weights)
    information = np.zeros((len(weights), len(weights)))
    for _ in range(_MOST_STEPS):
        right_if_target = odds / (1 + odds)
        right = odds / (ratio + 1 + odds)
        gradient = (is_target * right_if_target - right) @ features - precision * (weights - mean)
        curvature = ratio * right * right_if_target / (ratio + 1 + odds)
        rows = np.flatnonzero(curvature > _NEGLIGIBLE)
        scaled = features.take(rows, axis=0) * np.sqrt(curvature[rows, None])
        information = (scaled.T @ scaled).astype(float)
        step = np.linalg.solve(information + np.diag(precision), gradient)
        for _ in range(_MOST_HALVINGS):
            new_odds, new_likelihood, new_posterior = evaluate(weights + step)
            if new_posterior >= posterior:
                break
            step /= 2
        else:
            break
        gain = new_posterior - posterior
        weights = weights + step
        odds, likelihood, posterior = new_odds, new_likelihood, new_posterior
        if gain < _LEAST_GAIN:
            break
    freedom = np.diag(np.linalg.solve(information + np.diag(precision), information))
    return Mixture(weights, likelihood, freedom)


def fit_line(scores: np.ndarray, is_decoy: np.ndarray, ratio: float) -> Mixture:
    """Fit the slope and offset that turn one roughly standardised score into log-odds.

    Its log-likelihood says how well that score separates right from wrong hits, and so serves to compare scores.
    """
    line = np.stack([scores, np.ones_like(scores)]).T
    return fit_mixture(line, is_decoy, ratio, np.array([_START_SLOPE, 0.0]), np.full(2, FLAT_PRIOR))


def fit_mixture_by_family(
    features: np.ndarray,
    is_decoy: np.ndarray,
    ratio: float,
    start: np.ndarray,
    precision: np.ndarray,
    mean: np.ndarray,
    families: Sequence[np.ndarray],
) -> Mixture:
    """Fit the mixture, and let the data decide how tight the prior of each family of columns is.

    A family is a set of columns, given by position, that share one precision. After each fit that becomes

        sum(freedom) / sum((w - mean)^2)

    over the family, which maximises the evidence (MacKay 1992). A family that adds nothing gets small weights, hence a
    tighter prior and smaller weights still, and then costs the others nothing. The other arguments are `fit_mixture`'s.
    """
    precision = precision.copy()
    fitted = fit_mixture(features, is_decoy, ratio, start, precision, mean)
    for _ in range(_EVIDENCE_ROUNDS if families else 0):
        for columns in families:
            squares = np.square(fitted.weights - mean)[columns].sum()
            precision[columns] = np.clip(fitted.freedom[columns].sum() / (squares + 1e-12), *_FAMILY_PRECISIONS)
        fitted = fit_mixture(features, is_decoy, ratio, fitted.weights, precision, mean)
    return fitted
