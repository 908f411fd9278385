"""Make a database with decoy proteins, and with entrapment proteins if they are asked for."""

from pathlib import Path

from ..adapters.fasta.reader import read_fasta
from ..adapters.fasta.writer import write_fasta
from ..adapters.steps.labels import holds_decoys
from ..adapters.writing.staging import check_writable, staged
from ..core.chemistry.shuffling import decoy_sequences, entrapment_sequences
from ..schemas.enzymes import enzyme_named
from ..schemas.errors import InputError, UsageError
from ..schemas.options import ENTRAPMENT_PREFIX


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
    entrapment: bool = False,
    no_decoys: bool = False,
) -> dict[str, int]:
    """Write the targets, then their entrapment twins, then the decoys of both. Returns how many of each there are."""
    protease = enzyme_named(enzyme)
    if by == "peptide" and not protease.is_specific:
        raise UsageError("`by` peptide needs an enzyme", "Name one, or choose `by` protein.")
    if entrapment and not protease.is_specific:
        raise UsageError("`entrapment` needs an enzyme", "Name the one that the search will use.")
    if no_decoys and (decoys_only or not entrapment):
        raise UsageError("`no_decoys` leaves nothing new to write", "Use it with `entrapment`, without `decoys_only`.")
    if prefix.split() != [prefix]:
        raise UsageError(f"`prefix` is {prefix!r}", "Give a mark without blanks, such as DECOY_.")
    check_writable([output], overwrite, [fasta])
    proteins = read_fasta(fasta)
    names = proteins["accession"]
    if names.str.starts_with(prefix).any() or holds_decoys(names):
        raise InputError("already holds decoys", "Give the database of targets alone.", fasta)
    if entrapment and names.str.starts_with(ENTRAPMENT_PREFIX).any():
        raise InputError("already holds entrapment proteins", "Leave out `entrapment`.", fasta)

    targets: dict[str, str] = dict(proteins.select("header", "sequence").iter_rows())
    twins = {}
    if entrapment:
        sequences = entrapment_sequences(list(targets.values()), protease, seed)
        twins = dict(zip(ENTRAPMENT_PREFIX + proteins["header"], sequences, strict=True))
    decoys = {}
    if not no_decoys:
        searched = targets | twins
        sequences = decoy_sequences(searched.values(), method == "shuffle", protease if by == "peptide" else None, seed)
        decoys = dict(zip((prefix + header for header in searched), sequences, strict=True))

    parts = {} if decoys_only else {"targets": targets, "entrapment proteins": twins}
    parts["decoys"] = decoys
    with staged(output.parent) as stage:
        write_fasta((entry for part in parts.values() for entry in part.items()), stage / output.name)
    return {kind: len(part) for kind, part in parts.items() if part}
