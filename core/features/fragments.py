"""Features 10 to 18 of Brosch et al. 2009, Table 1: how well a peptide's fragments explain its spectrum.

The paper is doi:10.1021/pr800982s.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np
import polars as pl

from ...schemas.parameters import Modification, SearchParameters, Tolerance
from ...schemas.results import FEATURE, MINOR_IONS
from ...schemas.spectra import AnySpectra
from .ions import USUAL_LOSSES, WINDOW, Matches, MatchSettings, Series, match_batches, match_columns
from .ladders import (
    TYPICAL_MZ,
    FragmentErrors,
    best_hits,
    fit_fragment_errors,
    ladder_columns,
    main_series,
)
from .minor_ions import count_minor_ions

_USUAL_IONS = ("b", "y", "b-H2O", "y-H2O", "b-NH3", "y-NH3")
# by peaks kept in a window; the extremes count half
_DEPTH_WEIGHTS = {2: 0.5, **dict.fromkeys(range(3, 9), 1.0), 9: 0.5}
_MATCHED_BY = ("run", "spectrum_row", "peptide", "charge", "engine_score")
_MOST_TRIALS = 200  # bounds the table of tails: the b and y ions of 101 residues
LOW_RESOLUTION = Tolerance(0.5, "Da")  # customary for an ion trap
HIGH_RESOLUTION = Tolerance(0.02, "Da")  # and for an Orbitrap
_LEAST_INTENSITY = 0.1  # added to sums, so that an empty one has a logarithm
_HIGHEST_CHANCE = 0.99  # of a random match; a wide tolerance would otherwise take it to 1 or beyond
_DEPTHS = max(_DEPTH_WEIGHTS) + 1


def in_daltons(tolerance: Tolerance) -> float:
    """Express a tolerance in Da, taking one in ppm at a typical m/z."""
    return tolerance.in_daltons(TYPICAL_MZ)


def neutral_losses(parameters: SearchParameters) -> tuple[Modification, ...]:
    """List the modifications that fragments can lose."""
    return (*USUAL_LOSSES, *(modification for modification in parameters.modifications if modification.loss))


def infer_tolerance(psms: pl.DataFrame, spectra: AnySpectra, parameters: SearchParameters) -> Tolerance:
    """Choose high resolution if most matches of the best hits are far tighter than an ion trap's."""
    best = best_hits(psms)
    settings = MatchSettings(main_series([*map(Series, parameters.ion_series)])[:2], LOW_RESOLUTION)
    errors = np.concatenate(
        [[], *(part for _, part in match_batches(best, spectra, settings, lambda m: m.errors()[0]))]
    )
    tight = np.count_nonzero(np.abs(errors) <= HIGH_RESOLUTION.value)
    return HIGH_RESOLUTION if tight > 0.5 * len(errors) else LOW_RESOLUTION


@cache
def _binomial_tails(chance: float) -> np.ndarray:
    """Tabulate -10 log10 of the probability of at least k successes in n trials, as [n, k]."""
    n = np.arange(_MOST_TRIALS + 1)[:, None]
    k = np.arange(_MOST_TRIALS + 1)
    log_factorial = np.r_[0, np.cumsum(np.log(np.arange(1, _MOST_TRIALS + 1)))]
    log_exact = (
        log_factorial[n] - log_factorial[k] - log_factorial[n - k] + k * np.log(chance) + (n - k) * np.log1p(-chance)
    )
    tails = np.logaddexp.accumulate(np.where(k <= n, log_exact, -np.inf)[:, ::-1], axis=1)[:, ::-1]
    return np.maximum(-10 / np.log(10) * tails, 0)


def _binomial_score(matches: Matches, settings: MatchSettings) -> np.ndarray:
    """Compute the peptide score of Beausoleil et al. 2006, on the singly charged ions without losses.

    With the j strongest peaks of each window, an ion matches by chance with probability j * 2 * tolerance / window.
    The binomial tail scores of the depths are averaged with weights.
    """
    is_main = np.array([series.charge == 1 and "-" not in series.ion for series in settings.series])
    trials = np.minimum(matches.count(np.isfinite(matches.mz[is_main])).sum(axis=0), _MOST_TRIALS)
    depth = np.full(matches.mz.shape, _DEPTHS)
    np.minimum.at(depth, (matches.pair_series, matches.pair_bond), matches.peaks.depth[matches.pair_peak])
    series, bond = np.nonzero(depth[is_main] < _DEPTHS)
    cells = matches.owner[bond] * _DEPTHS + depth[is_main][series, bond]
    found = np.bincount(cells, minlength=_DEPTHS * len(matches)).reshape(-1, _DEPTHS).cumsum(axis=1)
    width = 2 * in_daltons(settings.tolerance) / WINDOW
    scores = [
        weight * _binomial_tails(min(j * width, _HIGHEST_CHANCE))[trials, np.minimum(found[:, j], trials)]
        for j, weight in _DEPTH_WEIGHTS.items()
    ]
    return np.sum(scores, axis=0) / sum(_DEPTH_WEIGHTS.values())


