"""Checks of what target-decoy estimates assume."""

import numpy as np
import polars as pl

from ...schemas.results import SPECTRUM_KEY

_FEWEST = 20
_WORST_SHARE = 0.1
_FEWEST_WORST = 50
_RIGHT_AMONG_WORST = 0.1  # allowed for, since in a very good run even the worst hits can be right
_STRONG_EVIDENCE = 3.0  # in standard deviations, or as a log-likelihood ratio


def worst_hits(psms: pl.DataFrame) -> np.ndarray:
    """Tell, for the top hits of the worst-scoring tenth of the spectra, whether each is a decoy."""
    score = pl.col("engine_score")
    top = psms.select(*SPECTRUM_KEY, score, "is_decoy").filter(score == score.max().over(SPECTRUM_KEY))
    count = max(_FEWEST_WORST, int(_WORST_SHARE * len(top)))
    return top.filter(score <= score.bottom_k(count).max())["is_decoy"].to_numpy()


def contradicts_ratio(worst_is_decoy: np.ndarray, decoy_ratio: float) -> bool:
    """Tell whether the worst hits hold too few decoys for this many decoys per target."""
    hits, decoys = len(worst_is_decoy), np.count_nonzero(worst_is_decoy)
    expected = (1 - _RIGHT_AMONG_WORST) * decoy_ratio / (1 + decoy_ratio)
    too_few = decoys < hits * expected - _STRONG_EVIDENCE * np.sqrt(hits * expected * (1 - expected))
    likelihood = decoys * np.log(expected) + (hits - decoys) * np.log(1 - expected)
    likelihood_of_one_decoy = hits * np.log(0.5)
    return bool(too_few or (expected > 0.5 and likelihood_of_one_decoy - likelihood > _STRONG_EVIDENCE))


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
