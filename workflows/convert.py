"""Write search results in another format, without rescoring."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..adapters.registry import format_for_output
from ..adapters.writing.needs import require
from ..adapters.writing.staging import check_writable, staged
from ..schemas.errors import UsageError
from ..schemas.options import PathName
from ..schemas.results import SearchResults
from .rescore import parts
from .rescore.confidence import checked_database
from .rescore.inputs import Input, given_fasta, input_warnings, make_runs_distinct

log = logging.getLogger(__name__)


def convert(
    results: SearchResults | Sequence[SearchResults],
    output: PathName,
    *,
    fasta: PathName | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Write every candidate in another format, without rescoring, and return the warnings.

    Args:
        results: What `read` returned, or a list of such.
        output: A file that ends in .pin, .mzid, .pep.xml, .tsv or .parquet.
        fasta: The database, for XML to place the peptides and describe the proteins.
        overwrite: Replace the file if it exists.

    Example:
        >>> psmsift.convert(psmsift.read("sample_data/run.sqt"), "run.pin")
        []
    """
    searches: list[Any] = list(results) if isinstance(results, list | tuple) else [results]
    if not searches or not all(isinstance(each, SearchResults) for each in searches):
        raise UsageError("There are no search results to convert", "Pass what psmsift.read returns, or a list of such.")
    path = Path(output)
    check_writable([path], overwrite, [each.path for each in searches])
    writer = format_for_output(path).module("writer")
    database = given_fasta(fasta)
    warnings = require(searches, writer, database)
    inputs = make_runs_distinct([Input.of(each) for each in searches])
    warnings += checked_database(database, inputs)[1]
    log.info("Writing %s", path.name)
    with staged(path.parent) as stage:
        writer.write(parts.candidates(inputs), parts.export_of(inputs, database), stage / path.name)
    return warnings + input_warnings(inputs)
