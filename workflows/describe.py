"""Say what was understood of a search result."""

from typing import Any

import polars as pl

from ..adapters.registry import FORMATS
from ..schemas.peptidoform import describe_modification
from ..schemas.results import FEATURE, SPECTRUM_KEY, SearchResults, prefixed


def describe(results: SearchResults) -> dict[str, Any]:
    """List a search's counts, settings, features and warnings, as ``psmsift describe --json`` does.

    Among equal scores, the engine's own order says which hit is on top.

    Example:
        >>> psmsift.describe(psmsift.read("sample_data/run.sqt"))["enzyme"]
        'trypsin'
    """
    psms = results.psms
    parameters = results.parameters
    ranked = psms.select(*SPECTRUM_KEY, "engine_score", "engine_rank", "is_decoy")
    best = ranked.filter(pl.col("engine_score") == pl.col("engine_score").max().over(SPECTRUM_KEY))
    if not all(
        entry.ranks_ties for entry in FORMATS if entry.name == results.format
    ):  # then a tie counts against the targets
        best = best.sort("is_decoy", descending=True)
    top = best.sort("engine_rank", maintain_order=True).unique(SPECTRUM_KEY, keep="first")
    decoys = int(top["is_decoy"].sum())
    return {
        "path": str(results.path),
        "format": results.format,
        "engine": f"{parameters.engine.name} {parameters.engine_version}".strip(),
        "engine_score": results.score_name,
        "runs": psms["run"].unique().sort().to_list(),
        "spectra": len(top),
        "top_targets": len(top) - decoys,
        "top_decoys": decoys,
        "decoy_rule": results.decoy_rule,
        "decoy_ratio": results.decoy_ratio,
        "rows_read": len(psms) + results.dropped.total(),
        "rows_kept": len(psms),
        "rows_dropped": dict(results.dropped),
        "enzyme": parameters.enzyme.name if parameters.enzyme else None,
        "fixed_modifications": [describe_modification(mod) for mod in parameters.modifications if mod.fixed],
        "variable_modifications": [describe_modification(mod) for mod in parameters.modifications if not mod.fixed],
        "precursor_tolerance": str(parameters.precursor_tolerance or "") or None,
        "fragment_tolerance": str(parameters.fragment_tolerance or "") or None,
        "features": prefixed(psms, FEATURE),
        "notes": list(results.notes),
        "warnings": list(results.warnings),
    }
