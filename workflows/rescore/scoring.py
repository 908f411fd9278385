"""Train once, score, and audit the result.

Training scores all the rows that it is given. Inputs are scored apart only after training on a sample, with a saved
model, or by the engine's score.
"""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from ...adapters.parsing.leaks import reveals_label
from ...adapters.stored.model_file import SavedModel
from ...core.candidates import Candidates
from ...core.confidence.ranking import Ranking
from ...core.confidence.verdict import Audit
from ...core.features.catalogue import spelled_as_known
from ...core.learning.blending import boosting
from ...core.learning.methods import METHODS
from ...core.learning.methods.interface import Applier, Method, Scoring, Training, apply_model
from ...core.learning.model import Model
from ...core.learning.repair import train_with_repairs
from ...core.parallel import waiting_map
from ...core.progress import tracked
from ...core.sampling import pieces
from ...schemas.errors import TooWeakError
from ...schemas.options import RescoreOptions
from ...schemas.results import FEATURE, prefixed
from ..execution.storage import stored
from .inputs import IS_SCORED, Input, Ranks
from .sampling import needs_sample, training_rows

log = logging.getLogger(__name__)

_MOST_TAUGHT_ROWS = 50_000
_TOO_WEAK = "The data is too small or too weak to learn a better score from"
_SCORE_FROM_DECOYS = "The only score was computed from decoys, so nothing may be learned from it"


def top_ranks(options: RescoreOptions, saved: SavedModel | None = None) -> Ranks:
    """Say how many of each hit list's best candidates will be scored."""
    if saved:
        return Ranks(saved.model.layout.kind.top_ranks)
    method = METHODS.get(options.method)
    return Ranks(method.top_ranks, method.unspecific_ranks) if method else Ranks()


def training_settings(options: RescoreOptions, inputs: Sequence[Input]) -> Training:
    """Translate the user's options into the settings of training."""
    learner = options.learner
    if isinstance(learner, str):
        learner = boosting(options.seed) if learner == "boosting" else None
    own_features = [name for entry in inputs for name in prefixed(entry.search.psms, FEATURE)]
    without = spelled_as_known(options.without_features, own_features)
    has_decoy_files = any(entry.search.has_decoy_files for entry in inputs)
    return Training(options.seed, learner, without, inputs[0].search.start_weights, options.rerank, has_decoy_files)


