"""The gate: the one test that every column passes before a learner or a fitted feature may use it.

A column must not tell decoys from wrong targets. A learner would use it to lift wrong targets over the decoys that are
there to count them. Two kinds are found, both among the winners by the engine's score:

- A range of values holds far more decoys than its targets allow (`core.confidence.ranges`).
- A mark is on no decoy, but on some of the targets that score as badly as decoys do.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ..candidates import Candidates
from ..confidence.ranges import Ranges, allowed_ratio, count_repeats

_MOST_HITS = 10_000  # enough to find any leak that matters, in a millisecond

_CLEAR_DEVIATIONS = 5  # dozens of columns and hundreds of ranges are tested
_CLEAR_EXCESS = 1.5  # real decoys differ a little from real targets, and large data shows it

_STRAY_DECOYS = 0.005  # the share of the decoys that may carry a mark all the same
_FEWEST_DECOYS = 100  # distinct peptides; fewer lack many values by chance
_FEWEST_MARKED = 8  # distinct peptides among the low targets, where there is a decoy for each
_FEWEST_FOR_SOFT_MARK = 20  # in small data, right hits with a poor engine score can pass for one
_LEAST_MARKED_SHARE = 0.03  # of the low targets; about as many can be right despite their score
_MARKED_PER_STRAY = 8
_RARE_AMONG_DECOYS = 0.05  # a flag that this many decoys carry is still tested, on the very lowest hits
_FLAGGED_PER_DECOY = 3
_CLEAR_FLAG_DEVIATIONS = 4
_SHARP_EDGE = 0.1  # with this share of the decoys at their last value, a column is a flag or a count
_AS_COMMON = 0.5  # a true sign of a right hit is far rarer among low targets than among high ones
_HIGH_QUANTILE = 0.95  # of the decoys' scores
_HIGH_TARGETS_PER_DECOY = 4  # with fewer, the engine's score does not tell which targets are wrong

_NOTABLE_EXCESS = 0.15  # less is routine: a reversed peptide can start with a proline, a tryptic one cannot


class Leak(NamedTuple):
    """How a column tells decoys from wrong targets.

    Attributes:
        kind: excess for a range with too many decoys; mark for one with targets only.
        share: Of the decoys that it gives away, or of the low-scoring targets that it marks.
    """

    kind: Literal["excess", "mark"]
    share: float

    @property
    def is_routine(self) -> bool:
        """Whether it is of a size that sound decoy databases have too."""
        return self.kind == "excess" and self.share <= _NOTABLE_EXCESS


@dataclass(frozen=True)
class Screening:
    """What the checks before training found.

    Attributes:
        leaks: The columns that were left out, by name.
        scan_order: For each run that has no usable times, whether its scan numbers could stand in for them.
    """

    leaks: Mapping[str, Leak] = field(default_factory=dict)
    scan_order: Mapping[str, bool] = field(default_factory=dict)

    def __or__(self, other: "Screening") -> "Screening":
        return Screening({**other.leaks, **self.leaks}, {**other.scan_order, **self.scan_order})

    def warnings(self) -> list[str]:
        """Say which columns were left out, and why."""
        reasons = {
            "excess": "it tells decoys from wrong targets",
            "mark": "it marks some targets, wrong ones too, and no decoys",
        }
        return [
            f"The feature {name} is left out: {reasons[leak.kind]}, so q-values would be too low."
            for name, leak in self.leaks.items()
            if not leak.is_routine
        ]

    def notes(self) -> list[str]:
        """Say where scan numbers were taken for an order of elution, and where they were not."""
        runs = len(self.scan_order)
        used = sum(self.scan_order.values())
        texts = {
            "Scan numbers stand in for retention times{}: the best peptides' composition predicts them.": used,
            "No retention model{}: there are no usable times, and scan numbers follow no elution order.": runs - used,
        }
        return [text.format(f" in {count} runs" if count > 1 else "") for text, count in texts.items() if count]


class Gate:
    """Tests columns of these candidates. With ``usable``, only the labels of those rows are looked at."""

    def __init__(self, candidates: Candidates, usable: np.ndarray | None = None) -> None:
        rows = candidates.engine_winners
        rows = rows if usable is None else rows[usable[rows]]
        self._rows = rows = rows[:: len(rows) // _MOST_HITS + 1]
        self._is_decoy = is_decoy = candidates.is_decoy[rows]
        self._peptides = candidates.psms["peptide_key"].to_numpy()[rows]
        self._repeats = count_repeats(self._peptides)
        self._can_compare = is_decoy.any() and not is_decoy.all()
        if not self._can_compare:
            return
        scores = candidates.engine_score[rows]
        self._ratio = allowed_ratio(is_decoy, scores, candidates.decoy_ratio)
        self._decoy_peptides = np.sum(1 / self._repeats[is_decoy])
        self._worse_half = scores <= np.median(scores)
        lowest, low, high = np.quantile(scores[is_decoy], [0.25, 0.5, _HIGH_QUANTILE])
        self._lowest = scores <= lowest
        self._low_targets = (scores <= low) & ~is_decoy
        self._low_decoys = (scores <= low) & is_decoy
        self._high_targets = (scores > high) & ~is_decoy
        high_decoys = np.count_nonzero((scores > high) & is_decoy)
        self._engine_separates = self._high_targets.sum() * self._ratio > _HIGH_TARGETS_PER_DECOY * high_decoys

    def leaks(self, columns: Mapping[str, np.ndarray]) -> dict[str, Leak]:
        """Find the columns that tell decoys from wrong targets. Each has a value, or NaN, for every candidate."""
        found = {}
        for name, column in columns.items() if self._can_compare else ():
            values = column[self._rows].astype(float)
            if share := self._decoys_given_away(values):
                found[name] = Leak("excess", share)
            elif share := self._targets_marked(values):
                found[name] = Leak("mark", share)
        return found

    def _decoys_given_away(self, values: np.ndarray) -> float:
        """Measure the largest clear excess of decoys in a range, as a share of the decoys; 0 if there is none."""
        shares = [0.0]
        for rows in (self._worse_half, slice(None)):  # among all hits, right targets can hide an excess
            ranges = Ranges.count(values[rows], self._is_decoy[rows], self._repeats[rows])
            is_clear = ranges.deviations(self._ratio) > _CLEAR_DEVIATIONS
            is_clear &= ranges.decoys > _CLEAR_EXCESS * self._ratio * ranges.targets
            if is_clear.any():
                excess = ranges.decoys - self._ratio * ranges.targets
                shares.append(float(excess[is_clear].max() / self._is_decoy[rows].sum()))
        return max(shares)

    def _targets_marked(self, values: np.ndarray) -> float:
        """Measure the share of low-scoring targets with values that decoys lack; 0 if right hits can explain them.

        A good feature also has a range without decoys. But decoys thin out gradually before it, and the targets in it
        mostly score well.
        """
        if self._decoy_peptides < _FEWEST_DECOYS or np.count_nonzero(self._low_targets) < _FEWEST_MARKED:
            return 0.0
        decoys = np.sort(values[self._is_decoy])
        known = decoys[: np.searchsorted(decoys, np.nan)]
        shares = [self._marked_share(np.isnan(values), is_sharp=True)]
        if not len(known):
            return max(*shares, self._marked_share(~np.isnan(values), is_sharp=True))
        strays = int(_STRAY_DECOYS * len(known))
        for edge, beyond in ((known[strays], np.less), (known[-1 - strays], np.greater)):
            is_sharp = bool(np.mean(known == edge) >= _SHARP_EDGE)
            shares.append(self._marked_share(beyond(values, edge), is_sharp))
        strays = int(_RARE_AMONG_DECOYS * len(known))
        for edge, beyond in ((known[strays], np.less), (known[-1 - strays], np.greater)):
            if np.mean(known == edge) >= _SHARP_EDGE:
                shares.append(self._flagged_share(beyond(values, edge)))
        # A mark can also lie between the decoys' values, where a non-linear learner would find it.
        levels, uses = np.unique(values[self._low_targets], return_counts=True)
        for level in levels[uses >= max(_FEWEST_MARKED, _LEAST_MARKED_SHARE * uses.sum())]:
            if np.searchsorted(known, level, "left") == np.searchsorted(known, level, "right"):
                shares.append(self._marked_share(values == level, is_sharp=True))
        return max(shares)

    def _marked_share(self, is_marked: np.ndarray, is_sharp: bool) -> float:
        marked = np.count_nonzero(is_marked & self._low_targets)
        share = float(marked / np.count_nonzero(self._low_targets))
        if (
            share < _LEAST_MARKED_SHARE
            or is_marked[self._is_decoy].mean() > _STRAY_DECOYS
            or marked * self._ratio < _MARKED_PER_STRAY * np.count_nonzero(is_marked & self._low_decoys)
        ):
            return 0.0
        peptides = len(np.unique(self._peptides[is_marked & self._low_targets]))
        evidence = peptides * np.log2(1 + min(self._ratio, 1))  # where decoys are few, their absence says less
        if is_sharp:
            return share if evidence >= _FEWEST_MARKED else 0.0
        if evidence < _FEWEST_FOR_SOFT_MARK or not self._engine_separates:
            return 0.0
        at_least = share * (1 - 2 / np.sqrt(peptides))  # two standard errors below
        return share if at_least >= _AS_COMMON * is_marked[self._high_targets].mean() else 0.0

    def _flagged_share(self, is_flagged: np.ndarray) -> float:
        """Measure a flag that a few decoys carry too, as the share of the lowest targets that carry it; or return 0.

        If only right hits made it commoner among targets, it would fade towards the lowest scores, as they do.
        """
        lowest_targets = self._lowest & ~self._is_decoy
        targets = len(np.unique(self._peptides[is_flagged & lowest_targets]))
        decoys = len(np.unique(self._peptides[is_flagged & self._lowest & self._is_decoy]))
        expected = self._ratio * targets
        if expected - decoys <= _CLEAR_FLAG_DEVIATIONS * np.sqrt(self._ratio * (targets + decoys)):
            return 0.0
        share = float(is_flagged[lowest_targets].mean())
        next_lowest = is_flagged[self._low_targets & ~self._lowest]
        fades = len(next_lowest) and share < _AS_COMMON * next_lowest.mean()
        return 0.0 if fades or share < _LEAST_MARKED_SHARE or expected < _FLAGGED_PER_DECOY * decoys else share
