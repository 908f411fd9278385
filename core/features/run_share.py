"""How rich in right hits each run is. A hit from a blank run is less likely right than its own features suggest.

The share is measured without labels, as that of the run's spectra which score among the best tenth of all runs. So it
cannot tell a decoy from a wrong target of the same run.
"""

import numpy as np

from ..candidates import Candidates

RUN_SHARE = "runShare"
_STRONG_SHARE = 0.1  # a round choice: so small that in an ordinary search such hits are mostly right
_PRIOR_SPECTRA = 10  # average ones added to each run, which bring one strong hit and keep the log-odds finite


def strong_score(candidates: Candidates) -> float:
    """Find the engine's score that the best tenth of the spectra exceed."""
    return float(np.quantile(candidates.engine_score[candidates.engine_winners], 1 - _STRONG_SHARE))


def run_share(candidates: Candidates, threshold: float) -> np.ndarray:
    """Compute for each row the log-odds that a spectrum of its run scores above the threshold."""
    run = candidates.psms["run"].rle_id().to_numpy()
    won = candidates.engine_winners
    strong = np.bincount(run[won], candidates.engine_score[won] > threshold) + _PRIOR_SPECTRA * _STRONG_SHARE
    spectra = np.bincount(run[won]) + _PRIOR_SPECTRA
    return np.log(strong / (spectra - strong))[run]
