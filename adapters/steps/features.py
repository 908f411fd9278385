"""Add feature columns to search results: the engine's, those of ion matching, and the enzyme that they need."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from ...core.chemistry.enzyme_inference import infer_enzyme
from ...core.features.centroids import centroided_as_loaded
from ...core.features.fragments import fragment_columns, infer_tolerance
from ...core.features.peptide import enzyme_features
from ...schemas.enzymes import enzyme_named
from ...schemas.errors import InputError
from ...schemas.options import ReadOptions
from ...schemas.parameters import parse_ion_series, parse_tolerance
from ...schemas.results import FEATURE, SearchResults
from ..parsing.leaks import reveals_label

log = logging.getLogger(__name__)

_UNSPECIFIC = 0.5  # with a smaller share of its hits cut by the enzyme at both ends, a search did not demand that


def with_features(results: SearchResults, features: Mapping[str, pl.Expr | pl.Series]) -> SearchResults:
    """Add feature columns, apart from any whose name shows that it reveals the label."""
    usable = {name: values for name, values in features.items() if not reveals_label(name)}
    return results.with_columns(**{FEATURE + name: values.cast(pl.Float64) for name, values in usable.items()})


def settle_enzyme(results: SearchResults, name: str | None) -> SearchResults:
    """Settle the enzyme: the user's, the file's, or else the one that the best hits show.

    A search without an enzyme is usually of a digest all the same, and its termini tell right hits from wrong.
    """
    chosen = None if name is None else enzyme_named(name)
    stated = results.parameters.enzyme
    if chosen and stated is None:  # the user tells what the file does not
        return replace(results, parameters=replace(results.parameters, enzyme=chosen))
    if chosen is None and (stated is None or not stated.is_specific):
        chosen = infer_enzyme(results.psms)
        if chosen.is_specific:
            results = results.with_note(f"Enzyme, inferred from the best hits: {chosen.name}")
    return replace(results, parameters=results.parameters.with_guess(enzyme=chosen or stated))


def with_missing_enzyme_features(results: SearchResults) -> SearchResults:
    """Tell where the enzyme cuts, for an unspecific search whose own features do not, as Comet's PIN does not."""
    ours = enzyme_features(results.psms, results.parameters.enzyme)
    theirs = results.psms.select(pl.col(f"^{FEATURE}(?i:enz[NC]|ntt|.*enzymatic.*)$"))
    if not ours or any(column.n_unique() > 1 for column in theirs):
        return results
    fitting = results.psms.select((ours["enzN"].cast(pl.Boolean) & ours["enzC"].cast(pl.Boolean)).mean()).item()
    return with_features(results, ours) if fitting is not None and fitting < _UNSPECIFIC else results


def match_ions(results: SearchResults, options: ReadOptions) -> SearchResults:
    """Add the features of ion matching, if there are spectra and they are wanted."""
    tolerance = None if options.fragment_tolerance is None else parse_tolerance(options.fragment_tolerance)
    if results.spectra is None and options.features == "extended":
        raise InputError("holds no peaks for the extended features", "Give its peak list with `spectra`.", results.path)
    if results.spectra is None or options.features == "basic":
        for name, value in (("fragment tolerance", tolerance), ("choice of ion series", options.ion_series)):
            if value:
                results = results.with_warning(
                    f"The {name} has no effect without the extended features, which need --spectra."
                )
        return results
    spectra, is_profile = centroided_as_loaded(results.spectra)
    if options.ion_series:
        results = replace(
            results, parameters=results.parameters.with_guess(ion_series=parse_ion_series(options.ion_series))
        )
    tolerance = tolerance or results.parameters.fragment_tolerance
    if tolerance is None:
        tolerance = infer_tolerance(results.psms, spectra, results.parameters)
        results = results.with_note(f"Fragment tolerance, inferred from the best hits: {tolerance}")
    results = replace(results, parameters=results.parameters.with_guess(fragment_tolerance=tolerance))
    log.info("Matching fragment ions of %s", results.path.name)
    results = results.with_columns(**fragment_columns(results.psms, spectra, results.parameters))
    if is_profile.any():
        return results.with_note(f"{is_profile.sum():,} spectra are profiles, and are centroided for ion matching")
    return results
