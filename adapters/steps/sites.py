"""Put a modification at the start of a peptide where the search declared it: on the terminus or the first residue.

X!Tandem and some converters write both on the residue, and a label such as TMT can sit on either.
"""

import re
from collections.abc import Sequence

from ...schemas.parameters import Modification
from ...schemas.peptidoform import canonical, resolve_tag
from ...schemas.results import SearchResults
from ...schemas.unimod import N_TERM, fitting

_TAGS = r"(?:\[[^\[\]]+\])"
_MODIFIED_START = rf"^(?:{_TAGS}+-[A-Z]{_TAGS}*|[A-Z]{_TAGS}+)"
_SAME_MASS = 0.02


def _placed(start: str, declared: Sequence[Modification]) -> str:
    """Rewrite a terminus and its first residue, such as ``S[TMT6plex]``."""
    found = re.fullmatch(rf"(?:({_TAGS}+)-)?([A-Z])(.*)", start)
    assert found
    residue = found[2]
    on_terminus, on_residue = (re.findall(_TAGS, text or "") for text in (found[1], found[3]))

    def mass_of(tag: str) -> float:
        return resolve_tag(tag[1:-1]).mass

    def is_declared(tag: str, site: str) -> bool:
        return any(entry.site == site and abs(entry.mass - mass_of(tag)) < _SAME_MASS for entry in declared)

    for tag in list(on_residue):
        is_twice = on_residue.count(tag) > 1 and (is_declared(tag, N_TERM) or fitting(mass_of(tag), N_TERM))
        # Some declare for the terminus what only this residue can undergo there, such as a loss of ammonia.
        is_its_own = fitting(mass_of(tag), residue) and not fitting(mass_of(tag), N_TERM)
        may_stay = is_its_own or is_declared(tag, residue) or not is_declared(tag, N_TERM)
        if tag not in on_terminus and (is_twice or not may_stay):
            on_residue.remove(tag)
            on_terminus.append(tag)
    for tag in list(on_terminus):
        is_twice = on_terminus.count(tag) > 1
        # Files omit fixed modifications, so one that a terminus can carry stays there, declared or not.
        may_stay = is_declared(tag, N_TERM) or fitting(mass_of(tag), N_TERM)
        if tag not in on_residue and is_declared(tag, residue) and (is_twice or not may_stay):
            on_terminus.remove(tag)
            on_residue.append(tag)
    return "".join(on_terminus) + "-" * bool(on_terminus) + residue + "".join(on_residue)


def settle_terminal_sites(results: SearchResults) -> SearchResults:
    """Move modifications between the N-terminus and the first residue, as the search's declarations demand."""
    peptides = results.psms["peptide"]
    rows = peptides.str.contains(r"^[A-Z]?\[").arg_true()
    starts = peptides.gather(rows).str.extract(_MODIFIED_START, 0)
    moved = {
        start: new for start in starts.unique() if (new := _placed(start, results.parameters.modifications)) != start
    }
    if not moved:
        return results
    rests = peptides.gather(rows).str.replace(_MODIFIED_START, "")
    return results.with_columns(peptides.clone().scatter(rows, canonical(starts.replace(moved) + rests)))
