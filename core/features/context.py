"""Features that the default method adds to any engine's. None of them looks at a label."""

from collections.abc import Collection

import numpy as np

from ..candidates import Candidates

ENGINE_SCORE = "engine_score"
LEAD = "lead"
CONTEXT = (LEAD, "lnLength")
MODIFICATION_COUNT = "count:"
_MOST_MODIFICATIONS = 12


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


def context_features(candidates: Candidates, also: Collection[str] = ()) -> dict[str, np.ndarray]:
    """Compute the engine's score, `CONTEXT`, and counts of the commonest modifications and those in ``also``."""
    counts = modification_counts(candidates, {name.removeprefix(MODIFICATION_COUNT) for name in also})
    return {
        ENGINE_SCORE: candidates.engine_score,
        LEAD: np.maximum(lead_over_rivals(candidates, candidates.engine_score), 0),
        "lnLength": np.log(candidates.parsed.residues.lengths),
        **{MODIFICATION_COUNT + name: values for name, values in counts.items()},
    }
