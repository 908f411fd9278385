"""Rescore search results: read, train, score, and assign confidence."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...adapters.stored.model_file import read_model
from ...adapters.writing.scratch import scratch_folder
from ...core.learning.methods.interface import Scoring
from ...schemas.declarations import documents
from ...schemas.errors import UsageError
from ...schemas.options import Barista, PathName, RescoreOptions
from ...schemas.results import SearchResults
from ..execution.executors import open_executor
from . import confidence, engines
from .inputs import Input, given_fasta, read_inputs
from .result import Rescored
from .scoring import Scorer, top_ranks, training_settings
from .searches import sort_inputs
from .sources import Source
from .summary import collect_warnings, summarise
from .writing import supported_formats


@documents(RescoreOptions)
def rescore(
    results: Source | Sequence[Source],
    *,
    method: str = RescoreOptions.method,
    learner: Any = RescoreOptions.learner,
    model: PathName | None = RescoreOptions.model,
    without_features: Sequence[str] = RescoreOptions.without_features,
    rerank: bool = RescoreOptions.rerank,
    combine: str = RescoreOptions.combine,
    proteins: str | Barista = RescoreOptions.proteins,
    fasta: PathName | None = RescoreOptions.fasta,
    i_equals_l: bool = RescoreOptions.i_equals_l,
    contaminants: str | None = RescoreOptions.contaminants,
    group_by: str | None = RescoreOptions.group_by,
    estimate: str = RescoreOptions.estimate,
    entrapment: str | None = RescoreOptions.entrapment,
    entrapment_ratio: float | None = RescoreOptions.entrapment_ratio,
    fdr: float = RescoreOptions.fdr,
    seed: int = RescoreOptions.seed,
    threads: int | None = RescoreOptions.threads,
    scheduler: str | None = RescoreOptions.scheduler,
    work_folder: PathName | None = RescoreOptions.work_folder,
    formats: Sequence[str] | None = RescoreOptions.formats,
) -> Rescored:
    """Learn a better score from the results themselves, and give PSMs, peptides and proteins q-values and PEPs.

    Args:
        results: What `read` returned, or a function that returns it. Several runs are trained together, and
            several engines' searches of one run are combined.
        {options}

    Example:
        >>> counts = psmsift.rescore(psmsift.read("sample_data/run.sqt")).summary["accepted"]
        >>> counts["rescored"]["peptides"] > counts["engine"]["peptides"]
        True
    """
    options = RescoreOptions(**{name: value for name, value in locals().items() if name != "results"})
    sources: list[Any] = list(results) if isinstance(results, list | tuple) else [results]
    if not sources or not all(isinstance(source, SearchResults) or callable(source) for source in sources):
        raise UsageError("There are no search results to rescore", "Pass what psmsift.read returns, or a list of such.")
    return run(sources, options)


def run(sources: Sequence[Source], options: RescoreOptions) -> Rescored:
    """Take the sources through every step. All that can be refused is refused before training."""
    saved = None if options.model is None else read_model(Path(options.model))
    fasta = given_fasta(options.fasta)
    with ExitStack() as cleanup:
        folder = None
        if options.work_folder is not None:
            folder = cleanup.enter_context(scratch_folder(Path(options.work_folder).absolute()))
        with open_executor(options.threads, options.scheduler, folder) as pool:
            inputs = read_inputs(sources, top_ranks(options, saved), pool, folder, options.by_p_value)
            searches = sort_inputs(inputs, options.combine)
            inputs, has_engines = searches.inputs, len(searches.engines) > 1
            if has_engines:
                engines.require_combinable(searches, options)
            supported_formats(options.formats, inputs, has_engines=has_engines)
            database, database_warnings = confidence.checked_database(fasta, inputs, options.i_equals_l)
            options = replace(options, without_features=training_settings(options, inputs).without)

            def score(own: Sequence[Input]) -> Scoring:
                training = replace(training_settings(options, inputs), start_weights=own[0].search.start_weights)
                return Scorer(own, training, pool, folder).score(options.method, saved)

            scoring, facts = engines.score_engines(searches, score, options) if has_engines else (score(inputs), {})
            scoring = confidence.map_proteins(scoring, inputs, database, options.i_equals_l)
            scoring = confidence.assign_confidence(scoring, inputs, options)
            if options.proteins != "none":
                scoring = confidence.infer_proteins(
                    scoring, confidence.protein_settings(scoring, inputs, options, database)
                )
            warnings = [*collect_warnings(inputs, scoring, options.fdr, searches.engines), *database_warnings]
            summary = summarise(inputs, scoring, options, warnings) | facts
            summary["notes"][:0] = searches.notes
            if has_engines:
                summary["overlap"] = engines.overlap(scoring.levels["psms"], options.fdr)
        return Rescored(scoring, inputs, summary, cleanup.pop_all(), fasta, options.threads)
