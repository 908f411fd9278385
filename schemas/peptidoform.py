"""Peptides as ProForma 2 strings, a whole column at a time.

The subset in use is ``[Acetyl]-PEM[Oxidation]TIDE[+12.5]-[Amidated]``: Unimod names where known, else mass shifts.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from . import unimod
from .errors import InputError, UsageError
from .masses import WATER, WATER_AVERAGE, residue_mass_table
from .parameters import Modification
from .ragged import Letters, offsets_within
from .unimod import C_TERM, N_TERM

_TAG = r"\[[^\[\]]+\]"
PROFORMA = rf"^(?:(?:{_TAG})+-)?(?:[A-Z](?:{_TAG})*)+(?:-(?:{_TAG})+)?$"


class Tag(NamedTuple):
    """What stands in one pair of brackets."""

    text: str
    mass: float
    average_mass: float
    accession: int | None


@cache
def resolve_tag(text: str, site: str = "?") -> Tag:
    """Understand a mass shift, a Unimod name or an accession. A shift gets a name if its site supports one."""
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", text):
        shift = float(text)
        entry = unimod.by_mass(shift, site)
        if entry is None:
            return Tag(f"{shift:+.6f}".rstrip("0").rstrip("."), shift, shift, None)
    elif (entry := unimod.by_name(text)) is None:
        raise InputError(
            f"the modification [{text}] is neither a mass shift nor in Unimod",
            "Replace it with its mass shift, as in M[+15.9949].",
        )
    name = f"UNIMOD:{entry.accession}" if set(entry.name) & set("[]|#") else entry.name
    return Tag(name, entry.mass, entry.average_mass, entry.accession)


def with_shifts(sequence: str, shifts: Iterable[tuple[int, str]]) -> str:
    """Write (position, tag) pairs into a sequence; position 0 is the N-terminus and length + 1 the C-terminus."""
    parts = ["", *sequence, ""]
    for position, tag in shifts:
        parts[position] += f"[{tag}]"
    if parts[0]:
        parts[0] += "-"
    if parts[-1]:
        parts[-1] = "-" + parts[-1]
    return "".join(parts)


def _tags(text: str) -> list[str]:
    return re.findall(r"\[([^\]]+)\]", text)


def _canonical_site(written: Sequence[str], site: str, fixed: Sequence[Modification], stack: bool) -> str:
    tags = [resolve_tag(text, site) for text in written]
    if stack or not tags:
        implied = [
            resolve_tag(mass, site) for mass in dict.fromkeys(f"{mod.mass:.6f}" for mod in fixed if mod.site == site)
        ]
        tags = [new for new in implied if all(abs(new.mass - tag.mass) > 0.05 for tag in tags)] + tags
    return "".join(f"[{tag.text}]" for tag in sorted(tags, key=lambda tag: -abs(tag.mass)) if tag.mass)


def canonical(peptides: pl.Series, fixed: Sequence[Modification] = (), *, stack: bool = True) -> pl.Series:
    """Name the modifications, and add each fixed one wherever it is not yet shown.

    With ``stack`` a fixed modification joins a different one on the same site; without, that site is left alone.
    """
    # Termini become the pseudo-residues n and c, so that one rule serves all sites.
    marked = peptides
    if peptides.str.contains("-", literal=True).any():
        marked = N_TERM + peptides.str.replace("-[", f"{C_TERM}[", literal=True).str.replace("]-", "]", literal=True)
    elif any(mod.site == N_TERM for mod in fixed):
        marked = N_TERM + peptides
    if any(mod.site == C_TERM for mod in fixed):
        marked = marked.zip_with(marked.str.contains(rf"[A-Z\]]c(?:{_TAG})+$"), marked + C_TERM)
    tokens = {N_TERM, *(mod.site for mod in fixed), *marked.str.extract_all(rf"[A-Znc](?:{_TAG})+").explode().unique()}
    rewritten = {}
    for token in sorted(tokens, key=len, reverse=True):  # longest first, so that no letter inside a tag is matched
        site = token[0]
        tags = _canonical_site(_tags(token), token[0], fixed, stack)
        rewritten[token] = {N_TERM: tags and f"{tags}-", C_TERM: tags and f"-{tags}"}.get(site, site + tags)
    if marked is peptides and all(new == token for token, new in rewritten.items() if token != N_TERM):
        return peptides
    return marked.str.replace_many(rewritten, leftmost=True).alias(peptides.name)


def as_leucine(sequence: pl.Expr | None = None) -> pl.Expr:
    """Spell a sequence, by default the column ``sequence``, with L for every I. The two weigh the same."""
    return (pl.col("sequence") if sequence is None else sequence).str.replace_all("I", "L", literal=True)


def bare_sequence(peptide: pl.Expr) -> pl.Expr:
    """Take the modifications off a peptide."""
    return peptide.str.replace_all(rf"{_TAG}|-", "")


@dataclass(frozen=True)
class ParsedPeptides:
    """A column of peptides as arrays: all residues end to end, and one entry per modification."""

    residues: Letters
    rows: np.ndarray
    positions: np.ndarray  # as in `with_shifts`
    kinds: np.ndarray  # index into tags
    tags: list[Tag]

    @classmethod
    def of(cls, peptides: pl.Series) -> "ParsedPeptides":
        """Parse a column of ProForma strings."""
        text = Letters.of(peptides)
        opens = np.flatnonzero(text.codes == ord("["))
        closes = np.flatnonzero(text.codes == ord("]"))
        sizes = closes - opens + 1
        in_tags = np.repeat(opens, sizes) + offsets_within(sizes)
        tagged = Letters(text.codes[in_tags], sizes)
        _, examples, kinds = np.unique(tagged.hashes(), return_index=True, return_inverse=True)
        tags = [resolve_tag(text.codes[opens[at] + 1 : closes[at]].tobytes().decode()) for at in examples]

        is_residue = text.codes != ord("-")
        is_residue[in_tags] = False
        seen = np.r_[0, np.cumsum(is_residue, dtype=np.int32)]  # residues before each byte
        residues = Letters(text.codes[is_residue], seen[text.starts + text.lengths] - seen[text.starts])
        rows = np.searchsorted(text.starts, opens, side="right") - 1
        positions = seen[opens] - seen[text.starts][rows]
        # A tag is C-terminal if the run of tags that it belongs to follows a dash.
        lead = text.codes[opens - 1]
        run_start = np.maximum.accumulate(np.where(lead != ord("]"), np.arange(len(opens)), 0))
        positions[(lead[run_start] == ord("-")) & (positions > 0)] += 1
        return cls(residues, rows, positions, kinds, tags)

    def shifts(self, average: bool = False) -> np.ndarray:
        """Look up the mass of every modification."""
        return np.array([tag.average_mass if average else tag.mass for tag in self.tags])[self.kinds]

    @property
    def residue_index(self) -> np.ndarray:
        """For each modification, its residue among all residues; a terminal one counts to the end residue."""
        return self.residues.starts[self.rows] + np.clip(self.positions, 1, self.residues.lengths[self.rows]) - 1

    def masses(self, average: bool = False) -> np.ndarray:
        """Compute each peptide's neutral mass."""
        unmodified = self.residues.sum(residue_mass_table(average).take(self.residues.codes))
        shifts = np.bincount(self.rows, self.shifts(average), len(unmodified))
        return unmodified + shifts + (WATER_AVERAGE if average else WATER)


