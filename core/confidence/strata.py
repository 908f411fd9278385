"""Strata: kinds of hits, such as those of one charge, within each of which the error rate can be held.

Users know a stratum as a group of ``--group-by``, and the tables have its name in the column ``group``. The summary's
breakdown counts the same kinds. A decoy is of its target's kind.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ...schemas.options import PROTEIN_KEY
from ...schemas.parameters import SearchParameters
from ...schemas.peptidoform import resolve_tag
from ...schemas.results import SearchResults
from ..features.peptide import enzymatic_termini
from ..proteins.database import by_accession
from .balance import short_of_decoys
from .p_values import PValues, Tests, disagreement
from .ranking import Ranking
from .verdict import Audit

COLUMNS = ("search", "run", "charge", "peptide", "sequence", "before", "after", "proteins", "is_decoy")
_TERMINI = {2: "fully enzymatic", 1: "semi-enzymatic", 0: "non-enzymatic"}
_FEWEST_SITES = 20  # for a modification to count as fixed; one on half of the sites is on all 20 once in a million


def _modifications(hits: pl.DataFrame, parameters: SearchParameters) -> pl.Series:
    """Name each hit's variable modifications. Files such as PIN show fixed ones without saying that they are."""
    peptides = hits["peptide"]
    fixed = [(mod.site, resolve_tag(f"{mod.mass:.6f}", mod.site).text) for mod in parameters.fixed_modifications]
    if not parameters.modifications:
        for token, count in (
            peptides.str.extract_all(r"^\[[^\]]*\]-|[A-Z]\[[^\]]*\]").explode().value_counts().iter_rows()
        ):
            site = token[0] if token[0].isalpha() else "n"
            if count >= _FEWEST_SITES and count == (
                len(hits) if site == "n" else hits["sequence"].str.count_matches(site).sum()
            ):
                fixed.append((site, token[token.index("[") + 1 : token.index("]")]))
    removals = {"n": "[{}]-", "c": "-[{}]"}
    if fixed:
        peptides = peptides.str.replace_many(
            {removals.get(site, site + "[{}]").format(text): site if site.isupper() else "" for site, text in fixed}
        )
    tags = peptides.str.replace_all(r"(?:^|\])[^\[]*", "")  # what is left is [Name[Name
    names = {text: "+".join(sorted(set(text.split("[")[1:]))) or "unmodified" for text in tags.unique()}
    return tags.replace_strict(names, return_dtype=pl.String)


def _of_one_search(hits: pl.DataFrame, key: str, search: SearchResults) -> pl.Series:
    parameters = search.parameters
    if key == "modification":
        return _modifications(hits, parameters)
    if key == "termini":
        if parameters.enzyme is None or not parameters.enzyme.is_specific:
            return pl.repeat("no enzyme", len(hits), eager=True)
        # A reversed peptide can start with a proline. Were that held against it, its group would lack decoys.
        enzyme = replace(parameters.enzyme, unless="")
        return hits.with_columns(group=enzymatic_termini(enzyme))["group"].replace_strict(
            _TERMINI, return_dtype=pl.String
        )
    if key in ("charge", "run"):
        return hits[key].cast(pl.String).fill_null("unknown")
    return by_accession(hits["proteins"], key.removeprefix(PROTEIN_KEY), [search.decoy_pattern])


def stratum_names(hits: pl.DataFrame, key: str, searches: Sequence[SearchResults]) -> pl.Series:
    """Name each hit's group under this key. The table needs `COLUMNS`."""
    parts = hits.with_row_index().partition_by("search", as_dict=True)
    named = [
        rows.select("index", group=_of_one_search(rows, key, searches[number])) for (number,), rows in parts.items()
    ]
    return pl.concat(named).sort("index")["group"] if named else pl.Series("group", [], pl.String)


def count_by(hits: pl.DataFrame, column: str = "group") -> pl.DataFrame:
    """Count the targets and decoys for each value of a column."""
    return hits.group_by(column).agg(targets=(~pl.col("is_decoy")).sum(), decoys=pl.col("is_decoy").sum())


def breakdown(psms: Ranking, searches: Sequence[SearchResults], fdr: float) -> dict[str, dict[str, Any]]:
    """Count targets and decoys among the accepted PSMs by modification and by termini, as in Table 3 of the cascade
    paper.
    """
    counts: dict[str, list[pl.DataFrame]] = {"modification": [], "termini": []}
    for batch in psms.where(pl.col("q_value") <= fdr).batches(
        ["search", "peptide", "sequence", "before", "after", "is_decoy"]
    ):
        for key, parts in counts.items():
            parts.append(count_by(batch.select("is_decoy", group=stratum_names(batch, key, searches))))
    totals = {
        key: pl.concat(parts).group_by("group").sum().sort(["targets", "group"], descending=[True, False])
        for key, parts in counts.items()
    }
    return {
        key: {
            name: {"targets": t, "decoys": d, "decoy_rate": round(psms.estimator.scale * d / t, 4) if t else None}
            for name, t, d in table.iter_rows()
        }
        for key, table in totals.items()
    }


