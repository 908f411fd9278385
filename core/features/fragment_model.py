"""Predict each hit's fragment intensities, and measure in several ways how well its spectrum agrees.

A bond is described by *factors*, such as the residue before it, and has one *level* of each, such as proline. Each
level has an *effect*. The predicted root intensity of an ion is the product of its bond's effects.

The effects start from chemistry (`core.features.fragmentation`), so no confident peptide is needed. Those that there
are refine them, pooled over all runs, with one factor of each run's own. A level's effect is multiplied by
(observed + k) / (expected + k), summed over its ions, which is a Poisson fit under a gamma prior worth k ions.

A peptide is never predicted by a model that was fitted to it or to an anagram of it.
"""

import numpy as np

from ...schemas.ragged import offsets_within
from ...schemas.results import ELECTRON_LADDER, ION_EVIDENCE, LADDER, MINOR_IONS
from ..candidates import Candidates
from ..hashing import Stream, assign_folds, hash_composition
from .context import lead_over_rivals
from .fragmentation import SERIES, Factor, bond_factors
from .minor_ions import MinorIons
from .peptide import USUAL_CHARGE

FRAGMENT_FEATURES = ("intensityMatch", "spectrumMatch", "ionEvidence", "ionLead", "allIons", "allIonsLead")

_HITS_AT_A_TIME = 4_000  # so that their ions stay in the processor's cache; no result depends on it

