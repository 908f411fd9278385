"""Make decoy and entrapment proteins by rearranging the residues of real ones.

The same text is always rearranged in the same way, so a peptide that targets share is shared by their copies too.
"""

import random
import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence

from ...schemas.enzymes import Enzyme
from .digestion import digest

_DECOY_ATTEMPTS = 10  # a bound is needed, since a peptide such as AAAK has no other order
_ENTRAPMENT_ATTEMPTS = 200  # only about one shuffle in 20 keeps an uncut KP together
_SHORTEST_TO_REARRANGE = 4  # two fixed ends, and two residues to swap


def _with_i_as_l(sequence: str) -> str:
    return sequence.replace("I", "L")


def _shuffled(text: str, stream: str, attempts: int, is_taken: Callable[[str], bool]) -> str:
    """Shuffle the text until it is not taken, or the attempts run out. ``stream`` names the random numbers."""
    letters = list(text)
    generator = random.Random(stream + text)
    for _ in range(attempts):
        generator.shuffle(letters)
        if not is_taken("".join(letters)):
            break
    return "".join(letters)


def decoy_sequences(proteins: Iterable[str], shuffle: bool, enzyme: Enzyme | None, seed: int) -> Iterator[str]:
    """Reverse or shuffle each protein: whole, or with an enzyme each peptide between its first and last residue."""

    def rearranged(text: str) -> str:
        if not shuffle:
            return text[::-1]
        return _shuffled(text, str(seed), _DECOY_ATTEMPTS, lambda other: _with_i_as_l(other) == _with_i_as_l(text))

    def decoy_peptide(peptide: str) -> str:
        if len(peptide) < _SHORTEST_TO_REARRANGE:
            return peptide
        return peptide[0] + rearranged(peptide[1:-1]) + peptide[-1]

    for protein in proteins:
        if enzyme is None:
            yield rearranged(protein)
        else:
            yield "".join(map(decoy_peptide, digest(protein, enzyme)))


def entrapment_sequences(proteins: Sequence[str], enzyme: Enzyme, seed: int) -> list[str]:
    """Make a twin of each protein whose peptides have the same masses but are in no real protein.

    Each peptide is shuffled with its cleavage residue in place (Wen et al. 2025, doi:10.1038/s41592-025-02719-x). A
    shuffle that gains or loses a cleavage site is drawn again, so that real and entrapment peptides stay paired.
    """
    digests = [digest(protein, enzyme) for protein in proteins]
    peptides = {peptide for cut in digests for peptide in cut}
    real = {_with_i_as_l(peptide) for peptide in peptides}
    twins = {peptide: _entrapment_peptide(peptide, enzyme, real, seed) for peptide in peptides}
    return ["".join(twins[peptide] for peptide in cut) for cut in digests]


def _entrapment_peptide(peptide: str, enzyme: Enzyme, real: Container[str], seed: int) -> str:
    head, body, tail = ("", peptide[:-1], peptide[-1]) if enzyme.c_terminal else (peptide[0], peptide[1:], "")

    def is_taken(shuffled_body: str) -> bool:
        twin = head + shuffled_body + tail
        free_end = twin[0] if enzyme.c_terminal else twin[-1]
        hides_a_site = free_end in enzyme.unless
        gains_a_site = any(0 < site.start() < len(twin) for site in re.finditer(enzyme.site_regex, twin))
        return _with_i_as_l(twin) in real or hides_a_site or gains_a_site

    return head + _shuffled(body, f"entrapment {seed}", _ENTRAPMENT_ATTEMPTS, is_taken) + tail
