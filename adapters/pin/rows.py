"""Split the lines of a PIN file into typed columns. `rescore` and the stand-in for Percolator both do it here."""

from collections.abc import Callable, Iterable
from math import isnan
from pathlib import Path

import polars as pl

from ...core.parallel import threaded_map
from ...schemas.results import FEATURE
from ..parsing.delimited import Block
from ..parsing.fields import number_in, parse_integers, parse_numbers, refuse_many_features, refuse_rows, split_fields
from ..parsing.notation import split_flanks
from ..parsing.titles import scan_in

_NUMERIC_ROLES = ("observed_mass", "calculated_mass", "retention_time")


def _parse_scans(rows: pl.DataFrame, label: str, path: Path) -> pl.DataFrame:
    """Read ScanNr, where Sage writes the whole id of a spectrum if it finds no number in it.

    A text among numbers is damage.
    """
    text = pl.col("scan").str.strip_chars()
    rows = rows.with_columns(text.str.replace(r"^.*(?:scan|spectrum|index)=(\d+)$", "$1"))
    is_text = rows.select(
        text.str.contains(r"\d") & text.str.contains("[A-Za-z]") & text.cast(pl.Float64, strict=False).is_null()
    )
    if len(rows) and is_text.to_series().all():
        return rows.with_columns(scan_text=text, scan=scan_in(text))
    return parse_integers(rows, {"scan": label}, path, required=True)


def _parse_lines(lines: pl.DataFrame, names: list[str], header: list[str], path: Path) -> pl.DataFrame:
    spills = names[-1] == "proteins"
    rows = split_fields(lines, names if spills else [*names, "surplus"])
    wrong = rows[names[-1]].is_null()
    if not spills:
        wrong |= rows["surplus"].str.contains(r"\S").fill_null(False)
    # A line that lacks a field can hide behind spilled proteins, but then its peptide stands one column early.
    wrong |= rows[names[names.index("peptide") - 1]].str.contains(r"^[A-Z-]\.\S+\.[A-Z-]$").fill_null(False)
    refuse_rows(
        lines,
        wrong,
        path,
        lambda row: (
            f"expected {len(names)} fields as in the header, found {_fields_up_to_protein(row['text'], spills)}"
        ),
        "Add the missing field or remove the line; if it is the last line, the file may be truncated.",
    )
    labels = dict(zip(names, header, strict=True))
    rows = parse_integers(rows, {"label": labels["label"]}, path, required=True)
    if "scan" in names:
        rows = _parse_scans(rows, labels["scan"], path)
    rows = parse_numbers(
        rows, {n: label for n, label in labels.items() if n.startswith((FEATURE, *_NUMERIC_ROLES))}, path
    )
    return rows.select("line", *names, pl.col("^scan_text$"))


def _fields_up_to_protein(text: str, spills: bool) -> int:
    fields = text.rstrip().split("\t")
    peptides = [
        position for position, field in enumerate(fields) if field[1:2] == "." == field[-2:-1] and field[2:3].isalpha()
    ]
    return min(len(fields), peptides[0] + 2) if spills and peptides else len(fields)


def _in_one_piece(column: pl.Series) -> pl.Series:
    column = column.rechunk()
    return column.fill_nan(None) if column.dtype == pl.Float64 and isnan(column.sum()) else column


def _with_lists_and_flanks(rows: pl.DataFrame) -> pl.DataFrame:
    # Within a field, all after the first blank is description; Sage joins accessions with semicolons.
    proteins = pl.col("proteins").str.replace_all(r"(\S) [^\t]*", "$1").str.extract_all(r"[^\s;]+")
    listed = "\t{}\t".format(rows["proteins"].str.join("\t").item())
    if not any(mark in listed for mark in (" ", ";", "\t\t")):
        proteins = pl.col("proteins").str.split("\t")
    return split_flanks(rows.with_columns(proteins))


def read_rows(
    header: list[str],
    names: list[str],
    blocks: Iterable[Block],
    path: Path,
    finish: Callable[[pl.DataFrame], pl.DataFrame] = _with_lists_and_flanks,
) -> tuple[pl.DataFrame, dict[str, float]]:
    """Read the rows and the DefaultDirection. ``names`` has each column's role, and ``finish`` sees every block."""
    refuse_many_features(sum(name.startswith(FEATURE) for name in names), path, 1)
    weights: dict[str, float] = {}

    numeric = {name: pl.Float64 for name in names if name.startswith((FEATURE, *_NUMERIC_ROLES))}
    schema = {name: numeric.get(name, pl.Int64 if name in ("label", "scan") else pl.String) for name in names}

    def parse_block(block: Block) -> pl.DataFrame:
        rows = block.regular_rows(schema) if names[-1] == "proteins" else None
        if rows is None:
            lines = block.lines()
            is_direction = lines["text"].str.contains(r"(?i)^\s*DefaultDirection\s*\t")
            for text in lines["text"].filter(is_direction):
                given = zip(names, map(number_in, text.split("\t")), strict=False)
                weights.update(
                    {name.removeprefix(FEATURE): value for name, value in given if value and FEATURE in name}
                )
            rows = _parse_lines(lines.filter(~is_direction), names, header, path)
        return finish(rows)

    scattered = pl.concat(threaded_map(parse_block, blocks), how="diagonal", rechunk=False)
    # Column by column, so that the table is never held twice.
    rows = pl.DataFrame(list(threaded_map(_in_one_piece, map(scattered.drop_in_place, scattered.columns))))
    absent = {
        "id": pl.String,
        "scan": pl.Int64,
        "file": pl.String,
        "scan_text": pl.String,
        **dict.fromkeys(_NUMERIC_ROLES, pl.Float64),
    }
    return rows.with_columns(
        pl.lit(None, kind).alias(name) for name, kind in absent.items() if name not in rows
    ), weights
