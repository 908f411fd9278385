"""Rank hits by the p-value that the engine's E-value or p-value implies."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from ...core.confidence.p_values import as_score, from_e_values, sidak
from ...schemas.errors import InputError
from ...schemas.results import FEATURE, SCORE, SearchResults

SCORE_NAME = "-log10(p)"
_LARGE_P = 0.7  # wrong hits spread evenly up to 1, and a cut at an E-value of 1 leaves 0.63

# By a column's name without case, blanks, dashes and underscores; the first that a search has is used.
_E_VALUES = {
    "expect": lambda values: values,
    "evalue": lambda values: values,
    "lnexpect": np.exp,
    "comet:lnexpect": np.exp,
    "log10evalue": lambda values: 10.0**values,
    "lnevalue": lambda values: np.exp(-values),  # MS-GF+'s has its sign turned
}
_OF_ONE_CANDIDATE = {  # Tide's
    **dict.fromkeys(("combinedpvalue", "resevpvalue", "exactpvalue"), lambda values: values),
    **dict.fromkeys(("neglog10combinepvalue", "neglog10resevpvalue", "neglog10pvalue"), lambda values: 10.0**-values),
}
_CANDIDATES = {"candidates": lambda values: values, "lnnumdsp": np.exp, "lnnumsp": np.exp}


def _p_values(results: SearchResults) -> tuple[np.ndarray, str] | None:
    """Compute each hit's p-value as the best of its spectrum's candidates, and name the column that it comes from."""
    psms = results.psms
    names = {}
    for prefix in (FEATURE, SCORE):
        own = (name for name in psms.columns if name.startswith(prefix))
        names |= {re.sub(r"[ _-]", "", name.removeprefix(prefix).lower()): name for name in own}

    def first(table: Mapping[str, Callable[[np.ndarray], np.ndarray]]) -> tuple[np.ndarray, str] | None:
        key = next((key for key in table if key in names), None)
        return None if key is None else (table[key](psms[names[key]].to_numpy()), names[key].partition(":")[2])

    if found := first(_E_VALUES):
        return from_e_values(found[0]), found[1]
    if (found := first(_OF_ONE_CANDIDATE)) and (candidates := first(_CANDIDATES)):
        return sidak(found[0], candidates[0]), found[1]
    return first({"pvalue": lambda values: values}) if results.format == "table" else None


def rank_by_p_values(results: SearchResults) -> SearchResults:
    """Make -log10 of the p-value the engine's score. A hit without one has a p-value of 1."""
    with np.errstate(over="ignore"):
        found = _p_values(results)
    if found is None:
        raise InputError(
            f"has no E-value or calibrated p-value, only {results.score_name}",
            "Give a format that has one, such as pepXML, or leave out `estimate`.",
            results.path,
        )
    p_values, source = found
    if (p_values < 0).any() or (p_values > 1).any():
        raise InputError(f"{source} has values that no p-value or E-value has", "Leave out `estimate`.", results.path)
    if (largest := np.nanmax(p_values, initial=0)) < _LARGE_P:
        results = results.with_warning(
            f"No p-value is above {largest:.2g}, so the file seems filtered. The spectra that it lacks were tested "
            "too, and without them the q-values are too low. Give unfiltered results.",
            "failed",
        )
    results = results.with_columns(engine_score=pl.Series(as_score(np.nan_to_num(p_values, nan=1.0))))
    return replace(results, score_name=SCORE_NAME).with_note(f"p-values are from {source}")
