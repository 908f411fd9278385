"""Write a result's files, each part by part on whichever threads or machines there are."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path
from types import ModuleType

from ...adapters.registry import format_named
from ...adapters.stored import result_folder
from ...adapters.stored.result_folder import RESULT_FILES
from ...adapters.tables import flashlfq, percolator
from ...adapters.writing import needs
from ...adapters.writing.export import Export, Fasta, Part
from ...core.confidence.ranking import Ranking
from ...core.parallel import threaded_map
from ...core.progress import tracked
from ...schemas.errors import InputError, UsageError
from ...schemas.options import DEFAULT_OUTPUTS, OUTPUT_FORMATS
from . import parts
from .inputs import Input
from .tables import Tables

log = logging.getLogger(__name__)

XML = ("mzid", "pepxml")


def _writer(name: str) -> ModuleType:
    return format_named(RESULT_FILES[name].format).module("writer")


def supported_formats(
    formats: Sequence[str] | None, inputs: Sequence[Input], fasta: Fasta | None = None, has_engines: bool = False
) -> tuple[list[str], list[str]]:
    """Return the formats to write, and warnings.

    One that the input cannot support is refused, unless it is a default.
    """
    chosen = []
    warnings = []
    for name in dict.fromkeys(DEFAULT_OUTPUTS if formats is None else formats):
        if name not in OUTPUT_FORMATS:
            raise UsageError(f"There is no output format {name!r}", f"Choose among: {', '.join(OUTPUT_FORMATS)}.")
        if name == "pin" and has_engines:
            raise UsageError("A PIN holds one engine's features", "Convert each engine's file by itself.")
        try:
            if name in RESULT_FILES:
                searches = (entry.load(needs.COLUMNS) for entry in inputs)
                warnings += needs.require(searches, _writer(name), fasta)
            elif name == "flashlfq":
                for entry in inputs:
                    flashlfq.require(entry.load(flashlfq.NEEDED))
            chosen.append(name)
        except InputError as error:
            if formats is not None:
                raise
            warnings.append(f"{RESULT_FILES[name].name} is not written: {error.problem}.")
    return chosen, list(dict.fromkeys(warnings))


def require_xml_for_runs(per_run: bool, formats: Sequence[str] | None) -> None:
    """Refuse to write files run by run where no format has such files."""
    if per_run and formats is not None and not set(XML) & set(formats):
        raise UsageError("`per_run` applies to mzIdentML and pepXML only", "Add mzid or pepxml to `formats`.")


def percolator_warnings(psms: Ranking, has_decoys: bool) -> list[str]:
    """Warn where a program that counts the decoys of Percolator's tables would get a wrong error rate."""
    if has_decoys and psms.estimator.scale == 1:
        return []
    return [
        "Percolator's tables lack one decoy for each wrong target here, so a program that counts decoys gets a wrong "
        "error rate. Write them without --accepted-only, RESET or a cascade, from a search with one decoy per target."
    ]


def _write_file(name: str, hits: Sequence[Part], export: Export, path: Path) -> None:
    _writer(name).write(hits, export, path)


@dataclass(frozen=True)
class Files:
    """Writes the tables and the engine formats of one result into a folder.

    Attributes:
        levels: The rows to write.
        run_files: For each format that has a file for each run, their names by run.
    """

    tables: Tables
    levels: Mapping[str, Ranking]
    export: Export
    folder: Path
    with_decoys: bool
    run_files: Mapping[str, Mapping[str, str]]

    def write(self, name: str) -> None:
        """Write one format."""
        log.info("Writing %s", name)
        if name == "tsv":
            self._write_tables()
        elif name == "flashlfq":
            self._write_flashlfq()
        elif name == "percolator":
            for level in ("psms", "peptides"):
                percolator.write(level, self.levels[level], self.export, self.folder, self.with_decoys)
        else:
            self._write_format(name)

    def _write_format(self, name: str) -> None:
        psms, path = self.levels["psms"], self.folder / RESULT_FILES[name].name
        proteins = self.levels["proteins"].collect() if "proteins" in self.levels and name == "mzid" else None
        export = replace(self.export, proteins=proteins)
        if name == "pin":  # another rescorer needs every candidate, not our winners
            _write_file(name, parts.candidates(self.tables.inputs), replace(export, fdr=None), path)
        elif name in self.run_files:
            by_run = parts.winners_by_run(psms)
            paths = [self.folder / self.run_files[name][run] for run in by_run]
            alone = replace(export, executor_map=map)
            written = export.executor_map(_write_file, repeat(name), by_run.values(), repeat(alone), paths)
            list(tracked(written, f"Writing {name}", len(paths), "runs"))
        else:
            _write_file(name, (parts.winners_by_search if name in XML else parts.winners_in_order)(psms), export, path)

    def _write_tables(self) -> None:
        tables = self.tables

        def write_level(level: str) -> None:
            batches = tables.batches(level, self.levels[level])
            result_folder.write_tables(level, batches, tables.fdr, self.folder, self.with_decoys)

        list(threaded_map(write_level, self.levels))
        if "proteins" in self.levels and len({run for runs in self.export.runs for run in runs}) > 1:
            result_folder.write_psms_by_run(tables.psms_by_run(self.levels), tables.fdr, self.folder)

    def _write_flashlfq(self) -> None:
        searches = zip(self.export.searches, self.export.runs, strict=True)
        names = {run: flashlfq.file_name(search, run) for search, runs in searches for run in runs}
        accepted = self.levels["psms"].accepted(self.tables.fdr)
        flashlfq.write(self.tables.batches("psms", accepted), names, self.folder)