def _sequence_coverage(matches: Matches) -> np.ndarray:
    """Compute the share of residues that a series pins down on both sides, by a matched ion or a terminus."""
    last = np.cumsum(matches.bonds) - 1
    is_first = np.diff(matches.owner, prepend=-1) > 0
    is_last = np.zeros(len(matches.owner), bool)
    is_last[last[matches.bonds > 0]] = True
    left_of_bond = matches.matched & (np.roll(matches.matched, 1, axis=1) | is_first)
    return (matches.count(left_of_bond) + matches.count(matches.matched & is_last)) / (matches.bonds + 1)


def _summarise(matches: Matches, settings: MatchSettings) -> dict[str, np.ndarray]:
    total = matches.total_intensity() + _LEAST_INTENSITY
    explained = matches.matched_intensity(by_series=False) + _LEAST_INTENSITY
    pairs = np.bincount(matches.pair_psm, minlength=len(matches))
    features = {
        "totInt": np.log(total),
        "intMatchedTot": np.log(explained),
        "relIntMatchedTot": (explained - _LEAST_INTENSITY) / total,
        "binom": _binomial_score(matches, settings),
    }
    reach = in_daltons(settings.tolerance)
    for unit, errors, worst in zip(("", "ppm"), matches.errors(), (reach, reach / TYPICAL_MZ * 1e6), strict=True):
        features[f"fragMassError{unit}"] = np.bincount(matches.pair_psm, errors, len(matches)) / np.maximum(pairs, 1)
        absolute = np.bincount(matches.pair_psm, np.abs(errors), len(matches)) / np.maximum(pairs, 1)
        features[f"absFragMassError{unit}"] = np.where(pairs > 0, absolute, worst)
    per_series = {
        "fracIonsMatched": matches.count(matches.matched) / np.maximum(matches.count(np.isfinite(matches.mz)), 1),
        "seqCov": _sequence_coverage(matches),
        "intMatched": matches.matched_intensity(by_series=True) / total,
    }
    for name, values in per_series.items():
        features |= {f"{name}_{series}": row for series, row in zip(settings.series, values, strict=True)}
    return features


def match_settings(psms: pl.DataFrame, parameters: SearchParameters) -> MatchSettings:
    """Choose the search's own ion series if it names them, else b and y with their losses; each at 1+ and 2+."""
    ions = list(parameters.ion_series or _USUAL_IONS)
    losses = neutral_losses(parameters)
    if len(losses) > len(USUAL_LOSSES) or psms["peptide"].str.contains("[Phospho]", literal=True).any():
        ions += [f"{ion}-mod" for ion in ions if ion in ("b", "y")]
    series = [Series(ion, charge) for charge in (1, 2) for ion in ions]
    return MatchSettings(series, parameters.fragment_tolerance or LOW_RESOLUTION, parameters.average_fragments, losses)


def by_run(psms: pl.DataFrame, columns_of: Callable[[pl.DataFrame], Mapping[str, pl.Series]]) -> dict[str, pl.Series]:
    """Compute columns for each run's hits apart, and put them together in the order of the rows."""
    if psms["run"].n_unique() <= 1:
        return dict(columns_of(psms))
    runs = psms.with_row_index().partition_by("run")
    parts = [pl.DataFrame({"index": run["index"], **columns_of(run.drop("index"))}) for run in runs]
    return pl.concat(parts, how="diagonal").sort("index").drop("index").to_dict()


def fragment_columns(psms: pl.DataFrame, spectra: AnySpectra, parameters: SearchParameters) -> dict[str, pl.Series]:
    """Compute the feature columns, and the ladders that the fragment model learns from."""
    settings = match_settings(psms, parameters)

    def summarise(matches: Matches, errors: FragmentErrors) -> dict[str, np.ndarray | pl.Series]:
        features = {FEATURE + name: values for name, values in _summarise(matches, settings).items()}
        columns = {**features, **ladder_columns(matches, settings, errors)}
        has_b_and_y = {Series("b"), Series("y")} <= set(settings.series)
        return columns | {MINOR_IONS: count_minor_ions(matches, settings, errors)} if has_b_and_y else columns

    def columns_of(run: pl.DataFrame) -> dict[str, pl.Series]:
        errors = fit_fragment_errors(run, spectra, settings)
        return match_columns(run, spectra, settings, partial(summarise, errors=errors))

    return by_run(psms.select(_MATCHED_BY), columns_of)
