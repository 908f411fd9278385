"""What follows from Mascot's scores, in whichever format they come."""

from collections.abc import Mapping

import polars as pl

from ...core.features.peptide import Features


def other_rankings(scores: Mapping[str, pl.Expr]) -> dict[str, tuple[pl.Expr, str]]:
    """Offer the ion score minus each threshold to rank by, with the name that it then has."""
    rankings = {}
    if "ionscore" in scores and "identityscore" in scores:
        identity = scores["identityscore"]
        rankings["identity"] = scores["ionscore"] - identity, "ionscore-identity"
        if "homologyscore" in scores:  # where a query has no homology threshold, the identity threshold serves
            homology = pl.when(scores["homologyscore"] > 0).then(scores["homologyscore"]).otherwise(identity)
            rankings["homology"] = scores["ionscore"] - homology, "ionscore-homology"
    return rankings


def derived_features(scores: Mapping[str, pl.Expr]) -> Features:
    """Combine those of the engine's scores that a file has."""
    return {f"over{name.capitalize()}": values for name, (values, _) in other_rankings(scores).items()}
