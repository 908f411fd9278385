"""The result as a library user sees it."""

import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from ...adapters.stored import result_folder
from ...adapters.stored.model_file import write_model
from ...adapters.stored.result_folder import RESULT_FILES
from ...adapters.tables import flashlfq
from ...adapters.writing.export import Fasta
from ...adapters.writing.staging import staged
from ...core.learning.methods.interface import Scoring
from ...core.parallel import in_background, waiting_map
from ...report.notebook import summary_html
from ...schemas.options import PathName
from ..execution.executors import open_executor
from . import parts
from .inputs import Input
from .tables import Tables
from .writing import XML, Files, percolator_warnings, require_xml_for_runs, supported_formats

_LIGHT = ("tsv", "html")


class Rescored:
    """PSMs, peptides and proteins with error rates, as Polars frames of targets: best first and unfiltered.

    Attributes:
        summary: What ``summary.json`` holds: options, counts before and after, the audit, and warnings.

    Example:
        >>> result = psmsift.rescore(psmsift.read("sample_data/run.sqt"), method="engine")
        >>> accepted = result.peptides.filter(result.peptides["q_value"] <= 0.01)
        >>> len(accepted) == result.summary["accepted"]["rescored"]["peptides"]
        True
        >>> [path.name for path in result.write("results", "mzid")]
        ['summary.json', 'results.mzid']
    """

    def __init__(
        self,
        scoring: Scoring,
        inputs: Sequence[Input],
        summary: dict[str, Any],
        cleanup: ExitStack,
        fasta: Fasta | None = None,
        threads: int | None = None,
    ) -> None:
        self._threads = threads
        self._fasta = fasta
        self._scoring = scoring
        self._inputs = inputs
        self._finalizer = weakref.finalize(self, cleanup.close)
        self.summary = summary
        options = summary["options"]
        self._tables = Tables(
            scoring.levels, inputs, fasta, options["fdr"], options["i_equals_l"], options["contaminants"]
        )

    def close(self) -> None:
        """Remove the tables that wait in the work folder, if there is one. They cannot be read afterwards."""
        self._finalizer()

    def __repr__(self) -> str:
        return f"<Rescored: {self.summary['accepted']['rescored']} at q <= {self.summary['options']['fdr']}>"

    def _repr_html_(self) -> str:
        return summary_html(self.summary)

    @property
    def psms(self) -> pl.DataFrame:
        """The target PSMs that won their spectrum."""
        return self._tables.targets("psms")

    @property
    def peptides(self) -> pl.DataFrame:
        """The best PSM of each modified target peptide, with its peptide-level q-value and PEP."""
        return self._tables.targets("peptides")

    @property
    def proteins(self) -> pl.DataFrame | None:
        """The target protein groups, each with its leading proteins first; None if they were not asked for."""
        return self._tables.targets("proteins") if "proteins" in self._scoring.levels else None

    def write(
        self,
        folder: PathName,
        formats: Sequence[str] | str | None = None,
        *,
        overwrite: bool = False,
        mzid_q_value_only: bool = False,
        accepted_only: bool = False,
        all_levels: bool = False,
        per_run: bool = False,
        scheduler: str | None = None,
    ) -> list[Path]:
        """Write ``summary.json`` and the chosen formats, whole or not at all, and return their paths.

        Args:
            folder: Created if need be.
            formats: Among tsv, mzid, pepxml, pin, parquet, html, flashlfq and percolator. By default tsv, mzid
                and html.
            overwrite: Replace the results that the folder holds, and remove those in formats not written now.
            mzid_q_value_only: Make the q-value the only score term in mzIdentML, so that OpenMS ranks by it.
            accepted_only: Limit the tables and XML files to the targets that pass the FDR.
            all_levels: The same, but keep a PSM only if its peptide and one of its protein groups pass too.
            per_run: Write one mzIdentML or pepXML file for each run, with the q-values of the whole experiment.
            scheduler: The address of a Dask scheduler, whose workers write their runs' parts. They must see the folder.
        """
        folder = Path(folder)
        names = formats.split(",") if isinstance(formats, str) else formats
        chosen, warnings = supported_formats(names, self._inputs, self._fasta, "engines" in self.summary)
        require_xml_for_runs(per_run, names)
        fdr = self.summary["options"]["fdr"]
        accepted_only = accepted_only or all_levels
        tables = replace(self._tables, all_levels=True) if all_levels else self._tables
        levels = tables.accepted() if accepted_only else self._scoring.levels
        if "flashlfq" in chosen:
            warnings += flashlfq.losses(tables.accepted()["psms"].collect(flashlfq.NEEDED))
        if "percolator" in chosen:
            warnings += percolator_warnings(levels["psms"], not accepted_only and "stages" not in self.summary)
        if levels["psms"].hits.is_empty():  # the schemas demand a hit
            warnings += [
                f"{RESULT_FILES[name].name} is not written: no hit is accepted." for name in chosen if name in XML
            ]
            chosen = [name for name in chosen if name not in XML]
        self.summary["warnings"] += [warning for warning in warnings if warning not in self.summary["warnings"]]
        export = replace(parts.export_of(self._inputs, self._fasta), fdr=fdr, q_value_only=mzid_q_value_only)
        runs = {run for names in export.runs for run in names}
        run_files = {name: result_folder.run_file_names(runs, name) for name in chosen if per_run and name in XML}
        own_names = [name for names in run_files.values() for name in names.values()]
        result_folder.check_folder(folder, overwrite, (entry.search.path for entry in self._inputs), own_names)
        with staged(folder, obsolete=result_folder.earlier_results(folder)) as stage:
            with open_executor(self._threads, scheduler, stage.absolute()) as pool:
                export = replace(export, executor_map=partial(waiting_map, pool))
                files = Files(tables, levels, export, stage.absolute(), not accepted_only, run_files)

                def write_all(names: Sequence[str]) -> None:
                    for name in names:
                        self._write_report(stage) if name == "html" else files.write(name)

                # These two have no parts for the pool, so they are written beside the rest.
                with in_background(partial(write_all, [name for name in chosen if name in _LIGHT])) as light:
                    write_all([name for name in chosen if name not in _LIGHT])
                    light()
            self._write_records(stage, {"accepted_only": accepted_only, "all_levels": all_levels}, run_files)
            return [folder / name for name in (*result_folder.ALL_NAMES, *own_names) if (stage / name).exists()]

    def _write_report(self, folder: Path) -> None:
        from .reporting import report

        report(self.summary, self._scoring, self._tables, folder / result_folder.REPORT)

    def _write_records(self, folder: Path, cuts: dict[str, bool], run_files: dict[str, dict[str, str]]) -> None:
        """Write model.json and summary.json. The summary records how the tables were cut, and each run's own files."""
        model = self._scoring.model
        if model and not model.is_blended:
            write_model(model, self._inputs[0].search.score_name, folder / result_folder.MODEL)
        by_run: dict[str, list[str]] = {}
        for run, name in (pair for names in run_files.values() for pair in names.items()):
            if (folder / name).exists():
                by_run.setdefault(run, []).append(name)
        facts = {**cuts, result_folder.RUN_FILES: by_run}
        result_folder.write_summary(self.summary | {key: value for key, value in facts.items() if value}, folder)
