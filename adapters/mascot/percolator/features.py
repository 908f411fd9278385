"""MascotPercolator's choice of hits and its features, with their names and in their order."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from ....core.features.fragments import in_daltons, neutral_losses
from ....core.features.gaps import folded_sequence
from ....core.features.ions import Matches, MatchSettings, Series, match_columns
from ....core.features.peptide import Features
from ....schemas.masses import ISOTOPE_STEP
from ....schemas.parameters import Tolerance
from ....schemas.results import DETAIL, SCORE, SearchResults
from ....schemas.spectra import DeferredSpectra, Spectra
from ..settings import SERIES_OF_RULE, Variable

QUERY = DETAIL + "query"
CODES = DETAIL + "codes"
SAME_SEQUENCE = -2  # the -rankdelta that admits the ranks with rank 1's sequence
INTEGER_COLUMNS = ("longestIonseries", "fracIons_", "relIntMatched_")

_LOWEST_SCORE = 13
_FEWEST_PEAKS = 16
_NO_HIT = pl.lit(False)
_CONDITIONS = (19, 20)  # rules that are no ion series


def with_delta_score(results: SearchResults) -> SearchResults:
    """Add each hit's lead over the best sequence other than rank 1's, which may be one that is not exported."""
    score = pl.col("engine_score")
    folded = folded_sequence()
    psms = results.psms.sort("hit_list", "engine_rank").with_columns(same=folded == folded.first().over("hit_list"))
    rival = pl.when(~pl.col("same")).then(score).max().over("hit_list").fill_null(0)
    return replace(results, psms=psms.with_columns(deltaScore=score - rival))


def select_hits(results: SearchResults, rank_delta: float, keep_sparse: bool, also: pl.Expr = _NO_HIT) -> SearchResults:
    """Keep rank 1, the ranks that -rankdelta admits on either side, and ``also`` these. Needs `with_delta_score`."""
    score = pl.col("engine_score")
    close = (score >= _LOWEST_SCORE) & ((score.first().over("hit_list") - score).round(6) <= rank_delta)
    admitted = (pl.col("engine_rank") == 1) | (pl.col("same") if rank_delta == SAME_SEQUENCE else close)
    results = results.with_columns(admitted=admitted).with_columns(
        admitted=(~pl.col("admitted")).cum_sum().over("hit_list") == 0
    )
    is_admitted = pl.col("admitted").any().over(QUERY, "engine_rank") | also
    results = results.without(~is_admitted, "rank not admitted by -rankdelta")
    if not keep_sparse:
        results = results.without((pl.col(DETAIL + "peak_count") < _FEWEST_PEAKS) & ~also, "15 or fewer peaks")
    return results


def series_rules(rules: Sequence[int]) -> list[int]:
    """Keep those of Mascot's rule numbers that stand for ion series."""
    return [rule for rule in dict.fromkeys(rules) if rule >= 5 and rule not in _CONDITIONS]


def _possible_sites(variable: Sequence[Variable]) -> pl.Expr:
    sequence = pl.col("sequence")
    sites = pl.lit(0)
    for entry in variable:
        residues = f"[{entry.sites}]" if entry.sites.isupper() else "."
        if "-term" not in entry.place:
            sites += sequence.str.count_matches(residues) if entry.sites else 0
        else:
            sites += sequence.str.contains(f"^{residues}" if "N-term" in entry.place else f"{residues}$").cast(pl.Int32)
    return sites


def precursor_features(variable: Sequence[Variable], one_charge_column: bool) -> Features:
    """Compute the features that need no peaks."""
    mass = pl.col("calculated_mass")
    charge = pl.col("charge").abs()
    error = (pl.col("observed_mass") - mass).round(6)
    corrected = pl.min_horizontal((error - steps * round(ISOTOPE_STEP, 5)).abs() for steps in range(3))
    indicators = {"charge1": charge == 1, "charge2": charge == 2, "charge3": charge == 3, "charge4plus": charge >= 4}
    sites = _possible_sites(variable)
    return {
        "mScore": pl.col("engine_score"),
        "deltaScore": pl.col("deltaScore").round(6),
        "mrCalc": mass,
        **({"charge": charge} if one_charge_column else indicators),
        **{
            name + unit: values * factor
            for name, values in (("dM", error), ("absDM", error.abs()), ("isoDM", corrected.round(6)))
            for unit, factor in (("", 1), ("ppm", 1e6 / mass))
        },
        "mc": pl.col(SCORE + "missed_cleavages"),
        "varMods": pl.when(sites > 0).then(pl.col(CODES).str.count_matches("[^0]") / sites).otherwise(0),
    }


