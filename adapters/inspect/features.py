"""The InsPecT features of Käll et al. 2007, supplement section 1.2, and the mass error where precursors are known."""

import polars as pl

from ...core.features.peptide import Features, charge_features, enzyme_features, mass_error_features
from ...schemas.engines import INSPECT
from ...schemas.results import SCORE, SearchResults
from ..parsing.scores import oriented


def features(results: SearchResults) -> Features:
    """Compute the features of InsPecT's hits."""
    psms = results.psms
    scores = (oriented(score) for score in INSPECT.scores if SCORE + score.name in psms)
    return {
        **{name: values for values, name in scores},
        "PepLen": pl.col("sequence").str.len_bytes(),
        **charge_features(psms),
        **enzyme_features(psms, results.parameters.enzyme),
        **(mass_error_features() if psms["observed_mass"].count() and psms["calculated_mass"].count() else {}),
    }
