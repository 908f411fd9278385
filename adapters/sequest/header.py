"""The H lines of an sqt file."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...schemas import unimod
from ...schemas.engines import COMET, PROLUCID, SEQUEST, TIDE, engine_named
from ...schemas.enzymes import Enzyme, enzyme_with_rule, find_enzyme
from ...schemas.masses import HYDROGEN, HYDROXYL, residue_mass
from ...schemas.parameters import Modification, SearchParameters
from ..parsing.fields import count_in, number_in
from ..parsing.settings import specific_termini, tolerance, with_settings

_DEFINITION = re.compile(r"([A-Za-z-]+)([^\w\s=]?)\s*=\s*([+-]?\d+\.?\d*)")
_TERMINI = {"n": "n", "nt": "n", "nterm": "n", "n-term": "n", "c": "c", "ct": "c", "cterm": "c", "c-term": "c"}


def _records(lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    for line in lines:
        # SEQUEST 3.0 runs two records together on one line.
        for record in re.split(r"(?<=\d)H\t", line.lstrip()[1:]):
            key, *value = record.split(maxsplit=1) or [""]
            yield key.lower(), "".join(value).strip()


def _sites(text: str) -> str:
    return text if len(text) == 1 and text.isupper() else _TERMINI.get(text.lower(), "".join(filter(str.isupper, text)))


def _static_shift(site: str, total: float, average: bool) -> float:
    """Find the shift of a fixed modification.

    StaticMod gives the whole residue's mass, without saying reliably whether it is average or monoisotopic.
    """
    if site.islower():
        shift = total - (HYDROGEN if site == unimod.N_TERM else HYDROXYL)
        return total if unimod.fitting(total, site, 0.01) else shift
    shifts = [total - residue_mass(site, kind) for kind in (average, not average)]
    tolerances = (0.005,) if total != round(total, 4) else (0.005, 0.04)  # old writers round, or mix both kinds
    named = (unimod.by_mass(shift, site, tolerance) for tolerance in tolerances for shift in shifts)
    return next((entry.mass for entry in named if entry), round(shifts[0], 6))


def _comet_enzyme(settings: dict[str, str], comet_lines: list[str]) -> Enzyme | None:
    number = settings.get("search_enzyme_number", "") + "."
    rule = next((fields for fields in map(str.split, comet_lines) if fields[:1] == [number] and len(fields) == 5), None)
    return enzyme_with_rule(rule[1], rule[3], rule[4], rule[2] == "1") if rule else None


def _with_comet_terminus(modification: Modification, settings: dict[str, str]) -> Modification:
    """Add the terminus that a variable modification is bound to, which only Comet's own settings state."""
    rules = set()
    for fields in (text.split() for name, text in settings.items() if name.startswith("variable_mod")):
        is_same = len(fields) > 5 and abs((number_in(fields[0]) or 0) - modification.mass) < 1e-3
        if is_same and modification.site in fields[1]:
            rules.add(fields[5] if fields[4] == "0" else "anywhere")  # a distance of 0 from that terminus
    if modification.fixed or modification.protein_end or len(rules) != 1 or not rules <= {*"0123"}:
        return modification
    rule = int(rules.pop())  # the protein's N and C terminus, then the peptide's
    terminus = "nc"[rule % 2] if modification.site.isupper() else ""
    return modification._replace(terminus=terminus, protein_end="variable" if rule < 2 else "")


def read_header(lines: Iterable[str]) -> tuple[SearchParameters, dict[str, float]]:
    """Read the search parameters, and the mass shift of each modification symbol."""
    records = list(_records(lines))
    value = dict(records).get
    comet_lines = [text for key, text in records if key == "cometparams"]
    settings = {
        name.strip(): setting.strip() for name, sign, setting in (line.partition("=") for line in comet_lines) if sign
    }
    average, average_fragments = (
        value(key, "").lower().startswith("av") for key in ("precursormasses", "fragmentmasses")
    )

    modifications = []
    symbols = {}
    for key, text in records:
        for sites, symbol, mass in _DEFINITION.findall(text) if key in ("staticmod", "diffmod", "dynamicmod") else ():
            if key == "staticmod":
                shifts = ((site, _static_shift(site, float(mass), average)) for site in _sites(sites))
                modifications += [Modification(site, shift, True) for site, shift in shifts if abs(shift) > 0.01]
            elif float(mass):
                modifications += [Modification(site, float(mass), False) for site in _sites(sites)]
                symbols |= {symbol: float(mass)} if symbol else {}
    for name, site in (("add_Nterm_peptide", unimod.N_TERM), ("add_Cterm_peptide", unimod.C_TERM)):
        if shift := number_in(settings.get(name)):
            modifications = [mod for mod in modifications if (mod.site, mod.fixed) != (site, True)]
            modifications.append(Modification(site, shift, True))

    for name, site in (("add_Nterm_protein", unimod.N_TERM), ("add_Cterm_protein", unimod.C_TERM)):
        if shift := number_in(settings.get(name)):
            modifications.append(Modification(site, shift, False, protein_end="fixed"))

    engine = engine_named(value("sqtgenerator") or value("generatedby") or "")
    comet_version = re.search(r"CometVersion (.*)", "\n".join(text for _, text in records))
    enzyme_name = value("enzymespec") or value("enzymename") or value("alg-enzyme") or ""
    parameters = SearchParameters(
        engine=engine if engine in (COMET, PROLUCID, TIDE) else SEQUEST,
        engine_version=comet_version[1] if comet_version else value("sqtgeneratorversion", ""),
        database=value("database", ""),
        enzyme=_comet_enzyme(settings, comet_lines) or find_enzyme(enzyme_name),
        specific_termini=specific_termini(settings.get("num_enzyme_termini")),
        missed_cleavages=count_in(settings.get("allowed_missed_cleavage")),
        modifications=tuple(dict.fromkeys(_with_comet_terminus(each, settings) for each in modifications)),
        precursor_tolerance=tolerance(value("alg-premasstol") or value("alg-premastol"), value("alg-premassunits")),
        average_precursor=average,
        average_fragments=average_fragments,
    )
    parameters = with_settings(parameters, settings)
    fragment_tolerance = parameters.fragment_tolerance or tolerance(value("alg-fragmasstol"), "Da")
    return replace(parameters, fragment_tolerance=fragment_tolerance), symbols
