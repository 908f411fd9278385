"""MascotPercolator's job, done by the Mascot adapter, the ion-matching kernel and the core."""

import logging
import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ... import __version__
from ...adapters.mascot.container import Container, read_container
from ...adapters.mascot.percolator import features, reports
from ...adapters.mascot.percolator.configuration import Configuration, locate, read_configuration
from ...adapters.mascot.percolator.features import QUERY
from ...adapters.mascot.percolator.rewrite import rewrite
from ...adapters.mascot.reader import from_container
from ...adapters.mascot.settings import ion_rules, variable_modifications
from ...adapters.steps import labels, masses
from ...adapters.steps.checks import with_standard_columns
from ...adapters.steps.decoy_ratio import with_ratio
from ...adapters.steps.labels import without_decoy_twins
from ...adapters.steps.separate_searches import join_halves
from ...adapters.writing.staging import check_writable, staged
from ...core.candidates import Candidates, in_top_ranks
from ...core.confidence.audit import Audit
from ...core.confidence.competition import winners
from ...core.confidence.levels import with_confidence
from ...core.confidence.pi0 import estimate_pi0
from ...core.confidence.qvalues import Estimator
from ...core.features.calibrated import CALIBRATED
from ...core.features.context import CONTEXT, MODIFICATION_COUNT
from ...core.features.gaps import folded_sequence
from ...core.learning.methods import auto
from ...core.learning.methods.interface import Training, apply_model
from ...core.learning.repair import train_with_repairs
from ...core.learning.selection import TooWeakError
from ...core.parallel import limited_threads
from ...schemas.errors import InputError, OutputError
from ...schemas.options import DEFAULT_SEED
from ...schemas.results import FEATURE, SearchResults

log = logging.getLogger(__name__)

_ORIGINAL_PATTERN = "(?i)reverse|random|###rev###|###rnd###"


@dataclass(frozen=True)
class Job:
    """The command line, under the original's names."""

    target: str
    decoy: str
    out: str
    command_line: str = ""
    overwrite: bool = False
    rankdelta: float = -1
    validate: Path | None = None
    new_dat: bool = False
    rt: bool = False
    xml: bool = False
    features: bool = False
    chargefeature: bool = False
    highcharge: bool = False
    nofilter: bool = False
    a1_ion: bool = False
    internal_1: bool = False
    i1: bool = False
    summary: bool = False
    decoypattern: str | None = None
    psmsift: bool = False

    @property
    def suffixes(self) -> dict[str, bool]:
        """Of every output, and whether this job writes it."""
        always = (".tab.txt", "_decoy.tab.txt", ".psms", "_decoy.psms", ".log.txt")
        optional = {
            ".features.txt": self.features,
            ".xml": self.xml,
            ".fdr.txt": bool(self.validate),
            ".datp": self.new_dat,
        }
        return (
            dict.fromkeys(always, True) | optional | dict.fromkeys((".summary.txt", ".summary_decoy.txt"), self.summary)
        )


class _Search(NamedTuple):
    results: SearchResults
    container: Container  # of the target file
    mode: str  # auto-decoy, concatenated or separate


def _read(target: Path, decoy: Path | None, pattern: str | None) -> _Search:
    """``decoy`` is None for the word TARGET."""
    container = read_container(target)
    one_file = decoy is None or decoy.samefile(target)
    automatic = one_file and decoy is not None and "decoy_peptides" in container.sections
    results = with_standard_columns(from_container(container, target, automatic))
    if decoy is not None and not one_file:
        other = read_container(decoy)
        for key in ("rules", "itol", "itolu"):
            if other.settings("parameters").get(key) != container.settings("parameters").get(key):
                raise InputError(
                    f"was searched with another {key.upper()} than {target.name}",
                    "Repeat it with the same settings.",
                    decoy,
                )
        half = labels.label(with_standard_columns(from_container(other, decoy, automatic_decoys=False)))
        return _Search(join_halves(labels.label(results), [half]), container, "separate")
    if automatic:
        return _Search(labels.label(results), container, "auto-decoy")
    # OpenMS passes a pattern whether or not the user chose one, so one that matches nothing is not the last word.
    attempts = (
        labels.label(results, rule) for rule in (*([re.escape(pattern)] if pattern else []), None, _ORIGINAL_PATTERN)
    )
    labelled = next((attempt for attempt in attempts if attempt.psms["is_decoy"].any()), None)
    if labelled is None:
        examples = ", ".join(labels.accessions(results.psms).head(4))
        raise InputError(
            f"has no automatic decoy search and no decoy accessions (they look like: {examples})",
            "Give a decoy search with -decoy, or the decoys' mark with -decoypattern.",
            target,
        )
    return _Search(labelled, container, "concatenated")


