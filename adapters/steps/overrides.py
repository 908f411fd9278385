"""Rank hits by a score that the user chose instead of the engine's main one."""

from dataclasses import replace

import polars as pl

from ...schemas.errors import UsageError
from ...schemas.results import FEATURE, SCORE, SearchResults, prefixed
from ..parsing.scores import oriented
from ..registry import engine_score_modules


def override_engine_score(results: SearchResults, name: str) -> SearchResults:
    """Rank by another score or feature, or by one that the engine's folder offers.

    A minus before a feature's name negates it.
    """
    psms = results.psms
    choices = {name: (pl.col(FEATURE + name), name) for name in prefixed(psms, FEATURE)}
    choices |= {f"-{name}": (-values, f"-{name}") for name, (values, _) in choices.items() if f"-{name}" not in choices}
    known = [
        score for score in results.parameters.engine.scores if SCORE + score.name in psms and score.kind != "carried"
    ]
    choices |= {score.name: oriented(score) for score in known}
    columns = {name: pl.col(SCORE + name) for name in prefixed(psms, SCORE)}
    for module in engine_score_modules():
        if hasattr(module, "other_rankings"):
            choices |= module.other_rankings(columns)
    chosen = choices.get(name) or next((value for key, value in choices.items() if key.lower() == name.lower()), None)
    if chosen is None:
        offered = ", ".join(choice for choice in choices if choice.removeprefix("-") not in choices or choice[0] != "-")
        raise UsageError(f"has no score called {name!r}", f"Choose among: {offered}.", results.path)
    results = replace(results.with_columns(engine_score=chosen[0].cast(pl.Float64)), score_name=chosen[1])
    return results.without(~pl.col("engine_score").is_finite().fill_null(False), f"no value for {chosen[1]}")
