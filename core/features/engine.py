"""Features from an engine's own scores, the same whichever format carried them."""

import polars as pl

from ...schemas.engines import Score
from ...schemas.results import SCORE, SearchResults, prefixed
from .gaps import best_of_other_sequences, folded_sequence
from .peptide import Features, charge_features, enzyme_features, mass_error_features


def oriented(score: Score) -> tuple[pl.Expr, str]:
    """The score so that higher is better, and what to call that."""
    values = pl.col(SCORE + score.name)
    if score.kind == "evalue":
        return -values.clip(1e-300).log10(), f"-log10({score.name})"
    if score.kind == "rank":
        return -values.clip(1).log(), f"-ln({score.name})"
    return (-values, f"-{score.name}") if score.kind == "lower" else (values, score.name)


def over_threshold(threshold: str) -> pl.Expr:
    """Mascot's score minus its identity or homology threshold. Where there is no latter, the former serves."""
    identity = pl.col(SCORE + "identityscore")
    homology = pl.col(SCORE + "homologyscore")
    limit = identity if threshold == "identity" else pl.when(homology > 0).then(homology).otherwise(identity)
    return pl.col(SCORE + "ionscore") - limit


def _derived(present: set[str]) -> Features:
    """Combinations that need several scores; each appears only where the file has them all."""

    def score(name: str) -> pl.Expr:
        return pl.col(SCORE + name)

    length, matched = pl.col("sequence").str.len_bytes(), score("matched_ions")
    recipes = [
        ("IonFrac", "matched_ions unmatched_ions", matched / (matched + score("unmatched_ions")).clip(1)),
        ("IonFrac", "matched_ions total_ions", matched / score("total_ions").clip(1)),
        ("lnNumSP", "candidates", score("candidates").clip(1).log()),
        ("Energy", "raw denovo", score("denovo") - score("raw")),
        ("ScoreRatio", "raw denovo", (score("raw") / (score("denovo") + 1e-4)).clip(-1)),
        ("lnMS2IonCurrent", "MS2IonCurrent", score("MS2IonCurrent").clip(1).log()),
        ("deltaScore", "hyperscore nextscore", score("hyperscore") - score("nextscore")),
        ("overIdentity", "ionscore identityscore", over_threshold("identity")),
        ("overHomology", "ionscore identityscore homologyscore", over_threshold("homology")),
        *((f"frac_ion_{series}", f"{series}ions", score(f"{series}ions") / length) for series in "abcxyz"),
    ]
    return {name: values for name, needs, values in recipes if present.issuperset(needs.split())}


def engine_features(results: SearchResults) -> Features:
    psms, parameters = results.psms, results.parameters
    present = set(prefixed(psms, SCORE))
    scores = [score for score in parameters.engine.scores if score.name in present]
    features: Features = {name: values for values, name in (oriented(s) for s in scores if s.kind != "carried")}
    if psms["hit_list"].n_unique() < len(psms):
        for values, name in [oriented(score) for score in scores if score.kind in ("higher", "lower", "evalue")][:2]:
            features[f"gap({name})"] = (values - best_of_other_sequences(values, folded_sequence())).fill_null(0)
    return {
        **features,
        **_derived(present),
        "Mass": pl.col("observed_mass"),
        **mass_error_features(),
        **enzyme_features(psms, parameters.enzyme),
        "PepLen": pl.col("sequence").str.len_bytes(),
        **charge_features(psms),
    }
