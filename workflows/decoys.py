"""Make a decoy database."""

from itertools import chain
from pathlib import Path

from ..adapters.decoys import known_pattern
from ..adapters.fasta.reader import read_fasta
from ..core.proteins.database import decoy_sequences
from ..schemas.enzymes import enzyme_named
from ..schemas.errors import InputError, UsageError
from .staging import check_writable, staged

_LINE = 60


def write_decoys(
    fasta: Path,
    output: Path,
    *,
    method: str,
    by: str,
    enzyme: str,
    prefix: str,
    seed: int,
    decoys_only: bool,
    overwrite: bool,
) -> int:
    """Write the targets and then their decoys, and return the number of decoys."""
    cutter = enzyme_named(enzyme)
    if by == "peptide" and not cutter.is_specific:
        raise UsageError("--by peptide needs an enzyme", "Name one, or choose --by protein.")
    if prefix.split() != [prefix]:
        raise UsageError(f"--prefix is {prefix!r}", "Give a mark without blanks, such as DECOY_.")
    check_writable([output], overwrite, [fasta])
    proteins = read_fasta(fasta)
    names, pattern = proteins["accession"], known_pattern(proteins["accession"])
    if names.str.starts_with(prefix).any() or (pattern and names.str.contains(pattern).sum() > 0.1 * len(names)):
        raise InputError("already holds decoys", "Give the database of targets alone.", fasta)
    targets = () if decoys_only else proteins.select("header", "sequence").iter_rows()
    sequences = decoy_sequences(proteins["sequence"], method == "shuffle", cutter if by == "peptide" else None, seed)
    with staged(output.parent) as stage, (stage / output.name).open("w", encoding="utf-8", newline="\n") as file:
        for header, sequence in chain(targets, zip(prefix + proteins["header"], sequences, strict=True)):
            file.write(f">{header}\n")
            file.writelines(f"{sequence[start : start + _LINE]}\n" for start in range(0, len(sequence), _LINE))
    return len(proteins)
