"""Features of the peptide and its precursor that every engine shares."""

import numpy as np
import polars as pl

from ...schemas.enzymes import Enzyme
from ...schemas.masses import ISOTOPE_STEP
from ...schemas.ragged import Letters

USUAL_CHARGE = 2  # taken where a hit has none: a tryptic peptide has two basic sites

Features = dict[str, pl.Expr | pl.Series]


def charge_features(psms: pl.DataFrame) -> Features:
    """Make one indicator for each charge that occurs."""
    return {f"Charge{charge}": pl.col("charge") == charge for charge in psms["charge"].drop_nulls().unique().sort()}


def mass_error_features() -> Features:
    """Compute observed minus calculated mass in Da, and in ppm once whole isotope steps are taken out."""
    error = pl.col("observed_mass") - pl.col("calculated_mass")
    steps = (error / ISOTOPE_STEP).round()
    ppm = (error - steps * ISOTOPE_STEP) / pl.col("calculated_mass") * 1e6
    return {"dM": error, "absdM": error.abs(), "isoPpm": ppm, "absIsoPpm": ppm.abs(), "isoError": steps.abs()}


def fits_enzyme(enzyme: Enzyme) -> tuple[pl.Expr, pl.Expr]:
    """Tell whether the N- and the C-terminus are cleavage sites or protein ends. An unknown flank counts in favour."""

    def is_site(left: pl.Expr, right: pl.Expr) -> pl.Expr:
        named, across = (left, right) if enzyme.c_terminal else (right, left)
        cut = named.is_in(list(enzyme.cuts)).fill_null(True) & ~across.is_in(list(enzyme.unless or "?")).fill_null(
            False
        )
        return cut | ((left == "-") | (right == "-")).fill_null(False)

    sequence = pl.col("sequence")
    return is_site(pl.col("before"), sequence.str.head(1)), is_site(sequence.str.tail(1), pl.col("after"))


def enzymatic_termini(enzyme: Enzyme | None) -> pl.Expr:
    """Count the ends of each peptide that fit the enzyme; without one, both do."""
    if enzyme is None or not enzyme.is_specific:
        return pl.lit(2)
    n_fits, c_fits = fits_enzyme(enzyme)
    return n_fits.cast(pl.Int32) + c_fits.cast(pl.Int32)


def cleaves(enzyme: Enzyme, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Tell whether the enzyme cuts between each pair of residues, given as ASCII codes."""
    named, across = (left, right) if enzyme.c_terminal else (right, left)
    return np.isin(named, list(enzyme.cuts.encode())) & ~np.isin(across, list(enzyme.unless.encode()))


def missed_cleavages(sequences: pl.Series, enzyme: Enzyme | None) -> pl.Series:
    """Count the cleavage sites inside each peptide."""
    if enzyme is None or sequences.is_empty():
        return pl.zeros(len(sequences), pl.Int64, eager=True)
    letters = Letters.of(sequences)
    sites = cleaves(enzyme, letters.codes, np.roll(letters.codes, -1))
    sites[letters.starts + letters.lengths - 1] = False
    return pl.Series(letters.sum(sites.astype(np.int64)))


def enzyme_features(psms: pl.DataFrame, enzyme: Enzyme | None) -> Features:
    """Compute enzN, enzC and enzInt; none of them without an enzyme."""
    if enzyme is None or not enzyme.is_specific:
        return {}
    n_fits, c_fits = fits_enzyme(enzyme)
    return {"enzN": n_fits, "enzC": c_fits, "enzInt": missed_cleavages(psms["sequence"], enzyme)}
