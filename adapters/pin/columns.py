"""What the columns of a PIN file mean. Names are matched without regard to case, blanks and underscores."""

import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...schemas.engines import COMET, MASCOT, MSFRAGGER, MSGF, SAGE, SEQUEST, TIDE, UNKNOWN_ENGINE, XTANDEM, Engine
from ...schemas.errors import InputError
from ...schemas.results import FEATURE

# The columns that Percolator allows between the label and the features.
_OPTIONAL_ROLES = {
    "scannr": "scan",
    "expmass": "observed_mass",
    "calcmass": "calculated_mass",
    **dict.fromkeys(("rt", "retentiontime"), "retention_time"),
    **dict.fromkeys(("filename", "spectrafile"), "file"),
}
ROLES = {
    **dict.fromkeys(("specid", "psmid", "id"), "id"),
    "label": "label",
    **_OPTIONAL_ROLES,
    "rettime": "retention_time",
    "peptide": "peptide",
    **dict.fromkeys(("proteins", "protein", "proteinids", "proteinid1"), "proteins"),
}
_LAYOUT = "A PIN file needs SpecId, Label, ScanNr, features, Peptide and Proteins, separated by tabs."

# psmsift ends a SpecId with this mark and the spectrum id, where scan and mass would not name the spectrum.
SPECTRUM_MARK = "@@"


class MainScore(NamedTuple):
    """The column that is an engine's score, and its sign: 1 if higher is better."""

    column: str
    sign: int
    engine: Engine


# The first that a file has is the engine's score.
_MAIN_SCORES = (
    MainScore("enginescore", 1, UNKNOWN_ENGINE),
    MainScore("neglog10combinepvalue", 1, TIDE),
    MainScore("neglog10resevpvalue", 1, TIDE),
    MainScore("neglog10pvalue", 1, TIDE),
    MainScore("lnexpect", -1, COMET),
    MainScore("comet:lnexpect", -1, COMET),  # as OpenMS calls it
    MainScore("log10evalue", -1, MSFRAGGER),
    MainScore("lnspecevalue", 1, MSGF),
    MainScore("lnevalue", 1, MSGF),
    MainScore("ln(hyperscore)", 1, SAGE),
    MainScore("hyperscore", 1, XTANDEM),
    MainScore("mscore", 1, MASCOT),
    MainScore("xcorr", 1, SEQUEST),
    MainScore("score", 1, UNKNOWN_ENGINE),
)


def roles_by_name(header: list[str], path: Path) -> list[str]:
    """Give each column its role, wherever it stands, or else its name as a feature."""
    names: list[str] = []
    for position, name in enumerate(header):
        role = ROLES.get(_plain(name)) or ("id" if position == 0 and "id" in name.lower() else None)
        names.append(role if role and role not in names else _feature(name or f"column{position + 1}", names))
    if "id" not in names and names and names[0].startswith(FEATURE) and names[1:2] == ["label"]:
        names[0] = "id"
    if missing := [role.capitalize() for role in ("label", "peptide", "proteins") if role not in names]:
        raise InputError(f"the header has no column {' and no '.join(missing)}", _LAYOUT, path, 1)
    return names


def roles_by_position(header: list[str], first_row: list[str], path: Path) -> list[str]:
    """Give each column its role as Percolator does: id, label, optional columns, features, peptide and proteins.

    Its callers rely on this. They may, for one, name a feature "rt".
    """
    names = ["id", "label"]
    while len(names) < len(header) and _OPTIONAL_ROLES.get(header[len(names)].lower(), "id") not in names:
        names.append(_OPTIONAL_ROLES[header[len(names)].lower()])
    features = header[len(names) : _peptide_column(header, len(names), first_row)]
    if not features:
        raise InputError("the header names no feature", _LAYOUT, path, 1)
    for name in features:
        names.append(_feature(name, names))
    return [*names, "peptide", "proteins"]


def _plain(name: str) -> str:
    return re.sub(r"[ _-]", "", name.lower())


def _feature(name: str, taken: list[str]) -> str:
    """Name a feature's column, with primes if the name is taken."""
    column = FEATURE + name
    while column in taken:
        column += "'"
    return column


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _peptide_column(header: list[str], start: int, first_row: list[str]) -> int:
    """Find the peptide: by its name, or else after the first row's numbers."""
    named = (at for at in range(start, len(header)) if header[at].lower() == "peptide")
    textual = (at for at in range(start, min(len(first_row), len(header))) if not _is_number(first_row[at]))
    return next(chain(named, textual), max(len(header) - 2, start))


def main_score(features: Sequence[str]) -> MainScore | None:
    """Find the engine's score among a file's features; None if no name is known."""
    spelled = {_plain(name): name for name in features}
    return next(
        (known._replace(column=spelled[known.column]) for known in _MAIN_SCORES if known.column in spelled), None
    )


def times_in_minutes(features: Sequence[str]) -> bool:
    """Tell whether the file's times are minutes, as MSFragger's and Sage's are. The format itself names no unit."""
    return bool({"log10_evalue", "ln(hyperscore)"} & {name.lower() for name in features})


def charge(features: dict[str, pl.Expr]) -> pl.Expr:
    """Read the charge from indicator columns or a numeric one; null where they do not say."""
    sources = []
    for name, values in features.items():
        if indicator := re.fullmatch(r"(?i)(?:charge[ _-]?|z=)(\d{1,2})", name):
            sources.append(pl.when(values == 1).then(int(indicator[1])))
        elif name.lower() in ("charge", "z=other"):
            sources.append(pl.when((values >= 1) & (values == values.round())).then(values))
    return pl.coalesce(*sources, None).cast(pl.Int64, strict=False)
