"""What the readers of mzML and mzXML share. Only the MS/MS spectra are kept, and none is decoded on the way."""

from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from ...schemas.spectra import SPECTRUM_COLUMNS
from ..parsing.xml_blocks import Block, Content, read_blocks
from ..parsing.xml_input import Handlers
from .arrays import EncodedPeaks
from .spool import Spool

Tables = tuple[pl.DataFrame, pl.DataFrame]  # all spectra of a block, and the arrays of its MS/MS ones


def collected(
    path: Path, records: Sequence[str], read: Callable[[Block, Spool], Tables], handlers: Handlers
) -> tuple[pl.DataFrame, EncodedPeaks]:
    """Read the blocks on all threads. A block numbers its spectra from 0, as ``position``, and marks ``is_kept``."""
    spool = Spool()

    def kept(block: Block) -> Content:
        spectra, arrays = read(block, spool)
        return (spectra.filter("is_kept"), arrays), {"position": len(spectra)}

    table, arrays = read_blocks(path, records, kept, handlers)
    arrays = arrays.with_columns(spectrum=table["position"].search_sorted(arrays["position"]).cast(pl.Int64))
    return table, EncodedPeaks(arrays, spool, path)


def as_table(spectra: pl.DataFrame) -> pl.DataFrame:
    """Keep the columns of `Spectra.table`."""
    table = spectra.with_columns(
        title=None, scan=pl.col("native_id").str.extract(r"\b(?:scan|spectrum)=(\d+)").cast(pl.Int64, strict=False)
    )
    return table.select(*(pl.col(name).cast(kind) for name, kind in SPECTRUM_COLUMNS.items()), "ion_mobility", "reach")


def charges(stated: pl.Expr, possible: pl.Expr) -> pl.Expr:
    """List the charge or, where it is absent or 0, the possible ones, which are texts."""
    listed = possible.list.eval(pl.element().str.strip_chars().cast(pl.Int64, strict=False).drop_nulls())
    return pl.when(stated != 0).then(pl.concat_list(stated)).otherwise(listed).fill_null([])
