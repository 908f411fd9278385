"""The names of the features that psmsift derives during training, as opposed to those that an input brings."""

import re
from collections.abc import Sequence

from ...schemas.errors import UsageError
from .calibrated import CALIBRATED, CHEMISTRY
from .context import CONTEXT, ENGINE_SCORE, MODIFICATION_COUNT
from .intra_set import KALL_FEATURES
from .run_share import RUN_SHARE

DERIVED = (ENGINE_SCORE, RUN_SHARE, CHEMISTRY, *CONTEXT, *CALIBRATED, *KALL_FEATURES)

# The columns of ion matching, under psmsift's names and MascotPercolator's. They are many, and say much the same.
_WEAK_FAMILIES = {
    "ion summaries": re.compile(
        r"totInt|intMatchedTot|relIntMatchedTot|binom|(abs)?[fF]rag(MassError|DeltaM).*|longestIonseries"
    ),
    "ion series": re.compile(r"(fracIonsMatched|seqCov|intMatched|fracIons|relIntMatched)_.*"),
}


def weak_family(name: str) -> str | None:
    """Name a feature's weak family, if it has one.

    Such a family has many columns that each say little, so they share one prior and earn their weights together.
    """
    return next((family for family, pattern in _WEAK_FAMILIES.items() if pattern.fullmatch(name)), None)


def spelled_as_known(names: Sequence[str], own_features: Sequence[str]) -> list[str]:
    """Match a user's feature names, in any case, to the derived ones and the input's own. Refuse an unknown name."""
    known = {name.lower(): name for name in (*DERIVED, *own_features)}
    if unknown := [name for name in names if name.lower() not in known and not name.startswith(MODIFICATION_COUNT)]:
        raise UsageError(
            f"There is no feature {unknown[0]!r} to leave out", f"Choose among: {', '.join(known.values())}."
        )
    return [known.get(name.lower(), name) for name in names]
