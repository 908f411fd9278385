"""What follows from the scores of MS-GF+, in whichever format they come."""

from collections.abc import Mapping

import polars as pl

from ..core.features.peptide import Features


def derived_features(scores: Mapping[str, pl.Expr]) -> Features:
    """Combine those of the engine's scores that a file has."""
    features: Features = {}
    if "raw" in scores and "denovo" in scores:
        features["Energy"] = scores["denovo"] - scores["raw"]
        features["ScoreRatio"] = (scores["raw"] / (scores["denovo"] + 1e-4)).clip(-1)  # the de novo score can be 0
    if "MS2IonCurrent" in scores:
        features["lnMS2IonCurrent"] = scores["MS2IonCurrent"].clip(1).log()
    return features
