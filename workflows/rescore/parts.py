"""Cut hits into the parts that a writer loads one at a time. Each part can be sent to another machine."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from ...adapters.writing.export import Export, Fasta, Part
from ...core.confidence.ranking import Ranking
from ...schemas.results import FEATURE
from .inputs import IS_SCORED, Input, charge_indicators, unshared_features

_ROWS_IN_A_SLICE = 100_000
_WORKING_COLUMNS = (
    "spectrum", "spectrum_hash", "peptide_key", "tie_breaker", "decoy_file", "guessed_precursor",
    "is_representative", "is_listed",
)  # fmt: skip


def export_of(inputs: Sequence[Input], fasta: Fasta | None) -> Export:
    """Describe these inputs to a writer."""
    runs = [[entry.renamed_runs.get(run, run) for run in entry.runs] for entry in inputs]
    return Export([entry.search for entry in inputs], runs, fasta)


def _load_candidates(entry: Input, dropped: list[str], indicators: list[str]) -> pl.DataFrame:
    psms = entry.load().psms.drop(IS_SCORED, *dropped, strict=False)
    values = (pl.col(name) if name in psms else pl.lit(0.0).alias(name) for name in indicators)
    return psms.select(pl.exclude(indicators), *values)


def candidates(inputs: Sequence[Input]) -> list[Part]:
    """Make a part of each input's candidates, with the features that all of them have."""
    dropped = [FEATURE + name for name in unshared_features(inputs)]
    indicators = charge_indicators([entry.search.psms for entry in inputs]) if len(inputs) > 1 else []
    return [
        Part(number, entry.rows, partial(_load_candidates, entry, dropped, indicators))
        for number, entry in enumerate(inputs)
    ]


def _load_winners(psms: Ranking) -> pl.DataFrame:
    return psms.collect().drop(_WORKING_COLUMNS, strict=False)


def winners_by_search(psms: Ranking) -> list[Part]:
    """Make a part of each search that has hits."""
    by_search = psms.split_by("search")
    return [Part(number, len(each.hits), partial(_load_winners, each)) for (number,), each in by_search.items()]


def winners_by_run(psms: Ranking) -> dict[str, list[Part]]:
    """Make parts for each run that has hits: one, or in a cascade one for each stage."""
    by_run: dict[str, list[Part]] = {}
    for (run, number), each in psms.split_by("run", "search").items():
        by_run.setdefault(run, []).append(Part(number, len(each.hits), partial(_load_winners, each)))
    return by_run


def winners_in_order(psms: Ranking) -> list[Part]:
    """Make parts that follow each other in the ranking's order."""
    slices = list(psms.hits.iter_slices(_ROWS_IN_A_SLICE)) or [psms.hits]
    return [Part(0, len(hits), partial(_load_winners, replace(psms, hits=hits))) for hits in slices]
