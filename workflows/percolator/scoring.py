"""Choose the method that the input and the caller's options allow, and give the rows their scores."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

from ...adapters.pin.percolator.search import FEW_ROWS, Search, candidates_of
from ...adapters.pin.percolator.tables import moments
from ...adapters.pin.percolator.weights import Weights, raw_weights
from ...adapters.steps.overrides import override_engine_score
from ...adapters.stored.model_file import SavedModel
from ...core.confidence.verdict import Audit
from ...core.features.context import LEAD
from ...core.features.run_share import RUN_SHARE
from ...core.learning.methods import METHODS
from ...core.learning.methods.interface import Scoring, SvmSettings, Training
from ...core.learning.model import Model
from ...schemas.errors import UsageError
from ...schemas.percolator_job import Job
from ...schemas.results import FEATURE, SPECTRUM_KEY, SearchResults
from ..rescore.inputs import Input
from ..rescore.scoring import Scorer


class Outcome(NamedTuple):
    """The scores of a run, the candidates behind them, and lines for the log."""

    scoring: Scoring
    results: SearchResults
    notes: list[str]
    has_peptides: bool  # that could be understood
    # Rows that agree in these columns explain one precursor, so only the best can be right. The others resemble it
    # more than decoys do, and would pass uncounted.
    rivals: tuple[str, ...]

    def weights(self) -> list[Weights]:
        """List the folds' weights. Where nothing was learned, the engine's score has them all."""
        return raw_weights(self.scoring.model) if self.scoring.model else [_on_engine_score(self.results)]


def _on_engine_score(results: SearchResults) -> Weights:
    name = results.score_name
    return Weights({name: 1.0} if FEATURE + name in results.psms else {name.removeprefix("-"): -1.0})


def _method(job: Job, search: Search, results: SearchResults, peptide_problem: str) -> tuple[str, str]:
    """Name the method, and word the choice for the log."""
    if job.reset_algorithm and peptide_problem:
        raise UsageError(f"RESET needs the peptides, and psmsift {peptide_problem}", "Leave out --reset-algorithm.")
    if job.reset_algorithm:
        return "reset", "RESET, around psmsift's default method"
    reasons = {
        "PSMSIFT_METHOD asks for it": job.method == "percolator",
        "weights stand for the input's features alone": job.weights or job.init_weights,
        f"psmsift's default needs the peptides ({peptide_problem})": peptide_problem,
        "rows that share a ScanNr and have no mass may all be right": not job.competes
        and not results.psms["observed_mass"].count()
        and search.has_rivals,
    }
    if reason := next((text for text, applies in reasons.items() if applies), None):
        return "percolator", f"Percolator's, since {reason}"
    return (
        "auto",
        "psmsift's default. -F, -i and -O are settings of Percolator's, which PSMSIFT_METHOD=percolator chooses",
    )


def _rivals_compete(job: Job, search: Search, results: SearchResults) -> bool:
    """Tell whether only the best row of each spectrum can be accepted, which a lead over the others presupposes."""
    psms = results.psms
    contenders = psms["hit_list"].n_unique() if job.competes or _is_one_list(search, job) else len(psms)
    return contenders <= (1 + FEW_ROWS) * psms.n_unique(SPECTRUM_KEY)


def _is_one_list(search: Search, job: Job) -> bool:
    """Tell whether the rows show that targets and decoys were ranked together, and the caller does not deny it."""
    return job.search_input != "separate" and search.is_one_list


def _training(job: Job, search: Search, results: SearchResults, given: Weights | None) -> Training:
    without = [] if job.reset_algorithm or _rivals_compete(job, search, results) else [LEAD]
    without += [RUN_SHARE] if job.weights else []
    start = given or (_on_engine_score(results) if job.default_direction else None)
    svm = SvmSettings(job.maxiter, job.train_fdr or job.test_fdr, job.train_fdr_initial, bool(start), job.override)
    return Training(
        job.seed,
        without=without,
        start_weights=start.by_feature if start else results.start_weights,
        keeps_losers=True,
        most_rows=job.subset_max_train or None,
        svm=svm,
    )


def _start_from(results: SearchResults, search: Search, name: str) -> SearchResults:
    if name not in search.features and name.removeprefix("-") not in search.features:
        raise UsageError(f"-V is {name!r}, which is no feature", f"Choose among: {', '.join(search.features)}.")
    warnings = tuple(text for text in results.warnings if not text.startswith("No column is a known engine score"))
    return override_engine_score(replace(results, warnings=warnings), name)


def score(search: Search, job: Job, given: Weights | None, pool: Executor, can_train: bool) -> Outcome:
    """Score the rows: all of them, or under competition at least the best few of each spectrum."""
    results, problem = candidates_of(search, job.protein_name_separator)
    if job.default_direction:
        results = _start_from(results, search, job.default_direction)
    training = _training(job, search, results, given)
    method, wording = _method(job, search, results, problem)
    saved = None
    if (job.static or not job.maxiter) and training.start_weights:
        weights = given or Weights(dict(training.start_weights))
        means = {name: mean for name, (mean, _) in moments(search).items() if FEATURE + name in results.psms}
        saved = SavedModel(Model.linear(weights.by_feature, weights.intercept, means), "", search.path)
        method, wording = "engine", "none, since the starting weights are applied as they are"
    elif not job.maxiter or not can_train:
        method, wording = "engine", f"none, so rows are ranked by {results.score_name}"
    top_ranks = METHODS[method].top_ranks if job.competes and method in METHODS else None
    scoring = Scorer([Input.of(results, top_ranks)], training, pool).score(method, saved)
    notes = [f"Method of learning: {wording}.", *results.notes, *scoring.screening.notes()]
    rivals = ()
    if method == "auto" and not job.competes and search.has_rivals:
        rivals = ("key",) if _is_one_list(search, job) else ("key", "is_decoy")
        among = "the ranks of one search" if len(rivals) == 1 else "of separate searches, each taken by itself"
        notes.append(f"Rows with one ScanNr and ExpMass are {among}. Those below the best are listed last.")
    elif not job.competes and search.has_rivals and results.psms["observed_mass"].count() and search.is_one_list:
        finding = "Lower ranks count as hits, and some resemble the right peptide. -Y is safer."
        scoring = replace(scoring, audit=scoring.audit | Audit("inconclusive", (finding,)))
    return Outcome(scoring, results, notes, not problem, rivals)
