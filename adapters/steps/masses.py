"""Compare our peptides with the masses that the engine calculated, and infer what a file leaves unsaid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from ...core.parallel import in_slices
from ...schemas import unimod
from ...schemas.parameters import Modification, SearchParameters
from ...schemas.peptidoform import bare_sequence, canonical, peptide_masses, resolve_tag
from ...schemas.ragged import Letters
from ...schemas.results import SearchResults
from ..parsing.notation import SYMBOLS, bracketed

TOLERANCE = 0.1  # Da; files round masses, and engines' average masses differ a little
_ION_TRAP_TOLERANCE = 4.0
_SAMPLE = 1_500
_RESIDUES = "CKMRYSTWHNQDEFLIPVAG"  # likeliest to carry a fixed modification first
_N_TERMINAL = (0.0, *(entry.mass for entry in unimod.COMMON if unimod.N_TERM in entry.sites))


class MassConvention(NamedTuple):
    """Stated mass = peptide mass + fixed modifications + offset."""

    offset: float
    average: bool
    fixed: tuple[Modification, ...]
    explained: float  # the share of peptides for which this holds


def _spread_sample(peptides: pl.Series, stated: pl.Series) -> tuple[pl.Series, np.ndarray]:
    pairs = pl.DataFrame({"peptide": peptides, "mass": stated}).drop_nulls()
    # Far digits of the mass pick rows at random, whatever their order.
    picked = pairs.filter((pl.col("mass") * 1013).floor() % (len(pairs) // (2 * _SAMPLE) + 1) == 0)
    pairs = picked if len(picked) >= _SAMPLE else pairs
    pairs = pairs.filter(~bare_sequence(pl.col("peptide")).str.contains("[BXZ]") & pl.col("mass").is_finite())
    pairs = pairs.group_by("peptide").agg(pl.col("mass").min()).sort("peptide")
    pairs = pairs.gather_every(len(pairs) // _SAMPLE + 1)
    return pairs["peptide"], pairs["mass"].to_numpy()


def _named_shift(shift: float, site: str, tolerance: float) -> float:
    entry = unimod.by_mass(shift, site, tolerance)
    return entry.mass if entry else round(shift, 3)


def _residue_shifts(residual: np.ndarray, counts: np.ndarray, tolerance: float) -> tuple[list[Modification], float]:
    """Greedily give residues the shift that their peptides agree on."""
    fixed = []
    for site, count in zip(_RESIDUES, counts.T, strict=True):
        unexplained = (np.abs(residual) > tolerance) & (count > 0)
        # A fixed modification is on every such residue, so hardly any of their peptides can be right without it.
        if unexplained.sum() <= 0.8 * np.count_nonzero(count):
            continue
        # Peptides with no other suspect show this shift alone.
        alone = unexplained & (counts[:, 1 if site == "C" else 0] == 0)
        shown = alone if alone.sum() >= 3 else unexplained
        shift = float(np.median(residual[shown] / count[shown]))
        fits = np.abs(residual - shift * count)[unexplained] <= tolerance
        if fits.sum() >= (1 if unimod.by_mass(shift, site, 0.6 * tolerance) else 5) and fits.mean() > 0.25:
            fixed.append(Modification(site, _named_shift(shift, site, 0.6 * tolerance), True))
            residual = residual - shift * count
    return fixed, float(np.mean(np.abs(residual) <= tolerance))


def _labels_terminus(residual: np.ndarray, label: float, counts: np.ndarray, tolerance: float) -> bool:
    """A quick test that spares the full search: do peptides without C fit, with or without the label on K too?"""
    without_c, lysines = counts[:, 0] == 0, counts[:, 1]
    misfit = np.minimum(np.abs(residual), np.abs(residual - label * lysines))[without_c]
    return int(np.count_nonzero(misfit <= tolerance)) > 0.1 * len(misfit)


def infer_convention(
    peptides: pl.Series, stated: pl.Series, offsets: Sequence[float] = (0.0,), tolerance: float = TOLERANCE
) -> MassConvention:
    """The simplest convention that explains the most of the stated masses."""
    peptides, masses = _spread_sample(peptides, stated)
    best = MassConvention(offsets[0], False, (), 0.0)
    if not len(masses):
        return best
    counts = Letters.of(pl.select(bare_sequence(pl.lit(peptides))).to_series()).counts(_RESIDUES)
    residuals = {average: masses - peptide_masses(peptides, average) for average in (False, True)}
    free_terminus = ~peptides.str.starts_with("[").to_numpy()
    for terminal, average, offset in product(_N_TERMINAL, residuals, offsets):
        residual = residuals[average] - offset - terminal * free_terminus
        if best.explained > 0.99 or (terminal and not _labels_terminus(residual, terminal, counts, tolerance)):
            continue
        fixed, explained = _residue_shifts(residual, counts, tolerance)
        if terminal:
            fixed.append(Modification(unimod.N_TERM, terminal, True))
        if explained > best.explained + 0.01:
            best = MassConvention(offset, average, tuple(fixed), explained)
    return best


def infer_symbols(peptides: pl.Series, stated: pl.Series, offsets: Sequence[float] = (0.0,)) -> dict[str, float]:
    """The shifts of modification symbols that the file does not declare, where its masses reveal them."""
    marked = peptides.str.contains(f"[{SYMBOLS}]")
    if not marked.any():
        return {}
    readable = bracketed(peptides.str.replace_all(f"[{SYMBOLS}]", ""))
    usable = readable.str.contains("^[A-Z]+$")
    convention = infer_convention(readable.filter(usable & ~marked), stated.filter(usable & ~marked), offsets)
    if convention.explained < 0.9:
        return {}
    peptides, bare = peptides.filter(usable & marked), readable.filter(usable & marked)
    residual = stated.filter(usable & marked).to_numpy() - peptide_masses(bare, convention.average) - convention.offset
    for site, mass, *_ in convention.fixed:
        residual = residual - mass * (bare.str.count_matches(site).to_numpy() if site.isupper() else 1)
    marks = peptides.str.count_matches(f"[{SYMBOLS}]").to_numpy()
    shifts = {}
    for symbol in SYMBOLS:
        alone = (peptides.str.count_matches(symbol, literal=True).to_numpy() == marks) & np.isfinite(residual)
        if alone.any():
            site = peptides.filter(alone).str.extract(rf"(.)\{symbol}").fill_null(unimod.N_TERM).sort()[0]
            shifts[symbol] = _named_shift(float(np.median(residual[alone] / marks[alone])), site, 0.03)
    return shifts


def describe_modification(modification: Modification) -> str:
    site = {unimod.N_TERM: "the N-terminus", unimod.C_TERM: "the C-terminus"}.get(modification.site, modification.site)
    return f"{resolve_tag(f'{modification.mass:.6f}', modification.site).text} on {site}"


def with_fixed(results: SearchResults, fixed: Sequence[Modification], source: str) -> SearchResults:
    """Put fixed modifications on the peptides and among the search parameters."""
    if not fixed:
        return results
    modifications = tuple(dict.fromkeys((*results.parameters.modifications, *fixed)))
    peptides = pl.concat(in_slices(partial(canonical, fixed=fixed, stack=False), results.psms["peptide"], 20_000))
    return replace(
        results,
        psms=results.psms.with_columns(peptides.rechunk()),
        parameters=replace(results.parameters, modifications=modifications),
    ).noting(f"Fixed modifications, {source}: {', '.join(map(describe_modification, fixed))}")


def disagrees(peptides: pl.Series, stated: pl.Series) -> np.ndarray:
    """Where the stated mass is neither the monoisotopic nor the average mass of the peptide."""
    masses = stated.to_numpy()
    wrong = np.isfinite(masses)
    for average in (False, True):
        ours = np.concatenate(in_slices(partial(peptide_masses, average=average), peptides.filter(wrong)))
        wrong[wrong] = np.abs(masses[wrong] - ours) > TOLERANCE + 1e-4 * average * ours
    return wrong


def first_matching(
    peptides: pl.Series, stated: pl.Series, readings: Sequence[Callable[[pl.Series], pl.Series]]
) -> pl.Series:
    """For each peptide the first reading that has the stated mass, or else the first reading."""
    chosen = readings[0](peptides).clone()
    rows = np.flatnonzero(disagrees(chosen, stated))
    for reading in readings[1:] if len(rows) else ():
        other = reading(peptides.gather(rows))
        wrong = disagrees(other, stated.gather(rows))
        chosen, rows = chosen.scatter(rows[~wrong], other.filter(~wrong)), rows[wrong]
    return chosen


def mismatches(psms: pl.DataFrame) -> pl.DataFrame:
    return psms.select("line", "peptide", "calculated_mass").filter(disagrees(psms["peptide"], psms["calculated_mass"]))


def with_unstated_fixed(results: SearchResults) -> SearchResults:
    """For a file without fixed modifications or calculated masses: infer them from the precursors, or warn."""
    psms = results.psms
    convention = infer_convention(psms["peptide"], psms["observed_mass"], tolerance=_ION_TRAP_TOLERANCE)
    if convention.explained > 0.8:
        results = with_fixed(results, convention.fixed, "inferred from the precursor masses")
        return results.with_columns(
            calculated_mass=pl.Series(peptide_masses(results.psms["peptide"]), nan_to_null=True)
        )
    if psms["sequence"].str.contains("C").any():
        return results.warning(
            "The file omits fixed modifications. If the search had any, give them as in --fixed-mod C+57.021464."
        )
    return results


def _with_declared_fixed(psms: pl.DataFrame, parameters: SearchParameters) -> pl.Series:
    """Some writers declare fixed modifications but leave them off the peptides. The masses say where to add them."""
    everywhere = parameters.fixed_modifications

    def at_ends_too(peptides: pl.Series) -> pl.Series:
        for site, mass, fixed, _, terminus in parameters.modifications:
            if fixed and terminus and site.isupper():
                end = rf"^((?:\[[^\]]*\]-?)*{site})" if terminus == unimod.N_TERM else rf"({site})((?:-?\[[^\]]*\])*)$"
                peptides = peptides.str.replace(end, f"${{1}}[{mass:+.6f}]${{2}}")
        return canonical(peptides, everywhere)

    readings = [
        partial(canonical, fixed=everywhere, stack=False),
        canonical,
        partial(canonical, fixed=everywhere),
        at_ends_too,
    ]
    return first_matching(psms["peptide"], psms["calculated_mass"], readings)


def checked(results: SearchResults) -> SearchResults:
    """Add the fixed modifications that the masses prove, and warn about peptides that still disagree."""
    psms = results.psms
    is_wrong = disagrees(psms["peptide"], psms["calculated_mass"])
    doubtful = np.flatnonzero(is_wrong | psms["calculated_mass"].is_null().to_numpy())
    if len(doubtful) and any(mod.fixed for mod in results.parameters.modifications):
        rows = psms.select("peptide", "calculated_mass")[doubtful]
        amended = _with_declared_fixed(rows, results.parameters)
        is_wrong[doubtful] = disagrees(amended, rows["calculated_mass"])
        results = results.with_columns(peptide=psms["peptide"].clone().scatter(doubtful, amended))
        psms = results.psms
    wrong = psms.select("line", "peptide", "calculated_mass").filter(is_wrong)
    if len(wrong) * 2 * _SAMPLE > len(psms) or results.parameters.average_precursor:  # a sample would miss fewer
        convention = infer_convention(psms["peptide"], psms["calculated_mass"])
        if convention.explained > 0.9:
            results = replace(results, parameters=replace(results.parameters, average_precursor=convention.average))
        if convention.explained > 0.9 and convention.fixed:
            inferred = with_fixed(results, convention.fixed, "inferred from the calculated masses")
            if len(remaining := mismatches(inferred.psms)) < len(wrong):
                results, wrong = inferred, remaining
    if not len(wrong):
        return results
    line, peptide, stated = wrong.row(0)
    return results.warning(
        f"{len(wrong):,} of {len(psms):,} peptides do not have the mass that the file calculates, so their "
        f"modifications may be wrong. First: {peptide}{f' on line {line}' if line else ''}, "
        f"{peptide_masses(wrong['peptide'].head(1))[0]:.3f} Da against the file's {stated:.3f}."
    )
