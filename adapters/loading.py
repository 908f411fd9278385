"""From a file to search results that are ready to rescore: the path that every format takes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..core.features.intra_set import unique_peptides
from ..schemas.declarations import documents
from ..schemas.errors import InputError, UsageError
from ..schemas.options import PathName, ReadOptions
from ..schemas.peptidoform import parse_fixed_modifications
from ..schemas.results import SearchResults
from ..schemas.spectra import AnySpectra
from . import registry
from .parsing.files import ends_mid_line
from .spectra.linking import PeakLists, pair_spectra, point_to_peak_lists, precursor_masses
from .spectra.reader import read_spectra
from .steps import labels, masses
from .steps.checks import standardise_and_check
from .steps.decoy_ratio import settle_decoy_ratio
from .steps.engine_features import format_features
from .steps.features import match_ions, settle_enzyme, with_features, with_missing_enzyme_features
from .steps.isotope_labels import infer_isobaric_label
from .steps.main_score import check_main_score
from .steps.mobility import find_ion_mobility
from .steps.overrides import override_engine_score
from .steps.precursors import separate_precursors
from .steps.separate_searches import drop_unequal_features, join_halves
from .steps.sites import settle_terminal_sites

log = logging.getLogger(__name__)


@documents(ReadOptions)
def read(
    path: PathName,
    *,
    format: str | None = ReadOptions.format,
    decoy: PathName | Sequence[PathName] = ReadOptions.decoy,
    decoy_pattern: str | None = ReadOptions.decoy_pattern,
    decoy_ratio: float | None = ReadOptions.decoy_ratio,
    enzyme: str | None = ReadOptions.enzyme,
    spectra: PathName | Sequence[PathName] = ReadOptions.spectra,
    features: str | None = ReadOptions.features,
    fixed_modifications: Sequence[str] = ReadOptions.fixed_modifications,
    fragment_tolerance: str | None = ReadOptions.fragment_tolerance,
    ion_series: str | None = ReadOptions.ion_series,
    engine_score: str | None = ReadOptions.engine_score,
    unique_peps: bool = ReadOptions.unique_peps,
) -> SearchResults:
    """Read a search result, label its decoys and compute its features.

    Args:
        path: The result file, packed or not.
        {options}

    Example:
        >>> results = psmsift.read("sample_data/run.sqt")
        >>> results.format, results.score_name, results.decoy_ratio
        ('sqt', 'XCorr', 1.0)
    """
    options = ReadOptions(**{name: value for name, value in locals().items() if name != "path"})
    if not isinstance(path, str | PathLike):
        raise UsageError(f"Cannot read a {type(path).__name__}", "Give one path, or use from_table for a table.")
    return read_file(Path(path), options)


def read_file(path: Path, options: ReadOptions) -> SearchResults:
    """Take a file through every step of reading."""
    file_format = registry.detect(path) if options.format is None else registry.format_named(options.format)
    peak_lists = PeakLists(options.spectra)
    with peak_lists.reading_ahead(path):
        halves = (_parse(half, registry.detect(half)) for half in options.decoy)
        results = labelled(_parse(path, file_format), list(halves), options)
        return completed(results, options, peak_lists)


def completed(results: SearchResults, options: ReadOptions, peak_lists: PeakLists) -> SearchResults:
    """Take labelled hits through the remaining steps: precursors, modifications, spectra, enzyme and features."""
    file_format = registry.format_named(results.format)
    if file_format.mixes_precursors:
        is_foreign = results.score_name != "engine_score"  # in our own files, the precursors have been told apart
        results = separate_precursors(results, are_declared=file_format.name == "pepxml" and is_foreign)
    results = check_main_score(results, is_overridden=options.engine_score is not None)

    fixed = parse_fixed_modifications(options.fixed_modifications)
    results = settle_terminal_sites(results)
    if results.omits_isobaric_label:
        results = infer_isobaric_label(results, fixed, precursor_masses(results, peak_lists))
    results = masses.apply_fixed(results, fixed, "as given")
    if options.spectra:
        log.info("Reading the spectra of %s", results.path.name)
        results = pair_spectra(results, peak_lists)
    elif results.spectra is None and options.features != "basic":
        results = point_to_peak_lists(results)
    if results.omits_fixed_modifications and not fixed:
        results = masses.infer_unstated_fixed(results)
    results = settle_enzyme(masses.checked(find_ion_mobility(results)), options.enzyme)

    results = with_features(results, format_features(results, file_format))
    if file_format.name == "pin":
        results = with_missing_enzyme_features(results)
    if options.decoy:
        results = drop_unequal_features(results)
    results = match_ions(results, options)
    if options.unique_peps:
        results = with_features(results, {"uniquePeps": unique_peptides(results.psms, results.has_decoy_files)})
        results = results.with_warning(
            "uniquePeps counts other hits of a protein, which can make q-values too low.", "inconclusive"
        )
    return results if options.engine_score is None else override_engine_score(results, options.engine_score)


def spectra_again(results: SearchResults, run: str) -> AnySpectra:
    """Read once more the spectra that a run's hits were matched to: a peak list's, or the result file's own."""
    if results.has_peak_lists:
        return read_spectra(Path(results.spectra_files[run]))
    spectra = registry.format_named(results.format).parse(results.path).spectra
    if spectra is None:
        raise InputError("has changed since it was read", "Rescore it again.", results.path)
    return spectra


def labelled(results: SearchResults, decoy_halves: Sequence[SearchResults], options: ReadOptions) -> SearchResults:
    """Tell decoys from targets, join the halves of a separate search, and settle the decoy ratio."""
    results = labels.label(results, options.decoy_pattern, may_guess=not decoy_halves)
    if decoy_halves:
        results = join_halves(results, [labels.label(half, options.decoy_pattern) for half in decoy_halves])
        if results.identify_spectra:
            results = replace(results, psms=results.identify_spectra(results.psms))
    return settle_decoy_ratio(labels.find_decoy_prefix(results), options.decoy_ratio)


def interpret_table(parsed: SearchResults, options: ReadOptions) -> SearchResults:
    """Take a table that came from no file through those steps of reading that apply to it."""
    results = labelled(standardise_and_check(parsed), (), options)
    if options.spectra:
        results = pair_spectra(results, PeakLists(options.spectra))
    results = settle_enzyme(masses.checked(find_ion_mobility(results)), options.enzyme)
    return match_ions(results, options)


def _parse(path: Path, file_format: registry.Format) -> SearchResults:
    log.info("Reading %s", path.name)
    results = standardise_and_check(file_format.parse(path))
    if file_format.ends_in_accession and ends_mid_line(path):
        return results.with_warning("The last line has no line end. Check that the file is not truncated.")
    return results