def modification_sites(peptides: pl.Series) -> pl.DataFrame:
    """List one row per modification: ``row``, ``position`` (as in `with_shifts`), ``site``, ``text`` and ``mass``."""
    parsed = ParsedPeptides.of(peptides)
    sites = parsed.residues.codes[parsed.residue_index]
    sites[parsed.positions == 0] = ord(N_TERM)
    sites[parsed.positions > parsed.residues.lengths[parsed.rows]] = ord(C_TERM)
    return pl.DataFrame(
        {
            "row": pl.Series(parsed.rows, dtype=pl.UInt32),
            "position": parsed.positions,
            "site": pl.Series([chr(code) for code in range(128)]).gather(sites),
            "text": pl.Series([tag.text for tag in parsed.tags], dtype=pl.String).gather(parsed.kinds),
            "mass": parsed.shifts(),
        }
    )


def peptide_masses(peptides: pl.Series, average: bool = False) -> np.ndarray:
    """Compute neutral masses; NaN for a peptide with an ambiguous residue."""
    return ParsedPeptides.of(peptides).masses(average)


def describe_modification(modification: Modification) -> str:
    """Name a modification and its site for people to read."""
    site = {N_TERM: "the N-terminus", C_TERM: "the C-terminus"}.get(modification.site, modification.site)
    return f"{resolve_tag(f'{modification.mass:.6f}', modification.site).text} on {site}"


def parse_fixed_modifications(texts: Iterable[str]) -> list[Modification]:
    """Read a user's ``C+57.021464``, ``C=Carbamidomethyl``, or ``nK=TMT6plex`` with n and c for the termini."""
    modifications = []
    for text in texts:
        refusal = UsageError(
            f"Cannot read `fixed_modifications` {text!r}",
            "Write sites and a shift or a Unimod name, as in C+57.021464 or nK=TMT6plex.",
        )
        parts = re.fullmatch(r"([A-Znc]+)(?:[=:]|(?=[+-]))(.+)", text.strip())
        if not parts:
            raise refusal
        try:
            modifications += [Modification(site, resolve_tag(parts[2], site).mass, True) for site in parts[1]]
        except InputError:
            raise refusal from None
    return modifications
