"""Search parameters from mzIdentML's SpectrumIdentificationProtocol."""

import re
from collections.abc import Iterator

from ...schemas.enzymes import Enzyme, enzyme_with_rule, find_enzyme
from ...schemas.errors import InputError
from ...schemas.masses import residue_mass
from ...schemas.parameters import Modification, SearchParameters, Tolerance
from ...schemas.unimod import C_TERM, N_TERM
from ..parsing.fields import count_in, number_in
from ..parsing.settings import searched_series, tolerance, with_settings
from ..parsing.xml_input import Element
from .terms import ION_TERMS

_TERMINI = {"MS:1001189": N_TERM, "MS:1002057": N_TERM, "MS:1001190": C_TERM, "MS:1002058": C_TERM}
_PROTEIN_TERMINI = ("MS:1002057", "MS:1002058")
_PLUS, _MINUS = "MS:1001412", "MS:1001413"
_UNITS = {"UO:0000169": "ppm", "UO:0000187": "%"}


def _accessions(element: Element, path: str) -> list[str]:
    return [term.get("accession") for term in element.iterfind(f"{path}/{{*}}cvParam")]


def _modifications(protocol: Element) -> Iterator[Modification]:
    for entry in protocol.iterfind(".//{*}SearchModification"):
        details = next(entry.iterfind("{*}ModParam"), entry)  # version 1.0 nests them
        mass = number_in(details.get("massDelta"))
        residues = re.findall("[A-Z]", details.get("residues", ""))
        rules = [accession for accession in _accessions(entry, "{*}SpecificityRules") if accession in _TERMINI]
        terminus = _TERMINI[rules[0]] if rules else ""
        fixed = entry.get("fixedMod") in ("true", "1")
        protein_end = ("fixed" if fixed else "variable") if set(rules) & set(_PROTEIN_TERMINI) else ""
        name = next((each for each in _accessions(details, ".") if each and each.startswith("UNIMOD:")), "")
        end = terminus if residues else ""
        for site in (residues or terminus) if mass else ():
            yield Modification(site, mass or 0.0, fixed and not protein_end, 0.0, end, protein_end, name)


def _enzyme(entry: Element) -> Enzyme | None:
    names = [term.get("value") or term.get("name", "") for term in entry.iterfind("{*}EnzymeName/*")]
    name = next(iter(names), entry.get("name", ""))
    rule = (entry.findtext("{*}SiteRegexp") or "").strip()
    if after := re.fullmatch(r"\(\?<=\[?([A-Z]+)\]?\)(?:\(\?!\[?([A-Z]+)\]?\))?", rule):
        return enzyme_with_rule(name, after[1], after[2] or "", True)
    if before := re.fullmatch(r"(?:\(\?<!\[?([A-Z]+)\]?\))?\(\?=\[?([A-Z]+)\]?\)", rule):
        return enzyme_with_rule(name, before[2], before[1] or "", False)
    return find_enzyme(name)


def _tolerance(protocol: Element, name: str, side: str = "") -> Tolerance | None:
    term = protocol.find(f"{{*}}{name}/{{*}}cvParam" + (side and f"[@accession='{side}']"))
    if term is None:
        return None
    return tolerance(
        (term.get("value") or "").partition(" ")[0], _UNITS.get(term.get("unitAccession"), term.get("unitName"))
    )


def _precursor_window(protocol: Element) -> tuple[float, float] | None:
    """Read the reach below and above, if both are stated and they differ."""
    if any(protocol.find(f"{{*}}ParentTolerance/*[@accession='{side}']") is None for side in (_MINUS, _PLUS)):
        return None
    below, above = ((_tolerance(protocol, "ParentTolerance", side) or (0.0,))[0] for side in (_MINUS, _PLUS))
    return None if below == above else (below, above)


def read_protocol(protocol: Element) -> SearchParameters:
    """Collect the settings of a search from its protocol element."""
    if "MS:1001081" in _accessions(protocol, "{*}SearchType"):
        raise InputError("is a peptide mass fingerprint search, which has no PSMs", "Give an MS/MS search.")
    enzymes = protocol.findall(".//{*}Enzyme")
    terms = protocol.iterfind("{*}AdditionalSearchParams/{*}cvParam")
    # MetaMorpheus gives "fragment mass type mono" the accession of the average type.
    additional = [term.get("accession") for term in terms if "mono" not in term.get("name", "")]
    semi = enzymes[0].get("semiSpecific") if enzymes else None
    parameters = SearchParameters(
        enzyme=_enzyme(enzymes[0]) if len(enzymes) == 1 else None,
        specific_termini=None if semi is None else 1 if semi in ("true", "1") else 2,
        missed_cleavages=count_in(enzymes[0].get("missedCleavages")) if enzymes else None,
        modifications=tuple(dict.fromkeys(_modifications(protocol))),
        precursor_tolerance=_tolerance(protocol, "ParentTolerance", _PLUS) or _tolerance(protocol, "ParentTolerance"),
        precursor_window=_precursor_window(protocol),
        fragment_tolerance=_tolerance(protocol, "FragmentTolerance"),
        average_precursor="MS:1001212" in additional,
        average_fragments="MS:1001255" in additional,
        ion_series=searched_series(ion for ion, (accession, _) in ION_TERMS.items() if accession in additional),
    )
    pairs = protocol.iterfind("{*}AdditionalSearchParams/{*}userParam")
    return with_settings(parameters, {pair.get("name", ""): pair.get("value", "") for pair in pairs})


def mass_tables(protocol: Element) -> dict[str, list[Modification]]:
    """Read each table of residue masses, such as that of a 15N label, as shifts from the usual masses."""
    tables = {}
    for table in protocol.iterfind("{*}MassTable"):
        masses = {
            entry.get("code") or entry.attrib["Code"]: number_in(entry.get("mass") or entry.get("Mass"))
            for entry in table.iterfind("{*}Residue")
        }
        tables[table.get("id", "")] = [
            Modification(site, round(mass - residue_mass(site), 6), True)
            for site, mass in masses.items()
            if mass and len(site) == 1 and all(abs(mass - residue_mass(site, kind)) > 0.01 for kind in (False, True))
        ]
    return tables
