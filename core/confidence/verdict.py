"""The verdict on a result's error rate. Every step that learns something about it joins its finding to one `Audit`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

Verdict = Literal["passed", "inconclusive", "repaired", "fell back", "failed"]  # from best to worst
_MEANINGS: dict[Verdict, str] = {
    "passed": "Wrong targets behave like decoys, as the q-values assume.",
    "inconclusive": "The error rate cannot be checked, for the reason in the warnings.",
    "repaired": "A feature set decoys apart from wrong targets, and was left out.",
    "fell back": "Decoys did not stand for wrong targets, so a more cautious ranking was used.",
    "failed": "The q-values cannot be trusted, for the reason in the warnings.",
}


@dataclass(frozen=True)
class Audit:
    """The verdict on a result.

    Attributes:
        findings: What was seen and what was done about it, as sentences.
        features_dropped: Those that caused an alarm. The ones that the gate left out are in `Screening.leaks`.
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
        """Join two audits under the worse verdict. A remedy for one fault does not hide that a check is missing."""
        worse, better = sorted((self, other), key=lambda each: -get_args(Verdict).index(each.verdict))
        wording = worse.wording
        if better.verdict == worse.verdict:
            wording = wording or better.wording
        elif better.verdict == "inconclusive" and worse.verdict != "failed" and better.meaning not in wording:
            wording = f"{worse.meaning} {better.meaning}"
        findings = dict.fromkeys(self.findings + other.findings)
        dropped = dict.fromkeys(self.features_dropped + other.features_dropped)
        return Audit(worse.verdict, tuple(findings), tuple(dropped), wording)

    def added_to(self, warnings: Iterable[str]) -> list[str]:
        """List these warnings, and then the findings that are not among them."""
        said = list(warnings)
        return [*said, *(finding for finding in self.findings if not any(finding in text for text in said))]
