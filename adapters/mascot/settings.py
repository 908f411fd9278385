"""Search parameters from the parameters, masses, enzyme and header sections."""

import re
from typing import NamedTuple

from ...schemas.engines import MASCOT
from ...schemas.enzymes import Enzyme, enzyme_with_rule, find_enzyme
from ...schemas.masses import HYDROGEN, HYDROXYL, residue_mass
from ...schemas.parameters import Modification, SearchParameters
from ...schemas.unimod import C_TERM, N_TERM, by_mass
from ..parsing.fields import count_in, number_in
from ..parsing.settings import with_settings
from .container import Container

# The RULES codes of the series that psmsift can match. Immonium, internal and side-chain ions are not among them.
SERIES_OF_RULE = {
    5: "a", 6: "a-NH3", 7: "a-H2O", 8: "b", 9: "b-NH3", 10: "b-H2O", 11: "c", 12: "x",
    13: "y", 14: "y-NH3", 15: "y-H2O", 16: "z", 21: "z+1", 25: "z+2",
}  # fmt: skip
MODIFICATION_CODES = "123456789ABCDEFGHIJKLMNOPQRSTUVW"


class Variable(NamedTuple):
    """A variable modification, as in ``delta1=15.994915,Oxidation (M)``."""

    mass: float
    title: str  # Oxidation
    place: str  # M, NQ, N-term, N-term Q, Protein N-term
    loss: float

    @property
    def sites(self) -> str:
        terminus = re.search(r"([NC])-term\s*([A-Z]*)", self.place)
        return (terminus[2] or terminus[1].lower()) if terminus else "".join(re.findall("[A-Z]", self.place))

    def modifications(self) -> list[Modification]:
        """List it once for each of its sites."""
        terminus = re.search(r"([NC])-term\s*[A-Z]", self.place)
        end = terminus[1].lower() if terminus else ""
        protein_end = "variable" if "protein" in self.place.lower() else ""
        return [Modification(site, self.mass, False, self.loss, end, protein_end, self.title) for site in self.sites]


def parse_variable(mass: str, name: str, loss: float = 0.0) -> Variable | None:
    """Read a variable modification from its mass and a name such as ``Oxidation (M)``; None if it has no mass."""
    # Names can hold brackets of their own; the site is in the last pair.
    parts = re.fullmatch(r"\s*(.*?)\s*(?:\(([^()]*)\))?\s*", name)
    shift = number_in(mass)
    return Variable(shift, parts[1], parts[2] or "", loss) if parts and shift is not None else None


def variable_modifications(masses: dict[str, str]) -> dict[str, Variable]:
    """List the variable modifications by the character that stands for each in a hit's modification string."""
    found = {}
    for number, code in enumerate(MODIFICATION_CODES, 1):
        mass, _, name = masses.get(f"delta{number}", "").partition(",")
        losses = [
            number_in(masses.get(f"neutralloss{number}{suffix}", "").partition(",")[0]) for suffix in ("", "_master")
        ]
        if variable := parse_variable(mass, name, next(filter(None, losses), 0.0)):
            found[code] = variable
    return found


def _fixed_modifications(masses: dict[str, str], average: bool) -> list[Modification]:
    """Find the fixed modifications in the mass table, which includes them all; the MODS line does not."""
    unmodified = {letter: residue_mass(letter, average) for letter in "ACDEFGHIJKLMNOPQRSTUVWY"}
    listed = (text.partition(",") for key, text in masses.items() if re.fullmatch(r"fixedmod\d+", key))
    named = [parse_variable(mass, name) for mass, _, name in listed]
    fixed = []
    for site, plain in (unmodified | {N_TERM: HYDROGEN, C_TERM: HYDROXYL}).items():
        mass = number_in(masses.get(f"{site}_term" if site.islower() else site.lower()))
        if mass and abs(mass - plain) > 0.1:
            common = by_mass(mass - plain, site, 0.02 if average else 0.002)
            title = next((entry.title for entry in named if entry and site in entry.sites), "")
            shift = common.mass if common else round(mass - plain, 6)
            fixed.append(Modification(site, shift, True, name="" if common else title))
    return fixed


def _enzyme(container: Container, name: str) -> tuple[Enzyme | None, int]:
    lines = container.section("enzyme")["key"].to_list()
    cuts, unless = (
        [line.partition(":")[2] for line in lines if line.startswith(word)] for word in ("Cleavage", "Restrict")
    )
    termini = 1 if "SemiSpecific:1" in lines or name.lower().startswith("semi") else 2
    senses = {line[0] for line in lines if line.startswith(("Cterm", "Nterm"))}
    if cuts and len(senses) == 1:
        return enzyme_with_rule(name, "".join(cuts), "".join(unless), senses == {"C"}), termini
    return find_enzyme(name), termini


def ion_rules(form: dict[str, str]) -> list[int]:
    """Read the numbers of the search's fragmentation rules."""
    return [int(rule) for rule in re.findall(r"\d{1,2}", form.get("rules") or "1,2,8,13")]


def search_parameters(container: Container) -> SearchParameters:
    """Collect the settings of the search."""
    form, masses, header = map(container.settings, ("parameters", "masses", "header"))
    average = form.get("mass", "").lower() == "average"
    enzyme, termini = _enzyme(container, form.get("cle", ""))
    variable = [each for entry in variable_modifications(masses).values() for each in entry.modifications()]
    parameters = SearchParameters(
        engine=MASCOT,
        engine_version=header.get("version", ""),
        database=header.get("fastafile") or form.get("db", ""),
        enzyme=enzyme,
        specific_termini=termini,
        missed_cleavages=count_in(form.get("pfa")),
        modifications=(*_fixed_modifications(masses, average), *variable),
        average_precursor=average,
        average_fragments=average,
        ion_series=tuple(dict.fromkeys(SERIES_OF_RULE[rule] for rule in ion_rules(form) if rule in SERIES_OF_RULE)),
    )
    return with_settings(parameters, form)