@dataclass(frozen=True)
class Scorer:
    """Scores a set of inputs, with their per-input steps on the pool and their tables in the work folder, if any.

    Attributes:
        teacher: Another search of the same runs, whose rows join in training and calibration but are not reported.
    """

    inputs: Sequence[Input]
    training: Training
    pool: Executor
    folder: Path | None = None
    teacher: Input | None = None

    def score(self, method: str, saved: SavedModel | None = None) -> Scoring:
        """Score by the saved model or else the method, and audit. Scores that fail give way to the engine's."""
        scoring = self._apply_saved(saved) if saved else self._train(method)
        screening = scoring.screening
        audit = scoring.audit_sample.of_input() | screening.audit()
        for verdict, warning in (risk for entry in self.inputs for risk in entry.search.risks):
            audit |= Audit(verdict, (warning,))
        alarm = scoring.audit_sample.alarm() if scoring.model else None
        if alarm:
            finding = f"After rescoring, {alarm.seen}. Hits are ranked by {self.inputs[0].search.score_name} instead."
            audit |= Audit("fell back", (finding,))
        if scoring.model and (alarm or screening.joint_mark):
            scoring = replace(self._apply(None), screening=screening, audit=audit)
        else:
            scoring = replace(scoring, audit=audit | scoring.audit)
        if not any(entry.search.has_guessed_charges for entry in self.inputs):
            return scoring
        levels, baseline = ({"psms": _best_charges(each["psms"])} for each in (scoring.levels, scoring.baseline))
        return replace(scoring, levels=levels, baseline=baseline)

    def _apply_saved(self, saved: SavedModel) -> Scoring:
        for entry in self.inputs:
            saved.require_features_of(entry.search)
        return self._apply(saved.model.averaged(self.training.seed))

    def _train(self, method: str) -> Scoring:
        """Train and score. Data that cannot support the method is ranked by the engine's score, with a warning."""
        if method == "engine":
            return self._apply(None)
        score_name = self.inputs[0].search.score_name
        if reveals_label(score_name):
            return replace(self._apply(None), warnings=(f"{_SCORE_FROM_DECOYS}: hits are ranked by {score_name}.",))
        try:
            scoring = self._train_and_apply(METHODS[method])
        except TooWeakError:
            scoring = self._apply(None)
        return (
            scoring if scoring.model else replace(scoring, warnings=(f"{_TOO_WEAK}: hits are ranked by {score_name}.",))
        )

    def _train_and_apply(self, method: Method) -> Scoring:
        seed = self.training.seed
        if self.teacher and method.takes_teacher and not needs_sample(self.inputs, method):
            return self._train_with_teacher(method, self.teacher)
        if method.most_rows and self.training.most_rows:
            method = replace(method, most_rows=min(method.most_rows, self.training.most_rows))
        candidates = Candidates.arrange(
            training_rows(self.inputs, method, seed), self.inputs[0].search.decoy_ratio, seed
        )
        log.info("Training on %s candidates", f"{len(candidates):,}")
        trained = train_with_repairs(method, candidates, self.training)
        if not needs_sample(self.inputs, method):
            return _stored(
                trained.with_baseline(candidates).check_feature_pairs(candidates, self.training), self.folder
            )
        del candidates
        trained = replace(trained, levels={})  # frees the sample before the inputs are loaded again
        scored = method.after_joining(self._apply(trained.model, method.apply))
        return replace(
            scored,
            screening=trained.screening | scored.screening,
            training_rows=trained.training_rows,
            audit=trained.audit,
        )

    def _train_with_teacher(self, method: Method, teacher: Input) -> Scoring:
        """Train on the inputs' rows and a sample of the teacher's together, and then rank the inputs' alone."""
        seed = self.training.seed
        own = training_rows(self.inputs, method, seed)
        taught = training_rows([teacher], replace(method, most_rows=_MOST_TAUGHT_ROWS), seed)
        # Under ids of their own, since they must not compete with the inputs' rows.
        taught = taught.select(name for name in taught.columns if name in own)
        taught = taught.with_columns(spectrum_id="earlier " + pl.col("spectrum_id"), search=pl.lit(-1))
        both = Candidates.arrange(pl.concat([own, taught], how="diagonal"), self.inputs[0].search.decoy_ratio, seed)
        both = replace(both, psms=both.psms.with_row_index("place"))
        trained = train_with_repairs(method, both, replace(self.training, keeps_losers=True))
        scores = trained.levels["psms"].collect(["place", "score"]).sort("place")["score"].to_numpy()
        rows = np.flatnonzero(both.psms["search"] >= 0)
        candidates = replace(both, psms=both.psms.drop("place")).take(rows)
        ranked = Scoring.by_competition(candidates, scores[rows], self.training).with_baseline(candidates)
        trained = replace(trained, levels=ranked.levels, baseline=ranked.baseline, audit_sample=ranked.audit_sample)
        return _stored(trained.check_feature_pairs(candidates, self.training), self.folder)

    def _apply(self, model: Model | None, apply: Applier = apply_model) -> Scoring:
        log.info("Scoring")
        score = partial(_score_input, model=model, apply=apply, training=self.training, folder=self.folder)
        scored = waiting_map(self.pool, score, self.inputs, range(len(self.inputs)))
        return Scoring.join(list(chain.from_iterable(tracked(scored, "Scoring", len(self.inputs), "inputs"))))


def _best_charges(psms: Ranking) -> Ranking:
    """Keep the best hit of each precursor whose charge was guessed.

    The charges compete only now, because training gains much from the wrong ones as examples.
    """
    keys = psms.collect(["search", "guessed_precursor"])
    keys = keys.with_columns(guessed_precursor=keys.get_column("guessed_precursor", default=None))
    is_best = pl.col("guessed_precursor").is_null() | pl.struct(pl.all()).is_first_distinct()
    return psms.where(pl.lit(keys.select(is_best).to_series()))


def _score_input(
    entry: Input, number: int, model: Model | None, apply: Applier, training: Training, folder: Path | None
) -> list[Scoring]:
    """Score one input, in pieces if it is large."""
    psms = entry.load().psms.with_columns(search=pl.lit(number))
    rows = np.flatnonzero(psms[IS_SCORED]) if model else np.arange(len(psms))

    def arrange(piece: pl.DataFrame) -> Candidates:
        return Candidates.arrange(piece, entry.search.decoy_ratio, training.seed)

    def score_piece(candidates: Candidates) -> Scoring:
        scoring = apply(candidates, model, training)
        return _stored(scoring.with_baseline(candidates).check_feature_pairs(candidates, training), folder)

    # Unlike a loop, map lets go of each piece before it makes the next.
    return list(map(score_piece, map(arrange, pieces(psms.drop(IS_SCORED), rows, training.seed))))


def _stored(scoring: Scoring, folder: Path | None) -> Scoring:
    def with_stored_parts(ranking: Ranking) -> Ranking:
        return replace(ranking, parts=[stored(part, folder) for part in ranking.parts])

    return replace(
        scoring,
        levels={"psms": with_stored_parts(scoring.levels["psms"])},
        baseline={"psms": with_stored_parts(scoring.baseline["psms"])},
    )
