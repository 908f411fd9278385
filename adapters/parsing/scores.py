"""From the named values that XML formats attach to a hit to an engine, its scores and its main score."""

import re
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from ...schemas.engines import ENGINES, UNKNOWN_ENGINE, Engine, Score, engine_named, identify_engine
from ...schemas.errors import InputError
from ...schemas.results import SCORE, SearchResults
from .fields import parse_numbers
from .leaks import reveals_label

RAW = "raw:"  # the prefix of columns that hold a value as text, under its accession or name
OWN_SCORE, OWN_SPECTRUM_ID, OWN_NATIVE_ID, OWN_DECOY, OWN_NO_MASS = (
    f"psmsift:{name}" for name in ("engine_score", "spectrum_id", "native_id", "is_decoy", "observed_mass_unknown")
)

_LOWER_IS_BETTER = re.compile(r"(?i)(?<![a-z])[ep][ _-]?val|expect|fdr|q.?val")
_ALREADY_LOGGED = re.compile(r"(?i)log|(?<![a-z])ln|lgp")
_NOT_A_SCORE = re.compile(r"(?i)(?<![a-z])(id|index|scans?|time|title|rank)(?![a-z])|start|position")
_ERROR_TERM = re.compile(r"(?i)ppm|error(?!.?prob)|(mz|m/z|mass).?(diff|delta|dev)|(diff|delta).?(mz|mass)|^(abs)?dm$")
_EARLIER_CONFIDENCE = re.compile(r"(?i)percolator|prophet|mokapot|fdrscore|shaker|scaffold")


def oriented(score: Score) -> tuple[pl.Expr, str]:
    """Return the score so that higher is better, and what to call that."""
    values = pl.col(SCORE + score.name)
    if score.kind == "evalue":
        return -values.clip(1e-300).log10(), f"-log10({score.name})"
    if score.kind == "rank":
        return -values.clip(1).log(), f"-ln({score.name})"
    return (-values, f"-{score.name}") if score.kind == "lower" else (values, score.name)


def raw_columns(table: pl.DataFrame, engine: Engine) -> list[pl.Expr]:
    """Mark for `interpret_scores` the text columns that are among this engine's scores."""
    return [pl.col(name).alias(RAW + name) for name in table.columns if engine.score(name)]


def can_be_main(name: str) -> bool:
    """Tell by its name whether a value could be an engine's score. A mass error never is."""
    return not _ERROR_TERM.search(name)


