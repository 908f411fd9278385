"""The Unimod entry that an output names for a modification."""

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
