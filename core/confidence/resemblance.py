"""Test the one assumption behind every q-value: wrong targets look like decoys.

With r decoys per target, any region of the features that holds D decoys then holds about D / r wrong targets, and right
ones come on top. It can fail in two ways:

- An excess: the region holds more decoys than its targets allow. Right hits cannot explain that.
- A mark: next to no decoy is in the region, but targets are, although they score as badly as decoys do.

The gate asks this of every feature, and the audit of the finished scores.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from .balance import CLEAR_DEVIATIONS, surprise
from .ranges import Ranges

_SEARCHED_DEVIATIONS = 5.0  # for the best of many thousands of regions, where chance reaches 4
_SCORE_DEVIATIONS = 4.5  # for the best of one score's hundreds of ranges
_EXCESS_OF_A_FEATURE = 1.5  # real decoys differ a little from real targets in their features, and large data shows it
_EXCESS_OF_A_SCORE = 1.1  # and real decoy databases differ from their targets by a few per cent in size
_MARKED_PER_DECOY = 10  # honest features of real searches reach 4, since some low targets are right
_COMMON_VALUE = 0.03  # of the low targets; this bounds the values to test at 33 a feature
_STRAY_DECOYS = 0.005  # the share of the decoys that may lie beyond the edge of their values, as outliers


class Leak(NamedTuple):
    """How some values tell decoys from wrong targets.

    Attributes:
        share: Of the decoys that are in excess, or of the low targets that are marked.
        deviations: How clear that is, in standard deviations.
        decoys: Those in the region.
        targets: Those in the region; for a mark, the low ones only.
    """

    kind: Literal["excess", "mark"]
    share: float
    deviations: float
    decoys: int
    targets: int


class Comparison:
    """One hit of each peptide, since the spectra of one peptide tend to make the same wrong match.

    The *low* hits are those that the engine scores no better than its median decoy. Few of them are right.
    """

    def __init__(
        self, is_decoy: np.ndarray, engine_scores: np.ndarray, peptides: np.ndarray, decoy_ratio: float
    ) -> None:
        self._rows = np.flatnonzero(pl.Series(peptides).is_first_distinct())
        self._is_decoy = is_decoy = is_decoy[self._rows]
        self._can_compare = is_decoy.any() and not is_decoy.all()
        self.decoy_ratio = decoy_ratio
        if not self._can_compare:
            return
        scores = engine_scores[self._rows]
        self._is_low = scores <= np.median(scores[is_decoy])
        self._is_low_target = self._is_low & ~is_decoy
        self._sides = (self._is_low_target, ~self._is_low & ~is_decoy, is_decoy)
        # A larger decoy database puts more decoys into every region alike, which is not the fault of any one feature.
        worse = is_decoy[scores <= np.median(scores)]
        self.decoy_ratio = max(decoy_ratio, np.count_nonzero(worse) / max(np.count_nonzero(~worse), 1))

    def leak_of_feature(self, values: np.ndarray) -> Leak | None:
        """Test a feature, which has a value or NaN for every hit."""
        return self._leak(values, _EXCESS_OF_A_FEATURE, _SEARCHED_DEVIATIONS)

    def leak_of_score(self, values: np.ndarray) -> Leak | None:
        """Test a score. This tests jointly all features that it was learned from."""
        return self._leak(values, _EXCESS_OF_A_SCORE, _SCORE_DEVIATIONS)

    def joint_mark(self, columns: Mapping[str, np.ndarray]) -> tuple[str, str] | None:
        """Name two features whose values mark targets only together, as "found by one engine" and "by the other" do.

        Each of the two values is common among decoys, and yet they avoid having both. No right hit can cause that.
        """
        if not self._can_compare or len(columns) < 2:
            return None
        regions = {name: self._common_values(values[self._rows]) for name, values in columns.items()}
        names = [name for name, own in regions.items() if not self._clearest_mark(own) for _ in own.T]
        if not names:
            return None
        inside = np.hstack([regions[name] for name in dict.fromkeys(names)]).astype(np.float32)
        low, other, decoys = (inside[side].T @ inside[side] for side in self._sides)
        by_chance = np.outer(decoys.diagonal(), decoys.diagonal()) / np.count_nonzero(self._is_decoy)
        avoided = np.argwhere((decoys * _MARKED_PER_DECOY < by_chance) & (low > 0))
        deviations = self._mark_deviations(*(counts[*avoided.T] for counts in (low, other, decoys)))
        if deviations.max(initial=0) <= _SEARCHED_DEVIATIONS:
            return None
        first, second = avoided[deviations.argmax()]
        return names[first], names[second]

    def _leak(self, values: np.ndarray, least_excess: float, least_deviations: float) -> Leak | None:
        if not self._can_compare:
            return None
        values = values[self._rows].astype(float)
        # Among all hits, right targets can hide an excess.
        excesses = (self._excess(values, rows, least_excess, least_deviations) for rows in (self._is_low, slice(None)))
        if excess := max(filter(None, excesses), key=lambda leak: leak.share, default=None):
            return excess
        return self._clearest_mark(np.hstack([self._common_values(values), self._unexplained_tails(values)]))

    def _excess(
        self, values: np.ndarray, rows: np.ndarray | slice, least_excess: float, least_deviations: float
    ) -> Leak | None:
        """Find the range with the largest clear excess of decoys, D - r T."""
        decoys, targets = Ranges.of(values[rows], self._is_decoy[rows])
        allowed = self.decoy_ratio * targets
        deviations = surprise(decoys, targets, self.decoy_ratio)
        excess = np.where((deviations > least_deviations) & (decoys > least_excess * allowed), decoys - allowed, 0)
        at = excess.argmax()
        if not excess[at]:
            return None
        share = excess[at] / np.count_nonzero(self._is_decoy[rows])
        return Leak("excess", float(share), float(deviations[at]), int(decoys[at]), int(targets[at]))

    def _common_values(self, values: np.ndarray) -> np.ndarray:
        """Make a region, as a column of flags, of each value that low targets share, and of all but the commonest."""
        values = np.nan_to_num(values.astype(float), nan=np.inf)
        levels, uses = np.unique(values[self._is_low_target], return_counts=True)
        common = levels[np.argsort(-uses, kind="stable")[: np.sum((uses > 1) & (uses >= _COMMON_VALUE * uses.sum()))]]
        return np.hstack([values[:, None] == common, values[:, None] != common[:1]])

    def _unexplained_tails(self, values: np.ndarray) -> np.ndarray:
        """Make a region of the values beyond the decoys' at each end, unless right hits explain its low targets.

        A good feature has such a tail too. If a share p of the other right hits is in it, its n low targets imply n / p
        right ones among the low. That must not be more than the low targets less the low decoys.
        """
        known = np.sort(values[self._is_decoy & ~np.isnan(values)])
        if not len(known):
            return np.empty((len(values), 0), bool)
        strays = int(_STRAY_DECOYS * len(known))
        tails = np.column_stack([values < known[strays], values > known[-1 - strays]])
        right = np.where(self._is_decoy, -1 / self.decoy_ratio, 1.0)
        other_right = max(right[~self._is_low].sum(), 1)
        permitted = right[self._is_low].sum() + CLEAR_DEVIATIONS * np.linalg.norm(right[self._is_low])
        share = np.minimum(tails[self._sides[1]].sum(axis=0) / other_right, 1)
        return tails[:, tails[self._is_low_target].sum(axis=0) > share * permitted]

    def _clearest_mark(self, regions: np.ndarray) -> Leak | None:
        targets, other, decoys = (np.count_nonzero(regions[side], axis=0) for side in self._sides)
        deviations = self._mark_deviations(targets, other, decoys)
        if deviations.max(initial=0) <= CLEAR_DEVIATIONS:
            return None
        at = deviations.argmax()
        share = targets[at] / np.count_nonzero(self._is_low_target)
        return Leak("mark", float(share), float(deviations[at]), int(decoys[at]), int(targets[at]))

    def _mark_deviations(self, low: np.ndarray, other: np.ndarray, decoys: np.ndarray) -> np.ndarray:
        """Measure how far each region's low targets outnumber its decoys; 0 unless they do so tenfold."""
        # Half of the wrong targets are not low. A region without those, as of very short peptides, stays low.
        targets = np.minimum(low, other)
        ratio = np.count_nonzero(self._is_decoy) / max(np.count_nonzero(self._is_low_target), 1)
        return np.where(ratio * targets > _MARKED_PER_DECOY * decoys, surprise(decoys, targets, ratio), 0)
