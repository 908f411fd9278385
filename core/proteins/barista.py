"""Barista (Spivak et al. 2012): a PSM score trained directly for ranking proteins.

A PSM scores f(x), linear or a small tanh network; a peptide scores as its best PSM; and a protein group R scores

    F(R) = sum of its peptides' scores / N ** alpha          (equation 1)

N is the protein's number of peptides, since a long protein collects more chance matches. With y = +1 for a target
group and -1 for a decoy, training minimises the hinge loss max(0, 1 - y (F - b)) over f and the threshold b, by
stochastic gradient descent. A *link* is one peptide of one group.

This variant starts from f = about -log10(PEP). docs/proteins.md says where else it departs from the original, and why.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ...schemas.errors import TooWeakError
from ...schemas.options import Barista
from ...schemas.ragged import offsets_within
from ..hashing import mix
from .grouping import Groups, connected_components

_FOLDS = 3  # as for Percolator's PSMs
_FEWEST_GROUPS = 20  # of each label, in every training fold; a round floor
_FEWEST_OWN_PEPTIDES = 2  # one can be a chance match; with no rule, 2.6% of simulated groups are false at 1%

# The inputs and the starting weights, set by hand so that a peptide scores about -log10(PEP). After rescoring they
# all but decide the result: untrained, four real sets give within 1% as many groups (docs/proteins.md, "Comparison").
_SUREST = 6  # as -log10(PEP); smaller PEPs are extrapolated, not counted
_EVIDENCE_UNIT = 2  # the first input is -log10(PEP) over this, so 1 at a PEP of 1%; a linear score starts by undoing it
_OTHER_FEATURES = 0.2  # their scale beside the PEP, which has weighed them already
_START_SLOPES = (0.3, 0.9)  # of the hidden units on the first input, spread so that they saturate one after another
_START_CEILING = 4.5  # the sum of their output weights, which is the most that one peptide can score
_START_NOISE = 0.1  # about the length of a unit's random weights on all other inputs
_START_THRESHOLD = 2.0  # about what one peptide with a PEP of 1% scores

# The descent. Round choices: more or larger steps move further from the start, and fit more noise.
_BATCH = 32  # of each label; the original takes one protein a step, which is slow in NumPy
_STEPS = 600
_RATE = 0.1  # at first
_RATE_STEPS = 100  # after t steps the rate is divided by sqrt(1 + t / this)
_DECOY_COST = 5  # the boundary should lie among the best decoys, where lists are cut, and not in their middle
_PULL_TO_START = 0.05  # a penalty on leaving the start, since a few hundred decoy groups cannot settle every weight


def network_inputs(matrix: np.ndarray, peps: np.ndarray) -> np.ndarray:
    """Make the network's inputs: -log10(PEP) of each PSM, the design matrix's features scaled down, and its constant.

    The first is near 0 for every wrong hit, however poor, so wrong peptides do not drag a right protein down.
    """
    evidence = np.minimum(-np.log10(peps), _SUREST) / _EVIDENCE_UNIT
    return np.column_stack([evidence, matrix[:, :-1] * _OTHER_FEATURES, matrix[:, -1]]).astype(np.float32)


@dataclass(frozen=True)
class Network:
    """All weights in one vector: each hidden unit's, then the output's with its bias. Features end in a constant."""

    inputs: int
    hidden: int  # 0 for a linear score

    @property
    def size(self) -> int:
        return self.hidden * (self.inputs + 1) + 1 if self.hidden else self.inputs

    @property
    def _output(self) -> slice:
        """Where the output's weights on the hidden units are."""
        return slice(-self.hidden - 1, -1)

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """Draw weights under which a PSM scores by its first feature, and little else."""
        weights = rng.normal(0, _START_NOISE / np.sqrt(self.inputs), self.size)
        if not self.hidden:
            weights[0] = _EVIDENCE_UNIT
            return weights
        weights[: self.hidden] = np.linspace(*_START_SLOPES, self.hidden)
        weights[self._output] = _START_CEILING / self.hidden
        return weights

    def _activations(self, weights: np.ndarray, features: np.ndarray) -> np.ndarray:
        return np.tanh(features @ weights[: self._output.start].reshape(self.inputs, self.hidden))

    def scores(self, weights: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Score each row of features."""
        if not self.hidden:
            return features @ weights
        return self._activations(weights, features) @ weights[self._output] + weights[-1]

    def gradient(self, weights: np.ndarray, features: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Compute the gradient of the sum of each row's score times its factor."""
        if not self.hidden:
            return factors @ features
        active = self._activations(weights, features)
        inner = features.T @ (factors[:, None] * (1 - active**2) * weights[self._output])
        return np.concatenate([inner.ravel(), factors @ active, [factors.sum()]])


@dataclass(frozen=True)
class Examples:
    """What a training task ranks: protein groups, each with its peptides, each with its PSMs.

    In the second task of multi-task training, every example is a single peptide.
    """

    features: np.ndarray  # of the PSMs, sorted by peptide
    psm_counts: np.ndarray  # by peptide
    psm_starts: np.ndarray
    peptides: np.ndarray  # of all examples, end to end
    peptide_counts: np.ndarray  # by example
    peptide_starts: np.ndarray
    divisors: np.ndarray  # N ** alpha
    labels: np.ndarray  # +1 or -1

    @classmethod
    def of(
        cls,
        features: np.ndarray,
        psm_peptides: np.ndarray,
        peptides: np.ndarray,
        owners: np.ndarray,
        divisors: np.ndarray,
        labels: np.ndarray,
    ) -> "Examples":
        """Index the PSMs by peptide, and the peptides by example. ``psm_peptides`` and ``owners`` must be sorted."""
        psms = np.bincount(psm_peptides)
        counts = np.bincount(owners, minlength=len(labels))
        return cls(
            features, psms, np.cumsum(psms) - psms, peptides, counts, np.cumsum(counts) - counts, divisors, labels
        )

    def forward(
        self, network: Network, weights: np.ndarray, chosen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Score the chosen examples by equation 1.

        Also returns each of their peptides' score and best PSM's features.
        """
        counts = self.peptide_counts[chosen]
        peptides = self.peptides[np.repeat(self.peptide_starts[chosen], counts) + offsets_within(counts)]
        sizes = self.psm_counts[peptides]
        features = self.features[np.repeat(self.psm_starts[peptides], sizes) + offsets_within(sizes)]
        scores = network.scores(weights, features)
        starts = np.cumsum(sizes) - sizes
        best = np.maximum.reduceat(scores, starts)
        rows = np.maximum.reduceat(np.where(scores == np.repeat(best, sizes), np.arange(len(scores)), 0), starts)
        return np.add.reduceat(best, np.cumsum(counts) - counts) / self.divisors[chosen], best, features[rows]

    def loss_and_gradient(
        self, network: Network, weights: np.ndarray, threshold: float, chosen: np.ndarray
    ) -> tuple[float, np.ndarray, float]:
        """Compute the weighted hinge loss of the chosen examples, and its gradients by weights and threshold."""
        totals, _, features = self.forward(network, weights, chosen)
        labels = self.labels[chosen]
        costs = np.where(labels < 0, _DECOY_COST, 1.0)
        costs /= costs.sum()
        losses = np.maximum(0, 1 - labels * (totals - threshold))
        slopes = np.where(losses > 0, -labels, 0) * costs
        factors = np.repeat(slopes / self.divisors[chosen], self.peptide_counts[chosen])
        return float(losses @ costs), network.gradient(weights, features, factors), float(-slopes.sum())


def _descend(
    network: Network, tasks: list[tuple[Examples, np.ndarray]], rng: "np.random.Generator"
) -> tuple[np.ndarray, np.ndarray]:
    """Train on small batches from each task in turn.

    Returns the weights and each task's threshold, as their means over the second half of the steps. With a threshold
    of its own, a wrong peptide can score 0 and need not drag its protein down.
    """
    start = network.start(rng)
    weights = start.copy()
    thresholds = np.full(len(tasks), _START_THRESHOLD)
    sides = [[usable[examples.labels[usable] == label] for label in (1, -1)] for examples, usable in tasks]
    history = []
    for step in range(_STEPS):
        rate = _RATE / np.sqrt(1 + step / _RATE_STEPS)
        for task, (examples, _) in enumerate(tasks):
            batch = np.concatenate([side[rng.integers(len(side), size=_BATCH)] for side in sides[task]])
            _, by_weights, by_threshold = examples.loss_and_gradient(network, weights, thresholds[task], batch)
            weights = weights - rate * (by_weights + _PULL_TO_START * (weights - start))
            thresholds[task] -= rate * by_threshold
        history.append(np.r_[weights, thresholds])
    mean = np.mean(history[_STEPS // 2 :], axis=0)
    return mean[: network.size], mean[network.size :]


def assign_components(groups: Groups, seed: int) -> np.ndarray:
    """Choose a fold for each group, so that no peptide is on both sides of a split.

    Groups that a chain of shared peptides connects go together. The largest such sets go first, each to the emptiest
    fold.
    """
    components = connected_components(groups)
    sizes = np.bincount(components)
    folds = np.zeros(len(groups), np.int64)
    loads = [0] * _FOLDS
    roots = np.flatnonzero(sizes)
    for root in roots[np.lexsort((mix(roots, seed), -sizes[roots]))].tolist():
        folds[root] = fold = loads.index(min(loads))
        loads[fold] += int(sizes[root])
    return folds[components]


def of_best_group(links: pl.DataFrame, scores: np.ndarray) -> np.ndarray:
    """Tell for each link whether its group is the best of those that have its peptide."""
    ranked = links.with_row_index().with_columns(total=scores[links["protein_group"]])
    ranked = ranked.sort(["total", "protein_group"], descending=[True, False])
    return ranked.select("index", pl.col("peptide").is_first_distinct()).sort("index")["peptide"].to_numpy()


def stands_alone(groups: Groups, confident: np.ndarray) -> np.ndarray:
    """Tell whether each group has enough confident peptides of its own to be credited with shared ones too.

    One chance match would otherwise lift an absent homologue by all that it shares, which no decoy can imitate.
    """
    own = groups.links.filter("unique", confident[groups.links["peptide"]])
    return np.bincount(own["protein_group"], minlength=len(groups)) >= _FEWEST_OWN_PEPTIDES


class Trained(NamedTuple):
    """What the networks give for the groups and PSMs that each held out. Every fold has its threshold at 0.

    Attributes:
        terms: For each link of a group to a peptide, its term in equation 1.
        thresholds: For each group, that of its fold.
        link_scores: The same links' scores, before they are divided by the protein's size.
        psm_scores: With multi-task training; otherwise None.
    """

    terms: np.ndarray
    thresholds: np.ndarray
    link_scores: np.ndarray
    psm_scores: np.ndarray | None

    def group_scores(self, groups: Groups, counted: np.ndarray) -> np.ndarray:
        """Add up the links that count. A group with none gets NaN."""
        owners = groups.links["protein_group"].to_numpy()[counted]
        sums = np.bincount(owners, self.terms[counted], len(groups)) - self.thresholds
        return np.where(np.bincount(owners, minlength=len(groups)) > 0, sums, np.nan)


def counted_links(groups: Groups, trained: Trained, confident: np.ndarray, settings: Barista) -> np.ndarray:
    """Tell for each link whether its peptide counts for its group, by the chosen treatment of shared peptides."""
    every = np.ones(len(groups.links), bool)
    if settings.non_parsimonious:
        return every
    may_borrow = stands_alone(groups, confident)
    borrows = may_borrow[groups.links["protein_group"]]
    if settings.parsimonious:
        borrows &= of_best_group(groups.links, np.where(may_borrow, trained.group_scores(groups, every), -np.inf))
    return groups.links["unique"].to_numpy() | borrows


def train(
    groups: Groups,
    features: np.ndarray,
    psm_peptides: np.ndarray,
    predicted: np.ndarray | None,
    settings: Barista,
    seed: int,
) -> Trained:
    """Train a network for each fold, and score each group with the one that did not see it.

    Raises `TooWeakError` if a fold would have too few target or decoy groups to train on.

    Args:
        groups: The protein groups.
        features: From `network_inputs`, a row for each PSM, sorted by peptide.
        psm_peptides: The peptide of each of those rows.
        predicted: N for each group; with None, N is the number of its observed peptides.
        settings: The network's size, alpha, and whether peptides are a second task.
        seed: For the folds, the start and the batches.
    """
    peptides = groups.links["peptide"].to_numpy()
    owners = groups.links["protein_group"].to_numpy()
    labels = np.where(groups.is_decoy, -1.0, 1.0)
    folds = assign_components(groups, seed)
    if any(np.count_nonzero(labels[folds != fold] == y) < _FEWEST_GROUPS for fold in range(_FOLDS) for y in (1, -1)):
        raise TooWeakError
    divisors = np.maximum(np.bincount(owners) if predicted is None else predicted, 1) ** settings.alpha
    divisors /= np.median(divisors[groups.is_decoy])  # one constant, so that the start suits any N
    proteins = Examples.of(features, psm_peptides, peptides, owners, divisors, labels)
    distinct, first = np.unique(peptides, return_index=True)
    alone = Examples.of(
        features, psm_peptides, distinct, np.arange(len(distinct)), np.ones(len(distinct)), labels[owners[first]]
    )
    peptide_folds = np.arange(psm_peptides.max() + 1) % _FOLDS  # no network trains on a peptide without a group
    peptide_folds[peptides] = folds[owners]
    network = Network(features.shape[1], settings.hidden_units)
    terms, thresholds, psm_scores = np.zeros(len(owners)), np.zeros(len(groups)), np.zeros(len(features))

    for fold in range(_FOLDS):  # the batches are too small for threads to help
        tasks = [(proteins, np.flatnonzero(folds != fold))]
        if settings.multitask:
            tasks.append((alone, np.flatnonzero(folds[owners[first]] != fold)))
        weights, limits = _descend(network, tasks, np.random.default_rng([seed % 2**32, fold]))
        if (is_held_out := folds == fold).any():
            terms[is_held_out[owners]] = proteins.forward(network, weights, np.flatnonzero(is_held_out))[1]
            thresholds[is_held_out] = limits[0]
        rows = peptide_folds[psm_peptides] == fold
        psm_scores[rows] = network.scores(weights, features[rows]) - limits[-1]
    return Trained(terms / divisors[owners], thresholds, terms, psm_scores if settings.multitask else None)
