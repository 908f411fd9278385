"""Give search results the fixed modifications that their masses prove, and warn where masses still disagree."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from ...core.chemistry.mass_inference import (
    SAMPLE_SIZE,
    are_average,
    disagrees,
    first_matching,
    infer_convention,
)
from ...core.parallel import in_slices
from ...schemas import unimod
from ...schemas.parameters import Modification, SearchParameters
from ...schemas.peptidoform import canonical, describe_modification, peptide_masses
from ...schemas.results import SearchResults

_ION_TRAP_TOLERANCE = 4.0  # Da: the widest precursor window in common use


def apply_fixed(results: SearchResults, fixed: Sequence[Modification], source: str) -> SearchResults:
    """Put fixed modifications on the peptides and among the search parameters."""
    if not fixed:
        return results
    modifications = tuple(dict.fromkeys((*results.parameters.modifications, *fixed)))
    peptides = pl.concat(in_slices(partial(canonical, fixed=fixed, stack=False), results.psms["peptide"], 20_000))
    return replace(
        results,
        psms=results.psms.with_columns(peptides.rechunk()),
        parameters=replace(results.parameters, modifications=modifications),
    ).with_note(f"Fixed modifications, {source}: {', '.join(map(describe_modification, fixed))}")


def mismatches(results: SearchResults) -> pl.DataFrame:
    """List the hits whose peptide does not have the mass that the file calculates."""
    psms = results.psms.select("line", "peptide", "calculated_mass")
    return psms.filter(disagrees(psms["peptide"], psms["calculated_mass"], results.parameters.average_precursor))


def infer_unstated_fixed(results: SearchResults) -> SearchResults:
    """Infer fixed modifications from the precursors, or warn, for a file that has no calculated masses."""
    psms = results.psms
    convention = infer_convention(psms["peptide"], psms["observed_mass"], tolerance=_ION_TRAP_TOLERANCE)
    if convention.explained > 0.8:
        results = apply_fixed(results, convention.fixed, "inferred from the precursor masses")
        return results.with_columns(
            calculated_mass=pl.Series(peptide_masses(results.psms["peptide"]), nan_to_null=True)
        )
    if psms["sequence"].str.contains("C").any():
        return results.with_warning(
            "The file omits fixed modifications. If the search had any, give them as in --fixed-mod C+57.021464."
        )
    return results


def _add_omitted_fixed(psms: pl.DataFrame, parameters: SearchParameters) -> pl.Series:
    """Add the declared fixed modifications where the masses show that the writer left them off."""
    everywhere = (*parameters.fixed_modifications, *parameters.residues)

    def at_ends_too(peptides: pl.Series) -> pl.Series:
        for declared in parameters.modifications:
            if declared.fixed and declared.terminus and declared.site.isupper():
                peptides = _at_its_end(peptides, declared)
        return canonical(peptides, everywhere)

    readings = [
        partial(canonical, fixed=everywhere, stack=False),
        canonical,
        partial(canonical, fixed=everywhere),
        at_ends_too,
    ]
    return first_matching(psms["peptide"], psms["calculated_mass"], readings, parameters.average_precursor)


def _at_its_end(peptides: pl.Series, declared: Modification) -> pl.Series:
    """Put a modification that needs its residue at one end of the peptide on those peptides that have it there."""
    site = declared.site
    end = rf"^((?:\[[^\]]*\]-?)*{site})" if declared.terminus == unimod.N_TERM else rf"({site})((?:-?\[[^\]]*\])*)$"
    return peptides.str.replace(end, f"${{1}}[{declared.mass:+.6f}]${{2}}")


def _with_terminal_variable(psms: pl.DataFrame, parameters: SearchParameters) -> pl.Series:
    """Add a declared variable modification that has one possible place, at an end, where the mass asks for it."""
    peptides = psms["peptide"].clone()
    ends_protein = {unimod.N_TERM: psms["before"].is_in(["-", "M"]), unimod.C_TERM: psms["after"] == "-"}
    for declared in (entry for entry in parameters.modifications if not entry.fixed):
        if declared.site in ends_protein:
            rows, added = ends_protein[declared.site].arg_true(), partial(canonical, fixed=[declared])
        elif declared.terminus:
            rows, added = np.arange(len(psms)), lambda each, declared=declared: canonical(_at_its_end(each, declared))
        else:
            continue
        if len(rows):
            stated = psms["calculated_mass"].gather(rows)
            peptides.scatter(
                rows, first_matching(peptides.gather(rows), stated, [canonical, added], parameters.average_precursor)
            )
    return peptides


def _add_proven_modifications(results: SearchResults) -> tuple[SearchResults, pl.DataFrame]:
    """Add the declared modifications that the masses prove. Also lists the hits that still disagree."""
    psms, parameters = results.psms, results.parameters
    is_wrong = disagrees(psms["peptide"], psms["calculated_mass"], parameters.average_precursor)
    doubtful = np.flatnonzero(is_wrong | psms["calculated_mass"].is_null().to_numpy())
    if len(doubtful) and (parameters.modifications or parameters.residues):
        rows = psms.select("peptide", "calculated_mass", "before", "after")[doubtful]
        amended = _with_terminal_variable(rows.with_columns(peptide=_add_omitted_fixed(rows, parameters)), parameters)
        is_wrong[doubtful] = disagrees(amended, rows["calculated_mass"], parameters.average_precursor)
        results = results.with_columns(peptide=psms["peptide"].clone().scatter(doubtful, amended))
    return results, results.psms.select("line", "peptide", "calculated_mass").filter(is_wrong)


def checked(results: SearchResults) -> SearchResults:
    """Add the fixed modifications that the masses prove, and warn about peptides that still disagree."""
    results, wrong = _add_proven_modifications(results)
    psms = results.psms
    is_average = results.parameters.average_precursor
    if len(wrong) * 2 * SAMPLE_SIZE > len(psms) or is_average:  # a sample would miss fewer
        convention = infer_convention(psms["peptide"], psms["calculated_mass"])
        is_proven = convention.explained > 0.9 and (is_average or len(wrong) > 1)  # one may have lost a dalton
        if is_proven and convention.average != is_average:
            parameters = replace(results.parameters, average_precursor=convention.average)
            results, wrong = _add_proven_modifications(replace(results, parameters=parameters))
        if convention.explained > 0.9 and convention.fixed:
            inferred = apply_fixed(results, convention.fixed, "inferred from the calculated masses")
            if len(remaining := mismatches(inferred)) < len(wrong):
                results = inferred
                wrong = remaining
    if are_average(wrong["peptide"], wrong["calculated_mass"]) or not len(wrong):
        return results
    line, peptide, stated = wrong.row(0)
    return results.with_warning(
        f"{len(wrong):,} of {len(psms):,} peptides do not have the mass that the file calculates, so their "
        f"modifications may be wrong. First: {peptide}{f' on line {line}' if line else ''}, "
        f"{peptide_masses(wrong['peptide'].head(1))[0]:.3f} Da against the file's {stated:.3f}."
    )
