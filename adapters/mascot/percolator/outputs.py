"""Write the files that a MascotPercolator job asks for."""

import shutil
from pathlib import Path

import polars as pl

from . import reports
from .features import QUERY
from .job import Job
from .rewrite import rewrite
from .search import Search


def _new_scores(psms: pl.DataFrame) -> dict[tuple[int, int], float]:
    scores = (-10 * psms["pep"].log10()).abs()  # never -0.0
    return dict(zip(psms.select(QUERY, "engine_rank").iter_rows(), scores.to_list(), strict=True))


def write_outputs(job: Job, search: Search, psms: pl.DataFrame, stem: str, pi0: float, with_times: bool) -> None:
    """Write the tables, and those other files that the job's flags ask for, under the path ``stem``."""
    targets = psms.filter(~pl.col("is_decoy"))
    decoy_hits = psms.filter("is_decoy")
    for side, table in (("", targets), ("_decoy", decoy_hits)):
        reports.write_results(table, Path(f"{stem}{side}.tab.txt"))
        shutil.copyfile(f"{stem}{side}.tab.txt", f"{stem}{side}.psms")
        if job.summary:
            reports.write_summary(table, Path(f"{stem}.summary{side}.txt"))
    if job.features:
        reports.write_features(psms, Path(f"{stem}.features.txt"), with_times)
    if job.xml:
        reports.write_xml(targets, Path(f"{stem}.xml"), job.command_line, pi0, with_times)
    if job.new_dat:
        first_pass = _new_scores(psms if search.mode == "concatenated" else targets)
        rewrite(
            search.results.path,
            Path(f"{stem}.datp"),
            first_pass,
            _new_scores(decoy_hits) if search.mode == "auto-decoy" else None,
        )
