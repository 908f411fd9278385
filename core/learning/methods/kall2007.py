"""Percolator as first published (Käll et al. 2007, doi:10.1038/nmeth1113), for separate target and decoy searches.

One model scores every target. It is trained against half the decoys, and the other half gives the q-values:
FDR = pi0 (targets / counted decoys) D / T. The algorithms are those of the paper's supplement.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.errors import TooWeakError
from ....schemas.peptidoform import as_leucine
from ....schemas.results import FEATURE
from ...candidates import Candidates
from ...confidence.levels import best_first
from ...confidence.qvalues import Estimator, accepted
from ...confidence.verdict import Audit
from ...features.gaps import ranks_in_lists
from ...features.intra_set import kall_features, search_of_hit
from ...hashing import Stream, assign_folds
from ..design import PLAIN_MODEL, Design, Fold
from ..model import FoldModel, Model
from ..svm import fit_svm
from .interface import Method, Scoring, Training
from .percolator import FEWEST_POSITIVES, GRID, ITERATIONS, TRAINING_FDRS, refit_run_share

PI0 = 0.9  # the paper's share of wrong targets among the top hits
RERANKING_PI0 = 0.98  # 1 - 0.1 / 5: the same right hits among five times the rows
RERANKED = 5  # as in the paper
_MOST_SEARCHES = 2**16  # only spaces the numbers of the hit lists
_NEARLY_ALL = 0.95  # of the spectra; in a separate search a few have no candidate on one side
_COST_FOLDS = 3  # as in the paper
_TOLERANCE = 0.01  # of `fit_svm`, as in Percolator's method
_TOO_LOW = (
    "kall2007's q-values can be too low: it scores the targets that it trained on, and lets hits of one protein vouch "
    "for each other. Use it to reproduce the paper, and the default method for results."
)
_NOT_SEPARATE = "kall2007's estimate is meant for separate searches, but this one is concatenated."


def searched_separately(candidates: Candidates) -> bool:
    """Tell whether most spectra have a list of targets and a list of decoys. PIN files do not say, but show it."""
    spectra = candidates.psms.group_by("spectrum").agg(both=pl.col("is_decoy").n_unique() > 1)
    lists = candidates.psms.group_by("spectrum", "hit_list").agg(mixed=pl.col("is_decoy").n_unique() > 1)
    return (not lists["mixed"].any() and spectra["both"].any()) or spectra["both"].sum() > _NEARLY_ALL * len(spectra)


def top_hits(candidates: Candidates, depth: int, separate: bool, has_decoy_files: bool) -> Candidates:
    """Keep the best hits of each search, and add the intra-set features. Ties are cut by the tie breaker."""
    lists = candidates.spectrum.astype(np.int64) * _MOST_SEARCHES
    if separate:
        lists += candidates.psms.select(search_of_hit(has_decoy_files)).to_series().to_numpy()
    order = np.lexsort((-candidates.engine_score, lists))
    place = np.empty(len(order), np.int64)
    place[order] = ranks_in_lists(-np.arange(len(order)), lists[order])
    ranked = replace(candidates, psms=candidates.psms.with_columns(place=place)).take(np.flatnonzero(place <= depth))
    features = kall_features(ranked.psms.with_columns(engine_rank="place"), has_decoy_files)
    features |= {"firstRanked": ranked.psms["place"] == 1} if depth > 1 else {}
    columns = {FEATURE + name: values.cast(pl.Float64) for name, values in features.items()}
    return replace(ranked, psms=ranked.psms.with_columns(**columns).drop("place"))


def _fit(positives: np.ndarray, negatives: np.ndarray, costs: tuple[float, float], start: np.ndarray) -> np.ndarray:
    each = np.repeat([costs[0], costs[0] * costs[1]], [len(positives), len(negatives)])
    return fit_svm(np.concatenate([positives, -negatives]), each, start, _TOLERANCE)


def fit_weights(design: Design, training_decoys: np.ndarray, pi0: float, seed: int) -> np.ndarray:
    """Run Algorithm 1. Each iteration chooses its costs by three-fold cross-validation within the training set."""
    candidates = design.candidates
    is_target = ~candidates.is_decoy
    targets = design.matrix[is_target]
    decoys = design.matrix[training_decoys]
    if not design.layout.scalings or len(decoys) < FEWEST_POSITIVES:
        raise TooWeakError
    folds = assign_folds(design.fold_keys, _COST_FOLDS, seed + Stream.KALL_COST_FOLDS)
    target_folds = folds[is_target]
    decoy_folds = folds[training_decoys]
    scale = pi0 * len(targets) / len(decoys)
    scores = candidates.engine_score[is_target], candidates.engine_score[training_decoys]
    fdr = next((fdr for fdr in TRAINING_FDRS if accepted(*scores, fdr, scale, offset=0)[0] >= FEWEST_POSITIVES), None)
    if fdr is None:
        raise TooWeakError
    at_start = accepted(*scores, fdr, scale, offset=0)[0]
    weights = np.zeros(targets.shape[1])
    for _ in range(ITERATIONS):
        is_positive = scores[0] >= accepted(*scores, fdr, scale, offset=0)[1]
        if not is_positive.any():
            raise TooWeakError
        found = dict.fromkeys(GRID, 0)
        for fold in range(_COST_FOLDS):
            trial = weights
            inside = (targets[is_positive & (target_folds != fold)], decoys[decoy_folds != fold])
            for costs in GRID:
                trial = _fit(*inside, costs, trial)
                found[costs] += accepted(
                    targets[target_folds == fold] @ trial, decoys[decoy_folds == fold] @ trial, fdr, scale, offset=0
                )[0]
        weights = _fit(targets[is_positive], decoys, max(GRID, key=found.__getitem__), weights)
        scores = targets @ weights, decoys @ weights
    if accepted(*scores, fdr, scale, offset=0)[0] < at_start:  # as when no weighted sum can match a raw E-value
        raise TooWeakError
    rows = np.flatnonzero(is_target | training_decoys)
    return refit_run_share(design, weights, rows, len(decoys) / len(targets))


def training_decoys(hits: Candidates, training: Training) -> np.ndarray:
    """Tell for each hit whether it is a decoy to train on: of the first of several decoy files, or else half of all."""
    if training.has_decoy_files:
        return (hits.psms["decoy_file"] == 1).fill_null(False).to_numpy()
    return hits.is_decoy & (assign_folds(hits.psms["spectrum_hash"].to_numpy(), 2, training.seed) == 0)


def _is_listed(hits: Candidates, ranked: np.ndarray, most: int) -> np.ndarray:
    """Tell for each hit whether it is among the ``most`` best peptides of its spectrum, with I taken as L."""
    keys = hits.psms.select("spectrum", "is_decoy", as_leucine(pl.col("peptide")))[ranked]
    keys = keys.with_columns(is_new=pl.struct(pl.all()).is_first_distinct())
    place = pl.col("is_new").cum_sum().over("spectrum", "is_decoy")
    is_listed = np.zeros(len(hits), bool)
    is_listed[ranked] = keys.select(pl.col("is_new") & (place <= most)).to_series()
    return is_listed


def select(candidates: Candidates, training: Training) -> Candidates:
    """Keep each search's top hits, with their intra-set features, and set aside the decoys to train on."""
    separate = searched_separately(candidates)
    hits = top_hits(candidates, RERANKED if training.rerank else 1, separate, training.has_decoy_files)
    return replace(hits, is_training_decoy=training_decoys(hits, training), are_separate=separate)


