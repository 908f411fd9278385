"""Write search results in another format, without rescoring."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..adapters.registry import format_for_output
from ..adapters.writing.export import Export, require
from ..adapters.writing.staging import staged
from ..schemas.results import SearchResults
from .rescore.inputs import Input, input_warnings, pooled, with_distinct_runs

log = logging.getLogger(__name__)


def convert(searches: Sequence[SearchResults], path: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """Write every candidate in the format that the suffix names. Returns what was read, and the warnings."""
    writer = format_for_output(path).module("writer")
    warnings = require(searches, writer)
    inputs = with_distinct_runs([Input.of(results) for results in searches])
    log.info("Writing %s", path.name)
    with staged(path.parent) as stage:
        writer.write(pooled(inputs), Export([entry.search for entry in inputs]), stage / path.name)
    return [entry.description for entry in inputs], warnings + input_warnings(inputs)
