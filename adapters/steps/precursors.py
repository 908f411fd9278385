"""Decide which hits compete: those of one precursor. A scan may hold several, and an engine may guess their charges."""

from dataclasses import replace

import polars as pl

from ...schemas.masses import ISOTOPE_STEP
from ...schemas.results import SPECTRUM_KEY, SearchResults, precursor_mz

_SAME_MZ = 0.02
_MOST_ISOTOPES = 3  # engines correct a precursor by up to this many, and may do so hit by hit


def separate_precursors(results: SearchResults, are_declared: bool) -> SearchResults:
    """Add its m/z to the id of each spectrum that has several precursors, so that they do not compete.

    This comes after the halves of a separate search are joined, so that both get the same ids. Precursors that are
    isotope steps apart are one; if they ``are_declared`` as spectra of their own, only when the steps are exact.
    """
    mz = pl.col("mz")
    keys = results.psms.select(*SPECTRUM_KEY, "charge", "hit_list", "engine_rank", mz=precursor_mz()).with_row_index()
    mixed = keys.filter((mz.max() - mz.min()).over(SPECTRUM_KEY) > _SAME_MZ, mz.is_not_null()).sort(*SPECTRUM_KEY, mz)
    gap = mz.diff().over(SPECTRUM_KEY)
    charge = pl.col("charge").abs()
    steps = (gap * charge / ISOTOPE_STEP).round()
    allowed = _SAME_MZ * (1 if are_declared else charge)
    is_same = (gap <= _SAME_MZ) | (steps <= _MOST_ISOTOPES) & ((gap * charge - steps * ISOTOPE_STEP).abs() <= allowed)
    mixed = mixed.with_columns(precursor=(~is_same).fill_null(True)).with_columns(pl.col("precursor").cum_sum())
    # A file that ranks hits in one list says that they compete. A real second precursor has a first rank of its own.
    rank = pl.col("engine_rank").fill_null(0)
    leads = mixed.with_columns(leads=rank == rank.min().over("hit_list")).select(
        pl.col("leads").any().over("precursor")
    )
    leader = pl.col("precursor").sort_by(rank).first().over("hit_list")
    mixed = mixed.with_columns(precursor=pl.when(leads.to_series()).then("precursor").otherwise(leader))
    mixed = mixed.filter(pl.col("precursor").n_unique().over(SPECTRUM_KEY) > 1)
    if mixed.is_empty():
        return results
    names = mixed.select(pl.format("{} mz={}", "spectrum_id", mz.min().over("precursor").round(3))).to_series()
    results = results.with_columns(results.psms["spectrum_id"].clone().scatter(mixed["index"], names))
    # A list of hits that the engine ranked together may span the precursors.
    results = results.with_columns(hit_list=pl.struct("hit_list", "spectrum_id").rank("dense").cast(pl.Int64))
    return results.with_note(
        f"{mixed.n_unique(SPECTRUM_KEY):,} spectrum ids have several precursors, which do not compete"
    )


def find_guessed_charges(results: SearchResults) -> SearchResults:
    """Number in ``guessed_precursor`` the precursors that an engine tried at several charges, of which one is right.

    Their spectra have one scan and one m/z. A real second precursor has another m/z, or is listed again at one charge.
    """
    scan = ["run", "native_id"]
    mz, charge = pl.col("mz"), pl.col("charge")
    if results.psms["charge"].n_unique() < 2:
        return results
    spectra = results.psms.select(*SPECTRUM_KEY, "native_id", "charge", mz=precursor_mz()).drop_nulls()
    spectra = spectra.filter((charge.min() != charge.max()).over(scan))
    spectra = spectra.group_by(*scan, "spectrum_id").agg(charge.min(), mz.min()).sort(*scan, mz)
    spectra = spectra.with_columns(precursor=(mz.diff().over(scan) > _SAME_MZ).fill_null(True).cum_sum())
    guesses = spectra.filter(((pl.len() > 1) & (pl.len() == charge.n_unique())).over("precursor"))
    if guesses.is_empty():
        return results
    keys = results.psms.select(SPECTRUM_KEY).join(guesses, SPECTRUM_KEY, how="left", maintain_order="left")
    results = replace(results.with_columns(guessed_precursor=keys["precursor"]), has_guessed_charges=True)
    return results.with_note(
        f"{guesses['precursor'].n_unique():,} precursors were searched at several charges, which compete"
    )
