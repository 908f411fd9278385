"""Write FASTA."""

from collections.abc import Iterable
from pathlib import Path

_RESIDUES_PER_LINE = 60


def write_fasta(entries: Iterable[tuple[str, str]], path: Path) -> None:
    """Write each (header, sequence) as one entry."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for header, sequence in entries:
            file.write(f">{header}\n")
            for start in range(0, len(sequence), _RESIDUES_PER_LINE):
                file.write(f"{sequence[start : start + _RESIDUES_PER_LINE]}\n")
