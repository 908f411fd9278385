"""psmsift's own tables as TSV and Parquet, and the user's own data frames."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...schemas.options import PathName, ReadOptions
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
    spectra: PathName | Sequence[PathName] = (),
    fragment_tolerance: str | None = None,
) -> SearchResults:
    """Make search results from a Polars or pandas table with a row per candidate.

    Args:
        table: Needs ``spectrum_id`` or ``scan``; ``peptide``; ``engine_score``, where higher is better; and
            ``proteins`` or ``is_decoy``. It may have ``run``, ``charge``, ``retention_time`` in seconds, and the
            neutral ``observed_mass`` and ``calculated_mass``.
        features: The columns to learn from; by default all other numeric ones.
        decoy_pattern: As for `read`, and so are ``decoy_ratio``, ``enzyme`` and ``fragment_tolerance``.
        spectra: The peak lists. A row finds its spectrum by ``scan`` or ``native_id``, and its file by ``run``.

    Example:
        >>> import polars as pl
        >>> hits = {"scan": [1, 2], "peptide": ["PEPTIDEK", "EDITPEPK"], "proteins": ["P1", "DECOY_P1"]}
        >>> table = pl.DataFrame(hits | {"engine_score": [3.1, 0.4]})
        >>> psmsift.from_table(table).psms["is_decoy"].to_list()
        [False, True]
    """
    options = ReadOptions(
        decoy_pattern=decoy_pattern,
        decoy_ratio=decoy_ratio,
        enzyme=enzyme,
        spectra=spectra,
        fragment_tolerance=fragment_tolerance,
    )
    return loading.interpret_table(from_frame(table, features, Path("table")), options)
