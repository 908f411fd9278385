"""Features from an engine's own scores, the same whichever format carried them."""

from collections.abc import Mapping

import polars as pl

from ...core.features.gaps import best_of_other_sequences, folded_sequence
from ...core.features.peptide import Features, charge_features, enzyme_features, mass_error_features
from ...schemas.results import SCORE, SearchResults, prefixed
from ..parsing.scores import oriented
from ..registry import Format, engine_score_modules


def _from_counts(scores: Mapping[str, pl.Expr]) -> Features:
    """Derive features from the counts of ions and candidates that many engines give."""
    features: Features = {}
    if "matched_ions" in scores and "unmatched_ions" in scores:
        features["IonFrac"] = scores["matched_ions"] / (scores["matched_ions"] + scores["unmatched_ions"]).clip(1)
    if "matched_ions" in scores and "total_ions" in scores:
        features["IonFrac"] = scores["matched_ions"] / scores["total_ions"].clip(1)
    if "candidates" in scores:
        features["lnNumSP"] = scores["candidates"].clip(1).log()
    return features


def engine_features(results: SearchResults) -> Features:
    """Compute the features of hits from a format that any engine may write."""
    psms = results.psms
    parameters = results.parameters
    present = set(prefixed(psms, SCORE))
    scores = [score for score in parameters.engine.scores if score.name in present]
    features: Features = {name: values for values, name in (oriented(s) for s in scores if s.kind != "carried")}
    if psms["hit_list"].n_unique() < len(psms):
        for values, name in [oriented(score) for score in scores if score.kind in ("higher", "lower", "evalue")][:2]:
            features[f"gap({name})"] = (values - best_of_other_sequences(values, folded_sequence())).fill_null(0)
    columns = {name: pl.col(SCORE + name) for name in present}
    features |= _from_counts(columns)
    for module in engine_score_modules():
        features |= module.derived_features(columns)
    return {
        **features,
        "Mass": pl.col("observed_mass"),
        **mass_error_features(),
        **enzyme_features(psms, parameters.enzyme),
        "PepLen": pl.col("sequence").str.len_bytes(),
        **charge_features(psms),
    }


def format_features(results: SearchResults, file_format: Format) -> Features:
    """Compute the features that this format's hits get; none if its files bring their own."""
    if file_format.features == "by format":
        return file_format.module("features").features(results)
    return engine_features(results) if file_format.features == "by engine" else {}
