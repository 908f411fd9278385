"""Notice when a search's precursor tolerance cut right hits off, which no rescoring can bring back."""

from collections.abc import Sequence

import polars as pl

from ...schemas.parameters import SearchParameters
from ..features.precursor import mass_error_ppm
from .ranking import Ranking

_EDGE = 0.8  # of the tolerance; errors that fit into it seldom lie beyond
_STRETCH = 25  # accepted hits in a row, of which most must be at the edge; a round choice that chance seldom meets
_CROWDED = 0.1  # or this share of a whole run's; evenly spread errors would have 0.2
_COLUMNS = ("search", "run", "retention_time", "scan", "observed_mass", "calculated_mass")


def _reach(parameters: SearchParameters) -> pl.Expr:
    """Express each hit's mass error as a share of the tolerance on its side; null if the search states none."""
    searched = parameters.as_searched
    if not (tolerance := searched.precursor_tolerance):
        return pl.lit(None, pl.Float64)
    error = mass_error_ppm()
    if tolerance.unit == "Da":
        error = error * pl.col("calculated_mass") / 1e6
    below, above = searched.precursor_window or (tolerance.value, tolerance.value)
    # Engines differ in which side they call below, so only the wider one is sure to be an edge.
    return error.abs() / max(below, above)


def crowded_edges(psms: Ranking, parameters: Sequence[SearchParameters], fdr: float) -> list[str]:
    """Warn about each run whose accepted hits crowd the edge of the tolerance, throughout or for a while."""
    warnings = []
    for (number,), own in psms.accepted(fdr).split_by("search").items():
        hits = own.collect(_COLUMNS).with_columns(reach=_reach(parameters[number if len(parameters) > 1 else 0]))
        hits = hits.filter(pl.col("reach") < 2 - _EDGE).sort("run", "retention_time", "scan", "reach")
        for (run,), rows in hits.partition_by("run", as_dict=True).items():
            is_at_edge = (rows["reach"] > _EDGE).cast(pl.Int32)
            crowded = rows.filter(is_at_edge.rolling_sum(_STRETCH, center=True) > _STRETCH // 2)
            is_throughout = is_at_edge.sum() > max(_CROWDED * len(rows), _STRETCH)
            if not is_throughout and crowded.is_empty():
                continue
            minutes = crowded["retention_time"].drop_nulls() / 60
            when = "" if is_throughout or minutes.is_empty() else f" from minute {minutes[0]:.0f} to {minutes[-1]:.0f}"
            warnings.append(
                f"In {run}, accepted hits crowd the edge of the precursor tolerance{when}, so others were probably "
                "lost beyond it. Search again with a wider tolerance, or recalibrate the spectra."
            )
    return warnings
