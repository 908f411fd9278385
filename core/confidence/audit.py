"""Audit a finished ranking: do wrong targets still look like decoys, as every q-value assumes?

The audit looks at each spectrum's winner by the engine's score. No learner has a say in who those winners are, so a
leak cannot hide by making the decoys lose their spectra. It has two parts:

- `AuditSample.of_input` judges the search itself. Its worst hits must hold decoys and targets as the databases do
  (`balance`), in all and in each run, and no range of its scores may hold an excess of decoys (`resemblance`).
  No rescoring can mend a failure here, so the verdict is "failed", or "inconclusive" if the test cannot be made.
- `AuditSample.alarm` judges the new scores. No range of them may set decoys apart from wrong targets, and decoys may
  not lose many more spectra than right hits from lower ranks explain. After an alarm, `core.learning.repair` trains
  again without the likeliest cause ("repaired"). If that does not help, the engine's score is used ("fell back").

Before training, the gate (`core.features.screening`) puts the same question to each feature, and adds its verdict.
No verdict stops the run. The audit cannot measure the error rate; only entrapment does that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from ..candidates import Candidates
from .balance import CLEAR_DEVIATIONS, Counts, balances, short_of_decoys
from .resemblance import Comparison
from .verdict import Audit

FEWEST_DECOYS = 20  # with fewer, no test can reach its deviations
_MOST_RESCUED = 0.25  # of the decoy winners, which a right hit may beat after rescoring; real searches show up to 0.16
_MOST_GAINED = 0.1  # of the right hits, by such rescues; a round choice, below which they matter little
_WEAK_PEPTIDES = 0.9  # this quantile of the decoy peptides' scores bounds the weak protein groups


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
        if candidates.is_training_decoy is not None:  # such methods hold no new competition
            is_counted = ~candidates.is_training_decoy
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
    def _comparison(self) -> Comparison:
        is_decoy, scores, peptides = map(pl.Series.to_numpy, self.hits["is_decoy", "engine_score", "peptide_key"])
        return Comparison(is_decoy, scores, peptides, self.decoy_ratio)

    def of_input(self) -> Audit:
        """Audit the engine's own ranking, which no rescoring can mend."""
        hits = self.hits.with_columns(score="engine_score")
        audit = self._balance(hits)
        if audit.verdict == "failed":
            return audit
        if runs := short_of_decoys(hits, "run", self.decoy_ratio):
            finding = (
                f"Decoys are missing among the worst hits of these runs: {', '.join(runs)}. Their wrong targets go "
                "uncounted; search them like the others, or leave them out."
            )
            return Audit("failed", (finding,))
        if (leak := self._comparison.leak_of_feature(hits["score"].to_numpy())) and leak.kind == "excess":
            finding = (
                f"One range of the engine's own scores holds {leak.decoys:,} decoys but {leak.targets:,} targets. "
                "Check that both were searched alike."
            )
            return Audit("failed", (finding,))
        if hits.filter("is_decoy")["peptide_key"].n_unique() < FEWEST_DECOYS:
            wording = "There are too few decoys to check that they behave like wrong targets."
            audit |= Audit("inconclusive", wording=wording)
        return audit

    def alarm(self) -> Alarm | None:
        """Test the new scores, and return the louder alarm; None if they pass."""
        alarms = filter(None, (self._leak_alarm(), self._rescue_alarm()))
        return max(alarms, key=lambda alarm: alarm.deviations, default=None)

    def _balance(self, hits: pl.DataFrame) -> Audit:
        """Test the share of decoys among the worst hits against the ratio of the databases."""
        balance = balances(hits.with_columns(part=pl.lit("all")), "part").get("all")
        side = balance and balance.worst.imbalance(self.decoy_ratio)
        if not balance or not side:
            return Audit()
        expected = self.decoy_ratio / (1 + self.decoy_ratio)
        seen = f"Decoys are {balance.worst.decoy_share:.0%} of the worst hits, where {expected:.0%} is expected."
        if side == "many":
            return Audit("failed", (f"{seen} If the database has several decoys per target, give --decoy-ratio.",))
        if balance.may_be_right:
            reason = "Even the worst hits seem mostly right, as in a filtered list, so no missing decoy would show"
            return Audit("inconclusive", (f"{seen} {reason}. Give unfiltered results.",))
        reason = "Decoys were filtered out or not recognised, or --decoy-ratio is too high, so the q-values are too low"
        return Audit("failed", (f"{seen} {reason}. Give unfiltered results, and check the decoy rule.",))

    def _leak_alarm(self) -> Alarm | None:
        leak = self._comparison.leak_of_score(self.hits["score"].to_numpy())
        if not leak:
            return None
        targets = f"{leak.targets:,} targets" + " that the engine finds poor" * (leak.kind == "mark")
        return Alarm(f"one range of the new scores holds {leak.decoys:,} decoys but {targets}", leak.deviations)

    def _rescue_alarm(self) -> Alarm | None:
        """Test that decoys have not lost more of their spectra than right hits from lower ranks can explain.

        Among wrong hits, a spectrum goes from a decoy to a target as often as the other way, so the net loss of decoys
        has a standard deviation of the root of all changes. An alarm needs a loss that is clearly over `_MOST_RESCUED`,
        and that is large beside the right hits, which are the targets less the decoys over their ratio.
        """
        hits = self.hits.unique("peptide_key", keep="first")
        ratio = self._comparison.decoy_ratio
        before, after = Counts.of(hits["is_decoy"]), Counts.of(hits["decoy_wins"])
        lost = before.decoys - after.decoys
        changed = int((hits["is_decoy"] != hits["decoy_wins"]).sum())
        deviations = (lost - _MOST_RESCUED * before.decoys) / np.sqrt(max(changed, 1))
        is_large = lost * (1 + 1 / ratio) > _MOST_GAINED * (before.targets - before.decoys / ratio)
        if deviations <= CLEAR_DEVIATIONS or not is_large:
            return None
        return Alarm(f"{lost:,} of {before.decoys:,} decoys lose their spectra to targets", float(deviations))


def missing_decoy_groups(groups: pl.DataFrame, peptides: pl.DataFrame) -> str:
    """Test that weak protein groups are decoys at least as often as weak peptides are, and say what was seen if not.

    Weak target peptides vanish into the groups of present proteins, so groups should be richer in decoys. If they are
    far poorer, decoy proteins were merged or dropped, as when they share one accession. Both tables have a ``score``
    and ``is_decoy``, and a group has the score of its best peptide.
    """
    limit = peptides.filter("is_decoy")["score"].quantile(_WEAK_PEPTIDES)
    if limit is None:
        return ""
    weak, expected = (Counts.of(table.filter(pl.col("score") <= limit)["is_decoy"]) for table in (groups, peptides))
    if weak.imbalance(expected.decoys / max(expected.targets, 1)) != "few":
        return ""
    return (
        f"{weak.decoys:,} of {sum(weak):,} weak groups are decoys, against {expected.decoy_share:.0%} of weak peptides"
    )
