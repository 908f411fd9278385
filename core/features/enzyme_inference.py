"""Recognise the enzyme of a digest when the search did not name one."""

import numpy as np
import polars as pl

from ...schemas.enzymes import ENZYMES, NO_ENZYME, TRYPSIN, Enzyme
from ...schemas.ragged import Letters
from .peptide import fits_enzyme

_CONVINCING_LOG_LIKELIHOOD = 10.0
_CLEAR_LEAD = 1.2  # another enzyme must explain the termini this much better than trypsin does


def infer_enzyme(psms: pl.DataFrame) -> Enzyme:
    """The enzyme that best explains the termini of the best tenth of the hits. Labels play no part."""
    if psms.is_empty():
        return NO_ENZYME
    best = psms.select("sequence", "before", "after", "engine_score").filter(
        pl.col("engine_score") >= pl.col("engine_score").sort(descending=True).head(max(50, len(psms) // 10)).min()
    )
    residues = np.bincount(Letters.of(best["sequence"]).codes, minlength=256)
    evidence: dict[Enzyme, float] = {}
    for enzyme in (e for e in ENZYMES.values() if e.is_specific and not e.name.endswith("/p")):
        n_fits, c_fits = fits_enzyme(enzyme)
        ends = pl.concat(
            best.filter(pl.col(flank).ne_missing("-") & (pl.col(flank).is_not_null() | own_residue)).select(fit=fits)
            for flank, fits, own_residue in (
                ("before", n_fits, not enzyme.c_terminal),
                ("after", c_fits, enzyme.c_terminal),
            )
        )["fit"].to_numpy()
        chance = (residues[list(enzyme.cuts.encode())].sum() + 1) / (residues.sum() + 2)
        seen = (ends.sum() + chance) / (len(ends) + 1)
        divergence = seen * np.log(seen / chance) + (1 - seen) * np.log((1 - seen) / (1 - chance))
        evidence[enzyme] = len(ends) * divergence * (seen > chance) * (_CLEAR_LEAD if enzyme is TRYPSIN else 1)
    winner = max(evidence, key=evidence.__getitem__)
    return winner if evidence[winner] >= _CONVINCING_LOG_LIKELIHOOD else NO_ENZYME