def train(hits: Candidates, training: Training) -> Scoring:
    """Train one model on all targets and the training decoys, and count the other decoys."""
    pi0 = RERANKING_PI0 if training.rerank else PI0
    is_training_decoy = hits.is_training_decoy
    assert is_training_decoy is not None, "`select` sets them aside"
    counted = np.flatnonzero(~is_training_decoy)
    decoys = np.count_nonzero(hits.is_decoy[counted])
    if not decoys:
        raise TooWeakError

    design = Design(hits, PLAIN_MODEL, without=training.without)
    fitted = FoldModel(Fold(training.seed, 1, 0), fit_weights(design, is_training_decoy, pi0, training.seed))
    scores = fitted.score(design.matrix)
    ranked = counted[best_first(scores[counted])]
    # Every hit counts for the q-values, but only the listed ones are reported.
    is_listed = _is_listed(hits, ranked, most=2 if training.rerank else 1)
    marked = replace(hits, psms=hits.psms.with_columns(is_listed=is_listed))
    estimator = Estimator(decoys / (len(counted) - decoys), offset=0, pi0=pi0)
    return replace(
        Scoring.of(marked, scores, ranked, estimator).with_psms(has_unlisted=True),
        model=Model(design.layout, [fitted]),
        screening=design.screening,
        training_rows=len(hits),
        audit=Audit("inconclusive", (_TOO_LOW,) if hits.are_separate else (_TOO_LOW, _NOT_SEPARATE)),
    )


METHOD = Method(train, select)
