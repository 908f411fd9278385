"""The report's tables of peptides and proteins, with what rescoring gained and lost."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from ..core.confidence.ranking import Ranking

GAINED, LOST, NOT_ACCEPTED = "gained", "lost", "not accepted"

_MOST_ROWS = 50_000
# With Plotly and the spectra, the file stays under 15 MB.
_MOST_BYTES = {"peptides": 4_200_000, "proteins": 1_500_000, "sequences": 1_500_000}
_LONGEST_TEXT = 200
_FDR_OF_THE_BEST = 0.1
_HIT = ["peptide_key", "peptide", "proteins", "run", "scan", "spectrum_id", "charge", "q_value", "pep"]


class Proteins(NamedTuple):
    """What the report knows of the protein groups.

    Attributes:
        groups: All columns of ``proteins.tsv``, a ``number``, and the ``marked`` sequence.
        peptides: The ``peptide_key`` of each listed peptide with the ``number`` of each of its groups.
    """

    groups: pl.DataFrame
    peptides: pl.DataFrame

    def contaminant_share(self, psms: Ranking) -> float | None:
        """Compute the share of these PSMs whose groups are all contaminants; None if the search marks none."""
        if self.groups["is_contaminant"].is_null().all() or psms.hits.is_empty():
            return None
        marks = self.peptides.join(self.groups, "number").group_by("peptide_key").agg(pl.col("is_contaminant").all())
        keys = marks.filter("is_contaminant")["peptide_key"]
        return int(psms.hits["peptide_key"].is_in(keys.implode()).sum()) / len(psms.hits)


def listed_fdr(ranking: Ranking, fdr: float) -> float:
    """Choose up to which q-value a level is listed: the user's FDR or, if that accepts nothing, a higher one."""
    return fdr if ranking.count_accepted(fdr) else max(ranking.lowest_fdr() or 0, _FDR_OF_THE_BEST)


def peptide_changes(ours: Ranking, engine: Ranking | None, fdr: float) -> Ranking:
    """Keep the target peptides that either ranking accepts, with their ``change``. Ours may lack a lost one.

    If we accept none, the best are kept, and marked as not accepted.
    """
    if not ours.count_accepted(fdr):
        return ours.accepted(listed_fdr(ours, fdr)).with_columns(change=pl.lit(NOT_ACCEPTED))
    if engine is None:
        return ours.accepted(fdr).with_columns(change=pl.lit(""))
    was_accepted = pl.col("peptide_key").is_in(engine.accepted(fdr).hits["peptide_key"].implode())
    is_accepted = pl.col("q_value") <= fdr
    change = pl.when(~was_accepted).then(pl.lit(GAINED)).when(~is_accepted).then(pl.lit(LOST)).otherwise(pl.lit(""))
    return ours.where(~pl.col("is_decoy") & (was_accepted | is_accepted)).with_columns(change=change)


def _proteins_text() -> pl.Expr:
    more = pl.col("proteins").list.len().cast(pl.Int64) - 3
    shown = pl.col("proteins").list.head(3).list.join("; ")
    return pl.concat_str(shown, pl.when(more > 0).then(pl.format(" and {} more", more)), ignore_nulls=True)


def _as_json(table: pl.DataFrame, level: str, total: int) -> dict[str, Any]:
    """Cut a table to its share of the file. The rows that rescoring changed come before the others."""
    table = table.with_columns(pl.col(pl.String).str.head(_LONGEST_TEXT), pl.col(pl.Float64).round_sig_figs(3))
    text = pl.concat_str(pl.col(pl.String), ignore_nulls=True)
    size = text.str.len_bytes() + 5 * text.str.count_matches(r"[^ !#-%(-;=?-\[\]-~]") + 80  # escapes are longer
    table = table.with_row_index().sort(pl.col("change") == "", maintain_order=True)
    table = table.filter(size.cum_sum() <= _MOST_BYTES[level]).sort("index").drop("index")
    return {"total": total, "columns": table.to_dict(as_series=False)}


