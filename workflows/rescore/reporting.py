"""Gather for the report what the rankings do not hold: spectra, and what is known of the proteins."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ...adapters.loading import spectra_again
from ...core.confidence.ranking import Ranking
from ...core.features.annotation import Annotated, annotate, predicted_intensities
from ...core.features.fragment_model import MOST_PEPTIDES
from ...core.learning.methods.interface import Scoring
from ...report.hits import LOST, Proteins, peptide_changes
from ...report.page import ReportData, write_report
from ...report.spectra import worth_a_look
from ...schemas.errors import InputError
from ...schemas.results import LADDER, LADDERS, PSM_COLUMNS
from ...schemas.spectra import Spectra
from .inputs import MOST_INPUTS_WITH_SPECTRA, Input
from .tables import Tables

log = logging.getLogger(__name__)

_COLUMNS = [*PSM_COLUMNS, *LADDERS, "search", "peptide_key"]


def _spectra_of(entry: Input, hits: pl.DataFrame) -> Spectra:
    """Load the spectra of one run's hits. Those that another process read are not at hand, and are read again."""
    if entry.spectra.value is not None:
        return entry.spectra.value.take(hits["spectrum_row"].to_numpy())
    spectra = spectra_again(entry.search, hits["run"][0])
    ids = spectra.table.select("native_id").with_row_index().filter(pl.col("native_id").is_unique())
    rows = hits.select("native_id").join(ids, "native_id", how="left", maintain_order="left")["index"]
    if rows.has_nulls():
        raise InputError("has spectra that cannot be found again by their ids", "Use psmsift plot.", entry.search.path)
    return spectra.take(rows.to_numpy())


def _annotated(
    inputs: Sequence[Input], changes: Ranking, proteins: Proteins | None, fdr: float
) -> dict[int, Annotated]:
    """Annotate the best PSMs of the peptides that are worth a look, by the peptide's key."""
    numbers = [at for at, entry in enumerate(inputs[:MOST_INPUTS_WITH_SPECTRA]) if LADDER in entry.search.psms]
    if not numbers or changes.hits.is_empty():
        return {}
    origins = changes.collect(["search", "spectrum_row"])
    changes = changes.where(pl.lit(origins["search"].is_in(numbers) & origins["spectrum_row"].is_not_null()))
    if changes.hits.is_empty():
        return {}
    hits = worth_a_look(changes, proteins).collect(_COLUMNS)
    confident = changes.accepted(fdr)
    step = len(confident.hits) // MOST_PEPTIDES + 1
    predictions = predicted_intensities(hits, confident.where(pl.int_range(pl.len()) % step == 0).collect(_COLUMNS))
    found = {}
    for (number, _), own in hits.with_row_index().group_by("search", "run", maintain_order=True):
        try:
            spectra = _spectra_of(inputs[number], own)
        except InputError as error:  # the results stand without these pictures
            log.warning("The report lacks some spectra: %s", error)
            continue
        predicted = [predictions[row] for row in own["index"]]
        annotated = annotate(own, spectra, predicted, inputs[number].search.parameters)
        found |= dict(zip(own["peptide_key"], annotated, strict=True))
    return found


def report(summary: dict[str, Any], scoring: Scoring, tables: Tables, path: Path) -> None:
    """Write the report of a finished result."""
    changes = peptide_changes(scoring.levels["peptides"], scoring.baseline.get("peptides"), tables.fdr)
    proteins = None
    if "proteins" in scoring.levels:
        listed = changes.where(pl.col("change") != LOST).hits["peptide_key"]
        links = tables.links.filter(pl.col("peptide_key").is_in(listed.implode()))
        proteins = Proteins(tables.groups, links.select("peptide_key", "number").unique(maintain_order=True))
    spectra = _annotated(tables.inputs, changes, proteins, tables.fdr)
    write_report(ReportData(summary, scoring.levels, scoring.baseline, changes, spectra, proteins), path)
