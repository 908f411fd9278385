"""Percolator's job: read its input, score it, and write its tables, weights and XML."""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import polars as pl

from ...adapters.pin.percolator import outputs, pout, tables
from ...adapters.pin.percolator.search import ROW, Search, protein_lists, read_search
from ...adapters.pin.percolator.weights import Weights, read_weights, weights_text
from ...adapters.registry import format_named
from ...adapters.writing.export import Part
from ...adapters.writing.needs import require
from ...core.confidence.qvalues import Estimator
from ...core.confidence.ranking import Ranking
from ...core.confidence.verdict import Audit
from ...core.proteins.database import Database
from ...schemas.errors import InputError
from ...schemas.percolator_job import Job
from ..execution.executors import open_executor
from ..rescore.confidence import checked_database
from ..rescore.inputs import Input, given_fasta
from ..rescore.parts import export_of
from . import confidence
from .scoring import Outcome, score

_FEWEST_ROWS = 10
_TITLES = {"psms": "PSMs", "peptides": "peptides", "proteins": "protein groups"}


def run(job: Job, threads: int, standard_input: BinaryIO | None, standard_output: BinaryIO) -> list[str]:
    """Write the job's outputs, and return the lines of its log."""
    with TemporaryDirectory() as folder, open_executor(threads, None, None) as pool:
        paths = job.inputs or (Path(folder, "standard input"),)
        if standard_input:
            with paths[0].open("wb") as file:
                shutil.copyfileobj(standard_input, file)
        fasta = Path(job.picked_protein) if job.picked_protein not in (None, "auto") else None
        # -w may name the file of -W, which must then be read before it is replaced.
        emptied = [path for path in job.outputs if path != job.weights or path != job.init_weights]
        outputs.prepare(emptied, [path for path in (*paths, fasta, job.init_weights) if path])
        search = read_search(paths, job)
        given = read_weights(job.init_weights, search.features) if job.init_weights else None
        warnings = [*search.warnings, *_input_warnings(search, job)]
        scored = score(search, job, given, pool, _can_train(search)) if len(search.rows) else None
        mix_max = job.uses_mix_max(not job.competes and search.looks_separate)
        ranking, rivals = (scored.scoring.levels["psms"], scored.rivals) if scored else (_nothing(), ())
        levels = confidence.hit_levels(search, ranking, job, mix_max, rivals)
        reported = {name: level.collect() for name, level in levels.items() if name == "psms" or not job.only_psms}
        audit = scored.scoring.audit if scored else Audit("inconclusive", wording="There are no hits to check.")
        if job.picked_protein:
            marks = confidence.decoy_patterns(search, job)
            database, database_warnings = _database(fasta, scored, marks)
            reported["proteins"], more, verdict = confidence.protein_groups(levels, database, job, marks)
            warnings += [*database_warnings, *more]
            audit |= verdict
        pi0 = {name: level.estimator.pi0 for name, level in levels.items() if name in reported}
        with outputs.writing(standard_output) as files:
            _write(files, job, search, reported, pi0)
            if job.weights:
                text = weights_text(scored.weights() if scored else [given or Weights({})], tables.moments(search))
                files.write(job.weights, [text], search.encoding)
            if job.pepxml_output and scored:
                files.copy(_pepxml(job, scored, reported["psms"], Path(folder)), job.pepxml_output)
    if scored:
        warnings += [*scored.results.warnings, *scored.scoring.warnings]
    return [
        f"Found {len(search.rows)} PSMs with these features: {' '.join(search.features)}",
        *(scored.notes if scored else ()),
        *(f"Warning: {text}" for text in audit.added_to(warnings)),
        f"Audit of the error rate: {audit.verdict}. {audit.meaning}",
        *_outcome(job, reported, pi0, mix_max),
    ]


def _can_train(search: Search) -> bool:
    return len(search.rows) >= _FEWEST_ROWS and search.rows["is_decoy"].n_unique() == 2


