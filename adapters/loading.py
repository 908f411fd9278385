"""From a file to search results that are ready to rescore: the path that every format takes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..core.features.intra_set import unique_peptides
from ..schemas.enzymes import enzyme_named
from ..schemas.errors import UsageError
from ..schemas.options import FEATURE_SETS
from ..schemas.results import SearchResults
from . import registry
from .parsing.files import ends_mid_line
from .spectra.linking import with_spectra
from .steps import labels, masses, overrides
from .steps.checks import with_standard_columns
from .steps.decoy_ratio import with_ratio
from .steps.features import with_enzyme, with_features, with_ion_features
from .steps.separate_searches import join_halves, without_unequal_features

log = logging.getLogger(__name__)

PathName = str | PathLike[str]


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
    spectra: PathName | Sequence[PathName] = (),
    features: str | None = None,
    fixed_modifications: Sequence[str] = (),
    fragment_tolerance: str | None = None,
    engine_score: str | None = None,
    unique_peps: bool = False,
) -> SearchResults:
    """Read a search result, label its decoys and compute its features.

    Args:
        path: The result file, gzipped or not.
        format: The format's name; by default it is recognised by content.
        decoy: The decoy half of a separate search. Several files mean several decoys per target.
        decoy_pattern: A regular expression found in decoy accessions; by default the file's flags or a known mark.
        decoy_ratio: Decoys per target in the database; by default 1, unless the accessions show more.
        enzyme: The enzyme of the digest; by default the file's, or else inferred from the best hits.
        spectra: Peak lists, or folders of them.
        features: basic, or extended for ion matching too; by default extended where there are spectra.
        fixed_modifications: Those that the file omits, each as in ``C+57.021464`` or ``nK=TMT6plex``.
        fragment_tolerance: As in ``0.5Da`` or ``20ppm``; by default the file's, or else inferred.
        engine_score: Another score to stand for the engine's; for Mascot also identity or homology.
        unique_peps: Add Mascot Percolator's uniquePeps feature, which counts other hits and can bias the FDR.
    """
    if not isinstance(path, str | PathLike):
        raise UsageError(f"Cannot read a {type(path).__name__}", "Give one path, or use from_table for a table.")
    if features not in (None, *FEATURE_SETS):
        raise UsageError(f"There is no feature set {features!r}", f"Choose {' or '.join(FEATURE_SETS)}.")
    chosen_enzyme = None if enzyme is None else enzyme_named(enzyme)
    tolerance = None if fragment_tolerance is None else overrides.parse_tolerance(fragment_tolerance)
    fixed = [
        site
        for text in ([fixed_modifications] if isinstance(fixed_modifications, str) else fixed_modifications)
        for site in overrides.parse_fixed_modification(text)
    ]
    entry = registry.detect(Path(path)) if format is None else registry.format_named(format)

    results = labels.label(_parse(Path(path), entry), decoy_pattern)
    if halves := [labels.label(_parse(half, registry.detect(half)), decoy_pattern) for half in as_paths(decoy)]:
        results = join_halves(results, halves)
        if results.identify_spectra:
            results = replace(results, psms=results.identify_spectra(results.psms))
    results = masses.with_fixed(with_ratio(results, decoy_ratio), fixed, "as given")
    if spectra:
        log.info("Reading the spectra of %s", results.path.name)
        results = with_spectra(results, as_paths(spectra))
    if results.omits_fixed_modifications and not fixed:
        results = masses.with_unstated_fixed(results)
    results = with_enzyme(masses.checked(results), chosen_enzyme)

    results = with_features(results, entry.features(results))
    if halves:
        results = without_unequal_features(results)
    results = with_ion_features(results, features, tolerance)
    if unique_peps:
        results = with_features(results, {"uniquePeps": unique_peptides(results.psms)})
        results = results.warning("uniquePeps counts other hits of a protein, which can make q-values too low.")
    return results if engine_score is None else overrides.with_engine_score(results, engine_score)


def interpret(
    parsed: SearchResults, decoy_pattern: str | None, decoy_ratio: float | None, enzyme: str | None
) -> SearchResults:
    """The steps of `read` that apply to a table which came from no file."""
    results = with_ratio(labels.label(with_standard_columns(parsed), decoy_pattern), decoy_ratio)
    return with_enzyme(masses.checked(results), None if enzyme is None else enzyme_named(enzyme))


def _parse(path: Path, entry: registry.Format) -> SearchResults:
    log.info("Reading %s", path.name)
    results = with_standard_columns(entry.parse(path))
    if entry.ends_in_accession and ends_mid_line(path):
        return results.warning("The last line has no line end. Check that the file is not truncated.")
    return results
