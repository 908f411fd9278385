"""Read Sage's main table. A spectrum is an id within a file, so its charges compete."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from ..schemas.engines import SAGE
from ..schemas.errors import InputError
from ..schemas.results import ION_MOBILITY, SPECTRUM_KEY, SearchResults
from . import loading
from .parsing.delimited import read_columns
from .parsing.fields import parse_integers, parse_numbers, refuse_rows
from .parsing.files import is_parquet, read_parquet, run_names
from .parsing.notation import bracketed, convert_to_proforma
from .parsing.scores import interpret_scores, raw_columns
from .parsing.titles import scan_in, shortened_id

_NEEDED = ("peptide", "proteins", "filename", "scannr", "rank", "expmass", "calcmass", "charge", "rt", "hyperscore")
_ROUNDING = 0.02  # in a score, or in Da
_IS_DECOY = {"-1": True, "1": False, "true": True, "false": False}  # TSV has a label, Parquet a flag


def _read_rows(path: Path) -> pl.DataFrame:
    if not is_parquet(path):
        return read_columns(path, (*_NEEDED, "label"), "Sage")
    table = read_parquet(path)[0].select(~pl.selectors.nested())
    if missing := [name for name in (*_NEEDED, "is_decoy") if name not in table]:
        raise InputError(f"has no column {missing[0]}", "Give the file that Sage wrote.", path)
    return table.cast(pl.String).rename({"is_decoy": "label"}).with_row_index("line", 1)


def _separate_second_peptides(rows: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """Give each peptide of a chimeric search a spectrum id of its own. Also returns a note, or nothing.

    There Sage searches again without the peaks of the ranks before, so ``delta_next`` is not the lead over the next
    rank. Peptides of one mass still compete, since the later one is likely an isomer that explains what was left over.
    """
    if "delta_next" not in rows:
        return rows, ""
    score, lead = (pl.col(name).cast(pl.Float64, strict=False) for name in ("hyperscore", "delta_next"))
    ordered = rows.select("hit_list", "rank", score, lead).sort("hit_list", "rank")
    is_followed = (pl.col("hit_list").diff(-1) == 0) & (pl.col("rank").diff(-1) == -1)
    differs = ordered.select(((lead - score.diff(-1)).abs() > _ROUNDING).filter(is_followed)).to_series()
    if differs.sum() <= len(differs) / 2:
        return rows, ""
    mass = pl.col("calculated_mass")
    peptide = (mass.diff().abs() > _ROUNDING).fill_null(True).cum_sum().over("hit_list", order_by=mass)
    first_rank = pl.col("rank").min().over("hit_list", "own")
    rows = rows.with_columns(own=peptide).with_columns(
        spectrum_id=pl.when(first_rank > 1)
        .then(pl.format("{} rank={}", "spectrum_id", first_rank))
        .otherwise("spectrum_id"),
        hit_list=pl.col("line").min().over("hit_list", "own"),
    )
    return rows, "The search is chimeric, so the ranks of a spectrum compete only if their peptides have one mass"


def parse(path: Path) -> SearchResults:
    """Read a Sage result file into the PSM table."""
    rows = parse_integers(_read_rows(path), {"rank": "rank", "charge": "charge"}, path, required=True)
    rows = parse_numbers(
        rows, {name: name for name in ("expmass", "calcmass", "rt", "ion_mobility") if name in rows}, path
    )
    is_decoy = pl.col("label").replace_strict(_IS_DECOY, default=None)
    refuse_rows(
        rows,
        is_decoy.is_null() | pl.col("scannr").is_null() | pl.col("filename").is_null(),
        path,
        lambda _: "the label, the file or the spectrum is missing or damaged",
        "Check that no field of this line is missing, extra or damaged.",
    )
    runs = run_names(rows["filename"])
    rows = rows.with_columns(
        *raw_columns(rows, SAGE),
        bracketed(rows["peptide"]),
        pl.col("^ion_mobility$").alias(ION_MOBILITY),
        run=pl.col("filename").replace(runs),
        native_id="scannr",
        spectrum_id=shortened_id(pl.col("scannr")),
        scan=scan_in(pl.col("scannr")),
        retention_time=pl.col("rt") * 60,
        observed_mass="expmass",
        calculated_mass="calcmass",
        proteins=pl.col("proteins").str.extract_all(r"[^\s;]+"),
        is_decoy=is_decoy,
        engine_rank="rank",
    ).with_columns(hit_list=pl.col("line").min().over(SPECTRUM_KEY))
    rows, note = _separate_second_peptides(rows)
    files = {run: name for name, run in runs.items()}
    results = SearchResults(
        convert_to_proforma(rows, path), path, "sage", "", spectra_files=files, decoy_rule="Sage's label"
    )
    return interpret_scores(replace(results, states_native_ids=True).with_note(note), SAGE.name)


read = partial(loading.read, format="sage")
