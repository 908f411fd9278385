"""Find what the modification symbols of a file weigh, such as the star in ``PEM*K``, where it does not say."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ...core.chemistry.mass_inference import infer_convention, named_shift
from ...schemas import unimod
from ...schemas.peptidoform import peptide_masses
from .notation import SYMBOLS, bracketed


def infer_symbols(peptides: pl.Series, stated: pl.Series, offsets: Sequence[float] = (0.0,)) -> dict[str, float]:
    """Infer the shifts of modification symbols that the file does not declare, where its masses reveal them."""
    marked = peptides.str.contains(f"[{SYMBOLS}]")
    if not marked.any():
        return {}
    readable = bracketed(peptides.str.replace_all(f"[{SYMBOLS}]", ""))
    usable = readable.str.contains("^[A-Z]+$")
    convention = infer_convention(readable.filter(usable & ~marked), stated.filter(usable & ~marked), offsets)
    if convention.explained < 0.9:
        return {}
    peptides = peptides.filter(usable & marked)
    bare = readable.filter(usable & marked)
    residual = stated.filter(usable & marked).to_numpy() - peptide_masses(bare, convention.average) - convention.offset
    for site, mass, *_ in convention.fixed:
        residual = residual - mass * (bare.str.count_matches(site).to_numpy() if site.isupper() else 1)
    marks = peptides.str.count_matches(f"[{SYMBOLS}]").to_numpy()
    shifts = {}
    for symbol in SYMBOLS:
        alone = (peptides.str.count_matches(symbol, literal=True).to_numpy() == marks) & np.isfinite(residual)
        if alone.any():
            site = peptides.filter(alone).str.extract(rf"(.)\{symbol}").fill_null(unimod.N_TERM).sort()[0]
            shifts[symbol] = named_shift(float(np.median(residual[alone] / marks[alone])), site, 0.03)
    return shifts
