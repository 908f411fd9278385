"""Rescore search results: read, train, score, and assign confidence."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import repeat
from os import PathLike
from pathlib import Path
from typing import Any

from ..adapters.leaks import reveals_label
from ..adapters.model_file import SavedModel, read_model
from ..core.features.calibrated import CALIBRATED
from ..core.features.context import CONTEXT, MODIFICATION_COUNT
from ..core.features.intra_set import KALL_FEATURES
from ..core.learning.blending import boosting
from ..core.learning.cross_validation import Training
from ..core.learning.scorer import TooWeakError
from ..schemas.errors import UsageError
from ..schemas.options import DEFAULT_FDR, DEFAULT_LEARNER, DEFAULT_METHOD, DEFAULT_SEED, LEARNERS, METHODS
from ..schemas.results import SearchResults
from . import scoring
from .executors import local_executor
from .inputs import Input, Source, prepare, require_comparable, with_distinct_runs
from .ranking import rank
from .rescored import Rescored, choose_formats
from .scoring import Outcome
from .summary import engine_levels, summarise

log = logging.getLogger(__name__)


def rescore(
    results: Source | Sequence[Source],
    *,
    method: str = DEFAULT_METHOD,
    learner: Any = DEFAULT_LEARNER,
    model: str | PathLike[str] | None = None,
    without_features: Sequence[str] = (),
    rerank: bool = False,
    fdr: float = DEFAULT_FDR,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    formats: Sequence[str] | None = None,
) -> Rescored:
    """Learn a better score from the results themselves, and give every PSM and peptide a q-value and a PEP.

    Args:
        results: What `read` returned, or a function that returns it. Several are several runs, trained together.
        method: auto, percolator, kall2007, reset, or engine for the engine's own score.
        learner: svm for the linear model alone; boosting or a scikit-learn classifier to blend one in.
        model: A ``model.json`` to apply instead of training.
        without_features: Names of features to leave out.
        rerank: With kall2007, rescore the top five hits and let a spectrum keep two.
        fdr: The threshold for the counts in the summary and for ``passThreshold``. It changes no score.
        seed: For folds and ties. The same input and seed give the same result.
        threads: How many to use; by default one per core. It changes no result.
        formats: Those that will be written, to be checked against the input before training.
    """
    _check_options(method, learner, model, rerank, fdr)
    saved = None if model is None else read_model(Path(model))
    with local_executor(threads) as pool:
        inputs = with_distinct_runs(list(pool.map(prepare, _as_sources(results), repeat(None))))
        require_comparable(inputs)
        choose_formats(formats, inputs)
        classifier = None if learner == "svm" else boosting(seed) if learner == "boosting" else learner
        training = Training(seed, classifier, _known_features(without_features, inputs), inputs[0].header.start_weights)
        outcome = _score(inputs, method, training, saved, rerank, pool, None)
        log.info("Assigning confidence")
        levels = rank(outcome.parts, outcome.estimator)
    options = {
        "method": method,
        "learner": learner if isinstance(learner, str) else type(learner).__name__,
        "model": model and str(model),
        "without_features": list(training.without),
        "rerank": rerank,
        "fdr": fdr,
        "seed": seed,
    }
    summary = summarise(inputs, outcome, levels, engine_levels(outcome), options)
    return Rescored(levels, inputs, summary, outcome.scorer if classifier is None else None)


def _as_sources(results: Any) -> list[Source]:
    sources = list(results) if isinstance(results, list | tuple) else [results]
    if not sources or not all(isinstance(source, SearchResults) or callable(source) for source in sources):
        raise UsageError("There are no search results to rescore", "Pass what psmsift.read returns, or a list of such.")
    return sources


def _check_options(method: str, learner: Any, model: object, rerank: bool, fdr: float) -> None:
    if method not in METHODS:
        raise UsageError(f"There is no method {method!r}", f"Choose one of: {', '.join(METHODS)}.")
    is_classifier = hasattr(learner, "fit") and any(
        hasattr(learner, name) for name in ("decision_function", "predict_proba")
    )
    if not is_classifier and learner not in LEARNERS:
        raise UsageError(
            f"There is no learner {learner!r}", f"Choose {', '.join(LEARNERS)} or a scikit-learn classifier."
        )
    if learner != DEFAULT_LEARNER and (model or method in ("engine", "kall2007")):
        raise UsageError(
            f"--learner does not go with {'--model' if model else f'--method {method}'}", "Leave one of them out."
        )
    if model and method not in ("auto", "percolator"):
        raise UsageError(f"--model does not go with --method {method}", "Leave one of them out.")
    if rerank and method != "kall2007":
        raise UsageError("--rerank is part of --method kall2007", "Add that, or leave it out.")
    if not 0 < fdr < 1:
        raise UsageError(f"--fdr is {fdr}", "Give a fraction between 0 and 1, such as 0.01 for 1%.")


def _known_features(names: Sequence[str], inputs: Sequence[Input]) -> list[str]:
    """The names as the input spells them."""
    own = [name for entry in inputs for name in entry.description["features"]]
    known = {name.lower(): name for name in (*CONTEXT, *CALIBRATED, *KALL_FEATURES, *own)}
    names = [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name.lower() not in known and not name.startswith(MODIFICATION_COUNT)]:
        raise UsageError(
            f"There is no feature {unknown[0]!r} to leave out", f"Choose among: {', '.join(known.values())}."
        )
    return [known.get(name.lower(), name) for name in names]


def _score(
    inputs: Sequence[Input],
    method: str,
    training: Training,
    saved: SavedModel | None,
    rerank: bool,
    pool: Executor,
    folder: Path | None,
) -> Outcome:
    score_name = inputs[0].header.score_name
    if saved:
        for entry in inputs:
            saved.require_features_of(entry.header)
        return scoring.score_all(inputs, saved.scorer.averaged(training.seed), training.seed, pool, folder)
    if method == "engine":
        return scoring.score_all(inputs, None, training.seed, pool, folder)
    reason = "The data is too small or too weak to learn a better score from"
    outcome = None
    if reveals_label(score_name):
        reason = "The only score was computed from decoys, so nothing may be learned from it"
    else:
        try:
            if method == "auto" or method == "percolator":
                outcome = scoring.cross_validated(inputs, method, training, pool, folder)
            else:
                outcome = (
                    scoring.by_reset(inputs, training)
                    if method == "reset"
                    else scoring.by_kall2007(inputs, training, rerank)
                )
        except TooWeakError:
            log.info("Falling back to the engine's score")
    outcome = outcome or scoring.score_all(inputs, None, training.seed, pool, folder)
    return outcome if outcome.scorer else replace(outcome, warnings=[f"{reason}: hits are ranked by {score_name}."])
