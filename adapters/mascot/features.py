"""The basic features of Brosch et al. 2009, Table 1. The extended ones come from ion matching, as for any engine."""

import polars as pl

from ...core.features.gaps import best_of_other_sequences, folded_sequence
from ...core.features.peptide import Features
from ...schemas.masses import ISOTOPE_STEP
from ...schemas.results import SCORE, SearchResults


def without_isotope_steps(error: pl.Expr) -> pl.Expr:
    """Take up to two 13C steps off a mass error. A wrong peak is heavier, never lighter."""
    return error - (error / ISOTOPE_STEP).round().clip(0, 2) * ISOTOPE_STEP


def features(results: SearchResults) -> Features:
    """Compute the basic features of Mascot's hits."""
    mass = pl.col("calculated_mass")
    score = pl.col(SCORE + "ionscore")
    error = pl.col("observed_mass") - mass
    in_daltons = {"deltaM": -error, "absDeltaM": error.abs(), "isoDeltaM": -without_isotope_steps(error)}
    return {
        "mass": mass,
        "charge": pl.col("charge"),
        "mScore": score,
        "dScore": score - best_of_other_sequences(score, folded_sequence()).fill_null(0),
        **in_daltons,
        **{f"{name}ppm": values / mass * 1e6 for name, values in in_daltons.items()},
        "mc": pl.col(SCORE + "missed_cleavages"),
    }
