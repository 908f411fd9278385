"""Features 1 to 17 of Käll et al. 2007, Supplementary Table 1.

Both XCorr gaps are recomputed, since writers disagree on what deltaCn means. As in Percolator's converter they are
divided by max(1, XCorr), because XCorr can be zero or negative.
"""

import polars as pl

from ...core.features.gaps import nth_best, runner_up
from ...core.features.peptide import Features, charge_features, enzyme_features
from ...schemas.masses import PROTON
from ...schemas.results import SCORE, SearchResults


def features(results: SearchResults) -> Features:
    """Compute the features of an sqt file's hits."""

    def score(name: str) -> pl.Expr:
        return pl.col(SCORE + name)

    xcorr = score("xcorr")
    has_evalue = SCORE + "expect" in results.psms
    mass_error = pl.col("observed_mass") - pl.col("calculated_mass")
    return {
        "Xcorr": xcorr,
        "deltCn": (xcorr - runner_up(xcorr).fill_null(0)) / xcorr.clip(1),
        "deltLCn": (xcorr - nth_best(xcorr, 5)) / xcorr.clip(1),
        **({"lnExpect": score("expect").clip(1e-300).log()} if has_evalue else {"Sp": score("spscore")}),
        "lnrSp": score("sprank").clip(1).log(),
        "dM": mass_error,
        "absdM": mass_error.abs(),
        "Mass": pl.col("observed_mass") + PROTON,
        "IonFrac": score("matched_ions") / score("total_ions").clip(1),
        "lnNumSP": score("candidates").clip(1).log(),
        **enzyme_features(results.psms, results.parameters.enzyme),
        "PepLen": pl.col("sequence").str.len_bytes(),
        **charge_features(results.psms),
    }
