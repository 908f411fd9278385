"""What follows from the scores of X!Tandem and MSFragger, in whichever format they come."""

from collections.abc import Mapping

import polars as pl

from ...core.features.peptide import Features


def derived_features(scores: Mapping[str, pl.Expr]) -> Features:
    """Combine those of the engine's scores that a file has."""
    features: Features = {}
    if "hyperscore" in scores and "nextscore" in scores:
        features["deltaScore"] = scores["hyperscore"] - scores["nextscore"]
    for series in "abcxyz":
        if f"{series}ions" in scores:
            features[f"frac_ion_{series}"] = scores[f"{series}ions"] / pl.col("sequence").str.len_bytes()
    return features
