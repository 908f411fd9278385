"""Barista (Spivak et al. 2012): a PSM score trained directly for ranking proteins.

A PSM scores f(x), linear or a small tanh network; a peptide scores as its best PSM; a protein group R scores
``F(R) = sum of its peptides' scores / N ** alpha``. Training minimises the hinge loss max(0, 1 - y F) by stochastic
gradient descent. Unlike the original, each group is scored by a model that saw neither it nor any group that it
shares peptides with.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...schemas.errors import TooWeakError
from ...schemas.options import Barista
from ...schemas.ragged import offsets_within
from ..hashing import mix
from .grouping import Groups, connected_components

_FOLDS = 3
_BATCH = 64  # the original takes one protein a step; a batch is as good and far quicker in NumPy
_STEPS = 2_000  # about 20 passes over 6,000 groups, as many as the original makes
_RATE = 0.1
_FEWEST_OWN_PEPTIDES = 2  # one can be a chance match
_FEWEST_GROUPS = 20  # of each label, in every training fold


@dataclass(frozen=True)
class Network:
    """All weights in one vector: each hidden unit's, then the output's with its bias. Features end in a constant."""

    inputs: int
    hidden: int  # 0 for a linear score

    @property
    def size(self) -> int:
        return self.hidden * (self.inputs + 1) + 1 if self.hidden else self.inputs

    def _activations(self, weights: np.ndarray, features: np.ndarray) -> np.ndarray:
        return np.tanh(features @ weights[: -self.hidden - 1].reshape(self.inputs, self.hidden))

    def scores(self, weights: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Score each row of features."""
        if not self.hidden:
            return features @ weights
        return self._activations(weights, features) @ weights[-self.hidden - 1 : -1] + weights[-1]

    def gradient(self, weights: np.ndarray, features: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Compute the gradient of the sum of each row's score times its factor."""
        if not self.hidden:
            return factors @ features
        active = self._activations(weights, features)
        inner = features.T @ (factors[:, None] * (1 - active**2) * weights[-self.hidden - 1 : -1])
        return np.concatenate([inner.ravel(), factors @ active, [factors.sum()]])


@dataclass(frozen=True)
class Examples:
    """Things to rank, each with some peptides, each with some PSMs. A peptide is an example with itself alone."""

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

    def loss_and_gradient(self, network: Network, weights: np.ndarray, chosen: np.ndarray) -> tuple[float, np.ndarray]:
        """Compute the mean hinge loss of the chosen examples, and its gradient."""
        totals, _, features = self.forward(network, weights, chosen)
        losses = np.maximum(0, 1 - self.labels[chosen] * totals)
        factors = np.where(losses > 0, -self.labels[chosen], 0) / self.divisors[chosen] / len(chosen)
        return float(losses.mean()), network.gradient(
            weights, features, np.repeat(factors, self.peptide_counts[chosen])
        )


def _descend(network: Network, tasks: list[tuple[Examples, np.ndarray]], rng: "np.random.Generator") -> np.ndarray:
    """Train on small batches from each task in turn, and return the mean weights of the second half of the steps."""
    weights = rng.normal(0, 0.3 / np.sqrt(network.inputs), network.size)
    mean = np.zeros(network.size)
    for step in range(_STEPS):
        for examples, usable in tasks:
            batch = usable[rng.integers(len(usable), size=_BATCH)]
            weights -= _RATE / np.sqrt(1 + step / 100) * examples.loss_and_gradient(network, weights, batch)[1]
        if step >= _STEPS // 2:
            mean += weights
    return mean / (_STEPS - _STEPS // 2)


def assign_components(groups: Groups, seed: int) -> np.ndarray:
    """Choose a fold for each group.

    Connected groups stay together; the largest components are dealt first, for balance.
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


def parsimonious_scores(
    links: pl.DataFrame, scores: np.ndarray, divisors: np.ndarray, exempt: np.ndarray
) -> np.ndarray:
    """Score groups again, with each peptide counted only for its best group or an exempt one; NaN for a group left with
    none.
    """
    ranked = links.with_columns(total=scores[links["group"]]).sort(["total", "group"], descending=[True, False])
    kept = ranked.filter(ranked["peptide"].is_first_distinct().to_numpy() | exempt[ranked["group"]])
    sums = np.bincount(kept["group"], kept["score"], len(scores))
    return np.where(np.bincount(kept["group"], minlength=len(scores)) > 0, sums / divisors, np.nan)


def stands_alone(groups: Groups, confident: np.ndarray) -> np.ndarray:
    """Tell whether each group has enough confident peptides of its own to be credited with a better group's too.

    One chance match would otherwise lift an absent homologue by all that it shares, which no decoy can imitate.
    """
    own = groups.links.filter("unique", confident[groups.links["peptide"]])
    return np.bincount(own["group"], minlength=len(groups)) >= _FEWEST_OWN_PEPTIDES


def score_groups(
    groups: Groups,
    features: np.ndarray,
    psm_peptides: np.ndarray,
    confident: np.ndarray,
    predicted: np.ndarray | None,
    settings: Barista,
    seed: int,
) -> np.ndarray:
    """Compute F for every group. ``predicted`` is N by group; without it, N is the number of observed peptides."""
    peptides = groups.links["peptide"].to_numpy()
    owners = groups.links["group"].to_numpy()
    labels = np.where(groups.is_decoy, -1.0, 1.0)
    divisors = np.maximum(np.bincount(owners) if predicted is None else predicted, 1) ** settings.alpha
    proteins = Examples.of(features, psm_peptides, peptides, owners, divisors, labels)
    distinct, first = np.unique(peptides, return_index=True)
    alone = Examples.of(
        features, psm_peptides, distinct, np.arange(len(distinct)), np.ones(len(distinct)), labels[owners[first]]
    )
    network = Network(features.shape[1], settings.hidden_units)
    folds = assign_components(groups, seed)
    scores = np.zeros(len(groups))
    link_scores = np.zeros(len(owners))

    for fold in range(_FOLDS):  # the batches are too small for threads to help
        training = folds != fold
        held_out = np.flatnonzero(folds == fold)
        if min(np.count_nonzero(labels[training] == label) for label in (1, -1)) < _FEWEST_GROUPS:
            raise TooWeakError
        tasks = [(proteins, np.flatnonzero(training))]
        if settings.multitask:
            tasks.append((alone, np.flatnonzero(training[owners[first]])))
        weights = _descend(network, tasks, np.random.default_rng([seed % 2**32, fold]))
        if len(held_out):
            scores[held_out], link_scores[folds[owners] == fold], _ = proteins.forward(network, weights, held_out)

    exempt = stands_alone(groups, confident) & (not settings.parsimonious)
    return parsimonious_scores(groups.links.with_columns(score=link_scores), scores, divisors, exempt)
