"""Twins: peptides that differ only in I and L, which weigh the same, so that no spectrum tells them apart.

An engine lists twins with equal scores, and a coin toss picks the winner. If that counted as evidence for its own
protein alone, an absent homologue would get on the list, and no decoy imitates that.
"""

from collections.abc import Iterable

import polars as pl

from ...schemas.peptidoform import as_leucine
from ..confidence.ranking import PEPTIDE


def twins_of(peptides: pl.DataFrame, candidates: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """List those of these peptides that have a twin among the candidates, and the twins. All tables have `PEPTIDE`."""
    wanted = peptides.select("is_decoy", folded=as_leucine())
    found = pl.concat(
        table.unique().with_columns(folded=as_leucine()).join(wanted, ["folded", "is_decoy"], how="semi")
        for table in candidates
    )
    return found.unique().filter(pl.struct("folded", "is_decoy").is_duplicated()).select(PEPTIDE)


def shared_proteins(twins: pl.DataFrame) -> pl.DataFrame:
    """Give each peptide of these hits the ``proteins`` of all its twins, as ``mapped``."""
    twins = twins.with_columns(folded=as_leucine())
    proteins = twins.explode("proteins").drop_nulls("proteins")
    shared = proteins.group_by("folded", "is_decoy").agg(mapped=pl.col("proteins").unique().sort())
    return twins.unique(PEPTIDE).join(shared, ["folded", "is_decoy"]).select(*PEPTIDE, "mapped")
