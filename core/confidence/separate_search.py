"""Confidence values for every candidate of a separate target and decoy search, as MascotPercolator reports them.

Without competition the estimate is FDR = pi0 (targets / decoys) D / T (Käll et al. 2008, doi:10.1021/pr700600n).
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from ..candidates import Candidates
from ..features.gaps import folded_sequence
from .competition import winners
from .levels import estimate_error_rates
from .qvalues import Estimator


class Reported(NamedTuple):
    """All candidates, best first, with ``score``, ``q_value`` and ``pep``; and the estimator behind these."""

    psms: pl.DataFrame
    estimator: Estimator


def estimate_pi0(targets: np.ndarray, decoys: np.ndarray) -> float:
    """Estimate the share of wrong targets, half of which fall below the median decoy.

    This is Storey, Taylor and Siegmund 2004 (doi:10.1111/j.1467-9868.2004.00439.x) with lambda = 1/2.
    Scores equal to that median count on the lower side, for decoys and targets alike.

    Example:
        >>> estimate_pi0(targets=np.arange(1000.0), decoys=np.arange(598.0))
        0.6
    """
    if not len(targets) or not len(decoys):
        return 1.0
    median = np.median(decoys)
    return float(min(1.0, (np.count_nonzero(targets <= median) + 1) / (len(targets) * np.mean(decoys <= median))))


def confidence_for_all(candidates: Candidates, scores: np.ndarray, compete: bool) -> Reported:
    """Give every candidate a q-value and a PEP. A spectrum counts once on each side, or once in all if they compete.

    A lower hit with its winner's sequence gets the values of its own score. Any other is listed last with q = PEP = 1,
    as is a hit that was not scored, whose score is minus infinity.
    """
    contest = 2 * candidates.spectrum.astype(np.int64)
    if not compete:
        contest[candidates.is_decoy] += 1
    order = np.argsort(contest, kind="stable")
    psms = candidates.psms[order]
    scores = scores[order]
    contest = contest[order]

    won = winners(scores, contest)
    counted = psms.select("is_decoy")[won].with_columns(score=scores[won]).sort("score")
    estimator = Estimator(candidates.decoy_ratio)
    if not compete:
        targets, decoys = (counted.filter(is_decoy=label)["score"].to_numpy() for label in (False, True))
        estimator = Estimator(len(decoys) / len(targets), offset=0, pi0=estimate_pi0(targets, decoys))
    counted = estimate_error_rates(counted, estimator)

    lowest = counted["score"][0]
    identity = psms.select(pl.concat_str(folded_sequence(), "is_decoy")).to_series()
    like_winner = (identity == identity.gather(won[np.searchsorted(contest[won], contest)])).to_numpy()
    stands = like_winner & (scores >= lowest)
    # The winner at or below a score has a q-value that is no lower than the score's own.
    below = np.maximum(np.searchsorted(counted["score"].to_numpy(), scores, side="right") - 1, 0)
    finite = np.maximum(scores, scores[np.isfinite(scores)].min())
    psms = psms.with_columns(
        score=np.where(stands, scores, finite - finite.max() + lowest - 1),
        q_value=np.where(stands, np.minimum(counted["q_value"].to_numpy()[below], estimator.pi0), 1.0),
        pep=np.where(stands, counted["pep"].to_numpy()[below], 1.0),
    )
    return Reported(psms.sort("score", descending=True, maintain_order=True), estimator)
