"""The folder of results: which files it holds, and how the tables and the summary are written."""

import json
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from ...core.confidence.ranking import Ranking
from ...schemas.options import LEVEL_TITLES
from ..tables.writer import PSM_TSV_COLUMNS, append_tsv
from ..writing.staging import check_writable

SUMMARY_FORMAT_VERSION = 1
SUMMARY = "summary.json"
MODEL = "model.json"
REPORT = "report.html"

# A column of the table of hits appears in psms.tsv and peptides.tsv once it is listed here, if the hits have it.
HIT_COLUMNS = (*PSM_TSV_COLUMNS, "score", "q_value", "pep", "group", "stage")
PROTEIN_COLUMNS = ("proteins", "peptides", "accepted_peptides", "psms", "score", "q_value", "pep")


class ResultFile(NamedTuple):
    """An output that a format's writer makes."""

    format: str  # in the registry
    name: str


RESULT_FILES = {
    "mzid": ResultFile("mzid", "results.mzid"),
    "pepxml": ResultFile("pepxml", "results.pep.xml"),
    "pin": ResultFile("pin", "results.pin"),
    "parquet": ResultFile("table", "results.parquet"),
}
ALL_NAMES = (
    SUMMARY,
    MODEL,
    REPORT,
    *(f"{level}{side}.tsv" for level in LEVEL_TITLES for side in ("", ".decoy")),
    *(file.name for file in RESULT_FILES.values()),
)


def check_folder(folder: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot take the results, before any long work."""
    check_writable((folder / name for name in ALL_NAMES), overwrite, list(inputs))


def earlier_results(folder: Path) -> Sequence[str]:
    """Name the files that must not outlive a new run. Without an earlier summary, such files are the user's own."""
    return ALL_NAMES if (folder / SUMMARY).exists() else ()


def columns_of(level: str) -> Sequence[str]:
    """Name the columns of a level's table."""
    return PROTEIN_COLUMNS if level == "proteins" else HIT_COLUMNS


def write_tables(level: str, ranking: Ranking, folder: Path, with_decoys: bool) -> None:
    """Write a level's targets and, if asked, its decoys, each to their own TSV file."""
    names = {False: f"{level}.tsv", True: f"{level}.decoy.tsv"} if with_decoys else {False: f"{level}.tsv"}
    with ExitStack() as stack:
        files = {label: stack.enter_context((folder / name).open("wb")) for label, name in names.items()}
        for batch in ranking.batches([*columns_of(level), "is_decoy"]):
            for label, file in files.items():
                append_tsv(batch.filter(is_decoy=label).drop("is_decoy"), file)


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    """Write ``summary.json``."""
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
