"""The default method.

Folds go by peptide composition, so no model scores a peptide that it has seen, or an anagram of one. Inside each
training fold an SVM finds confident targets, the calibrated features are fitted to them, and the mixture model gives
the weights. The less that model gains on the engine's score, the more it is shrunk towards that score.
"""

import numpy as np

from ..candidates import Candidates
from ..features.calibrated import CALIBRATED
from .mixture import FLAT_PRIOR, fit_line, fit_mixture
from .scorer import Design, Split, confident_targets, splits, winners_among
from .svm import fit_svm

_TRAINING_FDRS = (0.02, 0.05, 0.1)
_WANTED_POSITIVES = 30
_FEWEST_PEPTIDES = 15
_FEWEST_DECOYS = 10
_SVM_ROUNDS = 2
_POSITIVE_COST, _NEGATIVE_COST = 0.1, 0.3
_MOST_EXAMPLES = 4_000  # of each class; the SVM only has to find the confident peptides
_PRIOR_PRECISION = 4.0
_PRICE_OF_A_PARAMETER = 1.25  # in log-likelihood; at 1 a model just breaks even on new data (Akaike 1974)
_HALF_TRUST = 40  # the number of confident peptides at which the model gets half its say
_MANY_SPECTRA = 15_000


def plan(candidates: Candidates, seed: int) -> list[Split]:
    """Small data gains from training on more of it and from more repeats; large data does not."""
    return splits(seed, 5, 3) if candidates.spectrum[-1] < _MANY_SPECTRA else splits(seed, 3, 2)


def _positives(candidates: Candidates, scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    for fdr in _TRAINING_FDRS:
        if len(positives := confident_targets(candidates, scores, rows, fdr)) >= _WANTED_POSITIVES:
            break
    return positives  # pyright: ignore[reportPossiblyUnboundVariable]


def _self_train(design: Design, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    matrix, candidates = design.matrix, design.candidates
    decoys = rows[candidates.is_decoy[rows]]
    for _ in range(_SVM_ROUNDS):
        positives = _positives(candidates, matrix @ weights.astype(np.float32), rows)
        if len(positives) < 5 or not len(decoys):
            break
        positives, negatives = (side[:: len(side) // _MOST_EXAMPLES + 1] for side in (positives, decoys))
        costs = np.repeat([_POSITIVE_COST, _NEGATIVE_COST], [len(positives), len(negatives)])
        weights = fit_svm(np.concatenate([matrix[positives], -matrix[negatives]]), costs, weights, tolerance=0.02)
    return weights


def _on_scale_of(weights: np.ndarray, engine: np.ndarray, decoys: np.ndarray, constant: int) -> np.ndarray:
    """Rescale so that the training decoys have the median and upper tail that the engine's score gives them."""
    (middle, high), (engine_middle, engine_high) = (
        np.quantile(decoys @ each, [0.5, 0.9]) for each in (weights, engine)
    )
    if high <= middle:
        return engine
    stretch = max(engine_high - engine_middle, 0.05) / (high - middle)
    scaled = weights * stretch
    scaled[constant] += engine_middle - middle * stretch
    return scaled


def _trust(gain: float, parameters: float, peptides: int) -> float:
    """How much say the model gets against the engine's score, from 0 to 1."""
    price = _PRICE_OF_A_PARAMETER * max(parameters, 0)
    return (1 - (price / gain) ** 2) * peptides**2 / (peptides**2 + _HALF_TRUST**2) if gain > price else 0.0


def train_fold(design: Design, training: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, the preliminary weights, and the features of all rows."""
    candidates, rows = design.candidates, np.flatnonzero(training)
    constant, ratio = design.matrix.shape[1] - 1, candidates.decoy_ratio
    engine = np.eye(constant + 1 + len(CALIBRATED))[0]  # the engine's score is the first feature
    preliminary = _self_train(design, rows, engine[: constant + 1])
    features = design.features(preliminary, training)
    scores = design.matrix @ preliminary.astype(np.float32)
    won = winners_among(candidates, scores, rows)
    examples, is_decoy = features.take(won, axis=0), candidates.is_decoy[won]
    peptides = np.count_nonzero(np.bincount(candidates.peptide[_positives(candidates, scores, rows)]))
    if peptides < _FEWEST_PEPTIDES or np.count_nonzero(is_decoy) < _FEWEST_DECOYS:
        return engine, preliminary, features

    slope, offset = fit_line(scores[won], is_decoy, ratio).weights
    start = np.r_[slope * preliminary[:-1], slope * preliminary[-1] + offset, np.zeros(len(CALIBRATED))]
    precision = np.full(len(engine), _PRIOR_PRECISION)
    precision[constant] = FLAT_PRIOR
    full, plain = fit_mixture(examples, is_decoy, ratio, start, precision), fit_line(examples[:, 0], is_decoy, ratio)
    trust = _trust(full.log_likelihood - plain.log_likelihood, full.freedom - plain.freedom, int(peptides))
    learned = _on_scale_of(full.weights, engine, examples[is_decoy], constant)
    return engine + trust * (learned - engine), preliminary, features
