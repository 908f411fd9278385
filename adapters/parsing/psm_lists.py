"""Turn the PSMs of the psm_utils package into a table. The package itself is not needed."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from ...schemas.masses import PROTON
from ...schemas.results import FEATURE


def _row(psm: Any) -> dict[str, Any]:
    peptide, _, charge = str(psm.peptidoform).partition("/")
    return {
        "run": psm.run,
        "spectrum_id": str(psm.spectrum_id),
        "peptide": peptide,
        "charge": int(charge) if charge else None,
        "observed_mass": psm.precursor_mz * abs(int(charge)) - PROTON * int(charge)
        if charge and psm.precursor_mz
        else None,
        "retention_time": psm.retention_time,
        "ion_mobility": psm.ion_mobility,
        "proteins": psm.protein_list,
        "is_decoy": psm.is_decoy,
        "engine_score": psm.score,
        **{FEATURE + name: float(value) for name, value in (psm.rescoring_features or {}).items()},
    }


def from_psm_list(psms: Sequence[Any]) -> pl.DataFrame:
    """Make a row of each PSM, with its rescoring features. What no PSM has gets no column."""
    table = pl.DataFrame([_row(psm) for psm in psms], infer_schema_length=None)
    return table.select(column.name for column in table if column.count())
