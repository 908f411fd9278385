"""What the columns of a PIN file mean. Names are matched without regard to case, blanks and underscores."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ...schemas.engines import COMET, MASCOT, MSFRAGGER, MSGF, SAGE, SEQUEST, TIDE, UNKNOWN_ENGINE, XTANDEM, Engine

ROLES = {
    **dict.fromkeys(("specid", "psmid", "id"), "id"),
    "label": "label",
    "scannr": "scan",
    "expmass": "observed_mass",
    "calcmass": "calculated_mass",
    **dict.fromkeys(("rt", "retentiontime", "rettime"), "retention_time"),
    **dict.fromkeys(("filename", "spectrafile"), "file"),
    "peptide": "peptide",
    **dict.fromkeys(("proteins", "protein", "proteinids", "proteinid1"), "proteins"),
}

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


def main_score(features: Sequence[str]) -> MainScore | None:
    """Find the engine's score among a file's features; None if no name is known."""
    spelled = {re.sub(r"[ _-]", "", name.lower()): name for name in features}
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
