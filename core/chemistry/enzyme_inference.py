"""Recognise the enzyme of a digest when the search did not name one."""

import numpy as np
import polars as pl

from ...schemas.enzymes import ENZYMES, NO_ENZYME, TRYPSIN, Enzyme
from ...schemas.ragged import Letters
from ..features.peptide import cleaves

# Round choices.
_BEST_PART = 10  # the best tenth of the hits should be mostly right,
_FEWEST_HITS = 50  # and so many give a hundred termini
_CONVINCING_LOG_LIKELIHOOD = 10.0  # 22,000 times as likely as termini at random
_CLEAR_LEAD = 1.2  # another enzyme must explain the termini this much better than trypsin does


def infer_enzyme(psms: pl.DataFrame) -> Enzyme:
    """Find the enzyme that best explains the termini of the best tenth of the hits. Labels play no part.

    If a share s of n termini are an enzyme's sites, and a share c of all residues, its evidence is the log-likelihood
    ratio n (s ln(s / c) + (1 - s) ln((1 - s) / (1 - c))). Without enough for any enzyme, the digest counts as
    unspecific.
    """
    if psms.is_empty():
        return NO_ENZYME
    best = psms.select("sequence", "before", "after", "engine_score").filter(
        pl.col("engine_score") >= pl.col("engine_score").top_k(max(_FEWEST_HITS, len(psms) // _BEST_PART)).min()
    )
    letters = Letters.of(best["sequence"])
    residues = np.bincount(letters.codes, minlength=256)
    before, after = (Letters.of(best[flank].fill_null("?")).codes for flank in ("before", "after"))
    left = np.r_[before, letters.codes[letters.starts + letters.lengths - 1]]
    right = np.r_[letters.codes[letters.starts], after]
    inside_protein = (left != ord("-")) & (right != ord("-"))
    evidence: dict[Enzyme, float] = {}
    for enzyme in (e for e in ENZYMES.values() if e.is_specific and not e.name.endswith("/p")):
        known = inside_protein & ((left if enzyme.c_terminal else right) != ord("?"))
        ends = cleaves(enzyme, left[known], right[known])
        chance = (residues[list(enzyme.cuts.encode())].sum() + 1) / (residues.sum() + 2)
        seen = (ends.sum() + chance) / (len(ends) + 1)
        divergence = seen * np.log(seen / chance) + (1 - seen) * np.log((1 - seen) / (1 - chance))
        lead = _CLEAR_LEAD if enzyme is TRYPSIN else 1
        evidence[enzyme] = len(ends) * divergence * lead if seen > chance else 0.0
    winner = max(evidence, key=evidence.__getitem__)
    return winner if evidence[winner] >= _CONVINCING_LOG_LIKELIHOOD else NO_ENZYME
