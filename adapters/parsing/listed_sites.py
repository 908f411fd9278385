"""Modifications listed beside a plain sequence, as Comet and Tide do: ``1_S_229.16_n,4_V_15.9949``."""

import re
from pathlib import Path

import polars as pl

from .fields import refuse_rows, shortened
from .notation import modified_peptide

_ENTRY = re.compile(r"(\d{1,4})_[SV]_(-?\d+\.?\d*)(?:_([nNcC]))?")


def _peptide(sequence: str, listed: str) -> str | None:
    shifts = []
    for text in listed.split(","):
        entry = _ENTRY.fullmatch(text.strip())
        if not entry or not 0 < int(entry[1]) <= len(sequence):
            return None
        at = {"n": 0, "c": len(sequence) + 1}.get((entry[3] or "").lower(), int(entry[1]))
        shifts.append((at, float(entry[2]), ""))
    return modified_peptide(sequence, shifts)


def with_listed_sites(rows: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Write each row's ``modifications`` into its plain ``peptide``."""
    keys = ["peptide", "modifications"]
    distinct = rows.select(keys).drop_nulls().filter(pl.col("modifications") != "-").unique()
    written = pl.Series([_peptide(*pair) or "" for pair in distinct.iter_rows()], dtype=pl.String)
    rows = rows.join(distinct.with_columns(written=written), keys, how="left", maintain_order="left")
    refuse_rows(
        rows,
        pl.col("written") == "",
        path,
        lambda row: f"the modifications {shortened(row['modifications'])} do not fit the peptide",
        "Check that no field of this line is missing, extra or damaged.",
    )
    return rows.with_columns(peptide=pl.coalesce("written", "peptide"))