def separation(values: pl.Series, is_decoy: pl.Series) -> float:
    """Measure, in standard deviations, how far the targets' mean rank lies above the decoys'.

    Choosing a score by its number of accepted hits would bias the error rate. A flag gets next to 0: it cannot rank.
    """
    ranks = values.rank().cast(pl.Float64)
    count, decoys = ranks.count(), int(is_decoy.filter(ranks.is_not_null()).sum())
    excess = float((ranks - (count + 1) / 2).filter(~is_decoy).sum())
    is_coarse = ranks.n_unique() <= min(10, len(ranks) // 4)
    return excess / max(decoys * (count - decoys) * (count + 1) / 12, 1) ** 0.5 * (1e-6 if is_coarse else 1)


def _numeric(table: pl.DataFrame, key: str) -> pl.Series | None:
    text = table[RAW + key]
    values = text.str.strip_chars().cast(pl.Float64, strict=False)
    return values if values.count() > text.count() / 2 else None


def _agreement_with_ranks(table: pl.DataFrame, values: pl.Series) -> float:
    """Measure, from -1 to 1, how often the value falls as the engine's rank worsens."""
    steps = table.select("hit_list", "engine_rank", value=values).sort("hit_list", "engine_rank")
    steps = steps.select(pl.all().diff()).filter(pl.col("hit_list") == 0, pl.col("engine_rank") > 0)
    signs = steps["value"].fill_nan(None).sign()
    return -float(signs.sum()) / (len(signs) + 5)


def _improvised(table: pl.DataFrame, names: Mapping[str, str], declared: tuple[str, bool] | None) -> Engine:
    """Describe an engine that we do not know.

    Its main score is the one that the file declares, or else the one that its ranks follow, or else the best named.
    """
    ranked = []
    for key, name in names.items():
        values = _numeric(table, key)
        is_declared = declared is not None and key == declared[0]
        if values is None or (not is_declared and (_NOT_A_SCORE.search(name) or UNKNOWN_ENGINE.score(key))):
            continue
        logarithmic = bool(_LOWER_IS_BETTER.search(name) and not _ALREADY_LOGGED.search(name) and (values >= 0).all())
        agreement = _agreement_with_ranks(table, values)
        kind = "evalue" if logarithmic else "lower" if agreement < -0.5 else "higher"
        if declared and is_declared:
            kind = "higher" if declared[1] else "evalue" if logarithmic else "lower"
        accession = key if key != name else ""
        can_rank = values.n_unique() > min(10, len(values) // 4)
        wording = (logarithmic, "score" in name.lower(), "psm" in name.lower())
        merit = (can_be_main(name), can_rank, not reveals_label(name), abs(agreement) > 0.8, *wording, abs(agreement))
        ranked.append(((is_declared, *merit), Score(name, kind, accession, name if accession else "")))
    scores = [score for _, score in sorted(ranked, reverse=True)]
    return replace(
        UNKNOWN_ENGINE, scores=(*scores[:1], *(score for score in scores[1:] if not reveals_label(score.name)))
    )


def _main_key(engine: Engine, keys: list[str]) -> str | None:
    ranking = (score for score in engine.scores if score.kind in ("higher", "evalue"))
    return next((key for score in ranking for key in keys if score.answers_to(key)), None)


def _engine_of_most_hits(table: pl.DataFrame, software: str, keys: list[str]) -> Engine:
    """Identify the engine. In a file that merges several, it is one whose score all hits have, if there is one."""
    engine = identify_engine(software, keys)
    key = _main_key(engine, keys)
    if key is None or not table[RAW + key].has_nulls():
        return engine
    return max(
        (engine, *_other_engines(engine, software, keys)),
        key=lambda each: table[RAW + (_main_key(each, keys) or key)].count(),
    )


def _other_engines(engine: Engine, software: str, keys: list[str]) -> list[Engine]:
    """List the further engines that the file names, or whose accessions it has."""
    named = {engine_named(name).name for name in software.split("\n")}

    def has_own_score(other: Engine) -> bool:
        foreign = [key for key in keys if engine.score(key) is None]
        return (
            _main_key(other, foreign if other.name in named else [key for key in foreign if key[:3] == "MS:"])
            is not None
        )

    others = [other for other in ENGINES if other.name != engine.name and has_own_score(other)]
    # Relatives share their scores, and count once.
    return list({_main_key(other, keys): other for other in others}.values())


def _with_warning_on_mixed_engines(
    results: SearchResults, engine: Engine, software: str, keys: list[str]
) -> SearchResults:
    """Say what is lost if the file merges engines that have no score in common."""
    psms = results.psms
    others = _other_engines(engine, software, keys) if engine in ENGINES else []
    if not others:
        return results
    names = ", ".join(each.name for each in (engine, *others))
    problem = f"The file merges the results of {names}"
    if lost := psms[f"{RAW}{_main_key(engine, keys)}"].null_count():
        problem += f", and the {lost:,} of {len(psms):,} hits that lack {engine.name}'s score are left out"
    return results.with_warning(
        f"{problem}. Its choice among them may favour targets; give each engine's own file.", "inconclusive"
    )


def interpret_scores(
    results: SearchResults,
    software: str,
    names: Mapping[str, str] | None = None,
    declared: tuple[str, bool] | None = None,
) -> SearchResults:
    """Turn the raw columns into score columns and ``engine_score``.

    ``software`` has a line for each program that the file names, and ``names`` the names of accessions. A file
    may have ``declared`` its main score, and whether higher is better.
    """
    table = results.psms
    path = results.path
    keys = [column.removeprefix(RAW) for column in table.columns if column.startswith(RAW)]
    names = {key: (names or {}).get(key, key) for key in keys}
    engine = _engine_of_most_hits(table, software, keys)
    if earlier := sorted(name for name in names.values() if _EARLIER_CONFIDENCE.search(name)):
        results = results.with_warning(
            f"The hits were rescored before ({earlier[0]}); those values are not used as features."
        )
    if engine is UNKNOWN_ENGINE:
        # A q-value cannot be rescored, so it gives way to the score that it took the place of.
        earlier = [key for key in keys if re.search(r"(?i)score$|expect|e.?value", key) and not reveals_label(key)]
        declared = None if declared and reveals_label(declared[0]) and earlier else declared
        usable = {key: name for key, name in names.items() if not name.startswith("psmsift:")}
        engine = _improvised(table, usable, declared)
        results = replace(results, declares_score=declared is not None)
    columns: dict[str, str] = {}
    for key in keys:
        score = engine.score(key) or engine.score(names[key])
        if score or (not reveals_label(names[key]) and _numeric(table, key) is not None):
            columns.setdefault(SCORE + (score.name if score else names[key]), RAW + key)
    main = next((s for s in engine.scores if SCORE + s.name in columns and s.kind not in ("detail", "carried")), None)
    strict = {columns[SCORE + main.name]: main.name} if main and engine.name != UNKNOWN_ENGINE.name else {}
    parse_numbers(table, strict, path)
    table = table.with_columns(**{new: _as_number(old) for new, old in columns.items()})

    if OWN_SCORE in keys:  # our own files say which score the original input was ranked by
        score = _as_number(RAW + OWN_SCORE)
        name = "engine_score"
    elif main:
        score, name = oriented(main)
        results = _with_warning_on_mixed_engines(results, engine, software, keys)
    elif table.is_empty():
        score = pl.lit(None)
        name = "none"
    else:
        raise InputError("its hits carry no numeric score", "Export the search with the engine's scores.", path)
    if OWN_SPECTRUM_ID in keys:
        table = table.with_columns(spectrum_id=pl.coalesce(RAW + OWN_SPECTRUM_ID, "spectrum_id"))
    if OWN_NO_MASS in keys:
        table = table.with_columns(observed_mass=pl.when(pl.col(RAW + OWN_NO_MASS).is_null()).then("observed_mass"))
    parameters = replace(results.parameters, engine=engine)
    return replace(results, psms=table.with_columns(engine_score=score), score_name=name, parameters=parameters)


def _as_number(column: str) -> pl.Expr:
    return pl.col(column).str.strip_chars().cast(pl.Float64, strict=False).fill_nan(None)