# Round figures, chosen with the four runs with spectra in view. docs/benchmark-yield.md measures them together.
MOST_PEPTIDES = 800  # bounds the time of a fit; they have some 8,000 bonds, for under 200 levels
_PARTS = 3  # with more, each fit would see more than two thirds of the peptides, but there would be more fits
_PASSES = 2  # over the factors; the second lets each adjust to those that follow it
_PRIOR_IONS = 15.0  # k above: a level that has so many ions of average intensity moves halfway from chemistry to them
_RUN_STEPS = 4  # of the position along the peptide, for a run's own factor; coarse, since a run may have few peptides
_VISIBILITIES = (0.25, 0.4, 0.6, 0.9, 1.35)  # v in `_ion_log_ratios`: an average ion shows in 20 to 67% of spectra
_USUAL_VISIBILITY = _VISIBILITIES[len(_VISIBILITIES) // 2]  # until confident peptides choose one
_SUREST_ION = 0.9  # so that a missing ion, however strong its prediction, costs at most ln(10)
_EVIDENCE_UNIT = 4.0  # the log-likelihood ratio (55 to 1) beyond which a feature grows only as its logarithm

# Calibrated features are not standardised, so these bring them near the size of those that are.
_MATCH_SCALE = 4
_LEAD_SCALE = 0.5


class FragmentModel:
    """The ions of some candidates, prepared once and fitted many times. Hits not marked ``usable`` get NaN.

    Example:
        With no confident peptide, chemistry alone expects the strongest ion from the bond before proline.

        >>> import polars as pl
        >>> from psmsift.schemas.results import conform
        >>> table = conform(pl.DataFrame({"peptide": ["AAAAPAAK"], "sequence": ["AAAAPAAK"], "spectrum_id": ["1"]}))
        >>> ions = pl.Series([[1.0] * 7 * SERIES], dtype=pl.List(pl.Float32))
        >>> hits = Candidates(table.with_columns(**{LADDER: ions, ION_EVIDENCE: ions}))
        >>> predicted = FragmentModel(hits, usable=np.array([True])).predict(confident=np.empty(0, int))
        >>> bond = int(predicted.max(axis=1).argmax()) + 1
        >>> "AAAAPAAK"[:bond], "AAAAPAAK"[bond:]
        ('AAAA', 'PAAK')
    """

    def __init__(self, candidates: Candidates, usable: np.ndarray) -> None:
        psms = candidates.psms
        by_electron = ELECTRON_LADDER in psms and not psms[ELECTRON_LADDER].null_count() > psms[LADDER].null_count()
        ladders = psms[ELECTRON_LADDER if by_electron else LADDER]
        lengths = candidates.parsed.residues.lengths
        self._candidates = candidates
        self._known = usable & ladders.is_not_null().to_numpy() & (lengths > 1)
        self._bonds = np.where(self._known, lengths - 1, 0)
        self._starts = np.cumsum(self._bonds) - self._bonds
        evidence = psms[ION_EVIDENCE].filter(self._known).explode().drop_nulls().to_numpy().reshape(-1, SERIES)
        self._is_visible = np.isfinite(evidence)
        self._evidence = np.nan_to_num(evidence)
        observed = ladders.filter(self._known).explode().drop_nulls().to_numpy().reshape(-1, SERIES)
        self._observed = np.where(self._is_visible, observed, np.float32(0))
        self._observed_length = np.sqrt(_per_psm(np.square(self._observed), self._bonds))
        self._visible_ions = _per_psm(self._is_visible.astype(np.float32), self._bonds)
        self._part = assign_folds(hash_composition(psms["sequence"]), _PARTS, Stream.FRAGMENT_PARTS)
        has_counts = self._known & psms[MINOR_IONS].is_not_null().to_numpy() if MINOR_IONS in psms else np.zeros(0)
        self._minor_ions = MinorIons(psms[MINOR_IONS], has_counts) if has_counts.any() else None

        charges = psms["charge"].fill_null(USUAL_CHARGE).to_numpy()
        run = psms["run"].rle_id().to_numpy().astype(np.int32)
        step = _RUN_STEPS * (offsets_within(self._bonds) + 1) // np.repeat(lengths, self._bonds)
        levels = (np.repeat(run, self._bonds) * _RUN_STEPS + step).astype(np.int32)
        own = Factor(levels, np.zeros(((run[-1] + 1) * _RUN_STEPS, SERIES)))
        self._factors = [*bond_factors(candidates.parsed, charges, self._bonds, by_electron), own]

    def __call__(self, confident: np.ndarray) -> dict[str, np.ndarray]:
        """Compute `FRAGMENT_FEATURES` for all hits, given the rows of the confident peptides, which may be none.

        - ``intensityMatch``: minus the angle between predicted and observed root intensities, on the hit's own ions.
        - ``spectrumMatch``: the root of their cosine over the whole spectrum, so unexplained peaks lower it.
        - ``ionEvidence``: the sum of `_ion_log_ratios`, compressed by arcsinh.
        - ``allIons``: the same, with the evidence of the minor ions added to the sum.
        - ``ionLead`` and ``allIonsLead``: the same sums, less those of the spectrum's best other sequence.
        """
        confident = confident[self._known[confident]]
        confident = confident[:: len(confident) // MOST_PEPTIDES + 1]
        effects = self._effects(confident)
        visibility = self._visibility(effects, confident)
        overlap, evidence = np.zeros((2, len(self._bonds)))
        for start in range(0, len(self._bonds), _HITS_AT_A_TIME):
            rows = slice(start, start + _HITS_AT_A_TIME)
            counts = self._bonds[rows]
            bonds = slice(self._starts[start], self._starts[start] + counts.sum())
            predicted = self._predicted(effects, rows, bonds)
            length = np.sqrt(_per_psm(np.square(predicted), counts))
            overlap[rows] = _per_psm(predicted * self._observed[bonds], counts) / np.maximum(length, 1e-9)
            evidence[rows] = _per_psm(_ion_log_ratios(predicted, self._evidence[bonds], visibility), counts)
        among_own_ions = np.clip(overlap / np.maximum(self._observed_length, 1e-9), 0, 1)
        all_ions = evidence + (self._minor_ions.evidence(confident) if self._minor_ions else 0)

        def lead(values: np.ndarray) -> np.ndarray:
            # Ions that two peptides share add about the same to both, so their difference rests on the other ions.
            return np.arcsinh(lead_over_rivals(self._candidates, values) / _EVIDENCE_UNIT) * _LEAD_SCALE

        features = {
            "intensityMatch": -_MATCH_SCALE * np.arccos(among_own_ions),
            "spectrumMatch": _MATCH_SCALE * np.sqrt(overlap),
            "ionEvidence": np.arcsinh(evidence / _EVIDENCE_UNIT),
            "ionLead": lead(evidence),
            "allIons": np.arcsinh(all_ions / _EVIDENCE_UNIT),
            "allIonsLead": lead(all_ions),
        }
        return {name: np.where(self._known, values, np.nan) for name, values in features.items()}

    def predict(self, confident: np.ndarray) -> np.ndarray:
        """Predict the root intensities as (bonds, SERIES), with a mean of 1 in each PSM and 0 for invisible ions."""
        return self._predicted(self._effects(confident), slice(None), slice(None))

    def _effects(self, confident: np.ndarray) -> list[np.ndarray]:
        """Fit the effects so that no peptide need be predicted by a fit that saw it.

        Peptides are dealt to three parts by composition, and each part gets a fit to the confident peptides of the
        other two. The result has a table for each factor, in which the three fits follow one another: the effects of a
        level for a peptide of some part are in row ``part * number of levels + level``.
        """
        by_part = [self._fit(confident[self._part[confident] != part]) for part in range(_PARTS)]
        return [np.concatenate(effects) for effects in zip(*by_part, strict=True)]

    def _predicted(self, effects: list[np.ndarray], rows: np.ndarray | slice, bonds: np.ndarray | slice) -> np.ndarray:
        """Multiply the effects at each bond of these hits, and scale each hit's visible ions to a mean of 1."""
        counts = self._bonds[rows]
        part = np.repeat(self._part[rows].astype(np.int32), counts)
        predicted = self._is_visible[bonds].astype(np.float32)
        for factor, effect in zip(self._factors, effects, strict=True):
            predicted *= effect.take(part * len(factor.prior) + factor.levels[bonds], axis=0)
        mean = _per_psm(predicted, counts) / np.maximum(self._visible_ions[rows], 1)
        predicted /= np.repeat(np.maximum(mean, 1e-30).astype(np.float32), counts)[:, None]
        return predicted

    def _bonds_of(self, rows: np.ndarray) -> np.ndarray:
        return np.repeat(self._starts[rows], self._bonds[rows]) + offsets_within(self._bonds[rows])

    def _fit(self, rows: np.ndarray) -> list[np.ndarray]:
        """Fit the effects to the spectra of these hits, and return a table of (levels, SERIES) for each factor.

        The factors take turns. Each is set by the module's formula while the others are held still, so it explains only
        what they have left. Every hit is scaled to a mean of 1, so that an intense spectrum counts no more than others.
        """
        effects = [np.exp(factor.prior) for factor in self._factors]
        bonds = self._bonds_of(rows)
        owner = np.repeat(np.arange(len(rows)), self._bonds[rows])
        levels = [factor.levels[bonds].astype(np.int64) for factor in self._factors]
        cells = [(level[:, None] * SERIES + np.arange(SERIES)).ravel() for level in levels]

        def with_mean_of_one(values: np.ndarray) -> np.ndarray:
            totals = np.bincount(owner, values @ np.ones(SERIES), len(rows))
            return values * (self._visible_ions[rows] / np.maximum(totals, 1e-30))[owner, None]

        def by_level(values: np.ndarray, at: int) -> np.ndarray:
            sums = np.bincount(cells[at], values.ravel(), effects[at].size).reshape(-1, SERIES)
            return sums.sum(axis=1, keepdims=True) if self._factors[at].is_shared else sums

        observed = with_mean_of_one(self._observed[bonds].astype(float))
        seen = [by_level(observed, at) for at in range(len(effects))]
        learned = [np.ones(sums.shape) for sums in seen]
        expected = self._is_visible[bonds].astype(float)
        for effect, level in zip(effects, levels, strict=True):
            expected *= effect.take(level, axis=0)
        for _ in range(_PASSES):
            expected = with_mean_of_one(expected)
            for at, level in enumerate(levels):
                new = (seen[at] + _PRIOR_IONS) / (by_level(expected, at) / learned[at] + _PRIOR_IONS)
                expected *= (new / learned[at]).take(level, axis=0)
                learned[at] = new
        return [(effect * change).astype(np.float32) for effect, change in zip(effects, learned, strict=True)]

    def _visibility(self, effects: list[np.ndarray], confident: np.ndarray) -> float:
        """Choose how readily predicted ions show, by the likelihood of the confident hits."""
        if not len(confident):
            return _USUAL_VISIBILITY
        bonds = self._bonds_of(confident)
        predicted, evidence = self._predicted(effects, confident, bonds), self._evidence[bonds]
        return max(_VISIBILITIES, key=lambda each: _ion_log_ratios(predicted, evidence, each).sum(dtype=float))


def _per_psm(values: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """Add up values of shape (bonds, SERIES) for each hit, given how many bonds each has."""
    return np.bincount(np.repeat(np.arange(len(bonds)), bonds), values @ np.ones(SERIES, values.dtype), len(bonds))


def _ion_log_ratios(predicted: np.ndarray, evidence: np.ndarray, visibility: float) -> np.ndarray:
    """Compute for each ion the log-likelihood ratio of a right hit against a wrong one: ln(1 - p + p e).

    In a right hit the ion shows with probability p = 0.9 (1 - exp(-v predicted)), where v is the visibility. Its
    evidence e is how much likelier the nearby peaks are if it shows than by chance (`core.features.ladders`), and 0
    with no peak.

    Example:
        A missing ion costs more if it was predicted to be strong, and one that shows then gains more.

        >>> predicted, evidence = np.array([0.2, 3, 0.2, 3]), np.array([0, 0, 20, 20])
        >>> _ion_log_ratios(predicted, evidence, visibility=0.6).round(1).tolist()
        [-0.1, -1.4, 1.1, 2.7]
    """
    shows = np.float32(_SUREST_ION) * -np.expm1(np.float32(-visibility) * predicted)
    return np.log1p(shows * (evidence - 1))
