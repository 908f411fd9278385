"""Write PSMs and peptides as Percolator's tables, which Triqler and picked_group_fdr read."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ...core.confidence.ranking import Ranking
from ...core.proteins.database import base_names
from ..writing.export import Export, one_field
from ..writing.modifications import in_percolators_notation
from .writer import round_for_output

NAMES = {
    (level, is_decoy): f"percolator.{'decoy' if is_decoy else 'target'}.{level}.txt"
    for level in ("psms", "peptides")
    for is_decoy in (False, True)
}
DECOY_PREFIX = "rev_"  # picked_group_fdr takes a protein with any other mark for a target
_NEEDED = ("run", "scan", "native_id", "charge", "score", "q_value", "pep", "peptide", "proteins")


def _with_decoy_prefix(decoys: pl.DataFrame, decoy_patterns: Sequence[str]) -> pl.DataFrame:
    names = decoys["proteins"].explode().drop_nulls().unique()
    renamed = pl.element().replace(names, DECOY_PREFIX + base_names(names, decoy_patterns))
    return decoys.with_columns(pl.col("proteins").list.eval(renamed))


def _rows(hits: pl.DataFrame, fdr: float) -> pl.DataFrame:
    scan = pl.coalesce(pl.col("scan").cast(pl.String), pl.col("native_id").str.extract(r"(\d+)\D*$"), pl.lit("0"))
    return round_for_output(hits, fdr).select(
        PSMId=one_field(pl.format("{}_{}_{}_1", "run", scan, pl.col("charge").abs().fill_null(0))),
        score="score",
        **{"q-value": "q_value"},
        posterior_error_prob="pep",
        peptide="-." + in_percolators_notation(hits["peptide"]) + ".-",  # picked_group_fdr knows no other flanks
        proteinIds=pl.col("proteins").list.eval(one_field(pl.element())).list.join("\t"),
    )


def write(level: str, ranking: Ranking, export: Export, folder: Path, with_decoys: bool) -> None:
    """Write a level's targets and, if asked, its decoys. A PSM's id is its run, scan, charge and rank."""
    for is_decoy in (False, True) if with_decoys else (False,):
        with (folder / NAMES[level, is_decoy]).open("wb") as file:
            for hits in ranking.where(pl.col("is_decoy") == is_decoy).batches(_NEEDED):
                if is_decoy:
                    hits = _with_decoy_prefix(hits, [search.decoy_pattern for search in export.searches])
                rows = _rows(hits, export.fdr or 0)
                rows.write_csv(file, separator="\t", quote_style="never", include_header=file.tell() == 0)
