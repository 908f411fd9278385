"""Let tables wait in the work folder until they are needed."""

from pathlib import Path
from uuid import uuid4

import polars as pl

from ...adapters.writing.scratch import reporting_write_errors
from ...core.confidence.ranking import Table

_ROW_GROUP = 10_000  # small, since batches read only a stretch of each table


def stored(table: Table, folder: Path | None) -> Table:
    """Write a table to the folder and return a lazy one that reads it back. Without a folder, return it as it is."""
    if folder is None or isinstance(table, pl.LazyFrame):
        return table
    path = folder / f"{uuid4().hex}.parquet"  # a task may run twice on a cluster
    with reporting_write_errors(folder), path.open("wb") as file:
        table.write_parquet(file, compression="lz4", row_group_size=_ROW_GROUP, statistics=False)
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def stored_whole(table: pl.DataFrame, folder: Path | None) -> Table:
    """Do as `stored` for a table that is never read in stretches, in a form that is quicker to write and to read."""
    if folder is None:
        return table
    path = folder / f"{uuid4().hex}.arrow"
    with reporting_write_errors(folder), path.open("wb") as file:
        table.write_ipc(file, compression="lz4")
    return pl.scan_ipc(path, glob=False, hive_partitioning=False)
