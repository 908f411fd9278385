"""Several engines on the same spectra: rescore each alone, and then let their hits compete."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations
from operator import or_
from typing import Any

import polars as pl

from ...core.confidence import combination
from ...core.confidence.levels import psms_and_peptides
from ...core.confidence.ranking import Ranking
from ...core.learning.methods.interface import Scoring
from ...schemas.engines import UNKNOWN_ENGINE
from ...schemas.errors import InputError, UsageError
from ...schemas.options import RescoreOptions
from .inputs import Input, require_same
from .searches import Searches
from .summary import method_used

_MOST_CONFLICTS = 0.1  # of the decoys; short peptides and I/L twins make up to 0.03
_FEWEST_SHARED = 20
_OWN_TO_AN_ENGINE = ("is_representative", "guessed_precursor", "peptide_q_value")


def require_combinable(searches: Searches, options: RescoreOptions) -> None:
    """Refuse options and decoy ratios under which the engines' hits cannot compete."""
    if options.by_p_value or options.method == "kall2007":
        raise UsageError("Engines are combined by competition, which p-values and kall2007 lack", "Use the defaults.")
    require_same(searches.inputs, "has {:g} decoys per target", lambda search: search.decoy_ratio)


def score_engines(
    searches: Searches, score: Callable[[Sequence[Input]], Scoring], options: RescoreOptions
) -> tuple[Scoring, dict[str, Any]]:
    """Score each engine's inputs with this function, and combine the hits. Also returns facts for the summary."""
    scorings = [score([searches.inputs[number] for number in members]) for members in searches.engines]
    tables, described = [], []
    for name, members, scoring in zip(_names(searches), searches.engines, scorings, strict=True):
        levels = psms_and_peptides(scoring.levels["psms"])
        tables.append(_best_of_each_scan(levels["psms"], members, searches).with_columns(engine=pl.lit(name)))
        alone = {level: ranking.count_accepted(options.fdr) for level, ranking in levels.items()}
        described.append(
            {"name": name, "inputs": members, "method_used": method_used(scoring, options), "alone": alone}
        )
    hits = pl.concat(tables, how="diagonal_relaxed")
    _require_same_targets(hits, searches.inputs, has_database=options.fasta is not None)
    hits = combination.unify_spellings(hits)
    multiplies = combination.have_same_decoys(hits)
    winners = combination.combined_winners(hits, multiplies, options.seed)
    combined = Scoring(
        {"psms": Ranking.of(winners, scorings[0].levels["psms"].estimator)},
        scorings[0].audit_sample,
        screening=reduce(or_, (scoring.screening for scoring in scorings)),
        training_rows=sum(scoring.training_rows for scoring in scorings),
        warnings=tuple(
            f"{entry['name']}: {text}"
            for entry, each in zip(described, scorings, strict=True)
            for text in each.warnings
        ),
        audit=reduce(or_, (scoring.audit for scoring in scorings)),
        baseline=scorings[0].baseline,
    )
    facts = {"engines": described, "combined_by": "product of PEPs" if multiplies else "lowest PEP"}
    return combined, facts | {"method_used": described[0]["method_used"]}


def overlap(psms: Ranking, fdr: float) -> dict[str, int]:
    """Count the accepted PSMs by the engines that found them."""
    return dict(Counter(psms.accepted(fdr).collect(["engines"])["engines"]).most_common())


def _names(searches: Searches) -> list[str]:
    """Name each engine, by its first file where the name is unknown or taken twice."""
    firsts = [searches.inputs[members[0]].search for members in searches.engines]
    choices = [
        (search.parameters.engine.name, search.path.name, f"{search.path.name} ({number})")
        for number, search in enumerate(firsts, 1)
    ]
    uses = Counter(name for names in choices for name in names)
    return [next(name for name in names if uses[name] == 1 and name != UNKNOWN_ENGINE.name) for names in choices]


def _best_of_each_scan(psms: Ranking, members: Sequence[int], searches: Searches) -> pl.DataFrame:
    """Load an engine's hits, let the charges of a scan compete, and number their inputs as the whole run does."""
    hits = psms.collect().drop(_OWN_TO_AN_ENGINE, strict=False)
    hits = hits.with_columns(pl.col("search").replace_strict(dict(enumerate(members)), return_dtype=pl.Int32))
    keys = pl.concat(searches.scan_keys[number] for number in members)
    hits = hits.join(keys, ["run", "spectrum_id"], maintain_order="left")
    hits = hits.with_columns(spectrum_id="scan_key", scan_key=pl.concat_str("run", "scan_key", separator=" "))
    return hits.filter(pl.col("scan_key").is_first_distinct())


def _require_same_targets(hits: pl.DataFrame, inputs: Sequence[Input], has_database: bool) -> None:
    """Refuse searches that disagree on what is a target, or on what its proteins are called."""
    if (share := combination.conflicting_share(hits)) > _MOST_CONFLICTS:
        raise InputError(
            f"cannot be combined with the others: {share:.0%} of the decoy peptides are targets in another search",
            "Search one database with every engine, and check the decoy rule that each file is read with.",
            inputs[-1].search.path,
        )
    if has_database:
        return
    targets = hits.filter(~pl.col("is_decoy"), pl.col("proteins").list.len() > 0).unique(["engine", "sequence"])
    for ours, theirs in combinations(
        targets.select("engine", "search", "sequence", "proteins").partition_by("engine"), 2
    ):
        both = ours.join(theirs, "sequence")
        alike = both.filter(pl.col("proteins").list.set_intersection("proteins_right").list.len() > 0)
        if len(both) >= _FEWEST_SHARED and len(alike) < len(both) / 2:
            first, second = (inputs[both[name][0]].search.path for name in ("search", "search_right"))
            raise InputError(
                f"gives the same peptides other proteins than {first.name} does",
                "Search one database with every engine, or give it with `fasta`.",
                second,
            )
