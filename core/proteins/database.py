"""The protein database that was searched, and how its decoys are named."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...schemas.enzymes import Enzyme
from ..chemistry.digestion import count_predicted, find_peptides
from ..confidence.ranking import PEPTIDE
from .grouping import Groups

_CHECKED_PEPTIDES = 300  # of each input; if 2% are missing, all 300 are found only once in 400 times


def base_names(accessions: pl.Series, decoy_patterns: Iterable[str]) -> pl.Series:
    """Take the decoy mark off each accession that has one."""
    for pattern in sorted(set(decoy_patterns) - {""}):
        try:
            accessions = accessions.str.replace(pattern, "")
        except pl.exceptions.ComputeError:  # the user's pattern may use Python's wider syntax
            accessions = pl.Series([re.sub(pattern, "", name, count=1) for name in accessions], dtype=pl.String)
    return accessions


def by_accession(proteins: pl.Series, pattern: str, decoy_patterns: Iterable[str]) -> pl.Series:
    """Name the group of each list of proteins: the pattern if all match it without decoy marks, or else "other"."""
    names = proteins.explode().drop_nulls().unique()
    matches = pl.Series(
        [bool(re.search(pattern, base)) for base in base_names(names, decoy_patterns)], dtype=pl.Boolean
    )
    every = proteins.list.eval(pl.element().is_in(names.filter(matches).implode())).list.all()
    return every.replace_strict({True: pattern, False: "other"}, return_dtype=pl.String)


@dataclass(frozen=True)
class Database:
    """Proteins with ``accession``, ``sequence`` and ``is_decoy``, and whether I and L count as the same in them."""

    proteins: pl.DataFrame
    decoy_patterns: Sequence[str]
    i_equals_l: bool

    @classmethod
    def of(cls, proteins: pl.DataFrame, decoy_patterns: Sequence[str], i_equals_l: bool) -> "Database":
        """Label the proteins of a FASTA file as the search results label theirs."""
        is_decoy = base_names(proteins["accession"], decoy_patterns) != proteins["accession"]
        return cls(proteins.select("accession", "sequence", is_decoy=is_decoy), decoy_patterns, i_equals_l)

    def shares_found(self, tables: Iterable[pl.DataFrame]) -> list[float]:
        """Estimate, for each table of hits, the share of its target peptides that a target protein holds."""
        samples = [table.filter(~pl.col("is_decoy"))["sequence"].unique().sort() for table in tables]
        samples = [sample.gather_every(len(sample) // _CHECKED_PEPTIDES + 1) for sample in samples]
        found = find_peptides(pl.concat(samples), self.proteins.filter(~pl.col("is_decoy")), i_equals_l=True)
        return [
            int(sample.is_in(found["sequence"].implode()).sum()) / len(sample) if len(sample) else 1.0
            for sample in samples
        ]

    def mapping(self, peptides: pl.DataFrame) -> pl.DataFrame:
        """List the ``mapped`` proteins of each peptide that is found among those of its own label."""
        found = find_peptides(peptides["sequence"], self.proteins, self.i_equals_l)
        found = found.join(self.proteins.select("accession", "is_decoy"), "accession").join(
            peptides, PEPTIDE, how="semi"
        )
        return found.group_by(PEPTIDE).agg(mapped=pl.col("accession").sort())

    def predicted_counts(self, groups: Groups, enzyme: Enzyme) -> np.ndarray:
        """Count each group's predicted peptides: the most of any leading protein.

        A decoy that the file lacks counts as its target.
        """
        names = groups.members["accession"]
        names = names.zip_with(
            names.is_in(self.proteins["accession"].implode()), base_names(names, self.decoy_patterns)
        )
        proteins = self.proteins.filter(pl.col("accession").is_in(names.implode()))
        counts = count_predicted(proteins["sequence"], enzyme)
        by_member = (
            names.replace_strict(proteins["accession"], counts, default=None).fill_null(strategy="mean").fill_null(1)
        )
        most = np.zeros(len(groups))
        np.maximum.at(
            most, groups.members["protein_group"].to_numpy(), (by_member * groups.members["leading"]).to_numpy()
        )
        return most
