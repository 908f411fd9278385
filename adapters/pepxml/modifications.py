"""Modifications in written pepXML: one total mass for each site of a hit, and the search's list that explains them."""

import polars as pl

from ...schemas.masses import HYDROGEN, HYDROXYL, residue_mass
from ...schemas.parameters import Modification, SearchParameters
from ...schemas.peptidoform import modification_sites, resolve_tag
from ...schemas.unimod import C_TERM, N_TERM
from ..writing.markup import fill, tag
from ..writing.modifications import declared_tag

_UNMODIFIED = {N_TERM: HYDROGEN, C_TERM: HYDROXYL} | {
    letter: mass if (mass := residue_mass(letter)) > 0 else 0.0 for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
}


def site_masses(peptides: pl.Series) -> pl.DataFrame:
    """Add up the modifications of each site, since pepXML gives one total mass per site."""
    sites = modification_sites(peptides).group_by("row", "position", "site", maintain_order=True)
    sites = sites.agg(shift=pl.col("mass").sum().round(6), text=pl.col("text").str.join(" + "))
    return sites.with_columns(total=(pl.col("shift") + pl.col("site").replace_strict(_UNMODIFIED)).round(6))


def declared(sites: pl.DataFrame, sequences: pl.Series, parameters: SearchParameters) -> list[Modification]:
    """List the search's modifications. Readers resolve a hit's masses by this list, so it holds all that occur."""
    searched: dict[tuple[str, float], Modification] = {}
    # Of two with one site and mass, the one that is allowed in more places stands.
    for each in sorted(parameters.modifications, key=lambda each: (bool(each.protein_end), bool(each.terminus))):
        found = declared_tag(each)
        searched.setdefault((each.site, round(found.mass, 6)), each._replace(name=found.text))
    counts = sites.group_by("site", "shift").agg(pl.len(), pl.col("text").min())
    used = {(site, shift): (count, text) for site, shift, count, text in counts.iter_rows()}
    listed = []
    for site, shift in sorted({*searched, *used}, key=lambda key: (key[0].islower(), key)):
        entry = searched.get((site, shift), Modification(site, shift, False))
        count, text = used.get((site, shift), (0, entry.name or resolve_tag(f"{shift:.6f}", site).text))
        # Readers put a fixed modification on every site, so it is declared fixed only if every site has just that.
        places = len(sequences) if site.islower() else sequences.str.count_matches(site).sum()
        name = text if text[0].isalpha() and " + " not in text else ""
        listed.append(entry._replace(mass=shift, fixed=entry.fixed and count == places, name=name))
    return listed


def declaration(modification: Modification) -> str:
    """Build the element that declares a modification."""
    site = modification.site
    common = {
        "massdiff": modification.mass,
        "mass": round(_UNMODIFIED[site] + modification.mass, 6),
        "variable": "N" if modification.fixed else "Y",
        "description": modification.name or None,
    }
    if site.islower():
        at_protein_end = "Y" if modification.protein_end else "N"
        return tag("terminal_modification", terminus=site, protein_terminus=at_protein_end, **common)
    end = {"protein_terminus" if modification.protein_end else "peptide_terminus": modification.terminus or None}
    return tag("aminoacid_modification", aminoacid=site, **end, **common)


def modification_info(sites: pl.DataFrame, sequences: pl.Series, listed: list[Modification]) -> pl.DataFrame:
    """Build the ``modifications`` element of each ``row`` that has any.

    As in the Trans-Proteomic Pipeline, ``modified_peptide`` shows the variable ones, by their site's nominal mass.
    """
    site, position = pl.col("site"), pl.col("position")
    is_fixed = pl.any_horizontal(False, *((site == m.site) & (pl.col("shift") == m.mass) for m in listed if m.fixed))
    is_terminal = site.is_in([N_TERM, C_TERM])
    sites = sites.with_columns(sequence=sequences.gather(sites["row"]))
    previous = pl.when(pl.col("row").diff() == 0).then(position.shift()).otherwise(0)
    mark = fill("{}[{}]", pl.when(is_terminal).then(site).otherwise(pl.lit("")), pl.col("total").round().cast(pl.Int64))
    parts = sites.with_columns(
        attribute=pl.when(is_terminal).then(fill(' mod_{}term_mass="{}"', site, "total")),
        child=pl.when(~is_terminal).then(fill('<mod_aminoacid_mass position="{}" mass="{}"/>\n', "position", "total")),
        shown=pl.col("sequence").str.slice(previous, position - previous)
        + pl.when(is_fixed).then(pl.lit("")).otherwise(mark),
        rest=pl.col("sequence").str.slice(position),
    )
    parts = parts.group_by("row").agg(pl.col("attribute", "child", "shown").str.join(""), pl.col("rest").last())
    element = '<modification_info modified_peptide="{}{}"{}>\n{}</modification_info>\n'
    return parts.select("row", modifications=fill(element, "shown", "rest", "attribute", "child"))
