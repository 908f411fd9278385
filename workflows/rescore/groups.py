"""Kinds of hits, for q-values within groups and for the summary's breakdown. A decoy is of its target's kind."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ...core.features.peptide import enzymatic_termini
from ...schemas.errors import UsageError
from ...schemas.options import GROUP_KEYS, PROTEIN_KEY
from ...schemas.parameters import SearchParameters
from ...schemas.peptidoform import resolve_tag
from .inputs import Input
from .proteins import base_names
from .ranking import Ranking

COLUMNS = ("search", "run", "charge", "peptide", "sequence", "before", "after", "proteins", "is_decoy")
_TERMINI = {2: "fully enzymatic", 1: "semi-enzymatic", 0: "non-enzymatic"}
_FEWEST_SITES = 20  # before a modification on every site is taken to be fixed


def check_key(key: str) -> None:
    remedy = f"Choose {', '.join(GROUP_KEYS)} or {PROTEIN_KEY}REGEX."
    if key not in GROUP_KEYS and not (key.startswith(PROTEIN_KEY) and key != PROTEIN_KEY):
        raise UsageError(f"Cannot group by {key!r}", remedy)
    try:
        re.compile(key.removeprefix(PROTEIN_KEY))
    except re.error as error:
        raise UsageError(f"--group-by {key!r} holds no regular expression ({error})", remedy) from None


def _modifications(hits: pl.DataFrame, parameters: SearchParameters) -> pl.Series:
    """The names of the variable modifications. Files such as PIN show fixed ones without saying that they are."""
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
            {removals.get(site, site + "[{}]").format(text): site * site.isupper() for site, text in fixed}
        )
    tags = peptides.str.replace_all(r"(?:^|\])[^\[]*", "")  # what is left is [Name[Name
    names = {text: "+".join(sorted(set(text.split("[")[1:]))) or "unmodified" for text in tags.unique()}
    return tags.replace_strict(names, return_dtype=pl.String)


def _of_one_input(hits: pl.DataFrame, key: str, entry: Input) -> pl.Series:
    parameters = entry.header.parameters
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
    pattern = key.removeprefix(PROTEIN_KEY)
    names = hits["proteins"].explode().unique()
    matching = (
        names.filter([bool(re.search(pattern, base)) for base in base_names(names, [entry])]) if len(names) else names
    )
    every = hits["proteins"].list.eval(pl.element().is_in(matching.implode())).list.all()
    return every.replace_strict({True: pattern, False: "other"}, return_dtype=pl.String)


def group_names(hits: pl.DataFrame, key: str, inputs: Sequence[Input]) -> pl.Series:
    """For a table with `COLUMNS`."""
    parts = hits.with_row_index().partition_by("search", as_dict=True)
    named = [rows.select("index", group=_of_one_input(rows, key, inputs[number])) for (number,), rows in parts.items()]
    return pl.concat(named).sort("index")["group"] if named else pl.Series("group", [], pl.String)


def count_by(hits: pl.DataFrame, column: str = "group") -> pl.DataFrame:
    return hits.group_by(column).agg(targets=(~pl.col("is_decoy")).sum(), decoys=pl.col("is_decoy").sum())


def breakdown(psms: Ranking, inputs: Sequence[Input], fdr: float) -> dict[str, dict[str, Any]]:
    """Targets and decoys among the accepted PSMs by modification and by termini, as in Table 3 of the cascade paper."""
    counts: dict[str, list[pl.DataFrame]] = {"modification": [], "termini": []}
    for batch in psms.where(pl.col("q_value") <= fdr).batches(
        ["search", "peptide", "sequence", "before", "after", "is_decoy"]
    ):
        for key, parts in counts.items():
            parts.append(count_by(batch.select("is_decoy", group=group_names(batch, key, inputs))))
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


def by_group(psms: Ranking, fdr: float) -> tuple[dict[str, dict[str, int]], list[str]]:
    """Counts for each group of ``--group-by``, and warnings about those that are too small to accept anything."""
    hits = psms.hits.with_columns(pl.col("group").cast(pl.String))
    accepted = dict(count_by(hits.filter(pl.col("q_value") <= fdr)).select("group", "targets").iter_rows())
    counts = {
        name: {"targets": t, "decoys": d, "accepted": accepted.get(name, 0)}
        for name, t, d in count_by(hits).sort("group").iter_rows()
    }
    needed = psms.estimator.fewest_targets(fdr)
    small = [f"{name} ({entry['targets']})" for name, entry in counts.items() if entry["targets"] < needed]
    warning = f"A group needs {needed} targets to accept any at q <= {fdr:g}. These are too small: {', '.join(small)}."
    return counts, [warning] if small else []
