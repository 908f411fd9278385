"""How outputs name a modification: by its Unimod entry, where it has one."""

import polars as pl

from ...schemas import unimod
from ...schemas.parameters import Modification
from ...schemas.peptidoform import Tag, resolve_tag
from ..parsing.notation import tag_text


def entry_of(found: Tag, site: str) -> unimod.Unimod | None:
    """Find the entry that a tag names, or else the only one that its mass could be on this site."""
    return unimod.by_name(found.text) if found.accession else unimod.by_exact_mass(found.mass, site)


def declared_tag(modification: Modification) -> Tag:
    """Name a modification of the search as its peptides have it."""
    return resolve_tag(tag_text(modification.mass, modification.site, modification.name), modification.site)


def in_percolators_notation(peptides: pl.Series) -> pl.Expr:
    """Write the column ``peptide``, which holds these, with Unimod accessions and no dash after an N-terminal one."""
    names = peptides.str.extract_all(r"\[[^\]+-][^\]]*\]").explode().drop_nulls().unique()
    accessions = {name: f"[UNIMOD:{resolve_tag(name[1:-1]).accession}]" for name in names}
    peptide = pl.col("peptide").str.replace(r"\]-([A-Z])", "]$1")
    return peptide.str.replace_many(accessions) if accessions else peptide
