"""Rescore search results: pool, learn, compete, assign confidence."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from .. import __version__
from ..adapters.decoys import require_both_labels
from ..adapters.leaks import reveals_label
from ..core.candidates import Candidates
from ..core.confidence.diagnostics import decoy_balance
from ..core.confidence.levels import count_accepted, psms_and_peptides
from ..core.learning import percolator
from ..schemas.errors import UsageError
from ..schemas.options import DEFAULT_FDR, DEFAULT_METHOD, DEFAULT_SEED, METHODS
from ..schemas.results import SPECTRUM_KEY, SearchResults
from .describe import describe
from .inputs import local_threads, pooled, require_comparable, with_distinct_runs
from .rescored import Rescored

log = logging.getLogger(__name__)

SUMMARY_FORMAT_VERSION = 1


def rescore(
    results: SearchResults | Sequence[SearchResults],
    *,
    method: str = DEFAULT_METHOD,
    fdr: float = DEFAULT_FDR,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
) -> Rescored:
    """Learn a better score from the results themselves, and give every PSM and peptide a q-value and a PEP.

    Args:
        results: What `read` returned. Several are several runs, trained together.
        method: auto, percolator, or engine for the engine's own score.
        fdr: The threshold for the counts in the summary and for ``passThreshold``. It changes no score.
        seed: For folds and ties. The same input and seed give the same result.
        threads: How many to use; by default one per core. It changes no result.
    """
    if method not in METHODS:
        raise UsageError(f"There is no method {method!r}", f"Choose one of: {', '.join(METHODS)}.")
    if not 0 < fdr < 1:
        raise UsageError(f"--fdr is {fdr}", "Give a fraction between 0 and 1, such as 0.01 for 1%.")
    searches = [results] if isinstance(results, SearchResults) else list(results)
    for search in searches:
        require_both_labels(search)
    require_comparable(searches)
    searches = [_without_decoy_twins(search) for search in with_distinct_runs(searches)]
    warnings = [f"{search.path.name}: {warning}" for search in searches for warning in search.warnings]
    psms, lost = pooled(searches)
    if lost:
        warnings.append(f"Features left out, because not every input has them: {', '.join(lost)}.")
    candidates = Candidates.arrange(psms, searches[0].decoy_ratio, seed)

    learned = None
    if method != "engine" and reveals_label(searches[0].score_name):
        warnings.append(
            f"The only score, {searches[0].score_name}, was computed from decoys: hits are ranked by it, untrained."
        )
    elif method != "engine":
        log.info("Training on %s candidates", f"{len(candidates):,}")
        try:
            with local_threads(threads) as pool:
                learned = percolator.learn(candidates, seed, pool, searches[0].start_weights)
        except percolator.TooWeakError:
            warnings.append(
                f"Too few confident targets or decoys to train on: hits are ranked by {searches[0].score_name}."
            )
    scores = learned.scores if learned else candidates.engine_score
    log.info("Assigning confidence")
    tables: dict[str, pl.DataFrame] = dict(
        zip(("psms", "peptides"), psms_and_peptides(candidates, scores), strict=True)
    )
    before = count_accepted(candidates, candidates.engine_score, fdr)
    after = {level: len(table.filter(~pl.col("is_decoy"), pl.col("q_value") <= fdr)) for level, table in tables.items()}
    inputs = [describe(search) for search in searches]
    summary: dict[str, Any] = {
        "format_version": SUMMARY_FORMAT_VERSION,
        "version": __version__,
        "seed": seed,
        "options": {"method": method, "fdr": fdr, "seed": seed},
        "method_used": method if learned else "engine",
        "inputs": inputs,
        "rows_read": sum(entry["rows_read"] for entry in inputs),
        "rows_kept": len(candidates),
        "rows_dropped": dict(sum((search.dropped for search in searches[1:]), searches[0].dropped)),
        "accepted": {"engine": before, "rescored": after},
        "weights": dict(zip(learned.features, learned.fold_weights.T.round(4).tolist(), strict=True))
        if learned
        else {},
        "warnings": warnings + _findings(candidates, before, after, fdr),
    }
    return Rescored(tables, candidates.psms, searches, summary)


def _without_decoy_twins(results: SearchResults) -> SearchResults:
    """A peptide that a spectrum matches in both databases is a target, as it would be in a concatenated search."""
    keys = results.psms.select(*SPECTRUM_KEY, "peptide", "is_decoy").with_row_index()
    twins = keys.filter("is_decoy").join(keys.filter(~pl.col("is_decoy")), ["peptide", *SPECTRUM_KEY], how="semi")
    return results.without(
        pl.int_range(pl.len()).is_in(twins["index"].cast(pl.Int64).implode()),
        "decoy hit repeats a target hit of its spectrum",
    )


def _findings(candidates: Candidates, before: dict[str, int], after: dict[str, int], fdr: float) -> list[str]:
    findings = []
    won = candidates.best_per_spectrum(candidates.engine_score)
    if balance := decoy_balance(candidates.engine_score[won], candidates.is_decoy[won], candidates.decoy_ratio):
        seen, expected = balance
        cause = (
            "If the input was filtered or some decoys were not recognised, the q-values may be too low: give "
            "unfiltered results, and check the decoy rule"
            if seen < expected
            else "If the database has several decoys per target, give --decoy-ratio"
        )
        findings.append(f"Decoys are {seen:.0%} of the worst hits, where {expected:.0%} is expected. {cause}.")
    if not after["psms"]:
        fewest = int(np.ceil(1 / (fdr * candidates.decoy_ratio)))
        findings.append(
            f"Nothing is accepted at q <= {fdr:g}, which takes at least {fewest} targets ahead of the best decoy. "
            "Rescore several runs together, or choose a higher --fdr."
        )
    elif after["peptides"] < before["peptides"]:
        findings.append("Rescoring gained nothing here: the engine's score alone accepts more peptides.")
    return findings
