"""Write FASTA."""

from collections.abc import Iterable
from pathlib import Path


def write_fasta(entries: Iterable[tuple[str, str]], path: Path) -> None:
    """Write each (header, sequence) as one entry."""
    from pyteomics import fasta

    with path.open("w", encoding="utf-8", newline="\n") as file:
        fasta.write(entries, file)
