"""Protein groups: proteins with the same peptides merge, and one whose peptides another also has folds into it.

A protein with a confident peptide is judged by its confident peptides alone (The et al. 2022). Otherwise one chance
match would set an absent protein apart from its present homologue, and their shared evidence would count for neither.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ..hashing import mix

CONFIDENT_FDR = 0.01  # of a confident peptide; the customary level, fixed so that groups do not depend on `fdr`


@dataclass(frozen=True)
class Groups:
    """Peptides are rows of the table that was grouped; proteins are rows of ``members``."""

    members: pl.DataFrame  # accession, is_decoy, group, leading (has all of the group's peptides), in accession order
    links: pl.DataFrame  # peptide, group, unique (the peptide has no other group)

    def __len__(self) -> int:
        return int(self.members["protein_group"].n_unique())

    @property
    def is_decoy(self) -> np.ndarray:
        labels = np.zeros(len(self), bool)
        labels[self.members["protein_group"]] = self.members["is_decoy"]
        return labels


def _supersets(peptide: np.ndarray, owner: np.ndarray, count: int) -> np.ndarray:
    """Find, for each of ``count`` distinct sets, the largest set that contains it, which may be itself."""
    sizes = np.bincount(owner, minlength=count)
    uses = np.bincount(peptide)
    has_own = np.zeros(count, bool)
    has_own[owner[uses[peptide] == 1]] = True
    shared = pl.DataFrame({"peptide": peptide, "set": owner, "uses": uses[peptide]}).filter(pl.col("uses") > 1)
    inner = shared.filter(~has_own[shared["set"]])
    outer = shared.select("peptide", other="set")
    # Only sets that hold a set's rarest peptide can hold all of it.
    pairs = inner.sort("uses", "peptide").unique("set", keep="first").join(outer, "peptide").select("set", "other")
    pairs = pairs.filter(sizes[pairs["other"]] > sizes[pairs["set"]])
    common = pairs.join(inner, "set").join(outer, ["peptide", "other"], how="semi").group_by("set", "other").len()
    common = common.filter(common["len"] == sizes[common["set"]])
    best = common.with_columns(size=sizes[common["other"]])
    best = best.sort(["size", "other"], descending=[True, False]).unique("set", keep="first")
    parent = np.arange(count)
    parent[best["set"]] = best["other"]
    return parent


def group_proteins(peptides: pl.DataFrame) -> Groups:
    """Group the proteins that the peptides cannot tell apart, so that one piece of evidence is not reported twice.

    Proteins with the same set of peptides merge, and *lead* their group. A protein whose set lies within another's
    joins the largest such, without leading it. Targets and decoys never share a group.

    Args:
        peptides: One row for each distinct peptide, with ``proteins``, ``is_decoy`` and ``confident``.

    Example:
        A and B have the same peptides, C has only one of them, and D has one of its own.

        >>> table = pl.DataFrame({"proteins": [["A", "B", "C"], ["A", "B", "D"], ["D"]]})
        >>> groups = group_proteins(table.with_columns(is_decoy=False, confident=True))
        >>> groups.members.select("accession", "protein_group", "leading").rows()
        [('A', 0, True), ('B', 0, True), ('C', 0, False), ('D', 1, True)]
    """
    links = (
        peptides.select("is_decoy", accession="proteins").with_row_index("peptide").explode("accession").drop_nulls()
    )
    members = links.select("accession", "is_decoy").unique().sort("accession", "is_decoy").with_row_index("protein")
    links = links.join(members, ["accession", "is_decoy"]).select("peptide", "protein").unique()
    peptide, protein = (links[name].to_numpy().astype(np.int64) for name in ("peptide", "protein"))
    confident = peptides["confident"].to_numpy()[peptide]
    supported = np.bincount(protein[confident], minlength=len(members)) > 0
    counted = confident | ~supported[protein]

    # A sum of hashes is the same for equal sets of peptides, in whatever order.
    signatures = np.zeros(len(members), np.uint64)
    np.add.at(signatures, protein[counted], mix(peptide[counted]))
    _, first, same_set = np.unique(signatures, return_index=True, return_inverse=True)
    represents = counted & (first[same_set[protein]] == protein)
    # Sets are numbered by their first accession, so that ties do not depend on the order of the rows.
    number = np.argsort(np.argsort(first))
    same_set = number[same_set]
    parent = _supersets(peptide[represents], same_set[protein[represents]], len(first))
    group = np.unique(parent[same_set], return_inverse=True)[1]
    leading = parent[same_set] == same_set

    # A folded protein brings no peptides of its own: if it has any, they are doubtful ones.
    pairs = (
        pl.DataFrame({"peptide": peptide, "protein_group": group[protein]})
        .filter(leading[protein])
        .unique()
        .sort("protein_group", "peptide")
    )
    return Groups(
        members.drop("protein").with_columns(protein_group=group, leading=leading),
        pairs.with_columns(unique=pl.col("peptide").is_unique()),
    )


def connected_components(groups: Groups) -> np.ndarray:
    """Find, for each group, the lowest-numbered group that a chain of shared peptides joins it to."""
    shared = groups.links.filter(~pl.col("unique")).select(
        "protein_group", hub=pl.col("protein_group").min().over("peptide")
    )
    left = shared["protein_group"].to_numpy()
    right = shared["hub"].to_numpy()
    roots = np.arange(len(groups))
    while (roots[left] != roots[right]).any():
        np.minimum.at(roots, np.maximum(roots[left], roots[right]), np.minimum(roots[left], roots[right]))
        while (roots != roots[roots]).any():
            roots = roots[roots]
    return roots
