"""Write search results in another format, without rescoring."""

import logging
from collections.abc import Sequence
from pathlib import Path

from ..adapters.export import Export, require
from ..adapters.registry import format_for_output
from ..schemas.results import SearchResults
from .inputs import pooled, with_distinct_runs
from .staging import staged

log = logging.getLogger(__name__)


def convert(searches: Sequence[SearchResults], path: Path) -> list[str]:
    """Write every candidate in the format that the suffix names. Returns the warnings."""
    writer = format_for_output(path).module("writer")
    warnings = require(searches, writer)
    searches = with_distinct_runs(searches)
    psms, lost = pooled(searches)
    log.info("Writing %s", path.name)
    with staged(path.parent) as stage:
        writer.write(Export(psms, searches), stage / path.name)
    warnings += [f"{results.path.name}: {warning}" for results in searches for warning in results.warnings]
    return warnings + ([f"Features left out, because not every input has them: {', '.join(lost)}."] if lost else [])
