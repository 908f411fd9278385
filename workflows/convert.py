"""Write search results in another format, without rescoring."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..adapters.registry import format_for_output
from ..adapters.writing.needs import require
from ..adapters.writing.staging import staged
from ..schemas.results import SearchResults
from .rescore import parts
from .rescore.confidence import checked_database
from .rescore.inputs import Input, given_fasta, input_warnings, with_distinct_runs

log = logging.getLogger(__name__)


def convert(
    searches: Sequence[SearchResults], path: Path, fasta: Path | None = None
) -> tuple[list[dict[str, Any]], list[str]]:
    """Write every candidate in the format that the suffix names. Returns what was read, and the warnings."""
    writer = format_for_output(path).module("writer")
    database = given_fasta(fasta)
    warnings = require(searches, writer, database)
    inputs = with_distinct_runs([Input.of(results) for results in searches])
    warnings += checked_database(database, inputs)[1]
    log.info("Writing %s", path.name)
    with staged(path.parent) as stage:
        writer.write(parts.candidates(inputs), parts.export_of(inputs, database), stage / path.name)
    return [entry.description for entry in inputs], warnings + input_warnings(inputs)
