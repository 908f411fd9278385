"""Steps 2 and 3: train once, then score each input and keep its winners."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from ..adapters.leaks import reveals_label
from ..adapters.model_file import SavedModel
from ..core.candidates import Candidates
from ..core.confidence.levels import best_first, first_of_each, ranked_winners
from ..core.confidence.qvalues import Estimator
from ..core.hashing import assign_folds
from ..core.learning import cross_validation, kall2007, reset
from ..core.learning.cross_validation import Training
from ..core.learning.scorer import Scorer, TooWeakError, contending
from ..core.learning.screening import revealing_features
from .inputs import Input, Table, pooled, put_aside
from .sampling import pieces, training_sample

log = logging.getLogger(__name__)

_NARROW = ("score", "is_decoy", "peptide_key", "lot", "represents", "listed")


@dataclass(frozen=True)
class Scored:
    """The hits that go on to get confidence values, best first."""

    table: Table  # with all their columns
    hits: pl.DataFrame  # the same rows, with the few columns that confidence needs
    engine_psms: pl.DataFrame  # score and is_decoy of the winners by the engine's score
    engine_peptides: Table  # the best of them for each peptide, best first

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        rows: np.ndarray,
        scores: np.ndarray,
        baseline: Candidates,
        folder: Path | None,
        **flags: np.ndarray,
    ) -> "Scored":
        table = candidates.psms[rows].with_columns(
            score=scores[rows], **{name: flag[rows] for name, flag in flags.items()}
        )
        won = ranked_winners(baseline, baseline.engine_score)
        engine = baseline.psms.select("is_decoy", "peptide_key", "sequence", "proteins", score="engine_score")
        best = won[first_of_each(engine["peptide_key"].to_numpy()[won])]
        hits = table.select(name for name in _NARROW if name in table)
        return cls(
            put_aside(table, folder), hits, engine.select("score", "is_decoy")[won], put_aside(engine[best], folder)
        )


@dataclass(frozen=True)
class Outcome:
    parts: list[Scored]
    estimator: Estimator
    scorer: Scorer | None = None  # None: ranked by the engine's score
    training_rows: int = 0
    screened_out: dict[str, float] = field(default_factory=dict)  # as from revealing_features
    warnings: list[str] = field(default_factory=list)


def _arranged(inputs: Sequence[Input], seed: int, tables: dict[int, pl.DataFrame] | None = None) -> Candidates:
    return Candidates.arrange(pooled(inputs, tables), inputs[0].header.decoy_ratio, seed)


def _screened(candidates: Candidates, training: Training) -> tuple[Training, dict[str, float]]:
    revealing = revealing_features(candidates)
    return replace(training, without=(*training.without, *revealing)), revealing


def score_input(entry: Input, number: int, scorer: Scorer | None, seed: int, folder: Path | None) -> list[Scored]:
    psms = entry.load().psms.with_columns(search=pl.lit(number))
    rows = np.flatnonzero(contending(psms, scorer.style if scorer else "engine"))

    def score_piece(candidates: Candidates) -> Scored:
        scores = scorer.score(candidates) if scorer else candidates.engine_score
        return Scored.of(candidates, ranked_winners(candidates, scores), scores, candidates, folder)

    arrange = partial(Candidates.arrange, decoy_ratio=entry.header.decoy_ratio, seed=seed)
    return list(map(score_piece, map(arrange, pieces(psms, rows, seed))))  # unlike a loop, map holds on to no piece


def score_all(
    inputs: Sequence[Input], scorer: Scorer | None, seed: int, pool: Executor, folder: Path | None
) -> Outcome:
    log.info("Scoring")
    parts = pool.map(score_input, inputs, range(len(inputs)), repeat(scorer), repeat(seed), repeat(folder))
    return Outcome(list(chain.from_iterable(parts)), Estimator(inputs[0].header.decoy_ratio), scorer)


def cross_validated(
    inputs: Sequence[Input],
    style: Literal["auto", "percolator"],
    training: Training,
    pool: Executor,
    folder: Path | None,
) -> Outcome:
    tables, is_whole = training_sample(inputs, style, training.seed)
    candidates = _arranged(inputs, training.seed, tables)
    del tables
    log.info("Training on %s candidates", f"{len(candidates):,}")
    training, revealing = _screened(candidates, training)
    scorer, scores = cross_validation.train(candidates, style, training)
    if is_whole:
        part = Scored.of(candidates, ranked_winners(candidates, scores), scores, candidates, folder)
        return Outcome([part], Estimator(candidates.decoy_ratio), scorer, len(candidates), revealing)
    rows = len(candidates)
    del candidates
    return replace(score_all(inputs, scorer, training.seed, pool, folder), training_rows=rows, screened_out=revealing)


def by_reset(inputs: Sequence[Input], training: Training) -> Outcome:
    everything = _arranged(inputs, training.seed)
    winners = everything.take(everything.best_per_spectrum(everything.engine_score))
    represents, disguised = reset.representatives(winners), reset.with_hidden_decoys(winners, training.seed)
    log.info("Training on %s peptides", f"{represents.sum():,}")
    training, revealing = _screened(disguised, training)
    try:
        scorer, _ = cross_validation.train(disguised.take(np.flatnonzero(represents)), "auto", training)
    except TooWeakError:
        scorer = None  # going back to all the decoys now would be a choice made after seeing some of them
    scores = scorer.score(disguised) if scorer else winners.engine_score
    kept = np.flatnonzero(~disguised.is_decoy)
    part = Scored.of(winners, kept[best_first(scores[kept])], scores, everything, None, represents=represents)
    return Outcome([part], Estimator(winners.decoy_ratio / 2), scorer, int(represents.sum()), revealing)


def by_kall2007(inputs: Sequence[Input], training: Training, rerank: bool) -> Outcome:
    everything = _arranged(inputs, training.seed)
    separate = kall2007.searched_separately(everything)
    depth, pi0 = (kall2007.RERANKED, kall2007.RERANKING_PI0) if rerank else (1, kall2007.PI0)
    hits = kall2007.top_hits(everything, depth, separate)
    if "decoy_file" in hits.psms:
        trains = (hits.psms["decoy_file"] == 1).fill_null(False).to_numpy()
    else:
        trains = hits.is_decoy & (assign_folds(hits.psms["spectrum_hash"].to_numpy(), 2, training.seed) == 0)
    log.info("Training on %s candidates", f"{len(hits):,}")
    training, revealing = _screened(everything, training)
    scorer, scores = kall2007.train(hits, trains, pi0, training.seed, training.without)
    kept = np.flatnonzero(~trains)
    kept = kept[best_first(scores[kept])]
    # Every hit counts for the q-values, but a spectrum lists at most two peptides, which differ in more than I and L.
    ranked = hits.psms.select("spectrum", "is_decoy", pl.col("peptide").str.replace_all("I", "L"))[kept]
    is_new = pl.struct(pl.all()).is_first_distinct()
    listed = np.zeros(len(hits), bool)
    listed[kept] = (
        ranked.with_columns(new=is_new)
        .select(pl.col("new") & (pl.col("new").cum_sum().over("spectrum", "is_decoy") <= 1 + rerank))
        .to_series()
    )
    decoys = np.count_nonzero(hits.is_decoy[kept])
    if not decoys:
        raise TooWeakError
    warnings = (
        []
        if separate
        else ["kall2007's estimate is meant for separate searches; on a concatenated one it is too cautious."]
    )
    part = Scored.of(hits, kept, scores, everything, None, listed=listed)
    return Outcome([part], Estimator(decoys / (len(kept) - decoys), 0, pi0), scorer, len(hits), revealing, warnings)


def score(
    inputs: Sequence[Input],
    method: str,
    training: Training,
    saved: SavedModel | None,
    rerank: bool,
    pool: Executor,
    folder: Path | None,
) -> Outcome:
    """By the saved model or the method. Data that cannot support the method is ranked by the engine's score."""
    score_name = inputs[0].header.score_name
    if saved:
        for entry in inputs:
            saved.require_features_of(entry.header)
        return score_all(inputs, saved.scorer.averaged(training.seed), training.seed, pool, folder)
    if method == "engine":
        return score_all(inputs, None, training.seed, pool, folder)
    outcome, reason = None, "The data is too small or too weak to learn a better score from"
    with suppress(TooWeakError):
        if reveals_label(score_name):
            reason = "The only score was computed from decoys, so nothing may be learned from it"
        elif method == "auto" or method == "percolator":
            outcome = cross_validated(inputs, method, training, pool, folder)
        else:
            outcome = by_reset(inputs, training) if method == "reset" else by_kall2007(inputs, training, rerank)
    outcome = outcome or score_all(inputs, None, training.seed, pool, folder)
    return outcome if outcome.scorer else replace(outcome, warnings=[f"{reason}: hits are ranked by {score_name}."])
