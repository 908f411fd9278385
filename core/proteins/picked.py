"""Picked protein groups (Savitski et al. 2015; The et al. 2022).

The papers are doi:10.1074/mcp.M114.046995 and doi:10.1016/j.mcpro.2022.100437.

A group scores as its best unshared peptide. It then competes with its own decoy: a group is dropped if the
counterpart of one of its leading proteins leads a better group. Ties go by a seeded hash of the peptide.
"""

from math import ceil

import polars as pl

from .grouping import Groups


def pair_names(members: pl.DataFrame, base_names: pl.Series, targets: pl.Series, decoy_ratio: float) -> pl.Series:
    """Name each protein's target-decoy pair after its target. A decoy with no known target keeps its own name.

    The pairing is a guess from the accessions, so it is used only as far as they bear it out. If no base name is a
    target's, nothing is paired; nor are decoys that share a base name with more others than the database has copies.

    Args:
        members: The proteins, with ``accession`` and ``is_decoy``.
        base_names: Their accessions without the decoy mark.
        targets: The accessions of all known targets.
        decoy_ratio: Decoys per target in the database.
    """
    proteins = members.select("accession", "is_decoy", base=base_names)
    is_plausible = pl.col("is_decoy") & (pl.col("is_decoy").sum().over("base") <= ceil(decoy_ratio))
    if not proteins.filter(is_plausible)["base"].is_in(targets.implode()).any():
        return members["accession"]
    return proteins.select(pl.when(is_plausible).then("base").otherwise("accession")).to_series()


def pick(groups: Groups, pairs: pl.Series) -> pl.DataFrame:
    """Keep the better group of each target-decoy pair. Returns each with its best ``peptide``, best first.

    In a large search, the decoys of present proteins collect chance matches too, and would overstate the false targets.
    Picking removes them, while an absent protein and its decoy are equally likely to stay.

    The peptides must have been grouped best first. ``pairs`` is as from `pair_names`.

    Example:
        A beats its decoy, and B loses to its own.

        >>> from psmsift.core.proteins.grouping import group_proteins
        >>> best_first = {"proteins": [["A"], ["rev_B"], ["B"], ["rev_A"]], "is_decoy": [False, True, False, True]}
        >>> groups = group_proteins(pl.DataFrame(best_first).with_columns(confident=True))
        >>> kept = pick(groups, pairs=groups.members["accession"].str.strip_prefix("rev_"))
        >>> [best_first["proteins"][peptide] for peptide in kept["peptide"]]
        [['A'], ['rev_B']]
    """
    best = groups.links.filter("unique").group_by("protein_group").agg(pl.col("peptide").min())
    return better_of_pairs(groups, pairs, best, "peptide")


def better_of_pairs(groups: Groups, pairs: pl.Series, ranked: pl.DataFrame, rank: str) -> pl.DataFrame:
    """Drop the groups that have a counterpart with a lower value in the column ``rank``, and sort by that."""
    leaders = (
        groups.members.with_columns(pair=pairs)
        .filter("leading")
        .join(ranked.select("protein_group", rank), "protein_group")
    )
    beaten = leaders.filter(pl.col(rank) > pl.col(rank).min().over("pair"))
    return ranked.join(beaten, "protein_group", how="anti", maintain_order="left").sort(rank, maintain_order=True)


def count_paired(groups: Groups, pairs: pl.Series, targets: pl.Series) -> int:
    """Count the decoy groups that have a leading protein whose target is among these accessions."""
    members = groups.members.with_columns(pair=pairs)
    return members.filter("is_decoy", "leading", pl.col("pair").is_in(targets.implode()))["protein_group"].n_unique()
