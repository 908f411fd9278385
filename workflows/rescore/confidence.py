"""Assign confidence at every level, after rescoring and, for comparison, by the engine's score alone."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PureWindowsPath

import polars as pl

from ...adapters.writing.export import Fasta
from ...core.confidence import strata
from ...core.confidence.levels import psms_and_peptides, with_peptide_q_values
from ...core.confidence.ranking import PEPTIDE, Ranking
from ...core.learning.methods.interface import Scoring
from ...core.parallel import side_by_side
from ...core.proteins.database import Database
from ...core.proteins.inference import PEPTIDE_COLUMNS, Inference, Proteins
from ...core.proteins.twins import shared_proteins, twins_of
from ...schemas.enzymes import TRYPSIN
from ...schemas.errors import InputError
from ...schemas.options import PROTEIN_KEY, Barista, RescoreOptions
from ...schemas.results import FEATURE, prefixed
from .inputs import Input, unshared_features

log = logging.getLogger(__name__)

_ANOTHER_DATABASE = 0.7  # with a smaller share of the target peptides, it was not the one searched
_WHOLE_DATABASE = 0.98  # a few peptides are contaminants that the engine added


def _remedy(entry: Input, database: Database) -> str:
    """Say what is known of the database that was searched: its name, and a protein that this one lacks."""
    hits = entry.load(["proteins", "is_decoy"]).psms.filter(~pl.col("is_decoy"))
    accessions = hits["proteins"].explode().drop_nulls()
    lacking = accessions.filter(~accessions.is_in(database.proteins["accession"].implode()))
    name = PureWindowsPath(entry.search.parameters.database).name
    example = f", which has proteins such as {lacking[0]}" if len(lacking) else ""
    named = f" ({name})" if name else ""
    return f"Give the database that was searched{named}{example}. Or leave out `fasta`, which is optional."


def checked_database(
    fasta: Fasta | None, inputs: Sequence[Input], i_equals_l: bool = False
) -> tuple[Database | None, tuple[str, ...]]:
    """Refuse a FASTA file that is not the one that was searched. Returns the database, and warnings about it."""
    if fasta is None:
        return None, ()
    path, proteins = fasta
    database = Database.of(proteins, [entry.search.decoy_pattern for entry in inputs], i_equals_l)
    if database.proteins["is_decoy"].all():
        raise InputError("holds only decoy proteins", "Give the database with the targets.", path)
    warnings = []
    for entry, share in zip(inputs, database.shares_found(entry.load(PEPTIDE).psms for entry in inputs), strict=True):
        problem = f"holds only {share:.0%} of the target peptides of {entry.search.path.name}"
        if share < _ANOTHER_DATABASE:
            raise InputError(problem, _remedy(entry, database), path)
        if share < _WHOLE_DATABASE:
            warnings.append(f"{path.name} {problem}; the others keep the engine's proteins.")
    return database, tuple(warnings)


def map_proteins(scoring: Scoring, inputs: Sequence[Input], database: Database | None, i_equals_l: bool) -> Scoring:
    """Give every ranking's peptides all their proteins: from the database, or else with those of their I/L twins."""
    log.info("Mapping peptides to proteins")
    rankings = (scoring.levels["psms"], *([scoring.baseline["psms"]] if scoring.baseline else []))
    distinct = (ranking.where(pl.col("peptide_key").is_first_distinct()) for ranking in rankings)
    peptides = pl.concat(ranking.collect(PEPTIDE) for ranking in distinct)
    mappings = [database.mapping(peptides)] if database else []
    if i_equals_l and len(twins := twins_of(peptides, (entry.load(PEPTIDE).psms for entry in inputs))):
        hits = (entry.load([*PEPTIDE, "proteins"]).psms.join(twins, PEPTIDE, how="semi") for entry in inputs)
        mappings.append(shared_proteins(pl.concat(hits)))
    if not mappings:
        return scoring
    mapping = pl.concat(mappings).unique(PEPTIDE, keep="first")
    return replace(
        scoring,
        levels={level: replace(ranking, mapping=mapping) for level, ranking in scoring.levels.items()},
        baseline={level: replace(ranking, mapping=mapping) for level, ranking in scoring.baseline.items()},
    )


