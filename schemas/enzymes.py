"""Cleavage rules."""

import re
from dataclasses import dataclass

from .errors import UsageError
from .masses import AMINO_ACIDS


@dataclass(frozen=True)
class Enzyme:
    """Cuts beside a residue of ``cuts``, unless the residue across the bond is one of ``unless``."""

    name: str
    cuts: str
    unless: str = ""
    c_terminal: bool = True  # cuts after the residue; False means before it
    term: tuple[str, str] | None = None  # PSI-MS accession and name

    @property
    def is_specific(self) -> bool:
        return bool(self.cuts)

    @property
    def site_regex(self) -> str:
        """A zero-width pattern that matches at every bond the enzyme cuts."""
        if self.c_terminal:
            return f"(?<=[{self.cuts}])" + (f"(?![{self.unless}])" if self.unless else "")
        return (f"(?<![{self.unless}])" if self.unless else "") + f"(?=[{self.cuts}])"


NO_ENZYME = Enzyme("none", "", term=("MS:1001956", "unspecific cleavage"))
TRYPSIN = Enzyme("trypsin", "KR", "P", term=("MS:1001251", "Trypsin"))

ENZYMES = {
    enzyme.name: enzyme
    for enzyme in (
        TRYPSIN,
        Enzyme("trypsin/p", "KR", term=("MS:1001313", "Trypsin/P")),
        Enzyme("chymotrypsin", "FLWY", "P", term=("MS:1001306", "Chymotrypsin")),
        Enzyme("elastase", "AGLV", "P"),
        Enzyme("lys-c", "K", "P", term=("MS:1001309", "Lys-C")),
        Enzyme("lys-c/p", "K"),
        Enzyme("lys-n", "K", c_terminal=False, term=("MS:1003093", "Lys-N")),
        Enzyme("arg-c", "R", "P", term=("MS:1001303", "Arg-C")),
        Enzyme("arg-c/p", "R"),
        Enzyme("asp-n", "D", c_terminal=False, term=("MS:1001304", "Asp-N")),
        Enzyme("glu-c", "DE", "P"),
        Enzyme("pepsin", "FL", term=("MS:1001311", "PepsinA")),
        Enzyme("cnbr", "M", term=("MS:1001307", "CNBr")),
        NO_ENZYME,
    )
}


def _simplified(name: str) -> str:
    return re.sub(r"[^a-z/]", "", name.lower())


_SPELLINGS = {_simplified(name): enzyme for name, enzyme in ENZYMES.items()} | {
    "stricttrypsin": ENZYMES["trypsin/p"],
    "pepsina": ENZYMES["pepsin"],
    **dict.fromkeys(("noenzyme", "nonspecific", "unspecific", "unspecificcleavage", "cuteverywhere"), NO_ENZYME),
}


def find_enzyme(description: str) -> Enzyme | None:
    """Find the enzyme that a file's description starts with, such as ``Trypsin(KR/P) (2)``."""
    text = _simplified(description).removeprefix("semi")
    matches = [spelling for spelling in _SPELLINGS if text.startswith(spelling)]
    return _SPELLINGS[max(matches, key=len)] if matches else None


def enzyme_named(name: str) -> Enzyme:
    """Look up the enzyme that a user asked for."""
    if enzyme := _SPELLINGS.get(_simplified(name)):
        return enzyme
    raise UsageError(f"There is no enzyme called {name!r}", f"Choose one of: {', '.join(ENZYMES)}.")


def enzyme_with_rule(name: str, cuts: str, unless: str, c_terminal: bool) -> Enzyme:
    """Make the enzyme that a file defines by its rule: a known one if the rule is known."""
    cuts, unless = ("".join(sorted(set(letters.upper()) & set(AMINO_ACIDS))) for letters in (cuts, unless))
    if len(cuts) in (0, len(AMINO_ACIDS)):
        return NO_ENZYME
    known = (e for e in ENZYMES.values() if (e.cuts, e.unless, e.c_terminal) == (cuts, unless, c_terminal))
    return next(known, Enzyme(name or "custom", cuts, unless, c_terminal))
