"""Modifications that a table lists in a column beside the plain sequence."""

import re
from pathlib import Path

import polars as pl

from .fields import refuse_rows, shortened
from .notation import modified_peptide

# The pattern of one entry has the groups ``mass``, and ``at`` or ``end`` or both.
# Comet's and Tide's are like 1_S_229.16_n. In a PEFF search, 3_p_A names the residue that a variant has replaced.
COMET_ENTRY = r"(?P<at>\d{1,4})_[SVP]_(?P<mass>-?\d+\.?\d*)(?:_(?P<end>[nNcC]))?|[\d-]+_p_[A-Z*]*"


def _peptide(sequence: str, listed: str, entry: str) -> str | None:
    if re.sub(entry, "", listed).strip(" ,;-"):
        return None
    shifts = []
    for found in (found for found in re.finditer(entry, listed) if found["mass"]):
        if found["at"] and not 0 < int(found["at"]) <= len(sequence):
            return None
        at = {"n": 0, "c": len(sequence) + 1}[found["end"].lower()] if found["end"] else int(found["at"])
        shifts.append((at, float(found["mass"]), ""))
    return modified_peptide(sequence, shifts)


def place_listed_sites(rows: pl.DataFrame, entry: str, path: Path) -> pl.DataFrame:
    """Write each row's ``modifications``, whose entries have this pattern, into its plain ``peptide``."""
    keys = ["peptide", "modifications"]
    distinct = rows.select(keys).drop_nulls().unique()
    written = pl.Series([_peptide(*pair, entry=entry) or "" for pair in distinct.iter_rows()], dtype=pl.String)
    rows = rows.join(distinct.with_columns(written=written), keys, how="left", maintain_order="left")
    refuse_rows(
        rows,
        pl.col("written") == "",
        path,
        lambda row: f"the modifications {shortened(row['modifications'])} do not fit the peptide",
        "Check that no field of this line is missing, extra or damaged.",
    )
    return rows.with_columns(peptide=pl.coalesce("written", "peptide"))