def _input_warnings(search: Search, job: Job) -> list[str]:
    """Refuse an input that cannot be rescored, unless the caller wants tables all the same."""
    warnings = []
    if not _can_train(search):
        decoys = int(search.rows["is_decoy"].sum())
        problem = f"has {len(search.rows) - decoys} targets and {decoys} decoys, which is too few to rescore"
        if not job.no_terminate:
            raise InputError(problem, "Give an unfiltered search with decoys, or add --no-terminate.", search.path)
        warnings.append(f"{search.path.name} {problem}. Without decoys, every q-value is 1.")
    if job.only_psms and (job.results_peptides or job.decoy_results_peptides):
        warnings.append("With -U there are no peptides: -r and -B get the PSMs, unless -m and -M are given.")
    if job.post_processing_tdc and not job.competes:
        warnings.append("-I concatenated overrides -Y, as in Percolator: every row is kept.")
    elif job.uses_mix_max(looks_separate=False) and not search.looks_separate:
        warnings.append("Mix-max is for separate searches, but no spectrum has both a target and a decoy.")
    elif job.search_input == "concatenated" and search.looks_separate:
        warnings.append("Some spectra have both a target and a decoy, and under -I concatenated both count.")
    return warnings


def _nothing() -> Ranking:
    schema = {ROW: pl.UInt32, "score": pl.Float64, "sequence": pl.String, "is_decoy": pl.Boolean}
    return Ranking.of(pl.DataFrame(schema=schema), Estimator(1.0))


def _database(path: Path | None, scored: Outcome | None, marks: list[str]) -> tuple[Database | None, tuple[str, ...]]:
    fasta = given_fasta(path)
    if fasta is None or scored is None:
        return None, ()
    if not scored.has_peptides:
        return None, (f"The peptides cannot be sought in {fasta.path.name}, so proteins are not grouped.",)
    return checked_database(fasta, [Input.of(replace(scored.results, decoy_pattern=marks[0]))])


def _write(
    files: outputs.Outputs,
    job: Job,
    search: Search,
    reported: Mapping[str, pl.DataFrame],
    pi0: Mapping[str, float],
) -> None:
    for (level, is_decoy), path in job.table_files.items():
        rows = reported[level].filter(is_decoy=is_decoy)
        texts = tables.protein_table(rows, job) if level == "proteins" else tables.hit_table(rows, search, job)
        files.write(path, texts, search.encoding)
    if job.tab_out:
        files.write(job.tab_out, tables.input_table(search), search.encoding)
    if job.xmloutput:
        files.write(job.xmloutput, pout.document(reported, pi0, job))


def _pepxml(job: Job, scored: Outcome, psms: pl.DataFrame, folder: Path) -> Path:
    """Write the reported PSMs with psmsift's own writer."""
    results = scored.results
    if not scored.has_peptides:
        raise InputError("has peptides that cannot be written as pepXML", "Leave out -Q.", results.path)
    writer = format_named("pepxml").module("writer")
    require([results], writer)
    values = psms.select(ROW, "score", "q_value", "pep", protein_lists(pl.col("proteins"), job.protein_name_separator))
    hits = results.psms.drop("proteins").join(values, ROW, maintain_order="left")
    export = replace(export_of([Input.of(results)], None), fdr=job.test_fdr)
    path = folder / Path(str(job.pepxml_output)).name
    writer.write([Part(0, len(hits), lambda: hits)], export, path)
    return path


def _outcome(job: Job, reported: Mapping[str, pl.DataFrame], pi0: Mapping[str, float], mix_max: bool) -> list[str]:
    """Word the end of the log. EncyclopeDIA needs the line on pi0, and people search for the counts."""
    kept = "The best row of each spectrum is kept" if job.competes else "Every row is kept"
    lines = [f"{kept}, and q-values are by {'mix-max' if mix_max else '(D + 1) / T'}."]
    lines.append(f"Selecting pi_0={list(pi0.values())[-1]:g}")
    for level, table in reported.items():
        count = len(table.filter(~pl.col("is_decoy"), pl.col("q_value") < job.test_fdr))
        lines.append(f"Final list yields {count} target {_TITLES[level]} with q<{job.test_fdr:g}.")
    return lines