def _competes(search: _Search, job: Job) -> bool:
    return job.psmsift or search.mode == "concatenated"


def _with_features(search: _Search, job: Job, configuration: Configuration) -> SearchResults:
    results = with_ratio(search.results, None)
    results = features.select_hits(features.with_delta_score(results), job.rankdelta, job.nofilter)
    if _competes(search, job):  # otherwise each side keeps its hit for every query, as in the original
        results = without_decoy_twins(results)
    labels.require_both_labels(results)
    results = masses.checked(results)
    variable = variable_modifications(search.container.settings("masses"))
    rules = features.series_rules(ion_rules(search.container.settings("parameters")))
    columns = features.precursor_features(list(variable.values()), job.chargefeature)
    columns |= features.ion_features(results, rules, job.highcharge, job.a1_ion)
    results = results.with_columns(
        **{FEATURE + n: values.cast(pl.Float64) for n, values in columns.items() if configuration.allows(n)}
    )
    if (
        results.decoy_pattern == "^" + labels.ADDED_PREFIX and search.mode == "auto-decoy"
    ):  # callers expect Mascot's accessions
        results = results.with_columns(pl.col("proteins").list.eval(pl.element().str.strip_prefix(labels.ADDED_PREFIX)))
    style = "i1" if job.i1 else "internal_1" if job.internal_1 else "plain"
    return replace(results, psms=reports.with_names(results.psms, style, variable))


