"""MascotPercolator's job: its own hits and features, the shared scoring, and its own estimate and files."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from ... import __version__
from ...adapters.loading import completed
from ...adapters.mascot.percolator import reports
from ...adapters.mascot.percolator.configuration import Configuration, locate, read_configuration
from ...adapters.mascot.percolator.job import Job
from ...adapters.mascot.percolator.outputs import write_outputs
from ...adapters.mascot.percolator.search import Search, export_features, read_search
from ...adapters.spectra.linking import PeakLists
from ...adapters.steps.labels import drop_decoy_twins
from ...adapters.writing.staging import check_writable, staged
from ...core.candidates import Candidates
from ...core.confidence.separate_search import Reported, confidence_for_all
from ...core.features.calibrated import CALIBRATED
from ...core.features.context import CONTEXT, MODIFICATION_COUNT
from ...core.learning.methods.interface import Scoring, Training
from ...schemas.errors import OutputError
from ...schemas.options import ReadOptions, RescoreOptions
from ...schemas.peptidoform import ParsedPeptides
from ...schemas.results import FEATURE, SPECTRUM_KEY, SearchResults
from ..execution.executors import open_executor
from ..rescore.inputs import Input
from ..rescore.scoring import Scorer, top_ranks

log = logging.getLogger(__name__)

_OPTIONS = RescoreOptions()  # the default method, which protects small files
_HIT = "hit_number"
_ONLY_FOR_OUTPUT = ("id", "shown", "accessions", "title", "native_id", "before", "after")


def run(job: Job) -> list[str]:
    """Write the job's files, all or none, and return the lines of its log."""
    configuration = read_configuration(Path("config.properties"))
    target = locate(job.target, configuration)
    decoy = None if job.decoy.strip() == "TARGET" else locate(job.decoy, configuration)
    first_output = Path(job.out + ".tab.txt")  # the prefix alone may end in a folder
    folder = first_output.parent
    name = first_output.name.removesuffix(".tab.txt")
    if not folder.is_dir():
        raise OutputError("is no folder", "Create it, or choose another `out`.", folder)
    outputs = [folder / (name + suffix) for suffix, is_written in job.suffixes.items() if is_written]
    check_writable([first_output], job.overwrite)  # as in the original, the other files are replaced without asking
    check_writable(outputs, overwrite=True, inputs=filter(None, (target, decoy, job.validate)))
    known = reports.read_known_sequences(job.validate) if job.validate else None

    with open_executor(None, None, None) as pool:
        log.info("Reading %s", target.name)
        search = read_search(target, decoy, job.decoy_pattern)
        log.info("Matching fragment ions")
        hits = search.results.with_columns(pl.int_range(pl.len()).alias(_HIT))
        search = search._replace(results=hits)
        with_times = job.rt and hits.psms["retention_time"].count() > 0
        if job.psmsift:
            scoring, scores, results = _score_as_rescore_does(search, job, configuration, pool)
        else:
            results = export_features(search, job, configuration, also=pl.lit(False))
            scoring, scores = _score(results, len(hits.psms), _not_in_the_original(results, with_times), pool)
        search = search._replace(results=replace(results, psms=results.psms.clear()))
        del hits
        reported = _report_all(results, scores, search.competes(job), job.features)

    lines = _log_lines(job, search, results, scoring, reported)
    log.info("Writing")
    with staged(folder) as stage:
        write_outputs(job, search, reported.psms, str(stage / name), reported.estimator.pi0, with_times)
        if known is not None:
            reports.write_validation(reported.psms.filter(~pl.col("is_decoy")), known, stage / f"{name}.fdr.txt")
        (stage / f"{name}.log.txt").write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")
    return lines


def _not_in_the_original(results: SearchResults, with_times: bool) -> list[str]:
    """Name the features that the default method would add to MascotPercolator's. With -rt it has time features too."""
    derived = [name for name in (*CONTEXT, *CALIBRATED) if not (with_times and name.startswith("time"))]
    return derived + [MODIFICATION_COUNT + tag.text for tag in ParsedPeptides.of(results.psms["peptide"].unique()).tags]


def _score_as_rescore_does(
    search: Search, job: Job, configuration: Configuration, pool: Executor
) -> tuple[Scoring, np.ndarray, SearchResults]:
    """Score all ranks with psmsift's own features, and add each query's winner to the hits that are exported."""
    own = drop_decoy_twins(completed(search.results, ReadOptions(), PeakLists(())))
    scoring, scores = _score(own, len(search.results.psms), (), pool)
    ranked = own.psms.select(*SPECTRUM_KEY, _HIT, score=scores[own.psms[_HIT]])
    winners = ranked.filter(pl.col("score") == pl.col("score").max().over(SPECTRUM_KEY))[_HIT]
    return scoring, scores, export_features(search, job, configuration, also=pl.col(_HIT).is_in(winners.implode()))


def _score(results: SearchResults, count: int, without: Sequence[str], pool: Executor) -> tuple[Scoring, np.ndarray]:
    """Score these hits, by their number among the ``count`` of the search. The scoring comes without its tables."""
    training = Training(_OPTIONS.seed, without=without, keeps_losers=True)
    results = replace(results, psms=results.psms.drop(_ONLY_FOR_OUTPUT, strict=False))
    scoring = Scorer([Input.of(results, top_ranks(_OPTIONS).of(results))], training, pool).score(_OPTIONS.method)
    scored = scoring.levels["psms"].collect([_HIT, "score"])
    scores = np.full(count, -np.inf)  # stays for the ranks that the method does not score
    scores[scored[_HIT].to_numpy()] = scored["score"].to_numpy()
    return replace(scoring, levels={}, baseline={}), scores


def _report_all(results: SearchResults, scores: np.ndarray, compete: bool, with_features: bool) -> Reported:
    hits = results.psms if with_features else results.psms.drop(pl.selectors.starts_with(FEATURE))
    candidates = Candidates.arrange(hits, results.decoy_ratio, _OPTIONS.seed)
    return confidence_for_all(candidates, scores[candidates.psms[_HIT].to_numpy()], compete)


def _log_lines(job: Job, search: Search, results: SearchResults, scoring: Scoring, reported: Reported) -> list[str]:
    """Word the log. Callers look for the original's lines on the title, the queries and pi0."""
    targets = reported.psms.filter(~pl.col("is_decoy"))
    warnings = list(results.warnings)
    if job.rt and not results.psms["retention_time"].count():
        warnings.append("The queries have no retention times, so -rt is ignored.")
    warnings = scoring.audit.added_to([*warnings, *scoring.warnings])
    competes = search.competes(job)
    return [
        f"psmsift {__version__} as MascotPercolator: {job.command_line}",
        f"search title = {search.container.settings('parameters').get('com', '')}",
        f"Mode: {search.mode}; decoys: {results.decoy_rule}",
        f"{search.queries} queries processed. Done.",
        f"Exported {len(targets)} target and {len(reported.psms) - len(targets)} decoy hits",
        *(f"Left out {count} hits: {reason}" for reason, count in results.dropped.items()),
        *(f"Warning: {warning}" for warning in warnings),
        f"Audit of the error rate: {scoring.audit.verdict}. {scoring.audit.meaning}",
        "Targets and decoys compete, and FDR = (D + 1) / T" if competes else "Targets and decoys do not compete",
        f"Selecting pi_0={reported.estimator.pi0:g}",
        f"New pi_0 estimate on merged list gives {(targets['q_value'] <= 0.01).sum()} PSMs over q=0.0100",
    ]
