"""The gate, which every column passes before a learner or a fitted feature may use it.

A column must not tell decoys from wrong targets. A learner would use it to lift wrong targets over the decoys that are
there to count them. `core.confidence.resemblance` has the test.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..candidates import Candidates
from ..confidence.resemblance import Comparison, Leak
from ..confidence.verdict import Audit

_MOST_HITS = 10_000  # bounds the time of a test, at the price of missing the faintest leaks
_ROUTINE_EXCESS = 0.15  # sound decoys have so much: a reversed peptide can start with a proline, a tryptic one cannot
_REASONS = {
    "excess": "it tells decoys from wrong targets",
    "mark": "it marks some targets, wrong ones too, and no decoys",
}


def is_routine(leak: Leak) -> bool:
    """Tell whether a leak is of a size that sound decoy databases have too, and so is worth no warning."""
    return leak.kind == "excess" and leak.share <= _ROUTINE_EXCESS


@dataclass(frozen=True)
class Screening:
    """What the checks before training found.

    Attributes:
        leaks: The columns that were left out, by name.
        scan_order: For each run that has no usable times, whether its scan numbers could replace them.
        joint_mark: Two features that mark targets together. Others then say the same, so leaving them out is no cure.
    """

    leaks: Mapping[str, Leak] = field(default_factory=dict)
    scan_order: Mapping[str, bool] = field(default_factory=dict)
    joint_mark: tuple[str, str] | None = None

    def __or__(self, other: "Screening") -> "Screening":
        leaks = {**other.leaks, **self.leaks}
        return Screening(leaks, {**other.scan_order, **self.scan_order}, self.joint_mark or other.joint_mark)

    def audit(self, learner: str = "") -> Audit:
        """Give the verdict on the features, and say which were left out and why, each prefixed with ``learner``."""
        notable = {name: leak for name, leak in self.leaks.items() if not is_routine(leak)}
        findings = tuple(
            f"{learner}The feature {name} is left out: {_REASONS[leak.kind]}, and would make q-values too low."
            for name, leak in notable.items()
        )
        audit = Audit("repaired" if notable else "passed", findings)
        if not self.joint_mark:
            return audit
        first, second = self.joint_mark
        finding = (
            f"The features {first} and {second} together mark some targets, wrong ones too, and no decoys. The search "
            "itself treats decoys differently, as when engines with different decoys are merged, so hits are ranked by "
            "its own score, and even that may favour targets. Give each engine's own file."
        )
        return audit | Audit("failed", (finding,))

    def notes(self) -> list[str]:
        """Say where scan numbers were taken for an order of elution, and where they were not."""
        runs = len(self.scan_order)
        used = sum(self.scan_order.values())
        texts = {
            "Scan numbers stand in for retention times{}: the best peptides' composition predicts them.": used,
            "No retention model{}: too many hits lack a time, and scan numbers follow no elution order.": runs - used,
        }
        return [text.format(f" in {count} runs" if count > 1 else "") for text, count in texts.items() if count]


class Gate:
    """Tests columns of these candidates. With ``usable``, only the labels of those rows are looked at."""

    def __init__(self, candidates: Candidates, usable: np.ndarray | None = None) -> None:
        rows = candidates.engine_winners
        rows = rows if usable is None else rows[usable[rows]]
        self._rows = rows = rows[:: len(rows) // _MOST_HITS + 1]
        peptides = candidates.psms["peptide_key"].to_numpy()[rows]
        self._comparison = Comparison(
            candidates.is_decoy[rows], candidates.engine_score[rows], peptides, candidates.decoy_ratio
        )

    def leaks(self, columns: Mapping[str, np.ndarray]) -> dict[str, Leak]:
        """Find the columns that tell decoys from wrong targets. Each has a value, or NaN, for every candidate."""
        found = {name: self._comparison.leak_of_feature(column[self._rows]) for name, column in columns.items()}
        return {name: leak for name, leak in found.items() if leak}

    def joint_mark(self, columns: Mapping[str, np.ndarray]) -> tuple[str, str] | None:
        """Find two columns that do so only together."""
        return self._comparison.joint_mark({name: column[self._rows] for name, column in columns.items()})
