"""What the readers of mzML and mzXML share. Only the MS/MS spectra are kept, and none is decoded on the way."""

from pathlib import Path

import polars as pl

from ...schemas.spectra import SPECTRUM_COLUMNS, DeferredSpectra
from ..parsing.xml_tables import Content
from .arrays import EncodedPeaks, spooled
from .spool import Spool


def only_kept(spectra: pl.DataFrame, arrays: pl.DataFrame, spool: Spool) -> Content:
    """Keep a batch's spectra that are marked ``is_kept``, and move their arrays' ``data`` to the spool.

    Both tables number the batch's spectra from 1, as ``number``.
    """
    kept = spectra.filter("is_kept")
    arrays = arrays.filter(pl.col("number").is_in(kept["number"].implode()))
    return (kept, spooled(arrays, spool)), {"number": len(spectra)}


def deferred(spectra: pl.DataFrame, arrays: pl.DataFrame, spool: Spool, path: Path) -> DeferredSpectra:
    """Join a file's kept spectra, with the columns of `Spectra.table`, and their arrays."""
    arrays = arrays.with_columns(spectrum=spectra["number"].search_sorted(arrays["number"]).cast(pl.Int64))
    table = spectra.with_columns(
        position=pl.col("number") - 1,
        title=None,
        scan=pl.col("native_id").str.extract(r"\b(?:scan|spectrum)=(\d+)").cast(pl.Int64, strict=False),
    )
    table = table.select(*(pl.col(name).cast(kind) for name, kind in SPECTRUM_COLUMNS.items()), "ion_mobility", "reach")
    return DeferredSpectra(table, EncodedPeaks(arrays, spool, path))


def charges(stated: pl.Expr, possible: pl.Expr) -> pl.Expr:
    """List the charge or, where it is absent or 0, the possible ones, which are texts."""
    listed = possible.list.eval(pl.element().str.strip_chars().cast(pl.Int64, strict=False).drop_nulls())
    return pl.when(stated != 0).then(pl.concat_list(stated)).otherwise(listed).fill_null([])
