"""Write MGF."""

from pathlib import Path

import numpy as np
import polars as pl

from ...schemas.spectra import AnySpectra
from ..writing.export import one_field, stream
from ..writing.markup import fill, joined

_SPECTRA_AT_A_TIME = 5_000


def write_mgf(spectra: AnySpectra, rows: np.ndarray, path: Path) -> None:
    """Write these rows of the spectra as MGF.

    Each spectrum needs a ``title`` and a ``scan``, by which engines report it.
    """
    charges = pl.when(pl.col("charges").list.len() > 0).then(
        pl.col("charges")
        .list.eval(
            pl.element().abs().cast(pl.String) + pl.when(pl.element() < 0).then(pl.lit("-")).otherwise(pl.lit("+"))
        )
        .list.join(" and ")
    )
    entry = joined(
        fill("BEGIN IONS\nTITLE={}\nSCANS={}\n", one_field(pl.col("title")), "scan"),
        fill("RTINSECONDS={}\n", "retention_time"),
        fill("PEPMASS={}\n", "precursor_mz"),
        fill("CHARGE={}\n", charges),
        pl.col("peaks"),
        "END IONS\n",
    )
    with path.open("wb") as file:
        for start in range(0, len(rows), _SPECTRA_AT_A_TIME):
            part = spectra.take(rows[start : start + _SPECTRA_AT_A_TIME])
            owner = pl.Series(np.repeat(np.arange(len(part.table)), part.peak_counts), dtype=pl.UInt32)
            peaks = pl.DataFrame({"index": owner, "mz": part.mz, "intensity": part.intensity})
            peaks = (
                peaks.with_columns(peaks=fill("{} {}\n", "mz", "intensity"))
                .group_by("index")
                .agg(pl.col("peaks").str.join(""))
            )
            stream(file, part.table.with_row_index().join(peaks, "index", how="left", maintain_order="left"), entry)
