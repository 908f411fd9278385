"""What training produces: a model for each fold, which scores only rows that it never saw."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from ...schemas.results import SPECTRUM_KEY
from ..candidates import Candidates
from ..confidence.competition import winners
from ..confidence.levels import first_of_each
from ..confidence.qvalues import accepted
from ..features.calibrated import CALIBRATED, MOST_PEPTIDES, RunCalibration
from ..features.context import CONTEXT, MODIFICATION_COUNT, context_features
from ..features.gaps import ranks_in_lists
from ..features.matrix import Scaling
from ..hashing import assign_folds, hash_composition
from ..parallel import threaded_map

CALIBRATION_FDR = 0.02
TOP_RANKS = 3
RANKING_COLUMNS = (*SPECTRUM_KEY, "hit_list", "engine_score")


class TooWeakError(Exception):
    """The data cannot support training. The caller falls back to the engine's score."""


@dataclass(frozen=True)
class Split:
    """One fold of one seeded partition."""

    seed: int
    folds: int
    index: int


def splits(seed: int, folds: int, repeats: int = 1) -> list[Split]:
    return [Split(1000 * seed + repeat, folds, index) for repeat in range(repeats) for index in range(folds)]


@dataclass(frozen=True)
class FoldModel:
    """Weights act on the standardised features, then a constant, then any calibrated features."""

    split: Split
    weights: np.ndarray
    preliminary: np.ndarray | None = None  # picks the peptides that the calibrated features are fitted to
    adjust: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # a non-linear learner's say

    def score(self, features: np.ndarray) -> np.ndarray:
        # Not a BLAS product, whose rounding depends on a row's position: equal rows must get equal scores.
        linear = np.einsum("ij,j->i", features, self.weights)
        return self.adjust(features, linear) if self.adjust and len(linear) else linear


class Design:
    """Candidates as the matrices that training and scoring share."""

    def __init__(
        self,
        candidates: Candidates,
        style: Literal["percolator", "auto"],
        scalings: dict[str, Scaling] | None = None,
        without: Sequence[str] = (),
    ) -> None:
        self.candidates, self.style, self.without = candidates, style, without
        columns = context_features(candidates, scalings or ()) if style == "auto" else {}
        columns |= {name: candidates.feature(name) for name in candidates.feature_names if name not in columns}
        if scalings is None:
            fitted = {name: Scaling.fit(values) for name, values in columns.items() if name not in without}
            # The engine's score is also one of its features, and two copies would halve its penalty.
            copies = [
                n
                for n in fitted
                if style == "auto"
                and n != "engine_score"
                and np.array_equal(np.abs(columns[n]), np.abs(candidates.engine_score))
            ]
            scalings = {name: scaling for name, scaling in fitted.items() if scaling.deviation and name not in copies}
        self.scalings = scalings
        self.matrix = np.ones((len(candidates), len(scalings) + 1), np.float32)
        for column, (name, scaling) in enumerate(scalings.items()):
            # A charge or a modification that a run lacks is absent from all its rows.
            self.matrix[:, column] = scaling.apply(columns.get(name, np.zeros(1)))
        self._calibrations = (
            [(rows, run, RunCalibration(run)) for rows, run in candidates.runs()] if style == "auto" else []
        )

    @cached_property
    def fold_keys(self) -> np.ndarray:
        psms = self.candidates.psms
        return hash_composition(psms["sequence"]) if self.style == "auto" else psms["spectrum_hash"].to_numpy()

    def held_out(self, split: Split) -> np.ndarray:
        return assign_folds(self.fold_keys, split.folds, split.seed) == split.index

    def features(self, preliminary: np.ndarray | None, training: np.ndarray) -> np.ndarray:
        """With preliminary weights, the calibrated features are added, fitted to training rows alone."""
        if preliminary is None:
            return self.matrix
        scores = self.matrix @ preliminary.astype(np.float32)
        features = np.empty((len(scores), len(preliminary) + len(CALIBRATED)), np.float32)
        features[:, : len(preliminary)] = self.matrix
        for rows, run, calibration in self._calibrations:
            confident = confident_targets(run, scores[rows], np.flatnonzero(training[rows]), CALIBRATION_FDR)
            confident = confident[first_of_each(run.peptide[confident])]
            features[rows, len(preliminary) :] = calibration.features(confident[:MOST_PEPTIDES])
        features[:, [len(preliminary) + at for at, name in enumerate(CALIBRATED) if name in self.without]] = 0
        return features