def _quartiles(values: np.ndarray, psm: np.ndarray, size: int) -> np.ndarray:
    """Compute each PSM's quartiles as (3, PSMs), interpolated at position p (n + 1); NaN without values."""
    counts = np.bincount(psm, minlength=size)
    by_value = np.argsort(values)
    ordered = np.r_[values[by_value[np.argsort(psm[by_value].astype(np.uint16), kind="stable")]], np.nan]
    place = np.clip(np.outer([0.25, 0.5, 0.75], counts + 1), 1, np.maximum(counts, 1)) - 1
    low, high = (ordered[np.cumsum(counts) - counts + rounded(place).astype(int)] for rounded in (np.floor, np.ceil))
    return np.where(counts > 0, low + (high - low) * (place % 1), np.nan)


def _percent(share: np.ndarray) -> np.ndarray:
    return np.floor(100 * share + 0.5)


def _summarise(
    matches: Matches, settings: MatchSettings, rules: Sequence[int], charges: Sequence[int]
) -> dict[str, np.ndarray]:
    total = matches.total_intensity() + 0.1
    explained = matches.matched_intensity(by_series=False) + 0.1
    features = {"totInt": np.log(total), "intMatchedTot": np.log(explained), "relIntMatchedTot": explained / total}
    # The original's values for a hit without a match, which suit a tolerance of 0.5 Da, scaled to this one.
    scale = in_daltons(settings.tolerance) / 0.5
    for unit, errors, unmatched in zip(("", "PPM"), matches.errors(), ((0.1, 0.5), (100, 250)), strict=True):
        low, median, high = _quartiles(errors, matches.pair_psm, len(matches))
        spread = np.where(high == low, 3 * np.abs(median), high - low)
        features[f"fragDeltaM{unit}_median"] = np.nan_to_num(median, nan=unmatched[0] * scale)
        features[f"fragDeltaM{unit}_iqr"] = np.nan_to_num(spread, nan=unmatched[1] * scale)
    features["longestIonseries"] = matches.longest_run()
    found = _percent(matches.count(matches.matched) / np.maximum(matches.count(np.isfinite(matches.mz)), 1))
    intensity = _percent(matches.matched_intensity(by_series=True) / total)
    for charge in charges:
        for rule in rules:
            name = f"{f'{charge}+' if charge > 1 else ''}series_{rule}"
            row = settings.series.index(Series(SERIES_OF_RULE[rule], charge)) if rule in SERIES_OF_RULE else None
            features[f"fracIons_{name}"] = np.zeros(len(matches)) if row is None else found[row]
            features[f"relIntMatched_{name}"] = np.zeros(len(matches)) if row is None else intensity[row]
    return features


def _a1_ion(matches: Matches) -> dict[str, np.ndarray]:
    first = np.isin(matches.pair_bond, np.cumsum(matches.bonds) - matches.bonds)
    strongest = np.full(matches.spectrum.max() + 1, 1e-9)
    a1 = np.zeros(len(matches))
    np.maximum.at(strongest, matches.peaks.spectrum, matches.peaks.intensity)
    np.maximum.at(a1, matches.pair_psm[first], matches.peaks.intensity[matches.pair_peak[first]])
    return {"a1Ion": a1 / strongest[matches.spectrum]}


def ion_features(results: SearchResults, rules: Sequence[int], high_charge: bool, a1_ion: bool) -> Features:
    """Compute the features of ion matching.

    A hit whose query has no peaks gets the values of a spectrum in which nothing matches.
    """
    parameters = results.parameters
    charges = (1, 2, 3, 4) if high_charge else (1, 2)
    hitless = Spectra.collect([(None,) * 7], [np.empty((0, 2))])
    spectra = DeferredSpectra.of([(each, np.arange(len(each.table))) for each in (results.spectra, hitless) if each])
    psms = results.psms.with_columns(
        spectrum_row=pl.col("spectrum_row").fill_null(len(spectra.table) - 1).clip(0, len(spectra.table) - 1)
    )
    settings = MatchSettings(
        [Series(SERIES_OF_RULE[rule], charge) for charge in charges for rule in rules if rule in SERIES_OF_RULE],
        parameters.fragment_tolerance or Tolerance(0.5, "Da"),
        parameters.average_fragments,
        neutral_losses(parameters),
        limit_charge=False,
    )
    features: Features = (
        dict(match_columns(psms, spectra, replace(settings, series=[Series("a")]), _a1_ion)) if a1_ion else {}
    )
    return features | match_columns(
        psms, spectra, settings, partial(_summarise, settings=settings, rules=rules, charges=charges)
    )
