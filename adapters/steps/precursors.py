"""Decide which hits compete: those of one precursor. A scan may hold several, and an engine may guess their charges."""

import polars as pl

from ...schemas.masses import ISOTOPE_STEP
from ...schemas.results import SPECTRUM_KEY, SearchResults, precursor_mz

_SAME_MZ = 0.02
_MOST_ISOTOPES = 3  # engines correct a precursor by up to this many, and may do so hit by hit


def with_distinct_precursors(results: SearchResults) -> SearchResults:
    """Add its m/z to the id of each spectrum that has several precursors, so that they do not compete.

    This comes after the halves of a separate search are joined, so that both get the same ids.
    """
    mz = pl.col("mz")
    keys = results.psms.select(*SPECTRUM_KEY, "charge", mz=precursor_mz()).with_row_index()
    mixed = keys.filter((mz.max() - mz.min()).over(SPECTRUM_KEY) > _SAME_MZ, mz.is_not_null()).sort(*SPECTRUM_KEY, mz)
    gap = mz.diff().over(SPECTRUM_KEY)
    charge = pl.col("charge").abs()
    steps = (gap * charge / ISOTOPE_STEP).round()
    is_same = (steps <= _MOST_ISOTOPES) & ((gap - steps * ISOTOPE_STEP / charge).abs() <= _SAME_MZ)
    mixed = mixed.with_columns(precursor=(~is_same).fill_null(True)).with_columns(pl.col("precursor").cum_sum())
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


def with_competing_charges(results: SearchResults) -> SearchResults:
    """Give one spectrum id to the charges that an engine tried for one precursor, since only one can be right.

    They have one scan and one m/z. A real second precursor has another m/z, or is listed again at the same charge.
    """
    scan = ["run", "native_id"]
    mz, charge = pl.col("mz"), pl.col("charge")
    if results.psms["charge"].n_unique() < 2:
        return results
    spectra = results.psms.select(*SPECTRUM_KEY, "native_id", "charge", mz=precursor_mz()).drop_nulls()
    spectra = spectra.filter((charge.min() != charge.max()).over(scan))
    spectra = spectra.group_by(*scan, "spectrum_id").agg(charge.min(), mz.min()).sort(*scan, mz)
    spectra = spectra.with_columns(precursor=(mz.diff().over(scan) > _SAME_MZ).fill_null(True).cum_sum())
    is_alone = pl.col("precursor").n_unique().over(scan) == 1
    name = pl.format("{} mz={}", "native_id", mz.min().over("precursor").round(3))
    guesses = spectra.with_columns(shared=pl.when(is_alone).then("native_id").otherwise(name))
    guesses = guesses.filter(((pl.len() > 1) & (pl.len() == charge.n_unique())).over("precursor"))
    if guesses.is_empty():
        return results
    keys = results.psms.select(SPECTRUM_KEY).join(guesses, SPECTRUM_KEY, how="left", maintain_order="left")
    return results.with_columns(keys["shared"].fill_null(keys["spectrum_id"]).alias("spectrum_id")).with_note(
        f"{guesses['precursor'].n_unique():,} precursors were searched at several charges, which compete"
    )
