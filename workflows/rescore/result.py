"""Step 5: the result as a library user sees it, and writing it out."""

import logging
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl

from ...adapters.registry import format_named
from ...adapters.stored import result_folder
from ...adapters.stored.model_file import write_model
from ...adapters.stored.result_folder import RESULT_FILES
from ...adapters.writing.export import Export, require
from ...adapters.writing.staging import staged
from ...core.learning.methods.interface import Scoring
from ...core.parallel import threaded_map
from ...schemas.errors import InputError, UsageError
from ...schemas.options import DEFAULT_OUTPUTS, OUTPUT_FORMATS, PathName
from .inputs import Input, pooled

log = logging.getLogger(__name__)

_WORKING_COLUMNS = (
    "spectrum", "spectrum_hash", "peptide_key", "tie_breaker", "decoy_file",
    "is_representative", "is_listed", "is_training_decoy",
)  # fmt: skip


def supported_formats(formats: Sequence[str] | None, inputs: Sequence[Input]) -> tuple[list[str], list[str]]:
    """Return the formats to write, and warnings.

    One that the input cannot support is refused, unless it is a default.
    """
    chosen = []
    warnings = []
    for name in dict.fromkeys(DEFAULT_OUTPUTS if formats is None else formats):
        if name not in OUTPUT_FORMATS:
            raise UsageError(f"There is no output format {name!r}", f"Choose among: {', '.join(OUTPUT_FORMATS)}.")
        try:
            if name in RESULT_FILES:
                searches = (entry.load(["charge", "observed_mass", "line"]) for entry in inputs)
                warnings += require(searches, format_named(RESULT_FILES[name].format).module("writer"))
            chosen.append(name)
        except InputError as error:
            if formats is not None:
                raise
            warnings.append(f"{RESULT_FILES[name].name} is not written: {error.problem}.")
    return chosen, warnings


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

    def __init__(self, scoring: Scoring, inputs: Sequence[Input], summary: dict[str, Any], cleanup: ExitStack) -> None:
        self._scoring = scoring
        self._inputs = inputs
        self._finalizer = weakref.finalize(self, cleanup.close)
        self.summary = summary

    def close(self) -> None:
        """Remove the tables that wait in the work folder, if there is one. They cannot be read afterwards."""
        self._finalizer()

    def __repr__(self) -> str:
        return f"<Rescored: {self.summary['accepted']['rescored']} at q <= {self.summary['options']['fdr']}>"

    @property
    def psms(self) -> pl.DataFrame:
        """The target PSMs that won their spectrum."""
        return self._targets("psms")

    @property
    def peptides(self) -> pl.DataFrame:
        """The best PSM of each modified target peptide, with its peptide-level q-value and PEP."""
        return self._targets("peptides")

    @property
    def proteins(self) -> pl.DataFrame | None:
        """The target protein groups, each with its leading proteins first; None if they were not asked for."""
        return self._targets("proteins") if "proteins" in self._scoring.levels else None

    def _targets(self, level: str) -> pl.DataFrame:
        return self._scoring.levels[level].where(~pl.col("is_decoy")).collect(result_folder.columns_of(level))

    def write(
        self,
        folder: PathName,
        formats: Sequence[str] | str | None = None,
        *,
        overwrite: bool = False,
        mzid_q_value_only: bool = False,
    ) -> list[Path]:
        """Write ``summary.json`` and the chosen formats, whole or not at all, and return their paths.

        Args:
            folder: Created if need be.
            formats: Among tsv, mzid, pepxml, pin, parquet and html; by default tsv, mzid and html.
            overwrite: Replace the results that the folder holds, and remove those in formats not written now.
            mzid_q_value_only: Make the q-value the only score term in mzIdentML, so that OpenMS ranks by it.
        """
        folder = Path(folder)
        chosen, warnings = supported_formats(formats.split(",") if isinstance(formats, str) else formats, self._inputs)
        result_folder.check_folder(folder, overwrite, (entry.search.path for entry in self._inputs))
        self.summary["warnings"] += [warning for warning in warnings if warning not in self.summary["warnings"]]
        with staged(folder, obsolete=result_folder.earlier_results(folder)) as stage:
            for name in chosen:
                log.info("Writing %s", name)
                self._write_format(name, stage, mzid_q_value_only)
            model = self._scoring.model
            if model and not model.is_blended:
                write_model(model, self._inputs[0].search.score_name, stage / result_folder.MODEL)
            result_folder.write_summary(self.summary, stage)
            return [folder / name for name in result_folder.ALL_NAMES if (stage / name).exists()]

    def _write_format(self, name: str, stage: Path, q_value_only: bool) -> None:
        levels = self._scoring.levels
        if name == "tsv":
            list(threaded_map(lambda level: result_folder.write_tables(level, levels[level], stage), levels))
        elif name == "html":
            from ...report.page import ReportData, write_report

            write_report(ReportData(self.summary, levels, self._scoring.baseline), stage / result_folder.REPORT)
        else:
            export = Export([entry.search for entry in self._inputs])
            if name == "pin":  # another rescorer needs every candidate, not our winners
                psms = pooled(self._inputs)
            else:
                psms = levels["psms"].collect().drop(_WORKING_COLUMNS, strict=False)
                proteins = levels["proteins"].collect() if "proteins" in levels else None
                export = Export(export.searches, self.summary["options"]["fdr"], q_value_only, proteins)
            file = RESULT_FILES[name]
            format_named(file.format).module("writer").write(psms, export, stage / file.name)