def _scores(candidates: Candidates, job: Job, with_times: bool) -> tuple[np.ndarray, list[str]]:
    """Score with the default method, on the original's features alone unless -psmsift. Also returns the log's lines."""
    without = []
    if not job.psmsift:
        without += [name for name in (*CONTEXT, *CALIBRATED) if not (with_times and name.startswith("time"))]
        without += [MODIFICATION_COUNT + tag.text for tag in candidates.parsed.tags]
    rows = np.flatnonzero(in_top_ranks(candidates.psms, auto.METHOD.top_ranks))
    top = candidates.take(rows)
    sample = top.take(np.flatnonzero(top.spectrum % (len(top) // (auto.METHOD.most_rows or len(top)) + 1) == 0))
    scores, warnings = candidates.engine_score, []
    audit = apply_model(top, None).audit_sample().of_input()
    try:
        trained = train_with_repairs(auto.METHOD, sample, Training(DEFAULT_SEED, without=without))
    except TooWeakError:
        warnings.append("Too small or too weak to learn a better score from: hits are ranked by ion score.")
    else:
        scoring = trained if sample is top else apply_model(top, trained.model)
        warnings += (trained.screening | scoring.screening).warnings()
        if alarm := scoring.audit_sample().alarm():
            audit |= Audit("fell back", (f"After rescoring, {alarm.seen}. Hits are ranked by ion score instead.",))
        else:
            audit |= trained.repairs
            scores = np.full(len(candidates), -np.inf)
            scores[rows] = scoring.scores
    lines = [f"Warning: {warning}" for warning in (*warnings, *audit.findings)]
    return scores, [*lines, f"Audit of the error rate: {audit.verdict}. {audit.meaning}"]


def _with_confidence(candidates: Candidates, scores: np.ndarray, compete: bool) -> tuple[pl.DataFrame, float]:
    """Every row, best first, and pi0. A query counts once on each side, or once in all if the sides compete.

    A lower hit with its winner's sequence gets the values of its own score. Any other is listed last with q = PEP = 1.
    """
    contest = 2 * candidates.spectrum.astype(np.int64) + (candidates.is_decoy & (not compete))
    order = np.argsort(contest, kind="stable")
    psms, scores, contest = candidates.psms[order], scores[order], contest[order]
    won = winners(scores, contest)
    counted = psms.select("is_decoy")[won].with_columns(score=scores[won]).sort("score")
    targets, decoys_ = (counted.filter(is_decoy=label)["score"].to_numpy() for label in (False, True))
    pi0 = 1.0 if compete else estimate_pi0(targets, decoys_)
    counted = with_confidence(
        counted, Estimator(candidates.decoy_ratio) if compete else Estimator(len(decoys_) / len(targets), 0, pi0)
    )

    identity = psms.select(pl.concat_str(folded_sequence(), "is_decoy")).to_series()
    stands = (identity == identity.gather(won[np.searchsorted(contest[won], contest)])).to_numpy() & (
        scores >= counted["score"][0]
    )
    # The winner at or below a score has a q-value that is no lower than the score's own.
    below = np.maximum(np.searchsorted(counted["score"].to_numpy(), scores, side="right") - 1, 0)
    finite = np.maximum(scores, scores[np.isfinite(scores)].min())
    return psms.with_columns(
        score=np.where(stands, scores, finite - finite.max() + counted["score"][0] - 1),
        q_value=np.where(stands, np.minimum(counted["q_value"].to_numpy()[below], pi0), 1.0),
        pep=np.where(stands, counted["pep"].to_numpy()[below], 1.0),
    ).sort("score", descending=True, maintain_order=True), pi0


def _new_scores(psms: pl.DataFrame) -> dict[tuple[int, int], float]:
    scores = (-10 * psms["pep"].log10()).abs()  # never -0.0
    return dict(zip(psms.select(QUERY, "engine_rank").iter_rows(), scores.to_list(), strict=True))


def _write(job: Job, search: _Search, psms: pl.DataFrame, stem: str, pi0: float, with_times: bool) -> None:
    targets, decoy_hits = psms.filter(~pl.col("is_decoy")), psms.filter("is_decoy")
    for side, table in (("", targets), ("_decoy", decoy_hits)):
        reports.write_results(table, Path(f"{stem}{side}.tab.txt"))
        shutil.copyfile(f"{stem}{side}.tab.txt", f"{stem}{side}.psms")
        if job.summary:
            reports.write_summary(table, Path(f"{stem}.summary{side}.txt"))
    if job.features:
        reports.write_features(psms, Path(f"{stem}.features.txt"), with_times)
    if job.xml:
        reports.write_xml(targets, Path(f"{stem}.xml"), job.command_line, pi0, with_times)
    if job.new_dat:
        first_pass = _new_scores(psms if search.mode == "concatenated" else targets)
        rewrite(
            search.results.path,
            Path(f"{stem}.datp"),
            first_pass,
            _new_scores(decoy_hits) if search.mode == "auto-decoy" else None,
        )


def run(job: Job) -> list[str]:
    """Write the job's files, all or none, and return the lines of its log."""
    configuration = read_configuration(Path("config.properties"))
    target = locate(job.target, configuration)
    decoy = None if job.decoy.strip() == "TARGET" else locate(job.decoy, configuration)
    prefix = Path(job.out + ".tab.txt")
    folder, name = prefix.parent, prefix.name.removesuffix(".tab.txt")
    if not folder.is_dir():
        raise OutputError("is no folder", "Create it, or choose another -out.", folder)
    sources = filter(None, (target, decoy, job.validate))
    check_writable(
        (folder / (name + suffix) for suffix, wanted in job.suffixes.items() if wanted),
        job.overwrite,
        sources,
        "-overwrite",
    )
    known = reports.read_known_sequences(job.validate) if job.validate else None

    with limited_threads(None):
        log.info("Reading %s", target.name)
        search = _read(target, decoy, job.decoypattern)
        log.info("Matching fragment ions")
        results = _with_features(search, job, configuration)
        with_times = job.rt and results.psms["retention_time"].count() > 0
        log.info("Training")
        candidates = Candidates.arrange(results.psms, results.decoy_ratio, DEFAULT_SEED)
        scores, scoring_lines = _scores(candidates, job, with_times)
        compete = _competes(search, job)
        psms, pi0 = _with_confidence(candidates, scores, compete)

    targets = psms.filter(~pl.col("is_decoy"))
    lines = [
        f"psmsift {__version__} as MascotPercolator: {job.command_line}",
        f"search title = {search.container.settings('parameters').get('com', '')}",
        f"Mode: {search.mode}; decoys: {results.decoy_rule}",
        f"{search.container.section('summary')['key'].str.starts_with('qexp').sum()} queries processed. Done.",
        f"Exported {len(targets)} target and {len(psms) - len(targets)} decoy hits",
        *(f"Left out {count} hits: {reason}" for reason, count in results.dropped.items()),
        *(f"Warning: {warning}" for warning in results.warnings),
        *["Warning: The queries have no retention times, so -rt is ignored."] * (job.rt and not with_times),
        *scoring_lines,
        "Targets and decoys compete, and FDR = (D + 1) / T" if compete else "Targets and decoys do not compete",
        f"Selecting pi_0={pi0:g}",
        f"New pi_0 estimate on merged list gives {(targets['q_value'] <= 0.01).sum()} PSMs over q=0.0100",
    ]
    log.info("Writing")
    with staged(folder) as stage:
        _write(job, search, psms, str(stage / name), pi0, with_times)
        if known is not None:
            reports.write_validation(targets, known, stage / f"{name}.fdr.txt")
        (stage / f"{name}.log.txt").write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")
    return lines
