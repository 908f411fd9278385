"""From a file to search results that are ready to rescore: the path that every format takes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import polars as pl

from ..core.features.enzyme_inference import infer_enzyme
from ..schemas.enzymes import enzyme_named
from ..schemas.results import FEATURE, SearchResults, conform
from . import decoys, mass_check, registry
from .fields import refuse_rows
from .pairing import join_halves

log = logging.getLogger(__name__)

PathName = str | PathLike[str]
HIGHEST_CHARGE = 200


def as_paths(names: PathName | Sequence[PathName]) -> list[Path]:
    return [Path(names)] if isinstance(names, str | PathLike) else [Path(name) for name in names]


def read(
    path: PathName,
    *,
    format: str | None = None,
    decoy: PathName | Sequence[PathName] = (),
    decoy_pattern: str | None = None,
    decoy_ratio: float | None = None,
    enzyme: str | None = None,
) -> SearchResults:
    """Read a search result, label its decoys and compute its features.

    Args:
        path: The result file, gzipped or not.
        format: The format's name; by default it is recognised by content.
        decoy: The decoy half of a separate search. Several files mean several decoys per target.
        decoy_pattern: A regular expression found in decoy accessions; by default the file's flags or a known mark.
        decoy_ratio: Decoys per target in the database; by default 1, unless the accessions show more.
        enzyme: The enzyme of the digest; by default the file's, or else inferred from the best hits.
    """
    chosen_enzyme = None if enzyme is None else enzyme_named(enzyme)
    entry = registry.detect(Path(path)) if format is None else registry.format_named(format)
    results = decoys.label(_parse(Path(path), entry), decoy_pattern)
    if halves := [decoys.label(_parse(half, registry.detect(half)), decoy_pattern) for half in as_paths(decoy)]:
        results = join_halves(results, halves)
        if identify_spectra := getattr(entry.module("reader"), "identify_spectra", None):
            results = replace(results, psms=identify_spectra(results.psms))
    results = mass_check.checked(decoys.with_ratio(results, decoy_ratio))
    stated = results.parameters.enzyme
    if chosen_enzyme is None and (stated is None or not stated.is_specific):
        chosen_enzyme = infer_enzyme(results.psms)
        if chosen_enzyme.is_specific:
            results = results.noting(f"Enzyme, inferred from the best hits: {chosen_enzyme.name}")
    results = replace(results, parameters=replace(results.parameters, enzyme=chosen_enzyme or stated))
    features = entry.module("features").features(results)
    return results.with_columns(**{FEATURE + name: values.cast(pl.Float64) for name, values in features.items()})


def _parse(path: Path, entry: registry.Format) -> SearchResults:
    log.info("Reading %s", path.name)
    results: SearchResults = entry.module("reader").parse(path)
    psms = conform(results.psms).with_columns(pl.col("proteins").fill_null([]), pl.col("charge").replace(0, None))
    psms = psms.with_columns(pl.col("retention_time").fill_nan(None))
    masses = pl.col("observed_mass", "calculated_mass")
    psms = psms.with_columns(pl.when((masses > 0) & (masses < 1e7)).then(masses))
    refuse_rows(
        psms,
        pl.col("charge").abs() > HIGHEST_CHARGE,
        path,
        lambda row: f"the charge is {row['charge']}, over the limit of {HIGHEST_CHARGE}",
        "Check that no field of this line is missing, extra or damaged.",
    )
    unscored = ~pl.col("engine_score").is_finite().fill_null(False)
    return replace(results, psms=psms.rechunk()).without(unscored, f"no value for {results.score_name}")
