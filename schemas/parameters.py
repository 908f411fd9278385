"""The settings of a search, as far as its file states them."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from .engines import UNKNOWN_ENGINE, Engine
from .enzymes import Enzyme
from .errors import UsageError


class Tolerance(NamedTuple):
    """How far a mass may be off, to either side."""

    value: float
    unit: Literal["Da", "ppm"]

    def __str__(self) -> str:
        return f"{self.value:g} {self.unit}"

    def in_daltons(self, mz: Any) -> Any:
        """Express the tolerance in Da at an m/z, or at an array of them."""
        return self.value * (mz * 1e-6) if self.unit == "ppm" else self.value


def parse_tolerance(text: str) -> Tolerance:
    """Read a user's fragment tolerance, such as ``0.5Da`` or ``20ppm``."""
    parts = re.fullmatch(r"(?i)\s*(\d+\.?\d*|\.\d+)\s*(da|ppm)\s*", text)
    if not parts or not 0 < float(parts[1]) < 1e12:
        raise UsageError(f"Cannot read `fragment_tolerance` {text!r}", "Write it with its unit, as in 0.5Da or 20ppm.")
    return Tolerance(float(parts[1]), "ppm" if parts[2].lower() == "ppm" else "Da")


def parse_ion_series(text: str) -> tuple[str, ...]:
    """Read a user's list of ion series, such as ``b,y,y-H2O`` or ``c,z+1``."""
    series = tuple(dict.fromkeys(part.strip() for part in text.split(",")))
    if not all(re.fullmatch(r"[abcxyz]|z\+[12]|[aby]-(H2O|NH3)", each) for each in series):
        raise UsageError(
            f"Cannot read `ion_series` {text!r}",
            "List some of a, b, c, x, y, z, z+1 (ETD's radical) and z+2, with commas. a, b and y take -H2O or -NH3.",
        )
    return series


class Modification(NamedTuple):
    """A modification that a search allowed for on one kind of site."""

    site: str  # a residue letter, or "n" or "c" for a peptide terminus
    mass: float  # the shift
    fixed: bool
    loss: float = 0.0  # what a fragment that carries it can lose
    terminus: str = ""  # "n" or "c" if the residue must be at that end
    protein_end: Literal["", "variable", "fixed"] = ""  # only at that end of a protein; `fixed` is then False
    name: str = ""  # as the file calls it


@dataclass(frozen=True)
class SearchParameters:
    """The settings of a search. None or empty means that the file does not say."""

    engine: Engine = UNKNOWN_ENGINE
    engine_version: str = ""
    database: str = ""
    enzyme: Enzyme | None = None
    specific_termini: int | None = None  # how many ends of a candidate had to fit the enzyme
    missed_cleavages: int | None = None
    modifications: tuple[Modification, ...] = ()
    precursor_tolerance: Tolerance | None = None
    fragment_tolerance: Tolerance | None = None
    average_precursor: bool = False
    average_fragments: bool = False
    ion_series: tuple[str, ...] = ()  # such as "b" and "y-H2O"
    decoy_prefix: str = ""
    residues: tuple[Modification, ...] = ()  # rare letters that this engine gives another mass, as shifts
    precursor_window: tuple[float, float] | None = None  # how far below and above, if the tolerance is lopsided
    decoy_regexp: str = ""  # as an earlier output of psmsift states it
    settings: tuple[tuple[str, str], ...] = ()  # all names and values that the engine recorded
    before_guesses: "SearchParameters | None" = field(default=None, repr=False)

    def with_guess(self, **values: Any) -> "SearchParameters":
        """Return a copy that works with these values, which the search itself did not use or does not state."""
        return replace(self, **values, before_guesses=self.as_searched)

    @property
    def as_searched(self) -> "SearchParameters":
        """The settings without those of `with_guess`, which is what an output may say of the search."""
        return self.before_guesses or self

    @property
    def fixed_modifications(self) -> tuple[Modification, ...]:
        """Those that are on every residue or terminus of their kind."""
        return tuple(entry for entry in self.modifications if entry.fixed and not entry.terminus)
