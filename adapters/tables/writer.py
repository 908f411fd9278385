"""Write tables: TSV for people and spreadsheets, Parquet for programs."""

import json
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from ...schemas.enzymes import NO_ENZYME
from ...schemas.ragged import Letters
from ...schemas.results import DETAIL, FEATURE, ION_MOBILITY, LADDERS, SCORE
from ..writing.export import Export, Part, Piece, in_file_order, in_pieces

PARQUET_FORMAT_VERSION = 1
METADATA_KEY = "psmsift"

PSM_TSV_COLUMNS = (
    "run", "spectrum_id", "scan", "charge", "retention_time", "peptide", "sequence", "proteins",
    "engine_rank", "engine_score",
)  # fmt: skip
_MORE_TSV_COLUMNS = (
    "is_decoy", "observed_mass", "calculated_mass", "before", "after", "title", "native_id", "hit_list",
)  # fmt: skip
_ROW_GROUP = 100_000
_DIGITS = 7
_Q_VALUES = ("q_value", "peptide_q_value", "protein_q_value")
_DECIMALS = {"retention_time": 3, "precursor_mz": 5, "calculated_mass": 5, "coverage": 4}
_SMALLEST_PEP = 1e-15  # a smaller one would need more digits to print, and means no more


def _rounded_up(q_values: pl.Expr, fdr: float) -> pl.Expr:
    """Round q-values up, so that the same rows pass this FDR, and any other of up to seven digits."""
    nearest = q_values.round_sig_figs(_DIGITS)
    last_digit = 10.0 ** (q_values.log10().floor() + 1 - _DIGITS)
    up = pl.when(nearest < q_values).then((nearest + last_digit).round_sig_figs(_DIGITS)).otherwise(nearest)
    return pl.when((q_values <= fdr) & (up > fdr)).then(q_values).otherwise(up).name.keep()


def round_for_output(table: pl.DataFrame, fdr: float) -> pl.DataFrame:
    """Round the numbers of a table of results."""
    present = partial(pl.selectors.by_name, require_all=False)
    return table.with_columns(
        *(pl.col(name).round(decimals) for name, decimals in _DECIMALS.items() if name in table),
        present("engine_score", "score").round_sig_figs(_DIGITS + 1),
        present("pep").clip(_SMALLEST_PEP).round_sig_figs(_DIGITS),
        *(_rounded_up(pl.col(name), fdr) for name in table.columns if name in _Q_VALUES),
    )


def _inert(text: pl.Expr) -> pl.Expr:
    """Make one line of text that a spreadsheet will not run as a formula."""
    return text.str.replace_all(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ").str.replace(r"^(\s*[=+\-@].)", "'$1")


def _needs_care(text: pl.Series) -> bool:
    """Tell quickly whether a column needs `_inert`, which spares most of them the rewriting."""
    letters = Letters.of(text.filter(text != ""))
    unusual = (letters.codes < ord(" ")) | (letters.codes > ord("~"))
    return bool(unusual.any() or np.isin(letters.codes[letters.starts], list(b" =+-@")).any())


def append_tsv(table: pl.DataFrame, file: BinaryIO) -> None:
    """Append rows to a TSV file. The header comes with the first rows."""
    lists = [name for name, kind in table.schema.items() if kind == pl.List(pl.String)]
    table = table.cast({pl.Categorical: pl.String}).with_columns(pl.col(name).list.join(";") for name in lists)
    texts = [name for name, kind in table.schema.items() if kind == pl.String and name not in ("peptide", "sequence")]
    table = table.with_columns(_inert(pl.col(name)) for name in texts if _needs_care(table[name]))
    table = table.rename(lambda name: re.sub(r"[\x00-\x1f]", " ", name))
    table.write_csv(file, separator="\t", include_header=file.tell() == 0)


def _put_aside(piece: Piece, export: Export) -> None:
    psms = piece.part.load()
    psms = psms if export.rescored else in_file_order(psms, export).drop("rank")
    psms = psms.rename({ION_MOBILITY: "ion_mobility"}, strict=False)
    psms = psms.drop("search", "line", "spectrum_row", *LADDERS, pl.selectors.starts_with(DETAIL), strict=False)
    with piece.path.open("wb") as file:
        psms.write_parquet(file, compression="lz4", statistics=False, row_group_size=_ROW_GROUP)


def _write_tsv(tables: Sequence[pl.LazyFrame], file: BinaryIO) -> None:
    empty = pl.concat(tables, how="diagonal").clear()
    names = empty.collect_schema().names()
    columns = [*PSM_TSV_COLUMNS, *_MORE_TSV_COLUMNS, *({"ion_mobility"} & {*names})]
    columns += [name for name in names if name.startswith((SCORE, FEATURE))]
    for table in tables:
        append_tsv(pl.concat([empty, table], how="diagonal").select(columns).collect(), file)


def write(parts: Sequence[Part], export: Export, path: Path) -> None:
    """Write hits with all their columns, as TSV or Parquet by the suffix."""
    first = export.searches[0]
    description = {
        "format_version": PARQUET_FORMAT_VERSION,
        "engine_score": first.score_name,
        "engine": first.parameters.engine.name,
        "enzyme": (first.parameters.enzyme or NO_ENZYME).name,
        "decoy_ratio": first.decoy_ratio,
    }
    with in_pieces(parts, path) as pieces, path.open("wb") as file:
        export.each(_put_aside, pieces)
        tables = [pl.scan_parquet(piece.path, glob=False, hive_partitioning=False) for piece in pieces]
        if path.suffix.lower() == ".tsv":
            _write_tsv(tables, file)
        else:
            metadata = {METADATA_KEY: json.dumps(description)}
            pl.concat(tables, how="diagonal").sink_parquet(file, metadata=metadata, row_group_size=_ROW_GROUP)
