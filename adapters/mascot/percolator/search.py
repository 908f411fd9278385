"""Read a Mascot search as MascotPercolator does: its three ways to give decoys, its choice of hits, its features."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl

from ....schemas.errors import InputError
from ....schemas.options import ReadOptions
from ....schemas.results import FEATURE, SearchResults
from ...loading import labelled
from ...steps import labels, masses
from ...steps.checks import standardise_and_check
from ..container import Container, read_container
from ..reader import from_container
from ..settings import ion_rules, variable_modifications
from . import features, reports
from .configuration import Configuration
from .job import Job

_ORIGINAL_PATTERN = "(?i)reverse|random|###rev###|###rnd###"


class Search(NamedTuple):
    """Labelled results, the settings of the target file, how the decoys were searched, and the number of queries."""

    results: SearchResults
    container: Container
    mode: Literal["auto-decoy", "concatenated", "separate"]
    queries: int

    def competes(self, job: Job) -> bool:
        """Tell whether a query's target and decoy hits compete. In the original, only a concatenated search's do."""
        return job.psmsift or self.mode == "concatenated"


def read_search(target: Path, decoy: Path | None, pattern: str | None) -> Search:
    """Read and label the hits. ``decoy`` is None for the word TARGET, and may be the target file itself."""
    container = read_container(target)
    is_separate = decoy is not None and not decoy.samefile(target)
    automatic = decoy is not None and not is_separate and "decoy_peptides" in container.sections
    results = standardise_and_check(from_container(container, target, automatic))
    queries = int(container.section("summary")["key"].str.starts_with("qexp").sum())
    container = container.settings_only()
    if decoy is not None and is_separate:
        return Search(
            labelled(results, [_decoy_half(decoy, container, target)], ReadOptions()), container, "separate", queries
        )
    if automatic:
        return Search(labelled(results, (), ReadOptions()), container, "auto-decoy", queries)
    # OpenMS passes a pattern whether or not the user chose one, so one that matches nothing is not the last word.
    for rule in [re.escape(pattern), None, _ORIGINAL_PATTERN] if pattern else [None, _ORIGINAL_PATTERN]:
        attempt = labelled(results, (), ReadOptions(decoy_pattern=rule))
        if attempt.psms["is_decoy"].any():
            return Search(attempt, container, "concatenated", queries)
    examples = ", ".join(labels.accessions(results.psms).head(4))
    raise InputError(
        f"has no automatic decoy search and no decoy accessions (they look like: {examples})",
        "Give a decoy search with `decoy`, or the decoys' mark with `decoy_pattern`.",
        target,
    )


def _decoy_half(path: Path, target_sections: Container, target: Path) -> SearchResults:
    container = read_container(path)
    for key in ("rules", "itol", "itolu"):
        if container.settings("parameters").get(key) != target_sections.settings("parameters").get(key):
            problem = f"was searched with another {key.upper()} than {target.name}"
            raise InputError(problem, "Repeat it with the same settings.", path)
    return standardise_and_check(from_container(container, path, automatic_decoys=False))


def export_features(search: Search, job: Job, configuration: Configuration, also: pl.Expr) -> SearchResults:
    """Select the hits that the original exports, and ``also`` these, and give them its features and names."""
    results = features.select_hits(features.with_delta_score(search.results), job.rankdelta, job.nofilter, also)
    if search.competes(job):  # otherwise each side keeps its hit for every query, as in the original
        results = labels.drop_decoy_twins(results)
    labels.require_both_labels(results)
    results = masses.checked(results)
    variable = variable_modifications(search.container.settings("masses"))
    rules = features.series_rules(ion_rules(search.container.settings("parameters")))
    columns = features.precursor_features(list(variable.values()), job.chargefeature)
    columns |= features.ion_features(results, rules, job.highcharge, job.a1_ion)
    allowed = {
        FEATURE + name: values.cast(pl.Float64) for name, values in columns.items() if configuration.allows(name)
    }
    results = results.with_columns(**allowed)
    has_added_prefix = search.mode != "concatenated" and results.decoy_pattern == "^" + labels.ADDED_PREFIX
    if has_added_prefix:  # callers expect Mascot's own accessions
        results = results.with_columns(pl.col("proteins").list.eval(pl.element().str.strip_prefix(labels.ADDED_PREFIX)))
    style = "i1" if job.i1 else "internal_1" if job.internal_1 else "plain"
    return replace(results, psms=reports.with_names(results.psms, style, variable))
