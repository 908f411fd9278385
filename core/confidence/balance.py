"""The balance test: the worst hits are nearly all wrong, so they hold decoys and targets as the databases do.

The same test judges a whole search, each of its runs or groups, its protein groups, and a guess at the decoy ratio.
"""

from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ...schemas.results import SPECTRUM_KEY

CLEAR_DEVIATIONS = 4.0  # chance reaches this once in 30,000 tests, and a run makes some hundreds
_TOLERANCE = 1.6  # a factor, or 38 to 62% decoys: some of the worst hits are right, and databases differ a little
_GROWTH_OF_RIGHT_HITS = 2  # from the worst hits to the next four tenths of the decoys; wrong ones have 0.8
_WORST, _POOR = 0.5, 0.9  # the quantiles of the decoys that bound the worst hits, and the next four tenths
_FEWEST_WORST = 50  # it takes so many to tell one decoy per target from two


def surprise(decoys: ArrayLike, targets: ArrayLike, decoy_ratio: float) -> np.ndarray:
    """Measure in standard deviations how far counts are from this many decoys per target, in either direction.

    This is the root of the G statistic, 2 sum(seen ln(seen / expected)), which holds for small counts too.

    Example:
        >>> surprise([50, 40, 0], [50, 60, 12], 1).round(1).tolist()
        [0.0, 2.0, 4.1]
    """
    seen = np.array([decoys, targets], float)
    each_target = np.maximum(seen.sum(axis=0), 1) / (1 + decoy_ratio)
    expected = np.array([decoy_ratio * each_target, each_target])
    return np.sqrt(np.maximum(2 * (seen * np.log(np.maximum(seen, 1) / expected)).sum(axis=0), 0))


class Counts(NamedTuple):
    """The decoys and targets among some hits that should be wrong."""

    decoys: int
    targets: int

    @classmethod
    def of(cls, is_decoy: pl.Series) -> "Counts":
        """Count the two labels."""
        return cls(int(is_decoy.sum()), int((~is_decoy).sum()))

    @property
    def decoy_share(self) -> float:
        return self.decoys / max(self.decoys + self.targets, 1)

    def imbalance(self, decoy_ratio: float, deviations: float = CLEAR_DEVIATIONS) -> Literal["few", "many", ""]:
        """Tell whether the decoys are clearly too few for this many decoys per target, or too many.

        Example:
            >>> Counts(decoys=45, targets=55).imbalance(1), Counts(decoys=20, targets=80).imbalance(1)
            ('', 'few')
        """
        expected = decoy_ratio * self.targets
        if surprise(self.decoys, self.targets, decoy_ratio) <= deviations:
            return ""
        return "few" if self.decoys * _TOLERANCE < expected else "many" if self.decoys > _TOLERANCE * expected else ""


class Balance(NamedTuple):
    """The worst hits of a search, or of a part of one.

    Attributes:
        worst: Those that score no better than the median decoy.
        may_be_right: Whether those targets may be mostly right, as in a filtered list.
    """

    worst: Counts
    may_be_right: bool


def balances(hits: pl.DataFrame, column: str) -> dict[str, Balance]:
    """Count the worst hits for each value of a column, by the quantiles of all decoys.

    The hits need a ``score``, ``is_decoy`` and a ``peptide_key``. A peptide counts once, so that one background ion
    cannot outweigh the rest.
    """
    decoy_scores = hits.filter("is_decoy")["score"]
    if decoy_scores.is_empty():
        return {}
    median, high = np.quantile(decoy_scores, [_WORST, _POOR])
    score, is_decoy, peptide = pl.col("score"), pl.col("is_decoy"), pl.col("peptide_key")
    counts = (
        hits.filter(score <= high)
        .group_by(pl.col(column).cast(pl.String))
        .agg(
            decoys=peptide.filter(score <= median, is_decoy).n_unique(),
            targets=peptide.filter(score <= median, ~is_decoy).n_unique(),
            better=peptide.filter(score > median, ~is_decoy).n_unique(),
        )
    )
    # Wrong targets are spread as decoys are, while right ones grow with the score. Few decoys place the limits poorly,
    # so the bar is lowered by two standard errors of a count of half of them.
    growth = _GROWTH_OF_RIGHT_HITS / (1 + 2 / np.sqrt(len(decoy_scores) / 2))
    return {
        name: Balance(Counts(decoys, targets), may_be_right=better > growth * targets)
        for name, decoys, targets, better in sorted(counts.rows())
    }


def short_of_decoys(hits: pl.DataFrame, column: str, decoy_ratio: float) -> list[str]:
    """Name the runs or groups, by this column of the hits, whose wrong targets lack their decoys."""
    if hits[column].n_unique() < 2:
        return []
    return [
        name
        for name, balance in balances(hits, column).items()
        if balance.worst.imbalance(decoy_ratio) == "few" and not balance.may_be_right
    ]


def worst_of_search(psms: pl.DataFrame) -> Counts:
    """Count the top hits of the worst tenth of the spectra, which needs no trust in the labels that it is to check."""
    score = pl.col("engine_score")
    top = psms.select(*SPECTRUM_KEY, score, "is_decoy").filter(score == score.max().over(SPECTRUM_KEY))
    count = max(_FEWEST_WORST, len(top) // 10)
    return Counts.of(top.filter(score <= score.bottom_k(count).max())["is_decoy"])
