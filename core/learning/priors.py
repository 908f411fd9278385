"""What the default method believes of each feature's weight before it has seen the data."""

from collections.abc import Sequence

import numpy as np

from ..features.calibrated import RUN_FEATURES
from ..features.catalogue import weak_family
from ..features.fragment_model import FRAGMENT_FEATURES
from .mixture import FLAT_PRIOR

# A precision is 1 / variance. This one expects a standardised feature to move the log-odds by under 1, which is two
# deviations. It is not finely tuned: see the figures on shrinkage in `core.learning.methods.auto`.
_PRECISION = 4.0
_WEAK_PRECISION = 50.0  # a round start only: the data then decide it, family by family

# Beside a weight of 1 on the engine's score. The signs are known; the sizes are round, and give about equal say.
# Such weights added 6% and 10% of peptides on the two ion-trap runs that they were chosen with, and 1.4% on another
# run. Doubling them changed under 3%.
_EXPECTED = {
    "intensityMatch": 0.25,
    "spectrumMatch": 0.2,
    "allIons": 0.25,
    "allIonsLead": 0.2,
    **{feature.name: feature.expected_weight for feature in RUN_FEATURES},
}


def precisions(names: Sequence[str]) -> np.ndarray:
    """Give each weight the precision of its prior."""
    by_name = (
        FLAT_PRIOR if name == "intercept" else _WEAK_PRECISION if weak_family(name) else _PRECISION for name in names
    )
    return np.array(list(by_name))


def weak_families(names: Sequence[str]) -> list[np.ndarray]:
    """List the positions of each family of features that share a precision."""
    families = [weak_family(name) for name in names]
    return [np.flatnonzero([each == family for each in families]) for family in dict.fromkeys(families) if family]


def expected_weights(names: Sequence[str], varies: np.ndarray) -> np.ndarray:
    """Give the features of known sign their expected weights, and all others 0. ``varies`` marks the usable ones.

    Without spectra all are 0: time, mass and mobility alone get only the weight that the data ask for.
    """
    present = {name for name, is_present in zip(names, varies, strict=True) if is_present}
    if present.isdisjoint(FRAGMENT_FEATURES):
        return np.zeros(len(names))
    return np.array([_EXPECTED.get(name, 0.0) if name in present else 0.0 for name in names])
