"""Comet's parameter file, changed setting by setting so that its comments and its table of enzymes stay."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...schemas.errors import InputError
from ...schemas.parameters import Modification
from ..parsing.fields import number_in
from ..parsing.files import text_blocks

_SLOTS = [f"variable_mod{number:02}" for number in range(1, 10)]


@dataclass(frozen=True)
class Parameters:
    """The text of a parameter file."""

    text: str
    path: Path

    @classmethod
    def read(cls, path: Path) -> "Parameters":
        """Read a file, and refuse one that is not Comet's."""
        parameters = cls("".join(block + "\n" for _, block in text_blocks(path)), path)
        if not parameters.text.startswith("# comet_version") or parameters.get("database_name") is None:
            raise InputError("is no parameter file of Comet", "Start from the one that comet -p writes.", path, 1)
        return parameters

    def get(self, name: str) -> str | None:
        """Look up a setting; None if the file lacks it."""
        found = re.search(rf"(?m)^{name}[ \t]*=([^#\n]*)", self.text)
        return found[1].strip() if found else None

    def with_settings(self, **settings: object) -> "Parameters":
        """Return a copy with these values. One that the file lacks goes below its first line."""
        text = self.text
        for name, value in settings.items():
            line = f"{name} = {value}"
            text, count = re.subn(rf"(?m)^{name}[ \t]*=.*", line.replace("\\", "\\\\"), text)
            text = text if count else text.replace("\n", f"\n{line}\n", 1)
        return replace(self, text=text)

    def with_required(self, modifications: Sequence[Modification]) -> "Parameters":
        """Return a copy in which every peptide must carry one variable modification, on any of these sites."""
        masses = {slot: number_in((self.get(slot) or "0").split()[0]) or 0.0 for slot in _SLOTS}
        mass = modifications[0].mass
        if same := next((slot for slot, searched in masses.items() if abs(searched - mass) < 0.001), None):
            problem = f"{same} already searches for {mass:+g} Da in every stage"
            raise InputError(problem, "Set it to 0.0, or choose another `modifications`.", self.path)
        if all(masses.values()):
            raise InputError("has no variable modification to spare", "Set one of the nine to 0.0.", self.path)
        sites = "".join(each.site for each in modifications)
        free = next(slot for slot, searched in masses.items() if not searched)
        return self.with_settings(**{free: f"{mass:.6f} {sites} 0 2 -1 0 1 0.0"})
