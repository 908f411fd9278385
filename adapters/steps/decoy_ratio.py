"""Decide how many decoys the database has per target.

A ratio above the true one makes every q-value too low. So a ratio that the user did not state must be borne out by the
worst hits, which are nearly all wrong and therefore hold targets and decoys in the ratio of the databases.
"""

from dataclasses import replace

import polars as pl

from ...core.confidence.balance import worst_of_search
from ...schemas.results import SearchResults
from .labels import accessions

_NUMBERED_MARK = r"^(?:Rnd\d|XXX\.\d+\.|(?i:decoy)_\d+_)"
_MARK_WITHOUT_NUMBER = r"^(?:Rnd|XXX\.|(?i:decoy)_)"
_DOUBT = 3.0  # standard deviations; a guess that lowers q-values is given up on less evidence than an alarm takes
_MOST_UNEVEN = 4  # copies of one database are hit about equally often


def settle_decoy_ratio(results: SearchResults, stated: float | None) -> SearchResults:
    """Set the decoys per target: the user's number, or else that of the decoy files or of numbered copies."""
    copies = _numbered_copies(results.psms)
    if copies:
        results = replace(results, decoy_pattern=_NUMBERED_MARK)
    if stated is not None:
        return replace(results, decoy_ratio=stated)

    ratio = max(copies, results.decoy_ratio) if copies > 1 else results.decoy_ratio
    if ratio <= 1:
        return results
    worst = worst_of_search(results.psms)
    if worst.imbalance(ratio, _DOUBT) == "few":
        return replace(results, decoy_ratio=1.0).with_warning(
            f"There seem to be {ratio:g} decoys per target, but decoys are only {worst.decoy_share:.0%} of the worst "
            "hits. One decoy per target is assumed, which is the cautious choice; --decoy-ratio overrides it."
        )
    results = replace(results, decoy_ratio=ratio)
    return results.with_note(f"{ratio:g} decoys per target; decoys are {worst.decoy_share:.0%} of the worst hits")


def _numbered_copies(psms: pl.DataFrame) -> int:
    """Count the numbered copies of the database, as in ``DECOY_1_P1`` and ``DECOY_2_P1``; 0 if there are none.

    The number may instead belong to the accession, as where genes are named contig_gene. It is a copy number only if
    taking it off pairs more decoys with a target than leaving it on, or if it is part of the mark, as in ``Rnd2``.
    """
    decoy_hits = psms.select("proteins").filter(psms["is_decoy"])
    if not accessions(decoy_hits.head(10)).str.contains(_NUMBERED_MARK).all():  # spares most inputs the rest
        return 0
    decoys = accessions(decoy_hits)
    targets = accessions(psms.select("proteins").filter(~psms["is_decoy"])).implode()
    paired_without_number = decoys.str.replace(_NUMBERED_MARK, "").is_in(targets).sum()
    paired_with_number = decoys.str.replace(_MARK_WITHOUT_NUMBER, "").is_in(targets).sum()
    marks = decoys.str.extract(_NUMBERED_MARK, 0)
    is_in_mark = len(marks) > 0 and marks.str.starts_with("Rnd").all() and not paired_with_number
    if marks.has_nulls() or (paired_without_number <= paired_with_number and not is_in_mark):
        return 0
    uses = marks.value_counts()["count"].to_numpy()
    return len(uses) if uses.min() * _MOST_UNEVEN >= uses.max() else 1
