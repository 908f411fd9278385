"""The outcome of rescoring, and its files."""

import json
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from ..adapters.export import Export, require
from ..adapters.registry import format_named
from ..adapters.tables.writer import PSM_TSV_COLUMNS, write_tsv
from ..core.parallel import threaded_map
from ..schemas.errors import InputError, UsageError
from ..schemas.options import DEFAULT_OUTPUTS, OUTPUT_FORMATS
from ..schemas.results import SearchResults
from .staging import check_writable, staged

log = logging.getLogger(__name__)

_LEVELS = ("psms", "peptides")
_FILES = {
    "mzid": ("mzid", "results.mzid"),
    "pepxml": ("pepxml", "results.pep.xml"),
    "pin": ("pin", "results.pin"),
    "parquet": ("tables", "results.parquet"),
}
_ALL_NAMES = (
    "summary.json",
    *(f"{level}{side}.tsv" for level in _LEVELS for side in ("", ".decoy")),
    *(name for _, name in _FILES.values()),
)
_WORKING_COLUMNS = ("spectrum", "spectrum_hash", "peptide_hash", "lot")


def check_folder(folder: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    inputs = list(inputs)
    check_writable((folder / name for name in _ALL_NAMES), overwrite, inputs)


def choose_formats(formats: Sequence[str] | None, searches: Sequence[SearchResults]) -> tuple[list[str], list[str]]:
    """The formats to write, and warnings. A default that the input cannot support is left out; a request is refused."""
    chosen, warnings = [], []
    for name in dict.fromkeys(DEFAULT_OUTPUTS if formats is None else formats):
        if name not in OUTPUT_FORMATS:
            raise UsageError(f"There is no output format {name!r}", f"Choose among: {', '.join(OUTPUT_FORMATS)}.")
        try:
            if name in _FILES:
                warnings += require(searches, format_named(_FILES[name][0]).module("writer"))
            chosen.append(name)
        except InputError as error:
            if formats is not None:
                raise
            warnings.append(f"{_FILES[name][1]} is not written: {error.problem}.")
    return chosen, warnings


class Rescored:
    """PSMs and peptides with their error rates. The tables are Polars frames of targets, best first and unfiltered.

    Attributes:
        summary: What ``summary.json`` holds: options, counts before and after, and warnings.
    """

    def __init__(
        self,
        tables: dict[str, pl.DataFrame],
        candidates: pl.DataFrame,
        searches: Sequence[SearchResults],
        summary: dict[str, Any],
    ) -> None:
        self._tables, self._candidates, self._searches = tables, candidates, searches
        self.summary = summary

    def __repr__(self) -> str:
        return f"<Rescored: {self.summary['accepted']['rescored']} at q <= {self.summary['options']['fdr']}>"

    @property
    def psms(self) -> pl.DataFrame:
        """The target PSMs that won their spectrum."""
        return self._table("psms", decoys=False)

    @property
    def peptides(self) -> pl.DataFrame:
        """The best PSM of each modified target peptide, with its peptide-level q-value and PEP."""
        return self._table("peptides", decoys=False)

    def _table(self, level: str, decoys: bool) -> pl.DataFrame:
        table = self._tables[level]
        return table.select(*PSM_TSV_COLUMNS, "score", "q_value", "pep").filter(table["is_decoy"] == decoys)

    def write(
        self,
        folder: str | PathLike[str],
        formats: Sequence[str] | str | None = None,
        *,
        overwrite: bool = False,
        mzid_q_value_only: bool = False,
    ) -> list[Path]:
        """Write ``summary.json`` and the chosen formats, whole or not at all, and return their paths.

        Args:
            folder: Created if need be.
            formats: Among tsv, mzid, pepxml, pin and parquet.
            overwrite: Replace the results that the folder holds.
            mzid_q_value_only: Make the q-value the only score term in mzIdentML, so that OpenMS ranks by it.
        """
        folder = Path(folder)
        chosen, warnings = choose_formats(formats.split(",") if isinstance(formats, str) else formats, self._searches)
        check_folder(folder, overwrite, (results.path for results in self._searches))
        self.summary["warnings"] += [warning for warning in warnings if warning not in self.summary["warnings"]]
        winners = self._tables["psms"].drop(_WORKING_COLUMNS)
        export = Export(winners, self._searches, self.summary["options"]["fdr"], mzid_q_value_only)
        with staged(folder, obsolete=_ALL_NAMES) as stage:
            for name in chosen:
                log.info("Writing %s", name)
                self._write_format(name, export, stage)
            (stage / "summary.json").write_text(json.dumps(self.summary, indent=2, allow_nan=False) + "\n")
            return [folder / name for name in _ALL_NAMES if (stage / name).exists()]

    def _write_format(self, name: str, export: Export, stage: Path) -> None:
        if name == "tsv":
            files = {f"{level}{side}.tsv": (level, bool(side)) for level in self._tables for side in ("", ".decoy")}
            list(threaded_map(lambda file: write_tsv(self._table(*files[file]), stage / file), files))
            return
        if name == "pin":  # another rescorer needs every candidate, not our winners
            export = replace(export, psms=self._candidates, fdr=None)
        writer, file_name = _FILES[name]
        format_named(writer).module("writer").write(export, stage / file_name)
