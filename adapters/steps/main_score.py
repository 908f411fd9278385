"""Choose the main score of an engine that psmsift does not know, once the decoys can help."""

from dataclasses import replace

import polars as pl

from ...schemas.engines import UNKNOWN_ENGINE
from ...schemas.results import SCORE, SearchResults
from ..parsing.scores import can_be_main, oriented, separation

_CLEAR = 3.0  # standard deviations
_CLEARLY_BETTER = 1.25  # than the score that the ranks or the names point to


def check_main_score(results: SearchResults, is_overridden: bool) -> SearchResults:
    """Rank by the score that sets targets furthest from decoys, if that is clearly not the reader's choice."""
    engine = results.parameters.engine
    scores = [score for score in engine.scores if SCORE + score.name in results.psms and can_be_main(score.name)]
    if engine.name != UNKNOWN_ENGINE.name or not scores or results.score_name == "engine_score" or is_overridden:
        return results
    top = results.psms.filter(pl.col("engine_rank").fill_null(1) == 1)
    present = separation(top["engine_score"], top["is_decoy"])
    strength = {score: separation(top.select(oriented(score)[0]).to_series(), top["is_decoy"]) for score in scores}
    best = max(scores, key=lambda score: abs(strength[score]))
    if not results.declares_score and abs(strength[best]) > max(_CLEAR, _CLEARLY_BETTER * present):
        others = tuple(score for score in engine.scores if score != best)
        if strength[best] < 0:
            best = best._replace(kind="lower" if best.kind == "higher" else "higher")
        values, name = oriented(best)
        parameters = replace(results.parameters, engine=replace(engine, scores=(best, *others)))
        results = replace(results.with_columns(engine_score=values), score_name=name, parameters=parameters)
        results = results.without(~pl.col("engine_score").is_finite().fill_null(False), f"no value for {name}")
    return results.with_warning(
        f"The engine is unknown, so {results.score_name} is taken as its score; see --engine-score."
    )
