"""What is done with protein sequences: finding peptides in them, and counting their peptides."""

import polars as pl

from ...schemas.enzymes import Enzyme
from ..parallel import thread_count, threaded_map

# The lengths that a search commonly allows. They only set the size of a protein for Barista.
_SHORTEST = 7
_LONGEST = 50


def _folded(sequences: pl.Series, i_equals_l: bool) -> pl.Series:
    return sequences.str.replace_all("I", "L", literal=True) if i_equals_l else sequences


def find_peptides(sequences: pl.Series, proteins: pl.DataFrame, i_equals_l: bool) -> pl.DataFrame:
    """List every (``sequence``, ``accession``) in which the one occurs in the other, whatever the cleavage sites."""
    sequences = sequences.unique()
    wanted = pl.DataFrame({"sequence": sequences, "folded": _folded(sequences, i_equals_l)})
    patterns = wanted["folded"].unique().implode()

    def search(part: pl.DataFrame) -> pl.DataFrame:
        found = _folded(part["sequence"], i_equals_l).str.extract_many(patterns, overlapping=True)
        return part.select("accession", folded=found).explode("folded").unique()

    parts = threaded_map(search, proteins.iter_slices(len(proteins) // thread_count() + 1))
    return wanted.join(pl.concat(parts), "folded").select("sequence", "accession")


def digest(protein: str, enzyme: Enzyme) -> list[str]:
    """Cut a protein at every site of a specific enzyme. The peptides, in order, add up to the protein."""
    from pyteomics import parser

    # A site at either end of the protein makes pyteomics yield a peptide twice, with the same start.
    return list(dict(parser.icleave(protein, enzyme.site_regex, regex=True)).values())


def count_predicted(sequences: pl.Series, enzyme: Enzyme) -> pl.Series:
    """Count each protein's fully cleaved peptides of 7 to 50 residues; without an enzyme, its residues."""
    if not enzyme.is_specific:
        return sequences.str.len_bytes()
    counts = [sum(_SHORTEST <= len(peptide) <= _LONGEST for peptide in digest(text, enzyme)) for text in sequences]
    return pl.Series(counts, dtype=pl.Int64)
