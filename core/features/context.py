"""Features that the default method adds to any engine's. None of them looks at a label."""

from collections.abc import Collection

import numpy as np

from ..candidates import Candidates

ENGINE_SCORE = "engine_score"
LOG_SCORE = "logScore"
LEAD = "lead"
CONTEXT = (LOG_SCORE, LEAD, "lnLength")
MODIFICATION_COUNT = "count:"
_MOST_MODIFICATIONS = 12  # a round choice, which bounds the columns of an open search
_FEWEST_CROWDED = 10  # a few hits can touch a limit by chance
_CROWDED = 1e-3  # of the median hit's distance from the limit; an ordinary score's best hits are near 0.1
_SMALLEST_DISTANCE = 1e-30  # E-values are rounded to 0, and a hit this good is beyond doubt


def modification_counts(candidates: Candidates, also: Collection[str] = ()) -> dict[str, np.ndarray]:
    """Count how often each of the commonest modifications is on each peptide."""
    parsed = candidates.parsed
    uses = np.bincount(parsed.kinds, minlength=len(parsed.tags))
    commonest = sorted(range(len(uses)), key=lambda kind: (-uses[kind], parsed.tags[kind].text))
    commonest = [
        kind for at, kind in enumerate(commonest) if at < _MOST_MODIFICATIONS or parsed.tags[kind].text in also
    ]
    return {
        parsed.tags[kind].text: np.bincount(parsed.rows[parsed.kinds == kind], minlength=len(candidates))
        for kind in commonest
    }


def lead_over_rivals(candidates: Candidates, scores: np.ndarray) -> np.ndarray:
    """Compute each score minus that of its spectrum's best other sequence, from either search; 0 if there is none."""
    spectrum = candidates.spectrum
    sequence = candidates.folded_sequence
    leader = candidates.best_per_spectrum(scores)[spectrum]
    is_leading = sequence == sequence[leader]
    others = np.where(is_leading, -np.inf, scores)
    rival = np.where(is_leading, others[candidates.best_per_spectrum(others)][spectrum], scores[leader])
    return np.where(np.isfinite(rival), scores - rival, 0.0)


def log_score(scores: np.ndarray, is_wanted: bool) -> dict[str, np.ndarray]:
    """Spread out a score whose best hits crowd at a limit, as -log10 of the distance from it.

    A negated E-value crowds at 0, and a probability at 1. In a weighted sum of the raw score, the least weight on any
    other feature would decide the order of all good hits. Any other score gets no such column, unless it is wanted.
    """
    best = scores.max(initial=-np.inf)
    distances = np.maximum((0 if best <= 0 else 1) - scores, _SMALLEST_DISTANCE)
    is_crowded = best <= 1 and np.count_nonzero(distances < _CROWDED * np.median(distances)) >= _FEWEST_CROWDED
    return {LOG_SCORE: -np.log10(distances)} if is_crowded or is_wanted else {}


def context_features(candidates: Candidates, also: Collection[str] = ()) -> dict[str, np.ndarray]:
    """Compute the engine's score, `CONTEXT`, and counts of the commonest modifications and those in ``also``."""
    counts = modification_counts(candidates, {name.removeprefix(MODIFICATION_COUNT) for name in also})
    return {
        **log_score(candidates.engine_score, LOG_SCORE in also),
        ENGINE_SCORE: candidates.engine_score,
        LEAD: np.maximum(lead_over_rivals(candidates, candidates.engine_score), 0),
        "lnLength": np.log(candidates.parsed.residues.lengths),
        **{MODIFICATION_COUNT + name: values for name, values in counts.items()},
    }
