"""Choose the spectra that the report holds, and put them in the form that its script draws."""

from typing import Any

import numpy as np
import polars as pl

from ..core.confidence.ranking import Ranking
from ..core.features.annotation import Annotated, Ion
from .hits import GAINED, LOST, Proteins

MOST_SPECTRA = 300  # and one for each of `_MOST_PROTEINS`

_MOST_PROTEINS = 200
_MOST_LOST = 30
_MOST_GAINED = 200
_BEST = 10  # to see what a sure hit looks like
_MOST_PEAKS = 200
_MOST_IONS = 150


def _best_of_weak_groups(changes: Ranking, proteins: Proteins | None) -> pl.Expr:
    """Mark the best peptide of those protein groups that rest on the fewest."""
    if proteins is None:
        return pl.lit(False)
    ranked = changes.hits.select("peptide_key").join(proteins.peptides, "peptide_key", maintain_order="left")
    best = ranked.group_by("number").agg(pl.col("peptide_key").first(), pl.len())
    weakest = best.sort(["len", "number"], descending=[False, True]).head(_MOST_PROTEINS)
    return pl.col("peptide_key").is_in(weakest["peptide_key"].implode())


def worth_a_look(changes: Ranking, proteins: Proteins | None) -> Ranking:
    """Choose the peptides that most need a second opinion: gained, lost, near the threshold, or alone in a protein."""
    change = pl.col("change")
    is_gained = change == GAINED
    is_first_choice = (
        ((change == LOST) & ((change == LOST).cum_sum() <= _MOST_LOST))
        | (is_gained & (is_gained.cum_sum() % (is_gained.sum() // _MOST_GAINED + 1) == 0))
        | (pl.int_range(pl.len()) < _BEST)
    )
    is_other = ~is_first_choice & (change != LOST)
    is_borderline = is_other & (is_other.cum_sum(reverse=True) <= MOST_SPECTRA - is_first_choice.sum())
    return changes.where(is_first_choice | is_borderline | _best_of_weak_groups(changes, proteins))


def _strongest(ions: list[Ion]) -> list[Ion]:
    return sorted(ions, key=lambda ion: -ion.height)[:_MOST_IONS]


def as_json(spectrum: Annotated) -> dict[str, Any]:
    """Keep the strongest peaks and ions, with heights in per cent."""
    kept = np.sort(np.argsort(-spectrum.heights, kind="stable")[:_MOST_PEAKS])
    return {
        "mz": spectrum.mz[kept].round(4).tolist(),
        "heights": (100 * spectrum.heights[kept]).round(1).tolist(),
        "matched": [
            (ion.name, round(ion.observed_mz or 0, 4), round(100 * ion.height, 1), round(ion.mz, 4))
            for ion in _strongest(spectrum.matched)
        ],
        "predicted": [
            (ion.name, round(ion.mz, 4), round(100 * ion.height, 1)) for ion in _strongest(spectrum.predicted)
        ],
    }
