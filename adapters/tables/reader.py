"""Read back the TSV that ``convert`` writes, and any Parquet table of psmsift's."""

import json
from dataclasses import replace
from pathlib import Path

import polars as pl

from ...schemas.engines import engine_named
from ...schemas.enzymes import find_enzyme
from ...schemas.errors import InputError
from ...schemas.parameters import SearchParameters
from ...schemas.results import FEATURE, SCORE, SearchResults
from ..parsing.delimited import read_delimited
from ..parsing.fields import parse_numbers, refuse_rows, split_fields
from ..parsing.files import is_parquet, read_parquet
from ..parsing.frames import from_frame
from .writer import METADATA_KEY, PARQUET_FORMAT_VERSION


def _parse_parquet(path: Path) -> SearchResults:
    table, metadata = read_parquet(path)
    try:
        description = json.loads(metadata.get(METADATA_KEY, "{}"))
    except ValueError:
        raise InputError("has damaged metadata", "Copy the file again.", path) from None
    if description.get("format_version", PARQUET_FORMAT_VERSION) != PARQUET_FORMAT_VERSION:
        raise InputError(
            f"has format version {description['format_version']}, which this psmsift does not know",
            "Upgrade psmsift.",
            path,
        )
    return replace(
        from_frame(table, None, path),
        score_name=description.get("engine_score", "engine_score"),
        decoy_ratio=description.get("decoy_ratio", 1.0),
        parameters=SearchParameters(
            engine_named(description.get("engine", "")), enzyme=find_enzyme(description.get("enzyme", ""))
        ),
    )


def _parse_tsv(path: Path) -> SearchResults:
    header, blocks = read_delimited(path, lambda names: "peptide" in names and "engine_score" in names)
    names = [name if name.startswith((FEATURE, SCORE)) else name.lower() for name in header]
    if not names or len({*names, "line", "text"}) < len(names) + 2:
        raise InputError("the header is missing or repeats a name", "Give a table that psmsift convert wrote.", path, 1)
    rows = split_fields(pl.concat(block.lines() for block in blocks), names)
    refuse_rows(
        rows,
        pl.col(names[-1]).is_null(),
        path,
        lambda _: f"expected {len(names)} fields",
        "Check that the file is whole.",
    )
    # Empty fields are nulls, and the apostrophe that kept a spreadsheet from running a text goes again.
    rows = rows.with_columns(pl.col(names).replace("", None).str.replace(r"^'(\s*[=+\-@])", "$1"))
    return from_frame(
        parse_numbers(rows, {name: name for name in names if name.startswith((FEATURE, SCORE))}, path), None, path
    )


def parse(path: Path) -> SearchResults:
    """Read one of psmsift's own TSV or Parquet tables."""
    return _parse_parquet(path) if is_parquet(path) else _parse_tsv(path)
