"""What the models of a run share: their interface, and how they predict a peptide without a fit to itself."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ..candidates import Candidates
from .regression import robust_ridge

FEWEST_PEPTIDES = 25  # a robust spread of n values is off by about 1.17 / sqrt(n), which is then 23%
MOSTLY_KNOWN = 0.9  # the share of hits that must have an input for it to be modelled; a round choice

Columns = dict[str, np.ndarray]


class Feature(NamedTuple):
    """A column that a `RunModel` computes.

    Attributes:
        name: As in ``model.json``, the report and ``--without-feature``.
        meaning: A sentence for the report and the manual.
        expected_weight: If its sign is known, its weight beside 1 on the engine's score (`core.learning.priors`).
            It is used only with spectra, and is about 0.1 in size.
        source: What a paper's methods would say that it comes from. One feature of each model has this.
    """

    name: str
    meaning: str
    expected_weight: float = 0.0
    source: str = ""


class RunModel(ABC):
    """A model of one run, prepared once and then fitted in every fold to that fold's confident peptides.

    Attributes:
        FEATURES: The columns that it computes.
        INPUTS: What it reads besides the peptide, as `core.features.calibrated.gated_inputs` names it. A run in which
            one of these tells decoys from wrong targets does not get the model.
    """

    FEATURES: ClassVar[tuple[Feature, ...]] = ()
    INPUTS: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def __init__(self, run: Candidates, order: np.ndarray | None) -> None:
        """Prepare all that needs no label. ``order`` is each row's place in the order of elution, if that is known."""

    @classmethod
    def supports(cls, run: Candidates) -> bool:
        """Tell whether the run has the optional columns that the model needs."""
        return True

    @abstractmethod
    def __call__(self, confident: np.ndarray) -> Columns:
        """Fit to these rows, one for each confident peptide, and compute the features of all rows.

        A row that lacks an input gets NaN. If no fit is possible, the result is empty.
        """


def robust_log(scaled: np.ndarray) -> np.ndarray:
    """Turn residuals z, in units of their spread, into the penalty ln(1 + z^2).

    Up to a constant that is minus the log-density of a Cauchy law. It grows slowly, so one wild value cannot sink a
    hit.

    Example:
        >>> robust_log(np.array([0, 1, -3, 30])).round(1).tolist()
        [0.0, 0.7, 2.3, 6.8]
    """
    return np.log1p(np.square(scaled))


def leave_one_out_predictions(
    run: Candidates, design: np.ndarray, response: np.ndarray, confident: np.ndarray, penalty: float
) -> np.ndarray:
    """Predict the response of every row, by a `robust_ridge` fit to the ``confident`` rows.

    A peptide in the fit would look better than a new one, and a learner would overrate the feature. So the pull of each
    confident row is taken off the predictions for all rows of its peptide. ``confident`` has one row for each peptide.
    """
    coefficients, pull = robust_ridge(design[confident], response[confident], penalty)
    pulls = np.zeros(run.peptide_count)
    pulls[run.peptide[confident]] = pull
    return design @ coefficients.astype(design.dtype) - pulls[run.peptide]


def best_penalty(design: np.ndarray, response: np.ndarray, penalties: tuple[float, ...]) -> float:
    """Choose the ridge penalty with the smallest mean absolute leave-one-out residual."""

    def error(penalty: float) -> float:
        coefficients, pull = robust_ridge(design, response, penalty)
        return float(np.abs(response - design @ coefficients + pull).mean())

    return min(penalties, key=error)
