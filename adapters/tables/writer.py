"""Write tables: TSV for people and spreadsheets, Parquet for programs."""

import json
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from ...schemas.enzymes import NO_ENZYME
from ...schemas.ragged import Letters
from ...schemas.results import DETAIL, FEATURE, ION_MOBILITY, LADDERS, SCORE
from ..writing.export import Export, in_file_order

PARQUET_FORMAT_VERSION = 1
METADATA_KEY = "psmsift"

PSM_TSV_COLUMNS = (
    "run", "spectrum_id", "scan", "charge", "retention_time", "peptide", "sequence", "proteins",
    "engine_rank", "engine_score",
)  # fmt: skip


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
    table.write_csv(file, separator="\t", include_header=file.tell() == 0)


def write(psms: pl.DataFrame, export: Export, path: Path) -> None:
    """Write hits with all their columns, as TSV or Parquet by the suffix."""
    psms = psms if export.rescored else in_file_order(psms, export).drop("rank")
    psms = psms.rename({ION_MOBILITY: "ion_mobility"}, strict=False)
    psms = psms.drop("search", "line", "spectrum_row", *LADDERS, pl.selectors.starts_with(DETAIL), strict=False)
    if path.suffix.lower() == ".tsv":
        leading = [
            *PSM_TSV_COLUMNS,
            "is_decoy",
            "observed_mass",
            "calculated_mass",
            "before",
            "after",
            "title",
            "native_id",
            "hit_list",
            *({"ion_mobility"} & {*psms.columns}),
        ]
        with path.open("wb") as file:
            append_tsv(
                psms.select(*leading, *(name for name in psms.columns if name.startswith((SCORE, FEATURE)))), file
            )
        return
    description = {
        "format_version": PARQUET_FORMAT_VERSION,
        "engine_score": export.searches[0].score_name,
        "engine": export.searches[0].parameters.engine.name,
        "enzyme": (export.searches[0].parameters.enzyme or NO_ENZYME).name,
        "decoy_ratio": export.searches[0].decoy_ratio,
    }
    with path.open("wb") as file:
        psms.write_parquet(file, metadata={METADATA_KEY: json.dumps(description)})
