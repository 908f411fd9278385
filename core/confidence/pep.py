"""Posterior error probabilities: the local decoy rate, as a smooth and monotone function of the score.

Near a score where a share p of the hits are decoys, a target is wrong with probability ``scale * p / (1 - p)``.
The log-odds of p is fitted by logistic regression as a continuous, piecewise linear function that never rises with
the score, with a penalty on its bends. Logistic regression reproduces the decoy count, so the PEPs of an accepted
list add up to about its estimated number of errors. Equal scores get equal PEPs.

On PEPs from decoys, see Käll et al. 2008 (doi:10.1021/pr700739d).
"""

import numpy as np

_BINS = 2_000  # the fit then takes the same time for any number of hits
_BEND_PENALTY = 1.0  # a bend needs the support of a few decoys
_SLOPE_PENALTY = 0.02  # keeps the slope finite when targets and decoys separate perfectly
_SMALLEST_PEP = 1e-15  # so that its logarithm is finite
_ONE_DEVIATION = (0.16, 0.5, 0.84)  # the quantiles of a normal distribution at its mean, and one deviation either side
_LEAST_SPREAD = 0.05  # of the range of nine tenths of all scores, for an engine that gives most decoys one score
_LINEAR_REACH = 8  # in deviations of the decoys; the threshold lies well within, and beyond it scores are drawn in
_FIRST_KNOT, _KNOT_GROWTH = 8, 3  # so each stretch has twice as many decoys as all before it
_LAST_KNOT = 0.8  # of the decoys, so that the last stretch has some too
_SHARERS = 20  # the targets that share the q-value's extra decoy; on one alone it would make a spike
_MOST_STEPS, _MOST_HALVINGS = 200, 30  # bounds for Newton's method, which stops by itself when nothing improves
_FEWEST_HITS = 10  # with fewer, all get the overall rate


def posterior_error_probabilities(scores: np.ndarray, is_decoy: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """Compute the PEP of every hit; ``scale`` is that of `q_values`.

    Example:
        Half of the targets are wrong and score as the decoys do, and the others score five deviations higher.

        >>> wrong = np.random.default_rng(1).normal(size=2000)
        >>> scores, is_decoy = np.r_[wrong, wrong[:1000] + 5], np.arange(3000) < 1000
        >>> peps = posterior_error_probabilities(scores, is_decoy)
        >>> [round(float(np.median(peps[part])), 1) for part in (slice(1000, 2000), slice(2000, 3000))]
        [1.0, 0.0]
    """
    decoys = int(is_decoy.sum())
    targets = int((~is_decoy).sum())
    if len(scores) < _FEWEST_HITS or not decoys or not targets:
        return np.full(len(scores), min(1.0, scale * (decoys + 1) / max(targets, 1)))
    axis = _standardised(scores, is_decoy)
    order = np.argsort(axis[::-1], kind="stable")  # instant for hits that come best first
    order = len(axis) - 1 - order
    knots = _knots(axis[order][is_decoy[order]])
    centres, decoy_counts, totals = _binned(axis[order], is_decoy[order])
    coefficients = _fit(_ramps(centres, knots), decoy_counts, totals)
    corners = np.unique(np.r_[axis.min(), knots, axis.max()])
    log_odds = np.interp(axis, corners, _ramps(corners, knots) @ coefficients)
    return np.clip(scale * np.exp(np.minimum(log_odds, 50)), _SMALLEST_PEP, 1.0)


def _standardised(scores: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
    """Express scores in units of the decoys' spread, with far outliers drawn in."""
    low, middle, high = np.quantile(scores[is_decoy], _ONE_DEVIATION)
    spread = max((high - low) / 2, _LEAST_SPREAD * float(np.subtract(*np.quantile(scores, [0.95, 0.05])))) or 1.0
    return _LINEAR_REACH * np.arcsinh((scores - middle) / spread / _LINEAR_REACH)


def _knots(decoys: np.ndarray) -> np.ndarray:
    """Place the bends at the 8th, 24th, 72nd ... best decoy: densest in the tail, where the threshold falls."""
    ranks = _FIRST_KNOT * _KNOT_GROWTH ** np.arange(20)
    return np.unique(decoys[::-1][ranks[ranks < _LAST_KNOT * len(decoys)]])


def _binned(axis: np.ndarray, is_decoy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count the decoys and all hits in narrow bins of the sorted scores, and give each bin's mean score first."""
    decoy_weight = is_decoy.astype(float)
    total_weight = np.ones(len(axis))
    # The q-value's extra decoy sits with the targets just ahead of the best real one.
    ahead = np.flatnonzero(axis > axis[is_decoy][-1])[:_SHARERS]
    ahead = ahead if len(ahead) else np.flatnonzero(axis == axis[-1])
    decoy_weight[ahead] += 1 / len(ahead)
    total_weight[ahead] += 1 / len(ahead)
    bins = ((axis - axis[0]) / (np.ptp(axis) or 1.0) * _BINS).astype(np.int64)
    totals = np.bincount(bins, total_weight)
    used = totals > 0
    centres = np.bincount(bins, total_weight * axis)[used] / totals[used]
    return centres, np.bincount(bins, decoy_weight)[used], totals[used]


def _ramps(axis: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Build a constant, then one falling ramp per stretch between knots. Their coefficients are the slopes."""
    edges = np.r_[-np.inf, knots, np.inf]
    return np.column_stack([np.ones(len(axis)), -np.clip(axis[:, None], edges[:-1], edges[1:])])


def _fit(design: np.ndarray, decoys: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Fit a penalised logistic regression by projected Newton steps, keeping every slope at or above zero."""
    slopes = np.eye(design.shape[1])[1:]
    bends = np.diff(slopes, axis=0)
    penalty = _BEND_PENALTY * bends.T @ bends + _SLOPE_PENALTY * slopes.T @ slopes
    floor = np.r_[-np.inf, np.zeros(len(slopes))]

    def loss(at: np.ndarray) -> float:
        log_odds = design @ at
        return float(totals @ np.logaddexp(0, log_odds) - decoys @ log_odds + at @ penalty @ at / 2)

    coefficients = np.zeros(design.shape[1])
    for _ in range(_MOST_STEPS):
        share = 0.5 + 0.5 * np.tanh(design @ coefficients / 2)
        gradient = design.T @ (totals * share - decoys) + penalty @ coefficients
        free = (coefficients > floor + 1e-9) | (gradient < 0)
        hessian = design.T @ (design * (totals * share * (1 - share))[:, None]) + penalty + 1e-9 * np.eye(len(free))
        step = np.zeros(len(free))
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        current = loss(coefficients)
        trials = (np.maximum(coefficients - step / 2**halvings, floor) for halvings in range(_MOST_HALVINGS))
        better = next((trial for trial in trials if loss(trial) < current - 1e-9), None)
        if better is None:
            break
        coefficients = better
    return coefficients
