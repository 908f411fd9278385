"""Draw one hit of a search against its spectrum."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ..adapters.writing.staging import check_writable, staged
from ..core.candidates import Candidates
from ..core.confidence.levels import first_of_each
from ..core.confidence.selection import confident_targets
from ..core.features.annotation import annotate, predicted_intensities
from ..report.mirror import draw
from ..schemas.errors import InputError, UsageError, printable
from ..schemas.results import SearchResults
from .rescore.sources import FileReader

_SUFFIXES = (".svg", ".png")
_CONFIDENT_FDR = 0.01
_MOST_LISTED = 10


class Choice(NamedTuple):
    """What the user knows of the hit, in the words of ``psms.tsv``."""

    scan: int | None
    spectrum_id: str | None
    peptide: str | None
    run: str | None


def _chosen(results: SearchResults, choice: Choice) -> pl.DataFrame:
    """Find the best hit by the engine's score among those that fit."""
    hits = results.psms
    for name in ("run", "scan", "spectrum_id", "peptide"):
        if (value := getattr(choice, name)) is None:
            continue
        fitting = hits.filter((pl.col(name) == value) | (pl.col("sequence") == value if name == "peptide" else False))
        if fitting.is_empty():
            is_few = name == "peptide" and len(hits) <= _MOST_LISTED
            remedy = f"This spectrum has {', '.join(hits['peptide'])}." if is_few else "Copy it from psms.tsv."
            raise InputError(f"has no hit with `{name}` {value}", remedy, results.path)
        hits = fitting
    if hits["run"].n_unique() > 1 and choice.peptide is None:
        raise UsageError("Several runs have such a spectrum", f"Choose one with `run`, such as {hits['run'][0]}.")
    hits = hits.drop_nulls("spectrum_row").sort("engine_score", descending=True, maintain_order=True)
    if hits.is_empty():
        raise InputError("has no spectrum for this hit", "Give the peak list that was searched.", results.path)
    return hits.head(1)


def _confident(results: SearchResults) -> pl.DataFrame:
    candidates = Candidates.arrange(results.psms, results.decoy_ratio, seed=0)
    rows = confident_targets(candidates, candidates.engine_score, np.arange(len(candidates)), _CONFIDENT_FDR)
    return candidates.psms[rows[first_of_each(candidates.peptide[rows])]].select(results.psms.columns)


def plot(read: FileReader, choice: Choice, output: Path, overwrite: bool) -> str:
    """Write the picture, and return its title."""
    if output.suffix.lower() not in _SUFFIXES:
        raise UsageError("the name does not say which picture to write", "End it in .svg or .png.", output)
    if choice.scan is None and choice.spectrum_id is None and choice.peptide is None:
        raise UsageError("No hit is chosen", "Give `scan`, `spectrum_id` or `peptide`.")
    check_writable([output], overwrite, [read.path])
    results = read()
    hit = _chosen(results, choice)
    assert results.spectra, "the extended features were asked for"
    spectra = results.spectra.take(hit["spectrum_row"].to_numpy())
    (annotated,) = annotate(hit, spectra, predicted_intensities(hit, _confident(results)), results.parameters)
    row = hit.row(0, named=True)
    run = f" of {row['run']}" * (results.psms["run"].n_unique() > 1)
    title = f"{row['peptide']}{' (a decoy)' * row['is_decoy']}, {row['spectrum_id']}{run}"
    with staged(output.parent) as stage:
        draw(annotated, printable(title), stage / output.name)
    return title
