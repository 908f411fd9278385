"""Make a database with decoy proteins, and with entrapment proteins if they are asked for."""

from pathlib import Path

from ..adapters.fasta.reader import read_fasta
from ..adapters.fasta.writer import write_fasta
from ..adapters.steps.labels import holds_decoys
from ..adapters.writing.staging import check_writable, staged
from ..core.chemistry.shuffling import decoy_sequences, entrapment_sequences
from ..schemas.enzymes import enzyme_named
from ..schemas.errors import InputError, UsageError
from ..schemas.options import ENTRAPMENT_PREFIX, PathName


def write_decoys(
    fasta: PathName,
    output: PathName,
    *,
    method: str = "shuffle",
    by: str = "peptide",
    enzyme: str = "trypsin",
    prefix: str = "DECOY_",
    seed: int = 1,
    decoys_only: bool = False,
    entrapment: bool = False,
    no_decoys: bool = False,
    overwrite: bool = False,
) -> dict[str, int]:
    """Write a database of the targets, any entrapment twins, and the decoys of both. Returns how many of each.

    Args:
        fasta: The database of targets.
        output: The new database.
        method: shuffle or reverse.
        by: peptide, where each keeps its first and last residue; or protein.
        enzyme: Where peptides end.
        prefix: For the decoys' accessions.
        seed: Decides the shuffles.
        decoys_only: Leave out the targets, for a separate search.
        entrapment: Add a shuffled twin of each protein, to measure the error rate with.
        no_decoys: With ``entrapment``, for an engine that makes its own decoys.
        overwrite: Replace the file if it exists.

    Example:
        >>> psmsift.write_decoys("sample_data/proteome.fasta", "with_decoys.fasta")
        {'targets': 1500, 'decoys': 1500}
    """
    fasta, output = Path(fasta), Path(output)
    if method not in ("shuffle", "reverse") or by not in ("peptide", "protein"):
        raise UsageError(f"Cannot {method} by {by}", "`method` is shuffle or reverse, and `by` peptide or protein.")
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
