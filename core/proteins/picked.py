"""Picked protein groups (Savitski et al. 2015; The et al. 2022).

A group scores as its best unshared peptide. It then competes with its own decoy: a group is dropped if the
counterpart of one of its leading proteins leads a better group. Ties go by a seeded hash of the peptide.
"""

import polars as pl

from .grouping import Groups


def pick(groups: Groups, base_names: pl.Series) -> pl.DataFrame:
    """The surviving ``group`` numbers with their best ``peptide``, best first.

    The peptides must have been grouped best first. ``base_names`` are the members' accessions without decoy marks.
    """
    best = groups.links.filter("unique").group_by("group").agg(pl.col("peptide").min())
    leaders = groups.members.with_columns(base=base_names).filter("leading").join(best, "group")
    beaten = leaders.filter(pl.col("peptide") > pl.col("peptide").min().over("base"))
    return best.join(beaten, "group", how="anti").sort("peptide")


def count_paired(groups: Groups, base_names: pl.Series, target_names: pl.Series | None = None) -> int:
    """How many decoy groups have a leading protein whose target is known, from the hits or from these names."""
    members = groups.members.with_columns(base=base_names)
    known = members.filter(~pl.col("is_decoy"))["base"]
    known = known if target_names is None else pl.concat([known, target_names])
    return members.filter("is_decoy", "leading", pl.col("base").is_in(known.implode()))["group"].n_unique()