def winners_among(candidates: Candidates, scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows[winners(scores[rows], candidates.spectrum[rows])]


def confident_targets(candidates: Candidates, scores: np.ndarray, rows: np.ndarray, fdr: float) -> np.ndarray:
    """Among these rows, the targets that win their spectrum and pass the FDR without the +1."""
    won = winners_among(candidates, scores, rows)
    is_decoy = candidates.is_decoy[won]
    targets = won[~is_decoy]
    threshold = accepted(scores[targets], scores[won[is_decoy]], fdr, 1 / candidates.decoy_ratio, offset=0)[1]
    return targets[scores[targets] >= threshold]


@dataclass(frozen=True)
class Scorer:
    style: Literal["percolator", "auto"]
    scalings: dict[str, Scaling]
    models: list[FoldModel]

    @property
    def weight_names(self) -> list[str]:
        return [*self.scalings, "intercept", *(CALIBRATED if self.style == "auto" else ())]

    @property
    def required_features(self) -> list[str]:
        """Those that an input must bring; the rest are derived, or are zero where they are absent."""
        derived = ("engine_score", *CONTEXT) if self.style == "auto" else ()
        return [name for name in self.scalings if name not in derived and not name.startswith(MODIFICATION_COUNT)]

    def averaged(self, seed: int) -> "Scorer":
        """One linear model for data that it never saw. Folds remain only for refitting the calibrated features."""
        weights = np.mean([model.weights for model in self.models], axis=0)
        starts = [model.preliminary for model in self.models if model.preliminary is not None]
        preliminary = np.mean(starts, axis=0) if starts else None
        return replace(
            self, models=[FoldModel(split, weights, preliminary) for split in splits(seed, 5 if starts else 1)]
        )

    def score(self, candidates: Candidates) -> np.ndarray:
        rows, contenders = contenders_for(self.style, candidates)
        design = Design(contenders, self.style, self.scalings)

        def score_fold(model: FoldModel) -> tuple[np.ndarray, np.ndarray]:
            held_out = design.held_out(model.split)
            return held_out, model.score(design.features(model.preliminary, ~held_out).compress(held_out, axis=0))

        return merge_folds(threaded_map(score_fold, self.models), rows, len(candidates))


def contending(psms: pl.DataFrame, style: str) -> np.ndarray:
    """Which rows a method scores. Below the engine's third rank, a right hit is too rare to be worth the noise.

    The rank is by score alone: an engine may list targets first among equals.
    """
    if style != "auto":
        return np.ones(len(psms), bool)
    lists = psms.select(pl.struct(*SPECTRUM_KEY, "hit_list").hash()).to_series().to_numpy()
    return ranks_in_lists(psms["engine_score"].to_numpy(), lists) <= TOP_RANKS


def contenders_for(style: str, candidates: Candidates) -> tuple[np.ndarray, Candidates]:
    rows = np.flatnonzero(contending(candidates.psms, style))
    return rows, candidates.take(rows)


def merge_folds(parts: Iterable[tuple[np.ndarray, np.ndarray]], rows: np.ndarray, size: int) -> np.ndarray:
    """The mean over repeats of each row's held-out scores; minus infinity for rows that do not contend."""
    totals, counts = np.zeros(len(rows)), np.zeros(len(rows))
    for held_out, scores in parts:
        totals[held_out] += scores
        counts += held_out
    merged = np.full(size, -np.inf)
    merged[rows] = totals / counts
    return merged
