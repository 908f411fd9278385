"""Percolator as first published (Käll et al. 2007, supplement), for separate target and decoy searches.

One model scores every target. It is trained against half the decoys, and the other half gives the q-values.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ...schemas.results import FEATURE
from ..candidates import Candidates
from ..confidence.qvalues import accepted
from ..features.gaps import ranks_in_lists
from ..features.intra_set import kall_features
from ..hashing import assign_folds
from .percolator import FEWEST_POSITIVES, GRID, ITERATIONS, TRAINING_FDRS
from .scorer import Design, FoldModel, Scorer, Split, TooWeakError
from .svm import fit_svm

PI0, RERANKING_PI0 = 0.9, 0.98
RERANKED = 5


def searched_separately(candidates: Candidates) -> bool:
    """Whether most spectra have a list of targets and a list of decoys. PIN files do not say, but show it."""
    spectra = candidates.psms.group_by("spectrum").agg(both=pl.col("is_decoy").n_unique() > 1)
    lists = candidates.psms.group_by("spectrum", "hit_list").agg(mixed=pl.col("is_decoy").n_unique() > 1)
    return (not lists["mixed"].any() and spectra["both"].any()) or spectra["both"].sum() > 0.95 * len(spectra)


def top_hits(candidates: Candidates, depth: int, separate: bool) -> Candidates:
    """The best hits of each search, with the intra-set features; ties are cut by the rows' blind order."""
    search = (
        candidates.psms["decoy_file"].fill_null(0).to_numpy()
        if "decoy_file" in candidates.psms
        else candidates.is_decoy
    )
    lists = (candidates.spectrum.astype(np.int64) << 16) + search * separate
    order = np.lexsort((-candidates.engine_score, lists))
    place = np.empty(len(order), np.int64)
    place[order] = ranks_in_lists(-np.arange(len(order)), lists[order])
    ranked = replace(candidates, psms=candidates.psms.with_columns(place=place)).take(np.flatnonzero(place <= depth))
    features = kall_features(ranked.psms.with_columns(engine_rank="place"))
    features |= {"firstRanked": ranked.psms["place"] == 1} if depth > 1 else {}
    columns = {FEATURE + name: values.cast(pl.Float64) for name, values in features.items()}
    return replace(ranked, psms=ranked.psms.with_columns(**columns).drop("place"))


def _fit(positives: np.ndarray, negatives: np.ndarray, costs: tuple[float, float], start: np.ndarray) -> np.ndarray:
    each = np.repeat([costs[0], costs[0] * costs[1]], [len(positives), len(negatives)])
    return fit_svm(np.concatenate([positives, -negatives]), each, start, tolerance=0.01)


def train(
    candidates: Candidates, training_decoys: np.ndarray, pi0: float, seed: int, without: Sequence[str]
) -> tuple[Scorer, np.ndarray]:
    """Algorithm 1. At each iteration the costs are chosen by three-fold cross-validation within the training set."""
    design = Design(candidates, "percolator", without=without)
    is_target = ~candidates.is_decoy
    targets, decoys = design.matrix[is_target], design.matrix[training_decoys]
    if not design.scalings or len(decoys) < FEWEST_POSITIVES:
        raise TooWeakError
    folds = assign_folds(design.fold_keys, 3, seed + 1)
    target_folds, decoy_folds = folds[is_target], folds[training_decoys]
    scale = pi0 * len(targets) / len(decoys)
    scores = candidates.engine_score[is_target], candidates.engine_score[training_decoys]
    fdr = next((fdr for fdr in TRAINING_FDRS if accepted(*scores, fdr, scale, offset=0)[0] >= FEWEST_POSITIVES), None)
    if fdr is None:
        raise TooWeakError
    weights = np.zeros(targets.shape[1])
    for _ in range(ITERATIONS):
        is_positive = scores[0] >= accepted(*scores, fdr, scale, offset=0)[1]
        if not is_positive.any():
            raise TooWeakError
        found = dict.fromkeys(GRID, 0)
        for fold in range(3):
            trial, inside = weights, (targets[is_positive & (target_folds != fold)], decoys[decoy_folds != fold])
            for costs in GRID:
                trial = _fit(*inside, costs, trial)
                found[costs] += accepted(
                    targets[target_folds == fold] @ trial, decoys[decoy_folds == fold] @ trial, fdr, scale, offset=0
                )[0]
        weights = _fit(targets[is_positive], decoys, max(GRID, key=found.__getitem__), weights)
        scores = targets @ weights, decoys @ weights
    model = FoldModel(Split(seed, 1, 0), weights)
    return Scorer("percolator", design.scalings, [model]), model.score(design.matrix)
