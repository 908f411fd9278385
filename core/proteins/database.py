"""What is done with protein sequences: finding peptides, counting them, and making decoys."""

import random
import re
from collections.abc import Iterator

import polars as pl

from ...schemas.enzymes import Enzyme
from ..parallel import threaded_map

_SHORTEST, _LONGEST = 7, 50
_SHUFFLES = 10


def _folded(sequences: pl.Series, i_equals_l: bool) -> pl.Series:
    return sequences.str.replace_all("I", "L", literal=True) if i_equals_l else sequences


def find_peptides(sequences: pl.Series, proteins: pl.DataFrame, i_equals_l: bool) -> pl.DataFrame:
    """Every (``sequence``, ``accession``) in which the one occurs in the other, whatever the cleavage sites."""
    sequences = sequences.unique()
    wanted = pl.DataFrame({"sequence": sequences, "folded": _folded(sequences, i_equals_l)})
    patterns = wanted["folded"].unique().implode()

    def search(part: pl.DataFrame) -> pl.DataFrame:
        found = _folded(part["sequence"], i_equals_l).str.extract_many(patterns, overlapping=True)
        return part.select("accession", folded=found).explode("folded").unique()

    parts = threaded_map(search, proteins.iter_slices(len(proteins) // 2 + 1))
    return wanted.join(pl.concat(parts), "folded").select("sequence", "accession")


def count_predicted(sequences: pl.Series, enzyme: Enzyme) -> pl.Series:
    """How many fully cleaved peptides of 7 to 50 residues each protein has; without an enzyme, its length."""
    if not enzyme.is_specific:
        return sequences.str.len_bytes()
    site = re.compile(enzyme.site_regex)
    return pl.Series(
        [sum(_SHORTEST <= len(part) <= _LONGEST for part in site.split(text)) for text in sequences], dtype=pl.Int64
    )


def _turned(text: str, shuffle: bool, seed: int) -> str:
    """The same text always gives the same result, so that peptides shared by targets are shared by their decoys."""
    if not shuffle:
        return text[::-1]
    letters, rng = list(text), random.Random(f"{seed}{text}")
    for _ in range(_SHUFFLES):
        rng.shuffle(letters)
        if "".join(letters).replace("I", "L") != text.replace("I", "L"):
            break
    return "".join(letters)


def decoy_sequences(sequences: pl.Series, shuffle: bool, enzyme: Enzyme | None, seed: int) -> Iterator[str]:
    """Whole proteins turned round or shuffled; with an enzyme, each peptide between its first and last residue."""
    for protein in sequences:
        if enzyme is None:
            yield _turned(protein, shuffle, seed)
        else:
            peptides = re.split(enzyme.site_regex, protein)
            yield "".join(p if len(p) < 4 else p[0] + _turned(p[1:-1], shuffle, seed) + p[-1] for p in peptides)
