"""psmsift's own tables as TSV and Parquet, and the user's own data frames."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...schemas.results import SearchResults
from .. import loading
from ..parsing.frames import from_frame

read = partial(loading.read, format="table")


def from_table(
    table: Any,
    *,
    features: Sequence[str] | None = None,
    decoy_pattern: str | None = None,
    decoy_ratio: float | None = None,
    enzyme: str | None = None,
) -> SearchResults:
    """Search results from a Polars or pandas table with a row per candidate.

    Args:
        table: Needs ``spectrum_id`` or ``scan``; ``peptide``; ``engine_score``, where higher is better; and
            ``proteins`` or ``is_decoy``. It may have ``run``, ``charge``, ``retention_time`` in seconds, and the
            neutral ``observed_mass`` and ``calculated_mass``.
        features: The columns to learn from; by default all other numeric ones.
        decoy_pattern: As for `read`, and so are ``decoy_ratio`` and ``enzyme``.
    """
    return loading.interpret(from_frame(table, features, Path("table")), decoy_pattern, decoy_ratio, enzyme)
