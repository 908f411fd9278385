"""Turning columns of text into columns of values, with errors that name the line."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from ...schemas.errors import InputError

_MISSING = ["", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "-nan(ind)", "1.#qnan", "-1.#ind"]

MOST_FEATURES = 500  # several times what any engine or predictor writes
UNDAMAGED = "Check that the file is undamaged."


def refuse_rows(
    table: pl.DataFrame, wrong: pl.Expr | pl.Series, path: Path, problem: Callable[[dict[str, Any]], str], remedy: str
) -> None:
    """Raise an error about the first wrong row, if there is one. The table needs a ``line`` column."""
    found = table.filter(wrong).head(1)
    if len(found):
        row = found.row(0, named=True)
        raise InputError(problem(row), remedy, path, row["line"])


def refuse_crosslinks(marks: pl.DataFrame, path: Path) -> None:
    """Refuse a file at the first of these marks of a crosslink, if there is any. They need a ``line`` column."""
    if len(marks):
        problem = "holds crosslinked peptides, which psmsift cannot rescore"
        raise InputError(problem, "Use a crosslink tool such as xiFDR.", path, marks["line"][0])


def refuse_many_features(count: int, path: Path, line: int | None = None) -> None:
    """Refuse a file with more features than `MOST_FEATURES`, on which training would take hours."""
    if count > MOST_FEATURES:
        problem = f"has {count:,} features or scores, over the limit of {MOST_FEATURES}"
        raise InputError(problem, "Keep only those that tell right hits from wrong ones.", path, line)


def detached(table: pl.DataFrame) -> pl.DataFrame:
    """Copy a table's text. A few rows that were filtered from a large text would keep all of it in memory."""
    return table.with_columns(pl.col(pl.String) + "")


def shortened(text: str | None) -> str:
    """Quote a text for a message, cut to a readable length."""
    return repr(text if text is None or len(text) <= 60 else text[:57] + "...")


def parse_numbers(
    table: pl.DataFrame, labels: Mapping[str, str], path: Path, *, required: bool = False
) -> pl.DataFrame:
    """Convert text columns, each with a label for messages, to floats. NA and the like are null unless required."""
    parsed = table.select(pl.col(name).cast(pl.Float64, strict=False) for name in labels)
    columns = []
    for name, label in labels.items():
        values = parsed[name]
        if values.null_count() or (required and not values.is_finite().all()):
            text = table[name].cast(pl.String).str.strip_chars().str.replace("\u2212", "-")
            values = text.cast(pl.Float64, strict=False)
            absent = text.fill_null("").str.to_lowercase().is_in(_MISSING)
            wrong = ~values.is_finite().fill_null(False) if required else values.is_null() & ~absent
            has_comma = text.filter(wrong).head(1).str.contains(r"^[+-]?[\d.]+,\d+").any()
            refuse_rows(
                table,
                wrong,
                path,
                lambda row, name=name, label=label: f"{label} is {shortened(row[name] or '')}, not a number",
                "Write numbers with a decimal point and no thousands separator."
                if has_comma
                else "Check that no field of this line is missing, extra or damaged.",
            )
        columns.append(values.fill_nan(None))
    return table.with_columns(columns)


def parse_integers(
    table: pl.DataFrame, labels: Mapping[str, str], path: Path, *, required: bool = False
) -> pl.DataFrame:
    """Convert text columns to whole numbers, as `parse_numbers` does to floats."""
    table = parse_numbers(table, labels, path, required=required)
    for name, label in labels.items():
        refuse_rows(
            table,
            (pl.col(name) != pl.col(name).round()) | (pl.col(name).abs() > 2**53),
            path,
            lambda row, name=name, label=label: f"{label} is {row[name]}, not a whole number",
            "Check that no field of this line is missing, extra or damaged.",
        )
    return table.with_columns(pl.col(name).cast(pl.Int64) for name in labels)


def split_fields(lines: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Split ``text`` at tabs. The last name takes all that is left; fields that a line lacks are null."""
    fields = pl.col("text").str.splitn("\t", len(names)).struct.rename_fields(names)
    return lines.with_columns(fields).unnest("text")


def number_in(text: str | None) -> float | None:
    """Read a search setting as a finite number; None if it is absent or something else."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if abs(value) < 1e12 else None


def count_in(text: str | None) -> int | None:
    """Read a search setting as a count; None if it is absent or something else."""
    value = number_in(text)
    return None if value is None or value < 0 else int(value)


def accession(description: pl.Expr) -> pl.Expr:
    """Cut a protein's description at the first blank, which leaves its accession."""
    return description.str.extract(r"^\s*>?(\S+)")