def peptide_table(
    changes: Ranking, engine: Ranking | None, fdr: float, plots: Mapping[int, int], proteins: Proteins | None
) -> dict[str, Any]:
    """List the peptides, best first. ``plots`` gives the number of a peptide's spectrum in the report, by its key."""
    keys = pl.col("peptide_key")
    is_early = pl.int_range(pl.len()) < _MOST_ROWS
    is_changed = (pl.col("change") != "") & ((pl.col("change") != "").cum_sum() <= _MOST_ROWS)
    table = changes.where(is_early | is_changed).collect([*_HIT, "change"])
    total = len(changes.hits)
    if engine is not None:
        outranked = engine.accepted(fdr).where(~keys.is_in(changes.hits["peptide_key"].implode()))
        lost = outranked.where(is_early).collect(["peptide_key", "peptide", "proteins"])
        table = pl.concat([table, lost.with_columns(change=pl.lit(LOST))], how="diagonal")
        total += len(outranked.hits)
    if proteins:
        groups = proteins.peptides.group_by("peptide_key").agg(groups="number")
        table = table.join(groups, "peptide_key", how="left", maintain_order="left")
    several_runs = ["run"] if table["run"].drop_nulls().n_unique() > 1 else []
    table = table.select(
        "peptide",
        "change",
        "q_value",
        "pep",
        "charge",
        *several_runs,
        *(["groups"] if proteins else []),
        proteins=_proteins_text(),
        spectrum=pl.col("scan") if table["scan"].count() == table["spectrum_id"].count() else pl.col("spectrum_id"),
        plot=keys.replace_strict(dict(plots), default=None, return_dtype=pl.Int64),
    )
    return _as_json(table, "peptides", total)


def protein_table(proteins: Proteins, ours: Ranking, engine: Ranking | None, fdr: float) -> dict[str, Any]:
    """List the protein groups, best first. A group is gained or lost if the other list has none of its proteins."""
    groups = proteins.groups.filter(~pl.col("is_decoy")).select(
        *("number", "proteins", "gene", "description", "accepted_peptides", "psms", "q_value", "pep", "marked"),
        coverage=(100 * pl.col("coverage")).round(1),
        contaminant=pl.col("is_contaminant").replace_strict({True: "yes", False: ""}, default=None),
    )
    has_accepted = bool(ours.count_accepted(fdr))
    table = groups.filter(pl.col("q_value") <= listed_fdr(ours, fdr))
    table = table.with_columns(change=pl.lit("" if has_accepted else NOT_ACCEPTED))
    if engine is not None and has_accepted:
        before = engine.accepted(fdr).collect(["proteins"])

        def is_new(listed: pl.DataFrame, others: pl.DataFrame) -> pl.Series:
            members = listed.select("proteins").with_row_index().explode("proteins")
            shared = members.join(others.select(pl.col("proteins").explode()), "proteins", how="semi")["index"]
            return ~pl.int_range(len(listed), eager=True, dtype=pl.UInt32).is_in(shared.implode())

        first = pl.col("proteins").list.first()
        now = groups.with_columns(first=first).drop("proteins").unique("first", keep="first")
        lost = before.filter(is_new(before, table)).with_columns(first=first, change=pl.lit(LOST))
        table = table.with_columns(change=pl.when(is_new(table, before)).then(pl.lit(GAINED)).otherwise("change"))
        table = pl.concat([table, lost.join(now, "first", "left", maintain_order="left").drop("first")], how="diagonal")
    fits = pl.col("marked").str.len_bytes().cum_sum() <= _MOST_BYTES["sequences"]
    sequences = dict(table.filter(fits).select("number", "marked").iter_rows())
    unknown = [name for name in ("gene", "description", "coverage", "contaminant") if not table[name].count()]
    table = table.drop("marked", *unknown).with_columns(proteins=_proteins_text())
    return _as_json(table, "proteins", len(table)) | {"sequences": sequences}
