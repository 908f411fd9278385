"""Search results from a data frame that the user built."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from ...core.features.gaps import ranks_in_lists
from ...schemas.errors import InputError
from ...schemas.results import DETAIL, FEATURE, ION_MOBILITY, PSM_COLUMNS, SCORE, SPECTRUM_KEY, SearchResults, prefixed
from .fields import parse_integers, parse_numbers, refuse_rows
from .leaks import reveals_label
from .notation import bracketed, convert_to_proforma, flank, split_flanks
from .psm_lists import from_psm_list

_REMEDY = "A table needs spectrum_id or scan, peptide, engine_score, and proteins or is_decoy."
_LABELS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_OWN_RESULTS = (
    "score", "q_value", "pep", "peptide_q_value", "group", "stage", "precursor_mz", "mass_error_ppm", "position",
    "protein_group", "protein_q_value", "psms", "accepted_psms", "engines",
)  # fmt: skip


def _as_polars(table: Any, path: Path) -> pl.DataFrame:
    if isinstance(table, pl.DataFrame):
        return table
    if hasattr(table, "psm_list"):
        return from_psm_list(table.psm_list)
    if not hasattr(table, "iloc"):
        raise InputError(
            f"is a {type(table).__name__}", "Pass a Polars or pandas DataFrame, or a PSMList of psm_utils.", path
        )
    # Through NumPy and lists, which unlike Polars's own conversion needs no pyarrow.
    columns = {}
    for name, column in table.items():
        plain = str(column.dtype).startswith(("int", "uint", "float", "bool"))
        values = column.to_numpy() if plain else column.astype(object).where(column.notna(), None).tolist()
        columns[str(name)] = pl.Series(values, strict=False, nan_to_null=True)
    return pl.DataFrame(columns)


def _typed(rows: pl.DataFrame, path: Path) -> pl.DataFrame:
    def of_type(kind: Any) -> dict[str, str]:
        return {name: name for name, dtype in PSM_COLUMNS.items() if dtype == kind and name in rows and name != "line"}

    rows = parse_numbers(parse_integers(rows, of_type(pl.Int64), path), of_type(pl.Float64), path)
    rows = rows.with_columns(pl.col(of_type(pl.String)).cast(pl.String))
    if "proteins" in rows and not isinstance(rows["proteins"].dtype, pl.List):
        rows = rows.with_columns(pl.col("proteins").cast(pl.String).str.extract_all(r"[^;\s](?:[^;]*[^;\s])?"))
    if "is_decoy" in rows:
        flags = (
            pl.col("is_decoy")
            .cast(pl.String)
            .str.strip_chars()
            .str.to_lowercase()
            .replace_strict(_LABELS, default=None)
        )
        refuse_rows(
            rows,
            flags.is_null(),
            path,
            lambda row: f"is_decoy is {row['is_decoy']!r}",
            "Use true and false, or 1 and 0.",
        )
        rows = rows.with_columns(flags)
    return rows


def _identify_hits(rows: pl.DataFrame, path: Path) -> pl.DataFrame:
    def given(name: str) -> pl.Expr:
        return pl.col(name) if name in rows else pl.lit(None, pl.String)

    by_scan = pl.format("scan={}", given("scan"))
    rows = rows.with_columns(
        run=given("run").fill_null(path.name.split(".")[0]),
        spectrum_id=pl.coalesce(given("spectrum_id"), by_scan),
        native_id=pl.coalesce(given("native_id"), by_scan, given("spectrum_id")),
    )
    refuse_rows(rows, pl.col("spectrum_id").is_null(), path, lambda _: "the row names no spectrum", _REMEDY)
    if "hit_list" not in rows or rows["hit_list"].has_nulls():
        rows = rows.with_columns(hit_list=pl.col("line").min().over(SPECTRUM_KEY))
    if "engine_rank" not in rows:
        rows = rows.with_columns(
            engine_rank=ranks_in_lists(rows["engine_score"].to_numpy(), rows["hit_list"].to_numpy())
        )
    return rows


def from_frame(table: Any, features: Sequence[str] | None, path: Path) -> SearchResults:
    """Check a user's table and turn it into search results.

    Without a ``line`` column, messages count the rows from 1.
    """
    rows = _as_polars(table, path)
    needs = (
        ("spectrum_id", "scan"),
        ("peptide",),
        ("engine_score",),
        ("proteins", "is_decoy"),
        *((name,) for name in features or ()),
    )
    if missing := next((names for names in needs if not set(names) & set(rows.columns)), None):
        raise InputError(f"has no column {' or '.join(missing)}", _REMEDY, path)
    rows = _identify_hits(_typed(rows if "line" in rows else rows.with_row_index("line", 1), path), path)
    flanks = rows.select(flank(pl.col(name)) for name in ("before", "after") if name in rows)
    rows = split_flanks(rows).with_columns(flanks)
    rows = convert_to_proforma(rows.with_columns(bracketed(rows["peptide"])), path)

    results = SearchResults(rows, path, "table", "engine_score", decoy_rule="the is_decoy column")
    if "q_value" in rows and "pep" in rows:
        rows = rows.rename({name: DETAIL + name for name in _OWN_RESULTS if name in rows})
        results = results.with_warning(
            "The hits were rescored before, and only the winners are here. Give the engine's own results.",
            "inconclusive",
        )
    if "ion_mobility" in rows:
        mobility = parse_numbers(rows, {"ion_mobility": "ion_mobility"}, path)["ion_mobility"]
        rows = rows.with_columns(mobility.alias(ION_MOBILITY))
        if features is None and prefixed(rows, FEATURE):  # psmsift's own table, which marks its features
            rows = rows.drop("ion_mobility")
    if features is None:
        others = (name for name, kind in rows.schema.items() if kind.is_numeric() or kind == pl.Boolean)
        features = [name for name in others if name not in PSM_COLUMNS and not name.startswith((SCORE, DETAIL))]
    if leaking := [name for name in features if reveals_label(name)]:
        results = results.with_warning(f"Not used as features, since they can reveal the label: {', '.join(leaking)}.")
    values = parse_numbers(rows, {name: name for name in features if name not in leaking}, path)
    columns = {FEATURE + name.removeprefix(FEATURE): values[name] for name in features if name not in leaking}
    if not any(
        column.equals(rows["engine_score"]) or (-column).equals(rows["engine_score"]) for column in columns.values()
    ):
        columns = {FEATURE + "engine_score": rows["engine_score"], **columns}
    return replace(results, psms=rows.drop(pl.selectors.starts_with(FEATURE)).with_columns(**columns))
