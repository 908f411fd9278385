"""The folder of results: which files it holds, and how the tables and the summary are written."""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ...schemas.options import LEVEL_TITLES
from ..tables import flashlfq, percolator
from ..tables.writer import PSM_TSV_COLUMNS, append_tsv, round_for_output
from ..writing.staging import check_writable

SUMMARY_FORMAT_VERSION = 1
SUMMARY = "summary.json"
MODEL = "model.json"
REPORT = "report.html"
RUN_FILES = "run_files"  # in the summary: the XML files of each run, if they have their own
_LONGEST_RUN_NAME = 120

PSMS_BY_RUN = "proteins.runs.tsv"

# A column appears in a table once it is listed here, if the rows have it. New ones go last, for programs that count.
_HITS = (
    *PSM_TSV_COLUMNS, "score", "q_value", "pep", "group", "stage", "precursor_mz", "calculated_mass", "mass_error_ppm",
    "before", "after", "position", "protein_group", "protein_q_value",
)  # fmt: skip
COLUMNS = {
    "psms": (*_HITS, "peptide_q_value", "engines"),
    "peptides": (*_HITS, "psms", "accepted_psms", "engines"),
    "proteins": (
        "proteins", "peptides", "accepted_peptides", "psms", "score", "q_value", "pep", "group", "leading_protein",
        "description", "gene", "length", "coverage", "is_contaminant", "unshared_peptides",
    ),
}  # fmt: skip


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
    PSMS_BY_RUN,
    flashlfq.NAME,
    *percolator.NAMES.values(),
    *(file.name for file in RESULT_FILES.values()),
)


def check_folder(folder: Path, overwrite: bool, inputs: Iterable[Path], run_files: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot take the results, before any long work."""
    check_writable((folder / name for name in (*ALL_NAMES, *run_files)), overwrite, list(inputs))


def run_file_names(runs: Iterable[str], format_name: str) -> dict[str, str]:
    """Name each run's own file, such as ``results.my_run.mzid``, so that any file system can tell them apart."""
    names: dict[str, str] = {}
    taken = set()
    for run in sorted(runs):
        plain = re.sub(r"[^A-Za-z0-9_.+-]+", "_", run)[-_LONGEST_RUN_NAME:]
        stem = next(each for n in count(1) if (each := plain + f"_{n}" * (n > 1)).lower() not in taken)
        taken.add(stem.lower())
        names[run] = RESULT_FILES[format_name].name.replace("results", f"results.{stem}")
    return names


def earlier_results(folder: Path) -> Sequence[str]:
    """Name the files that must not outlive a new run. Without an earlier summary, such files are the user's own."""
    if not (folder / SUMMARY).exists():
        return ()
    try:
        listed = [name for names in json.loads((folder / SUMMARY).read_bytes())[RUN_FILES].values() for name in names]
        return [*ALL_NAMES, *(name for name in listed if re.fullmatch(r"results\.[\w.+-]+", name))]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return ALL_NAMES


def write_tables(level: str, batches: Iterable[pl.DataFrame], fdr: float, folder: Path, with_decoys: bool) -> None:
    """Write a level's targets and, if asked, its decoys, each to their own TSV file."""
    names = {False: f"{level}.tsv", True: f"{level}.decoy.tsv"} if with_decoys else {False: f"{level}.tsv"}
    with ExitStack() as stack:
        files = {label: stack.enter_context((folder / name).open("wb")) for label, name in names.items()}
        for batch in batches:
            for label, file in files.items():
                append_tsv(round_for_output(batch.filter(is_decoy=label).drop("is_decoy"), fdr), file)


def write_psms_by_run(table: pl.DataFrame, fdr: float, folder: Path) -> None:
    """Write the table of protein groups by runs."""
    with (folder / PSMS_BY_RUN).open("wb") as file:
        append_tsv(round_for_output(table, fdr), file)


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    """Write ``summary.json``."""
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
