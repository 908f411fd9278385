"""Audit a finished ranking: do wrong targets still look like decoys? No test here needs to know the culprit.

The audit looks at each spectrum's winner by the engine's score, under its new score. No learner has a say in who those
winners are, so a leak cannot hide by making the decoys lose their spectra.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
import polars as pl

from ..candidates import Candidates
from .ranges import Ranges, allowed_ratio, count_repeats

FEWEST_DECOYS = 20  # with fewer, no test can reach the deviations below
_ALARM_DEVIATIONS = 4.0  # over all ranges, chance reaches this in about one sound search of 500
_INPUT_DEVIATIONS = 5.0  # as at the gate
_CLEAR_EXCESS = 1.5  # in any one range
_TAIL_EXCESS = 1.1  # among all low scores together; real decoy databases differ from their targets by a few per cent
_MOST_RESCUED = 0.25  # of the decoy winners, which a right hit may beat after rescoring; real searches show up to 0.05
_MOST_GAINED = 0.1  # of the right hits, by such rescues, before they matter
_WORST_SHARE = 0.1
_BALANCE_TOLERANCE = 0.12  # in the share of decoys among the worst hits, some of which are right
_LOW_PEPTIDES = 0.9  # this quantile of the decoy peptides' scores bounds the weak protein groups
_DECOYS_LOST = 0.5
_AS_LOW_AS_DECOYS = 1 / 3  # of the wrong targets below the decoys' median, half are below their lower quartile

Verdict = Literal["passed", "inconclusive", "repaired", "fell back", "failed"]  # from best to worst
_MEANINGS: dict[Verdict, str] = {
    "passed": "Wrong targets behave like decoys, as the q-values assume.",
    "inconclusive": "There are too few decoys to check that they behave like wrong targets.",
    "repaired": "A feature set decoys apart from wrong targets. Without it they behave alike, as the q-values assume.",
    "fell back": "Decoys did not stand for wrong targets, so a more cautious ranking was used.",
    "failed": "The input's decoys do not behave like its wrong targets, so the q-values cannot be trusted.",
}


@dataclass(frozen=True)
class Audit:
    """The verdict on a result.

    Attributes:
        findings: What was seen and what was done about it, as sentences.
        features_dropped: Those that were found to be the cause.
        wording: What the verdict means, where that is not the usual.
    """

    verdict: Verdict = "passed"
    findings: tuple[str, ...] = ()
    features_dropped: tuple[str, ...] = ()
    wording: str = ""

    @property
    def meaning(self) -> str:
        """The verdict in plain words."""
        return self.wording or _MEANINGS[self.verdict]

    def __or__(self, other: "Audit") -> "Audit":
        """Join two audits under the worse verdict."""
        order = get_args(Verdict)
        worse = self if order.index(self.verdict) >= order.index(other.verdict) else other
        dropped = self.features_dropped + other.features_dropped
        return Audit(worse.verdict, self.findings + other.findings, dropped, worse.wording)


class Alarm(NamedTuple):
    """A failed test: what it saw, and how many standard deviations that is from what is allowed."""

    seen: str
    deviations: float


@dataclass(frozen=True)
class AuditSample:
    """The hits to audit.

    Attributes:
        hits: With ``engine_score``, the new ``score``, ``is_decoy``, a ``peptide_key`` that repeated matches share,
            the ``run``, and ``decoy_wins``: whether a decoy wins the spectrum after rescoring.
        decoy_ratio: Decoys per wrong target among them.
    """

    hits: pl.DataFrame
    decoy_ratio: float

    @classmethod
    def of(cls, candidates: Candidates, scores: np.ndarray) -> "AuditSample":
        """Collect the engine's winners with their new scores. Decoys that were set aside to train on are left out."""
        rows = candidates.engine_winners
        ratio = candidates.decoy_ratio
        if "is_training_decoy" in candidates.psms:  # such methods hold no new competition
            is_counted = ~candidates.psms["is_training_decoy"].to_numpy()
            ratio *= max(np.count_nonzero(candidates.is_decoy & is_counted), 1) / max(candidates.is_decoy.sum(), 1)
            new_winners = rows = rows[is_counted[rows]]
        else:
            new_winners = candidates.best_per_spectrum(scores)
        hits = candidates.psms.select("run", "engine_score", "is_decoy", "peptide_key")[rows].cast(
            {"run": pl.Categorical}
        )
        return cls(hits.with_columns(score=scores[rows], decoy_wins=candidates.is_decoy[new_winners]), ratio)

    @classmethod
    def join(cls, samples: Sequence["AuditSample"]) -> "AuditSample":
        """Join the samples of the parts of one result."""
        return cls(pl.concat(sample.hits for sample in samples), samples[0].decoy_ratio)

    @cached_property
    def _is_decoy(self) -> np.ndarray:
        return self.hits["is_decoy"].to_numpy()

    @cached_property
    def _repeats(self) -> np.ndarray:
        return count_repeats(self.hits["peptide_key"].to_numpy())

    @cached_property
    def _engine_scores(self) -> np.ndarray:
        return self.hits["engine_score"].to_numpy()

    def of_input(self) -> Audit:
        """Audit the engine's own ranking, which no rescoring can mend."""
        if problem := self._imbalance() or self._engine_excess() or self._runs_without_decoys():
            return Audit("failed", (problem,))
        decoys = self.hits.filter("is_decoy")["peptide_key"].n_unique()
        return Audit("passed" if decoys >= FEWEST_DECOYS else "inconclusive")

    def alarm(self) -> Alarm | None:
        """Test the new scores, and return the loudest alarm; None if they pass."""
        ratio = allowed_ratio(self._is_decoy, self._engine_scores, self.decoy_ratio)
        alarms = [*self._range_alarms(ratio), *self._rescue_alarms(ratio)]
        return max(alarms, key=lambda alarm: alarm.deviations, default=None)

    def _imbalance(self) -> str:
        """Describe a share of decoys among the worst hits that the ratio of the databases cannot explain."""
        scores = self._engine_scores
        is_decoy = self._is_decoy
        if not len(scores):
            return ""
        limit = np.quantile(scores, _WORST_SHARE)
        if np.count_nonzero(is_decoy) >= FEWEST_DECOYS:  # where nearly all hits are right, the worst tenth is too many
            limit = min(limit, np.median(scores[is_decoy]))
        # Each peptide counts once, so that one background ion cannot outweigh the rest.
        worst = self.hits.filter(scores <= limit).unique("peptide_key")["is_decoy"].to_numpy()
        if len(worst) < FEWEST_DECOYS:
            return ""
        seen = worst.mean()
        expected = self.decoy_ratio / (1 + self.decoy_ratio)
        error = np.sqrt(expected * (1 - expected) / len(worst))
        if abs(seen - expected) <= max(_BALANCE_TOLERANCE, _ALARM_DEVIATIONS * error):
            return ""
        cause = (
            "If the input was filtered, some decoys were not recognised or --decoy-ratio is too high, the q-values may "
            "be too low: give unfiltered results, and check the decoy rule"
            if seen < expected
            else "If the database has several decoys per target, give --decoy-ratio"
        )
        return f"Decoys are {seen:.0%} of the worst hits, where {expected:.0%} is expected. {cause}."

    def _runs_without_decoys(self) -> str:
        runs = short_of_decoys(self.hits.with_columns(score="engine_score"), "run", self.decoy_ratio)
        if not runs:
            return ""
        return (
            f"Decoys are missing among the worst hits of these runs: {', '.join(runs)}. Their wrong targets go "
            "uncounted; search them like the others, or leave them out."
        )

    def _engine_excess(self) -> str:
        ranges = Ranges.count(self._engine_scores, self._is_decoy, self._repeats)
        deviations = ranges.deviations(self.decoy_ratio)
        deviations[ranges.decoys <= _CLEAR_EXCESS * self.decoy_ratio * ranges.targets] = 0
        at = deviations.argmax()
        if deviations[at] <= _INPUT_DEVIATIONS:
            return ""
        return (
            f"One range of the engine's own scores holds {ranges.decoys[at]:,} decoys but {ranges.targets[at]:,} "
            "targets. Check that both were searched alike; if there are several decoys per target, give --decoy-ratio."
        )

    def _range_alarms(self, ratio: float) -> list[Alarm]:
        ranges = Ranges.count(self.hits["score"].to_numpy(), self._is_decoy, self._repeats)
        deviations = ranges.deviations(ratio)
        is_clear = deviations > _ALARM_DEVIATIONS
        alarms = []
        in_range = np.flatnonzero(is_clear & (ranges.decoys > _CLEAR_EXCESS * ratio * ranges.targets))
        if len(in_range):
            at = in_range[deviations[in_range].argmax()]
            seen = f"one range of the new scores holds {ranges.decoys[at]:,} decoys but {ranges.targets[at]:,} targets"
            alarms.append(Alarm(seen, float(deviations[at])))
        # What the low scores lack in targets, the high ones have too many of.
        in_tail = np.flatnonzero(
            is_clear & ranges.is_lower_tail & (ranges.decoys > _TAIL_EXCESS * ratio * ranges.targets)
        )
        if len(in_tail):
            at = in_tail[deviations[in_tail].argmax()]
            surplus = float(ranges.decoys[at] / ratio - ranges.targets[at])
            alarms.append(Alarm(self._too_many_right(surplus, ratio), float(deviations[at])))
        return alarms

    def _rescue_alarms(self, ratio: float) -> list[Alarm]:
        """Test that decoys have not lost more of their spectra than right hits from lower ranks can explain."""
        decoy_wins = self.hits["decoy_wins"].to_numpy()
        was_decoy = self._is_decoy
        lost = np.count_nonzero(was_decoy) - np.count_nonzero(decoy_wins)
        variance = self._repeats[was_decoy & ~decoy_wins].sum() + np.count_nonzero(decoy_wins & ~was_decoy)
        deviations = (lost - _MOST_RESCUED * np.count_nonzero(was_decoy)) / np.sqrt(max(variance, 1))
        surplus = lost * (1 + 1 / ratio)
        if deviations > _ALARM_DEVIATIONS and surplus > _MOST_GAINED * self._right_hits(ratio):
            return [Alarm(self._too_many_right(surplus, ratio), float(deviations))]
        return []

    def _right_hits(self, ratio: float) -> float:
        return max(np.count_nonzero(~self._is_decoy) - np.count_nonzero(self._is_decoy) / ratio, 0)

    def _too_many_right(self, surplus: float, ratio: float) -> str:
        permitted = self._right_hits(ratio)
        return (
            f"by the new scores {permitted + surplus:,.0f} hits are right, but targets minus decoys permit only "
            f"{permitted:,.0f}"
        )


