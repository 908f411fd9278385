"""Find features that tell decoys from wrong targets. Learning from one would make every target look right."""

import numpy as np

from ..candidates import Candidates
from ..confidence.diagnostics import decoy_excess

_SAMPLE = 10_000


def revealing_features(candidates: Candidates) -> dict[str, float]:
    """By name, the share of decoys that each such feature gives away.

    Right targets can hide an excess of decoys, so the worse half of the winners is also tested alone.
    """
    won = candidates.best_per_spectrum(candidates.engine_score)
    won = won[:: len(won) // _SAMPLE + 1]
    worse = candidates.engine_score[won] <= np.median(candidates.engine_score[won])
    is_decoy, shares = candidates.is_decoy[won], {}
    for name in candidates.feature_names:
        values = candidates.feature(name)[won]
        shares[name] = max(
            decoy_excess(values[rows], is_decoy[rows], candidates.decoy_ratio) for rows in (worse, slice(None))
        )
    return {name: share for name, share in shares.items() if share}
