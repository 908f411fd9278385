"""Rescore search results: read, train, score, and assign confidence."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from itertools import repeat
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from ...adapters.fasta.reader import read_fasta
from ...adapters.stored.model_file import read_model
from ...adapters.writing.staging import scratch_folder
from ...core.features.calibrated import CALIBRATED
from ...core.features.context import CONTEXT, ENGINE_SCORE, MODIFICATION_COUNT
from ...core.features.intra_set import KALL_FEATURES
from ...core.features.run_share import RUN_SHARE
from ...core.learning.blending import boosting
from ...core.learning.methods.interface import Training
from ...schemas import options as choices
from ...schemas.errors import UsageError
from ...schemas.options import Barista
from ...schemas.results import SearchResults
from ..execution.executors import open_executor, reading_executor
from . import groups, scoring
from .confidence import assign_confidence
from .entrapment import check_options, with_entrapment
from .inputs import Input, Source, prepare, require_comparable, with_distinct_runs
from .proteins import Database, Inference
from .result import Rescored, choose_formats
from .summary import summarise

log = logging.getLogger(__name__)

PathName = str | PathLike[str]


def rescore(
    results: Source | Sequence[Source],
    *,
    method: str = choices.DEFAULT_METHOD,
    learner: Any = choices.DEFAULT_LEARNER,
    model: PathName | None = None,
    without_features: Sequence[str] = (),
    rerank: bool = False,
    proteins: str | Barista = choices.DEFAULT_PROTEINS,
    fasta: PathName | None = None,
    i_equals_l: bool = False,
    group_by: str | None = None,
    entrapment: str | None = None,
    entrapment_ratio: float | None = None,
    fdr: float = choices.DEFAULT_FDR,
    seed: int = choices.DEFAULT_SEED,
    threads: int | None = None,
    scheduler: str | None = None,
    work_folder: PathName | None = None,
    formats: Sequence[str] | None = None,
) -> Rescored:
    """Learn a better score from the results themselves, and give PSMs, peptides and proteins q-values and PEPs.

    Args:
        results: What `read` returned, or a function that returns it. Several are several runs, trained together.
        method: auto, percolator, kall2007, reset, or engine for the engine's own score.
        learner: svm for the linear model alone; boosting or a scikit-learn classifier to blend one in.
        model: A ``model.json`` to apply instead of training.
        without_features: Names of features to leave out.
        rerank: With kall2007, rescore the top five hits and let a spectrum keep two.
        proteins: picked, barista, a `Barista` with its settings, or none.
        fasta: The database that was searched, to map peptides to all their proteins.
        i_equals_l: In that mapping, take I and L as the same.
        group_by: For q-values within groups: termini, modification, charge, run or ``protein:REGEX``.
        entrapment: A regular expression found in the accessions of entrapment proteins. The summary then has the
            false share that their hits show. It changes no score.
        entrapment_ratio: The size of the entrapment database over that of the real one; by default 1.
        fdr: The threshold for the counts in the summary and for ``passThreshold``. It changes no score.
        seed: For folds and ties. The same input and seed give the same result.
        threads: How many to use; by default one per core. It changes no result.
        scheduler: The address of a Dask scheduler whose workers read and score the inputs. Needs ``work_folder``.
        work_folder: Where tables wait as Parquet instead of in memory, until the result is closed or freed.
        formats: Those that will be written, to be checked against the input before training.
    """
    protein_method = Barista() if proteins == "barista" else proteins
    _check_method(method, learner, model, rerank)
    _check_confidence(protein_method, fasta, i_equals_l, group_by, fdr)
    check_options(entrapment, entrapment_ratio)
    if not isinstance(seed, Integral):
        raise UsageError(f"The seed is {seed!r}", "Give a whole number.")
    seed, fdr = int(seed), float(fdr)  # NumPy's numbers overflow in the hashes, and are not JSON
    if scheduler and work_folder is None:
        raise UsageError("A scheduler needs a work folder", "Give one that every worker can reach.")
    sources = _as_sources(results)
    saved = None if model is None else read_model(Path(model))
    sequences = None if fasta is None else read_fasta(Path(fasta))
    classifier = None if learner == "svm" else boosting(seed) if learner == "boosting" else learner

    with ExitStack() as cleanup:
        folder = None if work_folder is None else cleanup.enter_context(scratch_folder(Path(work_folder).absolute()))
        with open_executor(threads, scheduler, folder) as pool:
            with reading_executor(pool, sources) as readers:
                inputs = with_distinct_runs(list(readers.map(prepare, sources, repeat(folder))))
            require_comparable(inputs)
            choose_formats(formats, inputs)
            database = (
                None
                if fasta is None or sequences is None
                else Database.checked(Path(fasta), sequences, inputs, i_equals_l)
            )
            training = Training(
                seed, classifier, _known_features(without_features, inputs), inputs[0].header.start_weights, rerank
            )
            outcome = scoring.score(inputs, method, training, saved, pool, folder)
            inference = Inference(
                inputs,
                protein_method,
                database,
                fdr,
                seed,
                (*training.without, *outcome.screening.leaks, *outcome.audit.features_dropped),
            )
            confidence = assign_confidence(outcome, inference, group_by)
            options = {
                "method": method,
                "learner": learner if isinstance(learner, str) else type(learner).__name__,
                "model": model and str(model),
                "without_features": list(training.without),
                "rerank": rerank,
                "proteins": "barista" if isinstance(protein_method, Barista) else protein_method,
                **({"barista": asdict(protein_method)} if isinstance(protein_method, Barista) else {}),
                "fasta": fasta and str(fasta),
                "i_equals_l": i_equals_l,
                "group_by": group_by,
                "fdr": fdr,
                "seed": seed,
            }
            summary = summarise(inputs, outcome, confidence, options)
            summary = with_entrapment(summary, confidence, entrapment, entrapment_ratio)
        linear_model = None if outcome.model is None or outcome.model.is_blended else outcome.model
        return Rescored(confidence, inputs, summary, linear_model, cleanup.pop_all())


def _as_sources(results: Any) -> list[Source]:
    sources = list(results) if isinstance(results, list | tuple) else [results]
    if not sources or not all(isinstance(source, SearchResults) or callable(source) for source in sources):
        raise UsageError("There are no search results to rescore", "Pass what psmsift.read returns, or a list of such.")
    return sources


def _check_method(method: str, learner: Any, model: object, rerank: bool) -> None:
    if method not in choices.METHODS:
        raise UsageError(f"There is no method {method!r}", f"Choose one of: {', '.join(choices.METHODS)}.")
    if isinstance(learner, type):
        raise UsageError("The learner is a class", f"Give an instance, as in {learner.__name__}().")
    can_score = any(hasattr(learner, name) for name in ("decision_function", "predict_proba"))
    if not (hasattr(learner, "fit") and can_score) and learner not in choices.LEARNERS:
        raise UsageError(f"There is no learner {learner!r}", "Choose svm, boosting or a scikit-learn classifier.")
    if learner != choices.DEFAULT_LEARNER and (model or method in ("engine", "kall2007")):
        raise UsageError(
            f"--learner does not go with {'--model' if model else f'--method {method}'}", "Leave one of them out."
        )
    if model and method not in ("auto", "percolator"):
        raise UsageError(f"--model does not go with --method {method}", "Leave one of them out.")
    if rerank and method != "kall2007":
        raise UsageError("--rerank is part of --method kall2007", "Add that, or leave it out.")


def _check_confidence(
    proteins: str | Barista, fasta: object, i_equals_l: bool, group_by: str | None, fdr: float
) -> None:
    if not isinstance(proteins, Barista) and proteins not in choices.PROTEIN_METHODS:
        raise UsageError(
            f"There is no protein method {proteins!r}", f"Choose one of: {', '.join(choices.PROTEIN_METHODS)}."
        )
    if fasta is None and (i_equals_l or (isinstance(proteins, Barista) and proteins.normalise_by == "predicted")):
        raise UsageError(
            f"{'--i-equals-l' if i_equals_l else 'Counting predicted peptides'} needs the database",
            "Give it with --fasta.",
        )
    if group_by is not None:
        groups.check_key(group_by)
    if not isinstance(fdr, Real) or not 0 < float(fdr) < 1:
        raise UsageError(f"--fdr is {fdr!r}", "Give a fraction between 0 and 1, such as 0.01 for 1%.")


def _known_features(names: Sequence[str], inputs: Sequence[Input]) -> list[str]:
    """The names as the input spells them."""
    own = [name for entry in inputs for name in entry.description["features"]]
    known = {name.lower(): name for name in (ENGINE_SCORE, RUN_SHARE, *CONTEXT, *CALIBRATED, *KALL_FEATURES, *own)}
    names = [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name.lower() not in known and not name.startswith(MODIFICATION_COUNT)]:
        raise UsageError(
            f"There is no feature {unknown[0]!r} to leave out", f"Choose among: {', '.join(known.values())}."
        )
    return [known.get(name.lower(), name) for name in names]