def assign_confidence(scoring: Scoring, inputs: Sequence[Input], options: RescoreOptions) -> Scoring:
    """Give the PSMs their confidence values, within groups if asked, and add the level of peptides."""
    log.info("Assigning confidence")
    psms = scoring.levels["psms"]
    by_engine = scoring.baseline["psms"]
    audit = scoring.audit
    if options.group_by:
        psms = strata.stratify(psms, options.group_by, [entry.search for entry in inputs])
    if options.by_p_value:
        psms, by_engine = strata.by_p_value(psms), strata.by_p_value(by_engine)
    levels = psms_and_peptides(psms)
    if options.by_p_value:
        audit = strata.audit_of_p_values(levels["psms"], options.fdr) | audit
    elif options.group_by:
        levels, group_audit = strata.bar_uncounted_strata(levels)
        audit |= group_audit
    baseline = {
        "psms": by_engine.with_q_values(),
        "peptides": by_engine.where(pl.col("peptide_key").is_first_distinct()).with_q_values(),
    }
    return replace(scoring, levels=levels, baseline=baseline, audit=audit)


def protein_settings(
    scoring: Scoring, inputs: Sequence[Input], options: RescoreOptions, database: Database | None
) -> Inference:
    """Collect the settings of protein inference. Barista gets no feature that the PSM model could not have."""
    unusable = {
        *unshared_features(inputs),
        *options.without_features,
        *scoring.screening.leaks,
        *scoring.audit.features_dropped,
    }
    unusable.add("uniquePeps")  # it counts a protein's other hits, as Barista's own sum does
    features = {name for entry in inputs for name in prefixed(entry.search.psms, FEATURE)}
    return Inference(
        barista=options.proteins if isinstance(options.proteins, Barista) else None,
        features=sorted(features - unusable),
        database=database,
        decoy_patterns=[entry.search.decoy_pattern for entry in inputs],
        decoy_ratio=inputs[0].search.decoy_ratio,
        enzyme=inputs[0].search.parameters.enzyme or TRYPSIN,
        fdr=options.fdr,
        seed=options.seed,
        i_equals_l=options.i_equals_l,
        apart=key.removeprefix(PROTEIN_KEY) if (key := options.group_by or "").startswith(PROTEIN_KEY) else None,
    )


def infer_proteins(scoring: Scoring, inference: Inference) -> Scoring:
    """Add the level of proteins, inferred from the scoring's peptides."""
    levels = dict(scoring.levels)

    def rescored() -> Proteins:
        peptides = levels["peptides"].unbarred().collect(PEPTIDE_COLUMNS)
        return inference.infer(peptides, levels["psms"].unbarred(), levels["peptides"])

    def by_engine() -> dict[str, Ranking]:
        if "peptides" not in scoring.baseline:
            return {}
        ranking = scoring.baseline["peptides"]
        picked = inference.pick(ranking.collect(PEPTIDE_COLUMNS))
        groups = Ranking.of(picked.scores, ranking.estimator).with_q_values()
        # The report names the accepted groups that rescoring lost.
        accepted = picked.scores["protein_group"].gather(groups.accepted(inference.fdr).hits["row"])
        members = picked.groups.members.filter(pl.col("protein_group").is_in(accepted.implode()))
        lists = (
            members.sort("leading", descending=True, maintain_order=True)
            .group_by("protein_group")
            .agg(proteins="accession")
        )
        return {
            "proteins": replace(
                groups, parts=[picked.scores.join(lists, "protein_group", "left", maintain_order="left")]
            )
        }

    proteins, baseline = side_by_side(rescored, by_engine)
    if proteins.peptides:
        levels |= {"psms": with_peptide_q_values(levels["psms"], proteins.peptides), "peptides": proteins.peptides}
    return replace(
        scoring,
        levels={**levels, "proteins": proteins.ranking},
        baseline={**scoring.baseline, **baseline},
        protein_facts=proteins.facts,
        warnings=scoring.warnings + proteins.warnings,
        audit=scoring.audit | proteins.audit,
    )
