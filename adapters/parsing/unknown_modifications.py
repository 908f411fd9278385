"""Work out what a modification weighs from the mass that its rows state, where Unimod does not know its name.

Engines have names of their own, and users add more. The gap between a row's calculated mass and the mass of the rest of
its peptide is the shift.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import polars as pl

from ...core.chemistry.mass_inference import infer_convention
from ...schemas import unimod
from ...schemas.errors import InputError
from ...schemas.peptidoform import PROFORMA, canonical, peptide_masses, resolve_tag

_TAG = r"\[[^\[\]]+\]"
_SAME_SHIFT = 0.003  # Da; tables round their masses to four decimals, and engines' tables of residues differ a little
_MOST_LISTED = 6


class _Peptide(NamedTuple):
    """A peptide with unknown names: each of those with its residue, and the mass that they must add up to."""

    text: str
    places: list[tuple[str, str]]
    gap: float


def _is_known(tag: str) -> bool:
    try:
        resolve_tag(tag[1:-1])
    except InputError:
        return False
    return True


def _places(peptide: str, unknown: set[str]) -> list[tuple[str, str]]:
    """List the unknown tags in order, each with its site. That of a terminal one is the terminus and its residue."""
    residues = re.sub(f"{_TAG}|-", "", peptide)
    site = unimod.N_TERM + residues[0]
    places = []
    for token in re.findall(f"{_TAG}|.", peptide):
        if token in unknown:
            places.append((token, site))
        elif len(token) == 1:
            site = unimod.C_TERM + residues[-1] if token == "-" else token
    return places


def _solve(peptides: Sequence[_Peptide]) -> dict[tuple[str, str], float]:
    """Find the shift of each name on each site, starting from the peptides that have only one unknown name.

    The sites are kept apart since MaxQuant's two letters can mean two things: gl is GlyGly on K, and pyro-Glu on Q.
    """
    by_place: dict[tuple[str, str], float] = {}
    by_name: dict[str, float] = {}
    while True:
        seen = defaultdict(list)
        for _, places, gap in peptides:
            unsolved = [place for place in places if place[0] not in by_name]
            if len({name for name, _ in unsolved}) == 1:
                rest = gap - sum(by_place.get(place, by_name.get(place[0], 0)) for place in places)
                for place in unsolved:
                    seen[place].append(rest / len(unsolved))
        if not seen:
            break
        by_place |= {place: median_low(shifts) for place, shifts in seen.items()}
        by_name |= {place[0]: by_place[place] for place in sorted(seen, key=lambda place: len(seen[place]))}
    solved = (place for each in peptides for place in each.places if place[0] in by_name)
    return {place: by_place.get(place, by_name[place[0]]) for place in solved}


def _tag(shift: float, site: str) -> str:
    """Name a shift if Unimod singles it out, or else write it as a number."""
    entry = unimod.by_mass(shift, site[0], _SAME_SHIFT) or unimod.by_exact_mass(round(shift, 5), site[0])
    return f"[{entry.name}]" if entry and not set(entry.name) & set("[]|#") else f"[{shift:+.4f}]"


def _with_shift(peptide: str, name: str, site: str, shift: float) -> tuple[str, str]:
    """Replace the first such name by its shift, and return that tag too. Pyro-Glu moves onto its residue."""
    residue = site[-1]
    on_terminus, on_residue = (unimod.fitting(shift, each, _SAME_SHIFT) for each in (site[0], residue))
    if peptide.startswith(f"{name}-") and on_residue and not on_terminus:
        tag = _tag(shift, residue)
        return peptide.replace(f"{name}-{residue}", residue + tag, 1), tag
    tag = _tag(shift, site)
    return peptide.replace(name, tag, 1), tag


def _measure_gaps(rows: pl.DataFrame, unknown: set[str], offsets: Sequence[float]) -> list[_Peptide]:
    """Measure the gaps, allowing for what the other rows show of fixed modifications and of the kind of mass."""
    rows = rows.filter(pl.col("peptide").str.contains(PROFORMA), pl.col("calculated_mass").is_finite())
    rows = rows.group_by("peptide").agg(pl.col("calculated_mass").min()).sort("peptide")
    is_affected = rows["peptide"].str.contains_any(list(unknown))
    others, affected = rows.filter(~is_affected), rows.filter(is_affected)
    convention = infer_convention(others["peptide"], others["calculated_mass"], offsets)
    # A placeholder keeps a fixed modification off the site.
    known = affected["peptide"].str.replace_many(dict.fromkeys(unknown, "[+0.000001]"))
    rest = peptide_masses(canonical(known, convention.fixed, stack=False), convention.average) + convention.offset
    gaps = affected.select("peptide", gap=pl.col("calculated_mass") - rest).filter(pl.col("gap").is_finite())
    return [_Peptide(text, _places(text, unknown), gap) for text, gap in gaps.rows()]


def infer_unknown_shifts(rows: pl.DataFrame, offsets: Sequence[float] = (0.0,)) -> tuple[pl.DataFrame, str]:
    """Replace the unknown names in ``peptide`` by what ``calculated_mass`` shows. Also returns a note, or nothing.

    The masses may be any of these ``offsets`` above the neutral ones.
    """
    tags = rows["peptide"].str.extract_all(_TAG).explode().drop_nulls().unique()
    unknown = {tag for tag in tags if not _is_known(tag)}
    if not unknown:
        return rows, ""
    peptides = _measure_gaps(rows.select("peptide", "calculated_mass"), unknown, offsets)
    shifts = _solve(peptides)
    written = {}
    found: Counter[str] = Counter()
    for text, places, gap in peptides:
        # Names that only occur together cannot be told apart, so the first gets their sum.
        rest = gap - sum(shifts.get(place, 0) for place in places)
        for name, site in places:
            if (name, site) in shifts:
                new, tag = _with_shift(written.get(text, text), name, site, shifts[name, site])
                found[f"{name[1:-1]} is {tag[1:-1]}"] += 1
            else:
                new = written.get(text, text).replace(name, f"[{rest:+.4f}]", 1)
                found[f"{name[1:-1]} is counted with the names beside it"] += 1
                rest = 0
            written[text] = new
    listed = "; ".join(text for text, _ in found.most_common(_MOST_LISTED))
    more = f"; and {len(found) - _MOST_LISTED} more" if len(found) > _MOST_LISTED else ""
    note = f"Modifications that Unimod does not name so, by the file's masses: {listed}{more}"
    return rows.with_columns(pl.col("peptide").replace(written)), note
