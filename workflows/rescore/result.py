"""Step 5: the result as a library user sees it, and writing it out."""

import logging
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import polars as pl

from ...adapters.registry import format_named
from ...adapters.stored import result_folder
from ...adapters.stored.model_file import write_model
from ...adapters.stored.result_folder import RESULT_FILES
from ...adapters.writing import needs
from ...adapters.writing.export import Export, Fasta
from ...adapters.writing.staging import staged
from ...core.confidence.ranking import Ranking
from ...core.learning.methods.interface import Scoring
from ...core.parallel import threaded_map
from ...schemas.errors import InputError, UsageError
from ...schemas.options import DEFAULT_OUTPUTS, OUTPUT_FORMATS, PathName
from . import parts
from .inputs import Input

log = logging.getLogger(__name__)

_XML = ("mzid", "pepxml")


def _writer(name: str) -> ModuleType:
    return format_named(RESULT_FILES[name].format).module("writer")


def supported_formats(
    formats: Sequence[str] | None, inputs: Sequence[Input], fasta: Fasta | None = None
) -> tuple[list[str], list[str]]:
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
                searches = (entry.load(needs.COLUMNS) for entry in inputs)
                warnings += needs.require(searches, _writer(name), fasta)
            chosen.append(name)
        except InputError as error:
            if formats is not None:
                raise
            warnings.append(f"{RESULT_FILES[name].name} is not written: {error.problem}.")
    return chosen, list(dict.fromkeys(warnings))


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
    ) -> None:
        self._fasta = fasta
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
        accepted_only: bool = False,
    ) -> list[Path]:
        """Write ``summary.json`` and the chosen formats, whole or not at all, and return their paths.

        Args:
            folder: Created if need be.
            formats: Among tsv, mzid, pepxml, pin, parquet and html; by default tsv, mzid and html.
            overwrite: Replace the results that the folder holds, and remove those in formats not written now.
            mzid_q_value_only: Make the q-value the only score term in mzIdentML, so that OpenMS ranks by it.
            accepted_only: Limit the tables and XML files to the targets that pass the FDR.
        """
        folder = Path(folder)
        names = formats.split(",") if isinstance(formats, str) else formats
        chosen, warnings = supported_formats(names, self._inputs, self._fasta)
        result_folder.check_folder(folder, overwrite, (entry.search.path for entry in self._inputs))
        fdr = self.summary["options"]["fdr"]
        levels = self._scoring.levels
        if accepted_only:
            levels = {level: ranking.accepted(fdr) for level, ranking in levels.items()}
        if levels["psms"].hits.is_empty():  # the schemas demand a hit
            warnings += [
                f"{RESULT_FILES[name].name} is not written: no hit is accepted." for name in chosen if name in _XML
            ]
            chosen = [name for name in chosen if name not in _XML]
        self.summary["warnings"] += [warning for warning in warnings if warning not in self.summary["warnings"]]
        export = replace(parts.export_of(self._inputs, self._fasta), fdr=fdr, q_value_only=mzid_q_value_only)
        with staged(folder, obsolete=result_folder.earlier_results(folder)) as stage:
            for name in chosen:
                log.info("Writing %s", name)
                self._write_format(name, levels, export, stage, accepted_only)
            model = self._scoring.model
            if model and not model.is_blended:
                write_model(model, self._inputs[0].search.score_name, stage / result_folder.MODEL)
            result_folder.write_summary(self.summary | ({"accepted_only": True} if accepted_only else {}), stage)
            return [folder / name for name in result_folder.ALL_NAMES if (stage / name).exists()]

    def _write_format(
        self, name: str, levels: Mapping[str, Ranking], export: Export, stage: Path, accepted_only: bool
    ) -> None:
        if name == "tsv":
            list(
                threaded_map(
                    lambda level: result_folder.write_tables(level, levels[level], stage, not accepted_only), levels
                )
            )
        elif name == "html":
            from ...report.page import ReportData, write_report

            write_report(
                ReportData(self.summary, self._scoring.levels, self._scoring.baseline), stage / result_folder.REPORT
            )
        elif name == "pin":  # another rescorer needs every candidate, not our winners
            _writer(name).write(
                parts.candidates(self._inputs), replace(export, fdr=None), stage / RESULT_FILES[name].name
            )
        else:
            hits = (parts.winners_by_search if name in _XML else parts.winners_in_order)(levels["psms"])
            proteins = levels["proteins"].collect() if "proteins" in levels and name == "mzid" else None
            _writer(name).write(hits, replace(export, proteins=proteins), stage / RESULT_FILES[name].name)
