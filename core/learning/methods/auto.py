"""The default method: a cross-validated linear model with features that are calibrated on each run.

A hit's new score is a weighted sum of its features. No hit is known to be right, so the weights are learned from the
decoys, which show what wrong hits look like. A *winner* is the best candidate of its spectrum, and a *confident* target
is a winner that passes a training FDR, usually 2%.

Rows are dealt to folds by peptide composition, and each fold is scored by a model fitted to the others. So no model
scores a peptide that it has seen, or an anagram of one. `train_fold` fits one such model:

1. Find confident targets. An SVM starts from the engine's score, and is twice fitted to its own confident targets
   against the decoys. Its weights are only preliminary.
2. Fit the calibrated features to those targets (`core.features.calibrated`): how far each hit is from its predicted
   retention time, precursor mass, ion mobility and fragment intensities.
3. Fit the weights of all features to the labels of all winners, by the mixture model (`core.learning.mixture`) under
   the priors of `core.learning.priors`.
4. Draw those weights towards a safe baseline, since in a small search they are partly noise:

       baseline = engine + s (informed - engine)
       weights  = baseline + t (fitted - baseline)

   Each name is a vector of weights. ``engine`` gives the engine's score alone. ``informed`` adds fixed *expected*
   weights on the features whose sign is known; without spectra it is ``engine``. The shares s (`_baseline`) and t
   (`_trust`) lie between 0 and 1, and rise with the gain in likelihood and the number of confident peptides. A large
   search thus gets about the fitted weights, and a tiny one keeps the engine's order.

A row's scores from up to three deals are averaged. The best candidate of each spectrum by that score is its hit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....schemas.errors import TooWeakError
from ...candidates import Candidates
from ...confidence.levels import first_of_each
from ...confidence.selection import confident_targets, winners_among
from ...features.calibrated import TRAINING_FDR
from ...features.catalogue import weak_family
from ...features.context import ENGINE_SCORE
from ..cross_validation import FittedFold, cross_validate
from ..design import CALIBRATED_MODEL, Design, Fold, make_folds
from ..mixture import Mixture, fit_line, fit_mixture_by_family
from ..model import Calibration, FoldModel
from ..priors import expected_weights, precisions, weak_families
from ..svm import fit_svm
from .interface import Method, Scoring, Training

_MOST_ROWS = 250_000  # a million rows then take under 1 GiB, and lose no peptides (docs/benchmark-speed.md)
_UNSPECIFIC_RANKS = 10  # a round choice: without an enzyme, many more wrong candidates can outscore the right one

# Folds. More of them, and more repeats, steady the scores and cost time in proportion. The bounds are round choices;
# docs/benchmark-yield.md ("Small and hard searches") shows how much the seed still matters.
_MANY_SPECTRA = 15_000
_LARGE_FOLDS, _LARGE_REPEATS = 3, 2  # from so many spectra on
_FOLDS, _REPEATS = 5, 3
_FEW_PEPTIDES = 500  # right ones; a search with fewer counts as small
_SMALL_FOLDS = 20  # any two share 18 of their 19 parts of training rows, so their models are alike
_AFFORDABLE_ROWS = 20_000  # rows times repeats, which bounds the time of so many folds

# Step 1. The SVM only has to find the confident peptides, so it is short and small, and its numbers are not tuned.
_TRAINING_FDRS = (TRAINING_FDR, 0.05, 0.1)  # the first that gives the wanted positives is used
_WANTED_POSITIVES = 30
_FEWEST_POSITIVES = 5  # with fewer even at the last FDR, the start is kept
_SVM_ROUNDS = 2
_SVM_TOLERANCE = 0.02  # as in `fit_svm`
_POSITIVE_COST = 0.1  # the lowest of Percolator's grid, which keeps the weights small
_NEGATIVE_COST = 0.3  # its middle ratio, 3
_MOST_EXAMPLES = 4_000  # of each class, which bounds the time

# Step 3. Round floors: a fold with fewer confident peptides or decoys keeps the engine's score.
_FEWEST_PEPTIDES = 15
_FEWEST_DECOYS = 10

# Step 4. Simpler rules found as much in large searches, but 1 to 4% less in small ones. The values are not
# finely tuned: halving or doubling the first two, together with the prior's precision, moved the peptides of
# six searches by -5 to +7%.
_PRICE_OF_A_PARAMETER = 1.25  # in log-likelihood; at 1 a model just breaks even on new data, as in the AIC
_HALF_TRUST = 40  # the number of confident peptides at which the fitted weights get half their say
_HALF_BASELINE = 150  # the same for the expected weights, where they show no clear gain
_CLEAR_GAIN = 5.0  # in log-likelihood: 150 times as likely
_CLEAR_LOSS = 3.0  # twenty times less likely
_EARNED_TRUST = 0.5  # the least in a fit whose prior is centred on weights that the data clearly bear out
_DECOY_QUANTILES = (0.5, 0.9)  # that scales are matched at: the upper one is nearer the threshold, yet has many decoys
_LEAST_DECOY_SPREAD = 0.05  # between the two, in deviations; an engine's score may give most decoys one value


def train(candidates: Candidates, training: Training) -> Scoring:
    """Train the default method, and score each candidate with the folds that held it out.

    Raises `TooWeakError` if no fold learned anything; the caller then ranks by the engine's score.
    """
    design = Design(candidates, CALIBRATED_MODEL, without=training.without)
    folds = _folds(candidates, training)
    model, scores = cross_validate(design, folds, train_fold, training.learner)
    has_learned = model.is_blended or any(fold.weights[1:].any() for fold in model.folds)  # 0 is the engine's
    if ENGINE_SCORE in design.layout.scalings and not has_learned:
        raise TooWeakError  # every fold shrank all the way to the engine's score
    scoring = Scoring.by_competition(candidates, scores, training)
    return replace(scoring, model=model, screening=design.screening, training_rows=len(candidates))


def _folds(candidates: Candidates, training: Training) -> list[Fold]:
    """Choose the number of folds and repeats. A small search is cheap and unsteady, so it gets many.

    Its size is the number of right peptides, estimated as the target peptides less the decoy peptides per decoy ratio.
    """
    seed = training.seed
    if candidates.spectrum[-1] >= _MANY_SPECTRA:
        return make_folds(seed, _LARGE_FOLDS, _LARGE_REPEATS)
    won = candidates.engine_winners
    is_decoy = candidates.is_decoy[won[first_of_each(candidates.peptide[won])]]
    right = np.count_nonzero(~is_decoy) - np.count_nonzero(is_decoy) / candidates.decoy_ratio
    repeats = min(_AFFORDABLE_ROWS // len(candidates), _REPEATS)
    if _FEWEST_PEPTIDES <= right < _FEW_PEPTIDES and repeats and training.learner is None:  # trees are not cheap
        return make_folds(seed, _SMALL_FOLDS, repeats)
    return make_folds(seed, _FOLDS, _REPEATS)


class _Examples(NamedTuple):
    """A fold's training winners, and the number of confident peptides among them."""

    features: np.ndarray
    is_decoy: np.ndarray
    decoy_ratio: float
    peptides: int
    names: list[str]

    def line(self, weights: np.ndarray) -> Mixture:
        """Fit only a slope and an offset to the score that these weights give."""
        return fit_line(self.features @ weights.astype(np.float32), self.is_decoy, self.decoy_ratio)

    def on_scale_of(self, engine: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Stretch and shift weights so that the decoys get the median and upper tail of the ``engine`` weights.

        That changes no order. It lets the two be averaged, and puts all folds on one scale, however much each is
        trusted.
        """
        decoys = self.features[self.is_decoy]
        middle, high = np.quantile(decoys @ weights, _DECOY_QUANTILES)
        engine_middle, engine_high = np.quantile(decoys @ engine, _DECOY_QUANTILES)
        if high <= middle:
            return engine
        stretch = max(engine_high - engine_middle, _LEAST_DECOY_SPREAD) / (high - middle)
        scaled = weights * stretch
        scaled[self.names.index("intercept")] += engine_middle - middle * stretch
        return scaled


class _Baseline(NamedTuple):
    """The score that the fitted model has to beat.

    Attributes:
        weights: ``baseline`` in the module's formula.
        line: The fit of ``informed``, or else ``engine``, to the labels. The model's gain is measured from it.
        prior_mean: The centre of the mixture's prior: the expected weights in log-odds, and 0 for all others.
        belief: From 0 to 1, how clearly the data bear the expected weights out.
    """

    weights: np.ndarray
    line: Mixture
    prior_mean: np.ndarray
    belief: float = 0.0


def train_fold(design: Design, fold: Fold) -> FittedFold:
    """Fit the model that will score this fold to all other rows, in the four steps above."""
    candidates = design.candidates
    rows = np.flatnonzero(~design.held_out(fold))
    engine = _engine_direction(design, rows)

    # 1. Weights that find confident targets.
    preliminary = _self_train(design, rows, engine)

    # 2. The calibrated features, which join the matrix as further columns.
    calibrated = design.calibrate(preliminary, fold)
    calibration = Calibration(preliminary, _typical_of_decoys(calibrated[rows[candidates.is_decoy[rows]]]))
    features = design.with_calibrated(calibrated, calibration.fill_values)
    added = np.zeros(features.shape[1] - len(engine))
    engine = np.r_[engine, added]

    # 3. The mixture, started from the preliminary score in log-odds. The baseline gives its prior a centre.
    scores = design.matrix @ preliminary.astype(np.float32)
    won = winners_among(candidates, scores, rows)
    peptides = int(np.count_nonzero(np.bincount(candidates.peptide[_positives(candidates, scores, rows)])))
    is_decoy, ratio = candidates.is_decoy[won], candidates.decoy_ratio
    if peptides < _FEWEST_PEPTIDES or np.count_nonzero(is_decoy) < _FEWEST_DECOYS:
        return FittedFold(FoldModel(fold, engine, calibration), features)

    names = [*design.layout.scalings, "intercept", *design.layout.calibrated]
    examples = _Examples(features.take(won, axis=0), is_decoy, ratio, peptides, names)
    expected = expected_weights(names, examples.features.std(axis=0) > 0)
    baseline = _baseline(examples, engine, expected)

    slope, offset = fit_line(scores[won], is_decoy, ratio).weights
    start = np.r_[slope * preliminary, added]
    start[names.index("intercept")] += offset
    fitted = fit_mixture_by_family(
        examples.features, is_decoy, ratio, start, precisions(names), baseline.prior_mean, weak_families(names)
    )

    # 4. Between the baseline and the fit.
    trust = _trust(fitted, baseline, peptides, has_expected_weights=bool(expected.any()))
    weights = baseline.weights + trust * (examples.on_scale_of(engine, fitted.weights) - baseline.weights)
    return FittedFold(FoldModel(fold, weights, calibration), features)


def _baseline(examples: _Examples, engine: np.ndarray, expected: np.ndarray) -> _Baseline:
    """Add the expected weights to the engine's score, as far as the data allow.

    Their share is s = max(1 - (5 / G)^2, n^2 / (n^2 + 150^2)), where G is what they gain in log-likelihood and n is the
    number of confident peptides. So they count if they clearly gain, or if the search is large enough to have shown a
    loss. The first term is the *belief*, and is 0 unless G > 5. If they clearly lose, s is 0.
    """
    plain = _Baseline(engine, examples.line(engine), np.zeros(len(engine)))
    if not expected.any():
        return plain
    informed = examples.on_scale_of(engine, engine + expected)
    line = examples.line(informed)
    gain = line.log_likelihood - plain.line.log_likelihood
    if gain <= -_CLEAR_LOSS:
        return plain
    belief = _share_beyond(gain, _CLEAR_GAIN)
    share = max(belief, _share_by_size(examples.peptides, _HALF_BASELINE))
    prior_mean = line.weights[0] * np.where(expected, informed, 0)
    return _Baseline(engine + share * (informed - engine), line, prior_mean, belief)


def _trust(fitted: Mixture, baseline: _Baseline, peptides: int, has_expected_weights: bool) -> float:
    """Give the fitted weights their share against the baseline: t = (1 - (1.25 k / G)^2) n^2 / (n^2 + 40^2).

    G is their gain in log-likelihood, and k the effective number of parameters that they add. Parameters gain something
    on the training rows even by chance, so the first factor is 0 until G exceeds their price. The second holds back a
    model of few confident peptides, n. With spectra, k is first multiplied by n / (n - 2 k). And t is at least half the
    baseline's belief, since the fit is then drawn towards weights that are known to be good.
    """
    parameters = max(fitted.freedom.sum() - baseline.line.freedom.sum(), 0)
    if has_expected_weights:
        # Those come with spectra, which bring many columns. Among few peptides each parameter then costs more.
        parameters *= peptides / max(peptides - 2 * parameters, 1)
    earned = _share_beyond(fitted.log_likelihood - baseline.line.log_likelihood, _PRICE_OF_A_PARAMETER * parameters)
    return max(earned * _share_by_size(peptides, _HALF_TRUST), baseline.belief * _EARNED_TRUST)


def _engine_direction(design: Design, rows: np.ndarray) -> np.ndarray:
    """Return the weights that give the engine's score. If it is left out, the best single feature takes its place."""
    axes = np.eye(design.matrix.shape[1], dtype=np.float32)[:-1]
    if ENGINE_SCORE in design.layout.scalings:
        return axes[0].astype(float)  # it, or its logarithm, is always the first feature

    def accepted(direction: np.ndarray) -> int:
        return len(confident_targets(design.candidates, design.matrix @ direction, rows, _TRAINING_FDRS[1]))

    return max([*axes, *-axes], key=accepted).astype(float)


def _positives(candidates: Candidates, scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Find the confident targets at the strictest training FDR that gives enough of them."""
    for fdr in _TRAINING_FDRS[:-1]:
        positives = confident_targets(candidates, scores, rows, fdr)
        if len(positives) >= _WANTED_POSITIVES:
            return positives
    return confident_targets(candidates, scores, rows, _TRAINING_FDRS[-1])


def _self_train(design: Design, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Improve the weights by fitting an SVM to their own confident targets against the decoys.

    Each round's weights choose the next round's targets. Features of a weak family keep the weight 0.
    """
    strong = np.flatnonzero([not weak_family(name) for name in (*design.layout.scalings, "intercept")])
    matrix = design.matrix if len(strong) == len(weights) else design.matrix[:, strong]
    all_weights = np.zeros(len(weights))
    weights = weights[strong]
    decoys = rows[design.candidates.is_decoy[rows]]
    for _ in range(_SVM_ROUNDS):
        positives = _positives(design.candidates, matrix @ weights.astype(np.float32), rows)
        if len(positives) < _FEWEST_POSITIVES or not len(decoys):
            break
        positives, negatives = (side[:: len(side) // _MOST_EXAMPLES + 1] for side in (positives, decoys))
        costs = np.repeat([_POSITIVE_COST, _NEGATIVE_COST], [len(positives), len(negatives)])
        weights = fit_svm(np.concatenate([matrix[positives], -matrix[negatives]]), costs, weights, _SVM_TOLERANCE)
    all_weights[strong] = weights
    return all_weights


def _typical_of_decoys(calibrated: np.ndarray) -> np.ndarray:
    """Average each calibrated feature over the decoys that have it, as its fill value where a run cannot be calibrated.

    Zero would mean "as good as a confident peptide", and lift every hit of a blank run.
    """
    return np.nansum(calibrated, axis=0, dtype=float) / np.maximum(np.isfinite(calibrated).sum(axis=0), 1)


def _share_by_size(peptides: int, half: int) -> float:
    """Rise from 0 towards 1 with the number of confident peptides, passing one half at ``half``.

    Example:
        >>> [_share_by_size(peptides, half=40) for peptides in (20, 40, 120)]
        [0.2, 0.5, 0.9]
    """
    return peptides**2 / (peptides**2 + half**2)


def _share_beyond(gain: float, price: float) -> float:
    """Rise from 0 towards 1 as a gain outgrows its price.

    Example:
        >>> [_share_beyond(gain, price=5) for gain in (4, 10, 50)]
        [0.0, 0.75, 0.99]
    """
    return 1 - (price / gain) ** 2 if gain > price else 0.0


METHOD = Method(
    train,
    top_ranks=CALIBRATED_MODEL.top_ranks,
    unspecific_ranks=_UNSPECIFIC_RANKS,
    most_rows=_MOST_ROWS,
    takes_teacher=True,
)