def short_of_decoys(hits: pl.DataFrame, column: str, decoy_ratio: float) -> list[str]:
    """Name the runs or groups in which the low-scoring peptides hold under half of the decoys that they should.

    The hits need a ``score``, ``is_decoy``, a ``peptide_key``, and the column that names their run or group.
    """
    decoy_scores = hits.filter("is_decoy")["score"]
    if decoy_scores.is_empty() or hits[column].n_unique() < 2:
        return []
    low = hits.filter(pl.col("score") <= decoy_scores.median()).unique([column, "peptide_key"], keep="first")
    is_target = ~pl.col("is_decoy")
    counts = low.group_by(column).agg(
        decoys=pl.col("is_decoy").sum(),
        targets=is_target.sum(),
        lowest=(pl.col("score") <= decoy_scores.quantile(0.25)).filter(is_target).mean(),
    )
    # Where wrong matches are rare, the low targets can be right. Then they fade towards the lowest scores.
    counts = counts.filter(pl.col("lowest") > _AS_LOW_AS_DECOYS)
    decoys = pl.col("decoys")
    expected = decoy_ratio * pl.col("targets")
    deviations = (expected - decoys) / (decoy_ratio * (decoys + pl.col("targets"))).sqrt()
    short = counts.filter(decoys < _DECOYS_LOST * expected, deviations > _INPUT_DEVIATIONS)
    return sorted(short[column].cast(pl.String))


def missing_decoy_groups(groups: pl.DataFrame, peptides: pl.DataFrame) -> Alarm | None:
    """Test that weak protein groups are decoys at least as often as weak peptides are.

    Weak target peptides vanish into the groups of present proteins, so groups should be richer in decoys. If they are
    far poorer, decoy proteins were merged or dropped, as when they share one accession. Both tables have a ``score``
    and ``is_decoy``, and a group has the score of its best peptide.
    """
    limit = peptides.filter("is_decoy")["score"].quantile(_LOW_PEPTIDES)
    if limit is None:
        return None
    weak_groups, weak_peptides = (table.filter(pl.col("score") <= limit)["is_decoy"] for table in (groups, peptides))
    decoy_share = int(weak_peptides.sum()) / len(weak_peptides)
    decoys = int(weak_groups.sum())
    expected = decoy_share * len(weak_groups)
    deviations = (expected - decoys) / np.sqrt(max(expected * (1 - decoy_share), 1))
    if deviations <= _ALARM_DEVIATIONS or decoys > _DECOYS_LOST * expected:
        return None
    seen = f"{decoys:,} of {len(weak_groups):,} weak groups are decoys, against {decoy_share:.0%} of weak peptides"
    return Alarm(seen, float(deviations))
