"""What a user can say about a search where its file is silent or wrong."""

import re
from dataclasses import replace

import polars as pl

from ...schemas.errors import InputError, UsageError
from ...schemas.parameters import Modification, Tolerance
from ...schemas.peptidoform import resolve_tag
from ...schemas.results import FEATURE, SCORE, SearchResults, prefixed
from ..parsing.scores import oriented
from ..parsing.settings import tolerance
from ..registry import engine_score_modules


def parse_fixed_modification(text: str) -> list[Modification]:
    """``C+57.021464``, ``C=Carbamidomethyl``, or ``nK=TMT6plex`` with n and c for the termini."""
    remedy = "Write sites and a shift or a Unimod name, as in C+57.021464 or nK=TMT6plex."
    parts = re.fullmatch(r"([A-Znc]+)(?:[=:]|(?=[+-]))(.+)", text.strip())
    try:
        if parts:
            return [Modification(site, resolve_tag(parts[2], site).mass, True) for site in parts[1]]
    except InputError:
        pass
    raise UsageError(f"Cannot read --fixed-mod {text!r}", remedy)


def parse_tolerance(text: str) -> Tolerance:
    parts = re.fullmatch(r"(?i)\s*([\d.]+)\s*(da|ppm)\s*", text)
    if parts and (parsed := tolerance(parts[1], parts[2])):
        return parsed
    raise UsageError(f"Cannot read --fragment-tolerance {text!r}", "Write it with its unit, as in 0.5Da or 20ppm.")


def with_engine_score(results: SearchResults, name: str) -> SearchResults:
    """Rank by another score or feature, negated if its name starts with a minus, or by one that the engine's folder offers."""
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
