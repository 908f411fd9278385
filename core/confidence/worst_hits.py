"""What the worst hits, which are nearly all wrong, say about the decoy database."""

import numpy as np
import polars as pl

from ...schemas.results import SPECTRUM_KEY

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
    hits = len(worst_is_decoy)
    decoys = np.count_nonzero(worst_is_decoy)
    expected = (1 - _RIGHT_AMONG_WORST) * decoy_ratio / (1 + decoy_ratio)
    too_few = decoys < hits * expected - _STRONG_EVIDENCE * np.sqrt(hits * expected * (1 - expected))
    likelihood = decoys * np.log(expected) + (hits - decoys) * np.log(1 - expected)
    likelihood_of_one_decoy = hits * np.log(0.5)
    return bool(too_few or (expected > 0.5 and likelihood_of_one_decoy - likelihood > _STRONG_EVIDENCE))
