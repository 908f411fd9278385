"""``config.properties``, and finding a results file by its log ID."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ....schemas.errors import InputError
from ...parsing.files import opening_text, text_blocks

# Each switch with the columns that it controls.
_SWITCHES = {
    "massMr": "mrCalc",
    "charge": "charge.*",
    "deltaScore": "deltaScore",
    "deltaM": "dM|dMppm",
    "absDeltaM": "absDM.*",
    "isoDeltaM": "isoDM.*",
    "missedCleavages": "mc",
    "relVariableModsCount": "varMods",
    "totIntensity": "totInt",
    "intMatchedTot": "intMatchedTot",
    "relIntMatchedTot": "relIntMatchedTot",
    "fragMassError": "fragDeltaM.*",
    "fracIonsMatched": "longestIonseries|fracIons_.*",
    "matchedIntensity": "relIntMatched_.*",
}


@dataclass(frozen=True)
class Configuration:
    """The settings of ``config.properties`` that have a meaning here."""

    results_folder: Path | None = None
    switched_off: tuple[str, ...] = ()

    def allows(self, column: str) -> bool:
        """Tell whether this feature column is switched on."""
        return not any(re.fullmatch(_SWITCHES[switch], column) for switch in self.switched_off)


def read_configuration(path: Path) -> Configuration:
    """Read a file of Java properties. Keys that mean nothing here, such as ``executable``, are ignored."""
    if not path.is_file() or not path.stat().st_size:
        return Configuration()
    folder = None
    off = []
    for first, block in text_blocks(path):
        for number, line in enumerate(block.split("\n"), first):
            if not (entry := re.fullmatch(r"\s*([^#!\s=:]+)\s*[=:]?\s*(.*?)\s*", line)):
                continue
            key = entry[1]
            value = re.sub(r"\\u([0-9a-fA-F]{4})|\\(.)", lambda x: x[2] or chr(int(x[1], 16)), entry[2])
            if key == "datfiles_path":
                folder = Path(value) if value else None
            elif key in _SWITCHES and value.lower() not in ("true", "false"):
                raise InputError(f"{key} is {value!r}", "Write true or false.", path, number)
            elif key in _SWITCHES and value.lower() == "false":
                off.append(key)
    return Configuration(folder, tuple(off))


def _files_under(folder: Path) -> Iterator[Path]:
    """Yield the files under a folder in order, also those behind links. No folder is entered twice."""
    entered = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        entered.add(Path(parent).resolve())
        folders[:] = [name for name in sorted(folders) if Path(parent, name).resolve() not in entered]
        yield from (Path(parent, name) for name in sorted(names))


def locate(argument: str, configuration: Configuration) -> Path:
    """Find the dat file that a path, a log ID, or an idXML file with a log ID stands for."""
    argument = argument.strip()
    if Path(argument).is_file():
        text = opening_text(Path(argument))
        number = re.search(r'name="SearchNumber"\s+value="0*(\d+)"', text) if "<IdXML" in text else None
        if number is None:
            return Path(argument)
        argument = number[1]
    folder = configuration.results_folder
    if folder is None:
        remedy = "Give the path of a dat file, or set datfiles_path in config.properties to look up log IDs."
        raise InputError("is no file, and log IDs cannot be looked up", remedy, argument)
    matches = (path for path in _files_under(folder) if re.sub("F0*", "", path.name) == f"{argument}.dat")
    if found := next(matches, None):
        return found
    remedy = "Give the path of a dat file, or its log ID without the F and leading zeros."
    raise InputError(f"is neither a file nor a log ID under {folder}", remedy, argument)
