"""What the models of a run share: how few peptides they take, and how they predict a peptide without itself."""

import numpy as np

from ..candidates import Candidates
from .regression import robust_ridge

FEWEST_PEPTIDES = 25  # with fewer, a spread cannot be estimated to within a fifth
MOSTLY_KNOWN = 0.9

Columns = dict[str, np.ndarray]


def robust_log(scaled: np.ndarray) -> np.ndarray:
    """Turn residuals, in units of their spread, into a penalty that grows slowly, as under a Cauchy law."""
    return np.log1p(np.square(scaled))


def held_out(
    run: Candidates, design: np.ndarray, response: np.ndarray, confident: np.ndarray, penalty: float
) -> np.ndarray:
    """Predict every row from a fit to the confident ones. A confident peptide gets its leave-one-out prediction."""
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
