"""Refit the calibration models to a finished result, so that the report can show them."""

import numpy as np
import polars as pl

from ...schemas.results import PSM_COLUMNS
from ..candidates import Candidates
from ..confidence.levels import first_of_each
from ..confidence.ranking import Ranking
from .calibrated import elution_order
from .precursor import PrecursorModel
from .residuals import FEWEST_PEPTIDES
from .retention import RetentionModel

_MOST_TARGETS = 1_500  # for the report's scatter plots only; no score depends on these
_MOST_DECOYS = 300  # enough to show how wrong hits scatter


def _sample(psms: Ranking, fdr: float) -> Candidates:
    """Draw accepted targets and a few decoys, spread over the scores, from the run that has the best hit."""
    own = psms.where(pl.col("part") == pl.col("part").first()).where(pl.col("is_decoy") | (pl.col("q_value") <= fdr))
    hits = own.collect(list(PSM_COLUMNS)).filter(pl.col("run") == pl.col("run").first())
    sides = ((hits.filter(is_decoy=False), _MOST_TARGETS), (hits.filter(is_decoy=True), _MOST_DECOYS))
    return Candidates.arrange(pl.concat(side.gather_every(len(side) // most + 1) for side, most in sides), 1, seed=0)


def calibration_fit(psms: Ranking, fdr: float) -> pl.DataFrame:
    """Return a sample of one run's hits with what the models make of them.

    Where the precursor model can be fitted there are ``ppm`` without isotope steps and its ``ppm_residual``. Where the
    retention model can, there are its ``retention_index`` and the ``predicted_order`` of elution, from 0 to 1.
    """
    run = _sample(psms, fdr)
    targets = np.flatnonzero(~run.is_decoy)
    confident = targets[first_of_each(run.peptide[targets])]
    if len(confident) < FEWEST_PEPTIDES:
        return run.psms
    columns = {}
    order = elution_order(run)
    precursors = PrecursorModel(run, order)
    if (residuals := precursors.residuals(confident)) is not None:
        columns |= {"ppm": precursors.ppm, "ppm_residual": residuals}
    if order is not None:
        columns["retention_index"], columns["predicted_order"] = RetentionModel(run, order).predictions(confident)
    return run.psms.with_columns(**columns)
