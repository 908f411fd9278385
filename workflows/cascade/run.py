"""Cascade search (Kertesz-Farkas, Keich and Noble 2015, Algorithm 4), with rescoring at each stage."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ...adapters.fasta.reader import read_fasta
from ...adapters.steps.labels import require_both_labels
from ...adapters.steps.separate_searches import with_runs_of
from ...core.confidence.audit import Audit
from ...schemas.errors import InputError, UsageError
from ...schemas.options import DEFAULT_FDR, DEFAULT_FEWEST_PER_STAGE, DEFAULT_PROTEINS, DEFAULT_SEED
from ...schemas.results import SearchResults, precursor_mz
from ..rescore import groups
from ..rescore.confidence import Confidence
from ..rescore.entrapment import check_options, with_entrapment
from ..rescore.proteins import PEPTIDE_COLUMNS, Database, Inference
from ..rescore.ranking import Ranking, with_mapped_proteins
from ..rescore.result import Rescored
from ..rescore.run import rescore
from ..rescore.summary import count_accepted, describe_audit

log = logging.getLogger(__name__)

ALREADY_ACCEPTED = "spectrum accepted at an earlier stage"


class Stage(NamedTuple):
    name: str
    # From the accepted PSMs of each earlier stage to this one's results for the spectra that are left, if any are.
    remaining: Callable[[Sequence[pl.DataFrame]], SearchResults | None]


def _identities() -> list[pl.Expr]:
    """Ways to recognise a spectrum across formats. Engines that read MGF without scan numbers count from 1."""
    position = pl.col("native_id").str.extract(r"^index=(\d+)$").cast(pl.Int64) + 1
    return [pl.col("native_id"), pl.col("scan"), pl.col("title"), pl.coalesce(position, "scan")]


def _shared_identity(earlier: SearchResults, later: SearchResults) -> pl.Expr:
    """The way under which the most spectra of two searches have the same precursor m/z."""
    counts = []
    for identity in _identities():
        ours, theirs = (
            side.psms.select("run", "native_id", key=identity, mz=precursor_mz()).drop_nulls("key").unique()
            for side in (earlier, later)
        )
        unambiguous = all(
            side.n_unique(["run", "key"]) == side.n_unique(["run", "native_id"]) for side in (ours, theirs)
        )
        gaps = (
            ours.join(theirs, ["run", "key"])
            .group_by("run", "key")
            .agg(gap=(pl.col("mz") - pl.col("mz_right")).abs().min())
        )
        same = int((gaps["gap"].fill_null(0) < 0.02).sum())
        counts.append(same if unambiguous and same > 0.5 * len(gaps) else 0)
    if not max(counts):
        raise InputError(
            f"shares no spectra with {earlier.path.name}",
            "The stages of a cascade must be searches of the same peak lists; if they are, give those with --spectra.",
            later.path,
        )
    return _identities()[counts.index(max(counts))]


def finished_stages(searches: Sequence[SearchResults], names: Sequence[str] = ()) -> list[Stage]:
    """Stages from finished searches, which are checked against each other before any is rescored."""
    searches = [replace(results, psms=with_runs_of(results.psms, searches[0].psms)) for results in searches]
    for results in searches:
        require_both_labels(results)

    def stage(number: int) -> Stage:
        identities = [_shared_identity(earlier, searches[number]) for earlier in searches[:number]]

        def remaining(accepted: Sequence[pl.DataFrame]) -> SearchResults:
            results = searches[number]
            for psms, identity in zip(accepted, identities, strict=True):
                key = pl.concat_str("run", identity, separator="\t")
                results = results.without(
                    key.is_in(psms.select(key).to_series().drop_nulls().implode()), ALREADY_ACCEPTED
                )
            return results

        return Stage(names[number] if names else searches[number].path.name, remaining)

    return [stage(number) for number in range(len(searches))]


def _run_stages(
    stages: Sequence[Stage], fdr: float, fewest: int, entries: list[dict[str, Any]], **options: Any
) -> Iterator[Rescored]:
    """Yields every stage that was rescored, the one that stops the cascade too, and describes each in ``entries``."""
    accepted: list[pl.DataFrame] = []
    for number, stage in enumerate(stages, 1):
        log.info("Stage %d: %s", number, stage.name)
        results = stage.remaining(accepted)
        entry = {"stage": number, "name": stage.name, "spectra": 0, "accepted": 0, "kept": False}
        entries.append(entry)
        if results is None or (number > 1 and results.psms["is_decoy"].n_unique() < 2):
            return
        rescored = rescore(results, fdr=fdr, proteins="none", **options)
        psms = rescored._confidence.psms.where((pl.col("q_value") <= fdr) & ~pl.col("is_decoy")).collect()
        entry.update(
            spectra=rescored.summary["inputs"][0]["spectra"],
            accepted=len(psms),
            kept=len(psms) >= fewest,
            method_used=rescored.summary["method_used"],
        )
        yield rescored
        if len(psms) < fewest:
            return
        accepted.append(psms)


def _reason(entries: list[dict[str, Any]], planned: int, fewest: int) -> str:
    last = entries[-1]
    if last["kept"]:
        return f"All {planned} stages accepted at least {fewest} PSMs."
    return (
        f"Stopped at stage {last['stage']} of {planned} ({last['name']}), which accepted {last['accepted']} PSMs, "
        f"fewer than {fewest}; its hits are not kept."
    )


def cascade(
    stages: Sequence[Stage],
    *,
    fewest: int = DEFAULT_FEWEST_PER_STAGE,
    proteins: str = DEFAULT_PROTEINS,
    fasta: Path | None = None,
    i_equals_l: bool = False,
    entrapment: str | None = None,
    entrapment_ratio: float | None = None,
    fdr: float = DEFAULT_FDR,
    seed: int = DEFAULT_SEED,
    **options: Any,
) -> Rescored:
    """The accepted PSMs of every kept stage. The other options are those of `rescore`."""
    if i_equals_l and fasta is None:
        raise UsageError("--i-equals-l needs the database", "Give it with --fasta.")
    check_options(entrapment, entrapment_ratio)
    sequences = None if fasta is None else read_fasta(fasta)
    entries: list[dict[str, Any]] = []
    done = list(_run_stages(stages, fdr, fewest, entries, seed=seed, **options))
    if not done:
        raise UsageError("The first stage has no spectra to search", "Give a peak list with MS/MS spectra.")
    inputs = [rescored._inputs[0] for rescored in done]

    def accepted(level: str) -> pl.DataFrame:
        """Decoys within the thresholds stay, for the decoy tables and the protein FDR."""
        tables = []
        for number, (rescored, entry) in enumerate(zip(done, entries, strict=False)):
            table = (
                getattr(rescored._confidence, level)
                .collect()
                .with_columns(search=pl.lit(number), stage=pl.lit(number + 1))
            )
            lowest = rescored._confidence.psms.hits.filter(pl.col("q_value") <= fdr)["score"].min()
            tables.append(table.filter(pl.col("score") >= lowest if entry["kept"] else False))
        return pl.concat(tables, how="diagonal")

    psms, peptides = accepted("psms"), accepted("peptides").filter(pl.col("peptide_key").is_first_distinct())
    database = None if fasta is None or sequences is None else Database.checked(fasta, sequences, inputs, i_equals_l)
    if database:
        mapping = database.mapping(peptides)
        psms, peptides = with_mapped_proteins(psms, mapping), with_mapped_proteins(peptides, mapping)
    # Stages can differ in the share of their decoys that counts, and the most cautious estimate holds for all.
    kept = [rescored for rescored, entry in zip(done, entries, strict=False) if entry["kept"]] or done
    estimator = min((rescored._confidence.psms.estimator for rescored in kept), key=lambda each: each.decoy_ratio)
    ranked, groups_found = Ranking.of(psms, estimator), None
    if proteins != "none":  # scores of different stages do not compare, but their PEPs do
        by_pep = peptides.with_columns(score=-pl.col("pep").log10()).sort("score", descending=True, maintain_order=True)
        groups_found = Inference(inputs, proteins, database, fdr, seed).infer(by_pep.select(PEPTIDE_COLUMNS), ranked)
    confidence = Confidence(ranked, Ranking.of(peptides, estimator), groups_found, done[0]._confidence.baseline)

    audits = (each.summary["audit"] for each in kept)
    audit = reduce(or_, (Audit(a["verdict"], tuple(a["findings"]), tuple(a["features_dropped"])) for a in audits))
    audit = audit | groups_found.audit if groups_found else audit
    summaries, reason = [rescored.summary for rescored in done], _reason(entries, len(stages), fewest)
    summary = summaries[0] | {
        "options": summaries[0]["options"]
        | {"proteins": proteins, "fasta": fasta and str(fasta), "i_equals_l": i_equals_l, "min_accepted": fewest},
        "inputs": [each["inputs"][0] for each in summaries],
        **{key: sum(each[key] for each in summaries) for key in ("rows_read", "rows_kept", "training_rows")},
        "rows_dropped": dict(sum((entry.header.dropped for entry in inputs[1:]), inputs[0].header.dropped)),
        "accepted": {"engine": summaries[0]["accepted"]["engine"], "rescored": count_accepted(confidence.levels, fdr)},
        "accepted_by": groups.breakdown(ranked, inputs, fdr),
        **({"proteins": groups_found.facts} if groups_found else {}),
        "stages": entries,
        "stop_reason": reason,
        "learner_blended": any(each["learner_blended"] for each in summaries),
        "audit": describe_audit(audit),
        "weights": {},
        "notes": [f"Stage {number}: {text}" for number, each in enumerate(summaries, 1) for text in each["notes"]],
        "warnings": [f"Stage {number}: {text}" for number, each in enumerate(summaries, 1) for text in each["warnings"]]
        + ([*groups_found.warnings, *groups_found.audit.findings] if groups_found else []),
    }
    summary = with_entrapment(summary, confidence, entrapment, entrapment_ratio, highest_fdr=fdr)
    return Rescored(confidence, inputs, summary, None, ExitStack())
