"""The names of the features that psmsift derives during training, as opposed to those that an input brings."""

from collections.abc import Sequence

from ...schemas.errors import UsageError
from .calibrated import CALIBRATED
from .context import CONTEXT, ENGINE_SCORE, MODIFICATION_COUNT
from .intra_set import KALL_FEATURES
from .run_share import RUN_SHARE

DERIVED = (ENGINE_SCORE, RUN_SHARE, *CONTEXT, *CALIBRATED, *KALL_FEATURES)


def spelled_as_known(names: Sequence[str], own_features: Sequence[str]) -> list[str]:
    """Match a user's feature names, in any case, to the derived ones and the input's own. Refuse an unknown name."""
    known = {name.lower(): name for name in (*DERIVED, *own_features)}
    if unknown := [name for name in names if name.lower() not in known and not name.startswith(MODIFICATION_COUNT)]:
        raise UsageError(
            f"There is no feature {unknown[0]!r} to leave out", f"Choose among: {', '.join(known.values())}."
        )
    return [known.get(name.lower(), name) for name in names]