def stratify(psms: Ranking, key: str, searches: Sequence[SearchResults]) -> Ranking:
    """Add each hit's ``group`` to the narrow columns."""
    names = pl.concat(stratum_names(batch, key, searches).cast(pl.Categorical) for batch in psms.batches(COLUMNS))
    return replace(psms, hits=psms.hits.with_columns(group=names), by_stratum=True)


def bar_uncounted_strata(levels: Mapping[str, Ranking]) -> tuple[dict[str, Ranking], Audit]:
    """Give q-values and PEPs of 1 to the groups that lack their decoys. Returns the levels, and the verdict."""
    psms = levels["psms"]
    short = short_of_decoys(psms.hits, "group", psms.estimator.decoy_ratio)
    if not short:
        return dict(levels), Audit()
    unknown = pl.when(pl.col("group").is_in(short)).then(1.0)
    cautious = {}
    for level, ranking in levels.items():
        names = [name for name in ranking.hits.columns if name.endswith(("q_value", "pep"))]
        hits = ranking.hits.with_columns(unknown.otherwise(name).alias(name) for name in names)
        cautious[level] = replace(ranking, hits=hits, barred=tuple(short))
    finding = f"These groups lack decoys, so none of their hits is accepted: {', '.join(short)}. Search with theirs."
    return cautious, Audit("fell back", (finding,))


def by_p_value(psms: Ranking) -> Ranking:
    """Estimate the FDR from the scores, which are -log10 of p-values, instead of from decoys.

    Each spectrum is one test. With groups, it counts among the tests of the group that its best hit is in.
    """
    counts = psms.hits["group"].value_counts().rows() if psms.by_stratum else [(None, len(psms.hits))]
    tests = tuple(Tests(spectra, name) for name, spectra in sorted(counts))
    return replace(psms, estimator=PValues(psms.estimator.decoy_ratio, tests=tests))


def audit_of_p_values(psms: Ranking, fdr: float) -> Audit:
    """Reveal the accepted hits' labels, and compare the decoys' estimate with the FDR, as the paper's Table 3 does."""
    if not psms.hits["is_decoy"].any():
        return Audit("inconclusive", wording="There are no decoys to check the p-values by.")
    accepted = psms.hits.filter(pl.col("q_value") <= fdr)
    accepted = accepted if psms.by_stratum else accepted.with_columns(group=pl.lit(""))
    audit = Audit(wording="The decoys among the accepted hits bear out the p-values.")
    for name, targets, decoys in count_by(accepted).sort(pl.col("group").cast(pl.String)).iter_rows():
        seen = (
            f"{f'In the group {name}, the' if name else 'The'} p-values accept {targets:,} targets at {100 * fdr:g}%, "
            f"but {decoys:,} decoys put their error rate at {psms.estimator.scale * decoys / max(targets, 1):.1%}"
        )
        side = disagreement(targets, decoys, fdr, psms.estimator.decoy_ratio)
        if side > 0:
            wording = "The decoys show that the p-values are too bold, so the q-values cannot be trusted."
            audit |= Audit("failed", (f"{seen}. Leave out --estimate.",), wording=wording)
        elif side < 0:
            audit |= Audit(findings=(f"{seen}. They are too cautious, and competition would accept more.",))
    return audit


def decoy_estimate(psms: Ranking, fdr: float, group: str | None = None) -> float | None:
    """Estimate the false share of the accepted targets from the decoys beside them; None without any such hits."""
    is_decoy = psms.hits["is_decoy"]
    accepted = psms.hits.filter(pl.col("q_value") <= fdr, group is None or pl.col("group") == group)["is_decoy"]
    if not is_decoy.any() or accepted.all():
        return None
    return round(psms.estimator.scale * int(accepted.sum()) / int((~accepted).sum()), 4)


def stratum_counts(psms: Ranking, fdr: float) -> dict[str, dict[str, Any]]:
    """Count the targets, decoys and accepted targets of each group, and give the decoys' estimate for the accepted."""
    counts = {}
    for (name,), hits in sorted(psms.hits.partition_by("group", as_dict=True).items()):
        group = replace(psms, hits=hits)
        decoys = int(hits["is_decoy"].sum())
        counts[name] = {"targets": len(hits) - decoys, "decoys": decoys, "accepted": group.count_accepted(fdr)}
        counts[name] |= (
            {"decoy_estimate": decoy_estimate(psms, fdr, name)} if isinstance(psms.estimator, PValues) else {}
        )
    return counts
