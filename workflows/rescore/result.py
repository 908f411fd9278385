"""The outcome of rescoring, and its files."""

import json
import logging
import weakref
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from ...adapters.registry import format_named
from ...adapters.stored.model_file import write_model
from ...adapters.tables.writer import PSM_TSV_COLUMNS, append_tsv
from ...adapters.writing.export import Export, require
from ...adapters.writing.staging import check_writable, staged
from ...core.candidates import Candidates
from ...core.learning.model import Model
from ...core.parallel import threaded_map
from ...schemas.errors import InputError, UsageError
from ...schemas.options import DEFAULT_OUTPUTS, OUTPUT_FORMATS
from ...schemas.results import PSM_COLUMNS
from .confidence import Confidence
from .groups import count_by
from .inputs import Input, pooled
from .ranking import Ranking

log = logging.getLogger(__name__)

_LEVELS = ("psms", "peptides", "proteins")
_FILES = {
    "mzid": ("mzid", "results.mzid"),
    "pepxml": ("pepxml", "results.pep.xml"),
    "pin": ("pin", "results.pin"),
    "parquet": ("table", "results.parquet"),
}
_ALL_NAMES = (
    "summary.json",
    "model.json",
    "report.html",
    *(f"{level}{side}.tsv" for level in _LEVELS for side in ("", ".decoy")),
    *(name for _, name in _FILES.values()),
)
_TABLE_COLUMNS = (*PSM_TSV_COLUMNS, "score", "q_value", "pep", "group", "stage")  # the last two if present
_PROTEIN_COLUMNS = ("proteins", "peptides", "accepted_peptides", "psms", "score", "q_value", "pep")
_WORKING_COLUMNS = ("spectrum", "spectrum_hash", "peptide_key", "lot", "represents", "listed", "decoy_file")


def check_folder(folder: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    inputs = list(inputs)
    check_writable((folder / name for name in _ALL_NAMES), overwrite, inputs)


def choose_formats(formats: Sequence[str] | None, inputs: Sequence[Input]) -> tuple[list[str], list[str]]:
    """The formats to write, and warnings. A default that the input cannot support is left out; a request is refused."""
    chosen, warnings = [], []
    for name in dict.fromkeys(DEFAULT_OUTPUTS if formats is None else formats):
        if name not in OUTPUT_FORMATS:
            raise UsageError(f"There is no output format {name!r}", f"Choose among: {', '.join(OUTPUT_FORMATS)}.")
        try:
            if name in _FILES:
                searches = (entry.load(["charge", "observed_mass", "line"]) for entry in inputs)
                warnings += require(searches, format_named(_FILES[name][0]).module("writer"))
            chosen.append(name)
        except InputError as error:
            if formats is not None:
                raise
            warnings.append(f"{_FILES[name][1]} is not written: {error.problem}.")
    return chosen, warnings


def calibration_sample(psms: Ranking, fdr: float) -> pl.DataFrame:
    """Accepted targets and a few decoys, spread over the scores, of the run that has the best hit."""
    own = psms.where(pl.col("part") == pl.col("part").first()).where(pl.col("is_decoy") | (pl.col("q_value") <= fdr))
    hits = own.collect(list(PSM_COLUMNS)).filter(pl.col("run") == pl.col("run").first())
    sides = ((hits.filter(is_decoy=label), most) for label, most in ((False, 1_500), (True, 300)))
    return pl.concat(side.gather_every(len(side) // most + 1) for side, most in sides)


class Rescored:
    """PSMs, peptides and proteins with error rates, as Polars frames of targets: best first and unfiltered.

    Attributes:
        summary: What ``summary.json`` holds: options, counts before and after, and warnings.
    """

    def __init__(
        self,
        confidence: Confidence,
        inputs: Sequence[Input],
        summary: dict[str, Any],
        model: Model | None,
        cleanup: ExitStack,
    ) -> None:
        self._confidence, self._inputs, self._model = confidence, inputs, model
        self._levels = {"psms": confidence.psms, "peptides": confidence.peptides}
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
        proteins = self._confidence.proteins
        return None if proteins is None else proteins.table.filter(~pl.col("is_decoy")).select(_PROTEIN_COLUMNS)

    def _targets(self, level: str) -> pl.DataFrame:
        return self._levels[level].where(~pl.col("is_decoy")).collect(_TABLE_COLUMNS)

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
            formats: Among tsv, mzid, pepxml, pin, parquet and html; by default tsv, mzid and html.
            overwrite: Replace the results that the folder holds, and remove those in formats not written now.
            mzid_q_value_only: Make the q-value the only score term in mzIdentML, so that OpenMS ranks by it.
        """
        folder = Path(folder)
        chosen, warnings = choose_formats(formats.split(",") if isinstance(formats, str) else formats, self._inputs)
        check_folder(folder, overwrite, (entry.header.path for entry in self._inputs))
        self.summary["warnings"] += [warning for warning in warnings if warning not in self.summary["warnings"]]
        # What an earlier run wrote must not pass for this run's. Without one, a file of such a name is the user's.
        with staged(folder, obsolete=_ALL_NAMES if (folder / "summary.json").exists() else ()) as stage:
            for name in chosen:
                log.info("Writing %s", name)
                if name == "tsv":
                    list(threaded_map(lambda level: self._write_tables(level, stage), self._confidence.levels))
                elif name == "html":
                    self._write_report(stage / "report.html")
                else:
                    writer, file_name = _FILES[name]
                    format_named(writer).module("writer").write(
                        self._export(name, mzid_q_value_only), stage / file_name
                    )
            if self._model:
                write_model(self._model, self._inputs[0].header.score_name, stage / "model.json")
            (stage / "summary.json").write_text(json.dumps(self.summary, indent=2, allow_nan=False) + "\n")
            return [folder / name for name in _ALL_NAMES if (stage / name).exists()]

    def _write_tables(self, level: str, stage: Path) -> None:
        with (stage / f"{level}.tsv").open("wb") as targets, (stage / f"{level}.decoy.tsv").open("wb") as decoys:
            if level == "proteins":
                batches = [self._confidence.levels[level].select(*_PROTEIN_COLUMNS, "is_decoy")]
            else:
                batches = self._levels[level].batches([*_TABLE_COLUMNS, "is_decoy"])
            for batch in batches:
                append_tsv(batch.filter(~pl.col("is_decoy")).drop("is_decoy"), targets)
                append_tsv(batch.filter("is_decoy").drop("is_decoy"), decoys)

    def _write_report(self, path: Path) -> None:
        from ...report.page import ReportData, write_report

        confidence, fdr, ratio = self._confidence, self.summary["options"]["fdr"], self._inputs[0].header.decoy_ratio
        accepted = confidence.psms.where(pl.col("q_value") <= fdr)
        runs = count_by(accepted.collect(["run", "is_decoy"]), "run").sort("run")
        sample = calibration_sample(confidence.psms, fdr)
        write_report(
            ReportData(
                self.summary,
                confidence.levels,
                confidence.baseline,
                confidence.psms.estimator.scale,
                runs,
                Candidates.arrange(sample, ratio, 0),
            ),
            path,
        )

    def _export(self, name: str, q_value_only: bool) -> Export:
        searches = [entry.header for entry in self._inputs]
        if name == "pin":  # another remodel needs every candidate, not our winners
            return Export(pooled(self._inputs), searches)
        winners = self._levels["psms"].collect().drop(_WORKING_COLUMNS, strict=False)
        return Export(
            winners, searches, self.summary["options"]["fdr"], q_value_only, self._confidence.levels.get("proteins")
        )
