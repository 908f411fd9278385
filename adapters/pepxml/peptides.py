"""Work out the modifications of pepXML hits, which state only each site's total mass."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...schemas.masses import HYDROGEN, HYDROXYL, residue_mass
from ...schemas.parameters import Modification
from ...schemas.unimod import C_TERM, N_TERM, by_mass, fitting
from ..parsing.fields import UNDAMAGED, number_in, parse_integers, parse_numbers, refuse_rows
from ..parsing.notation import modified_peptides, site_at
from ..parsing.xml_input import Element
from .hits import Hits

_TERMINAL_GROUPS = {N_TERM: HYDROGEN, C_TERM: HYDROXYL}
_ROUNDING = 0.011  # some engines write two decimals


class Declared(NamedTuple):
    """A modification that a search lists, with the total mass that it gives its site."""

    modification: Modification
    total: float | None


def declared_in(entry: Element) -> Declared:
    """Read one of the modifications in a search_summary."""
    site = entry.get("aminoacid") or entry.attrib["terminus"].lower()
    if len(site) != 1:
        raise ValueError(f"a modification has the site {site!r}")
    terminus = entry.get("peptide_terminus", "").lower()[:1]
    at_protein_end = entry.get("protein_terminus", "N") not in ("", "N")
    mass = float(entry.attrib["massdiff"])
    if number_in(str(mass)) is None:
        raise ValueError(f"a modification has the mass {mass}")
    total = number_in(entry.get("mass"))
    if total == mass and site.isupper() and residue_mass(site) > 0:  # a residue that the user defined, whole
        mass = round(mass - residue_mass(site), 6) if abs(mass - residue_mass(site)) > _ROUNDING else 0.0
    fixed = entry.get("variable") == "N"
    protein_end = ("fixed" if fixed else "variable") if at_protein_end else ""
    if site.isupper() and entry.get("protein_terminus") in (N_TERM, C_TERM):
        terminus = entry.get("protein_terminus")
    name = entry.get("description", "").split(" (")[0]
    return Declared(Modification(site, mass, fixed and not at_protein_end, 0.0, terminus, protein_end, name), total)


def _explain(
    declared: Sequence[Declared], site: str, total: float, ends: str, unstated_ends: str
) -> list[tuple[str, float, str]]:
    """Find the (site, shift, name) of each modification in a site's mass.

    Some engines add a terminal one into the end residue, but then they state no mass for that terminus.
    """
    possible = [
        entry
        for entry in declared
        if (entry.modification.site == site and entry.modification.terminus in ends)
        or entry.modification.site in unstated_ends
    ]
    unmodified = _TERMINAL_GROUPS.get(site) or residue_mass(site)
    shift = total - (unmodified if unmodified > 0 else 0)
    sums = [
        chosen
        for count in ((1, 2, 3) if len(possible) < 20 else (1,))
        for chosen in combinations(possible, count)
        if abs(sum(entry.modification.mass for entry in chosen) - shift) < _ROUNDING
    ]
    by_total = [
        (each,) for each in possible if each.modification.site == site and abs((each.total or 0) - total) < 1e-3
    ]

    def merit(chosen: tuple[Declared, ...]) -> tuple[bool, bool]:
        """A sum of known modifications says more than one nameless mass, and the residue's own come first."""
        parts = [each.modification for each in chosen]
        are_known = all(part.name or fitting(part.mass, part.site) for part in parts)
        return are_known, all(part.site == site for part in parts)

    if sums or by_total:
        best = max(sums or by_total, key=merit)
        return [(entry.modification.site, entry.modification.mass, entry.modification.name) for entry in best]
    common = by_mass(shift, site, _ROUNDING)
    return [(site, common.mass if common else round(shift, 5), "")] if abs(shift) > _ROUNDING else []


def _located(hits: Hits, path: Path) -> pl.DataFrame:
    """Give each modified site its hit's ``row``, ``search`` and ``length``, and its ``position`` and ``site``."""
    position, length = pl.col("position"), pl.col("length")
    sites = hits.sites.with_columns(row=pl.col("hit") - 1, is_terminal=position.is_in([N_TERM, C_TERM]))
    sites = sites.hstack(hits.rows.select("search", "sequence")[sites["row"]])
    sites = sites.with_columns(
        length=pl.col("sequence").str.len_chars().cast(pl.Int64),
        number=pl.when("is_terminal").then(pl.lit("1")).otherwise(position),
    )
    sites = parse_integers(sites, {"number": "position"}, path, required=True)
    sites = parse_numbers(sites, {"total": "the mass of a modified site"}, path, required=True)
    is_outside = ~pl.col("number").is_between(1, length)
    refuse_rows(sites, is_outside, path, lambda _: "a modification lies outside its peptide", UNDAMAGED)
    at = pl.when(position == N_TERM).then(0).when(position == C_TERM).then(length + 1).otherwise("number")
    return sites.select("row", "search", "length", "total", position=at, site=site_at(pl.col("sequence"), at))


def peptides_of(hits: Hits, declared: Sequence[Sequence[Declared]], path: Path) -> pl.Series:
    """Write each hit's peptide in ProForma's syntax, given what each search declares."""
    sites = _located(hits, path)
    position, length, site = pl.col("position"), pl.col("length"), pl.col("site")
    is_at = {N_TERM: position == 1, C_TERM: position == length}
    is_stated = {end: pl.col("row").is_in(sites.filter(site=end)["row"].implode()) for end in is_at}

    def ends(flags: dict[str, pl.Expr]) -> pl.Expr:
        return pl.concat_str((pl.when(flag).then(pl.lit(end)) for end, flag in flags.items()), ignore_nulls=True)

    sites = sites.with_columns(ends=ends(is_at), unstated=ends({end: is_at[end] & ~is_stated[end] for end in is_at}))
    kinds = sites.select("search", "site", "total", "ends", "unstated").unique()
    explained = pl.DataFrame(
        [(*kind, *part) for kind in kinds.iter_rows() for part in _explain(declared[kind[0]], *kind[1:])],
        {**kinds.schema, "own_site": pl.String, "mass": pl.Float64, "name": pl.String},
        orient="row",
    )
    site = pl.col("own_site")
    shifts = sites.join(explained, kinds.columns, maintain_order="left_right").with_columns(
        position=pl.when(site == N_TERM).then(0).when(site == C_TERM).then(length + 1).otherwise(position)
    )
    return modified_peptides(hits.rows["sequence"], shifts.select("row", "position", "mass", "name"))
