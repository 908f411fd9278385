"""A stand-in for a search engine that draws scores instead of matching peaks, for tests that need many data sets.

It keeps what makes error rates hard: a peptide's spectra share their wrong candidates and most of their noise, and a
few features are quirks of the peptide that a careless model could learn by heart.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from zlib import crc32

import numpy as np
from experiment import PROTON, Peptide, Precursor, altered, digest

_COLUMNS = "SpecId Label ScanNr ExpMass CalcMass rt score second third quirk1 quirk2 quirk3 Peptide Proteins"


class Database:
    """The tryptic peptides of a proteome and of its reversed decoys, in order of mass.

    For a separate search, ``only`` keeps one part: 0 for the targets, or the number of a decoy copy.
    """

    def __init__(self, proteome: dict[str, str], decoys: int = 1, only: int | None = None) -> None:
        self.only = only
        self.proteins: dict[str, list[str]] = defaultdict(list)
        for name, protein in proteome.items():
            for peptide in digest(name, protein):
                self.proteins[peptide.sequence].append(name)
        parts = dict.fromkeys(self.proteins, 0)
        for sequence, names in list(self.proteins.items()):
            for copy in range(decoys):
                turned = sequence[-2::-1]
                decoy = turned[copy:] + turned[:copy] + sequence[-1]
                self.proteins.setdefault(decoy, [f"decoy_{name}" for name in names])
                parts.setdefault(decoy, copy + 1)
        self.proteins = {
            sequence: names for sequence, names in self.proteins.items() if only in (None, parts[sequence])
        }
        self.peptides = sorted(
            map(Peptide, self.proteins), key=lambda peptide: (round(peptide.mass, 4), crc32(peptide.sequence.encode()))
        )
        self.masses = np.array([peptide.mass for peptide in self.peptides])


def write_pin(
    path: Path, rng: np.random.Generator, database: Database, precursors: Sequence[Precursor], kind: str = "tryptic"
) -> Path:
    """The best two of a spectrum's true peptide, if the database has it, and three wrong ones of about its mass.

    A later stage of a cascade searches another ``kind`` of peptide, whose wrong hits are luckier since they are more.
    """
    lines = [_COLUMNS.replace(" ", "\t")]
    for precursor in precursors:
        own = precursor.peptide.own_noise()
        if database.only:  # each search has its own luck
            own = own.spawn(database.only)[-1]
        if kind != "tryptic":
            own = np.random.default_rng([own.integers(2**32), crc32(kind.encode())])
        near = np.searchsorted(database.masses, precursor.peptide.mass) + own.choice(
            np.arange(-40, 40), 3, replace=False
        )
        wrong = (database.peptides[at] for at in near % len(database.peptides))
        hits = [(peptide, own.normal(0, 0.8, 3)) for peptide in wrong if peptide.sequence != precursor.peptide.sequence]
        origins = {precursor.peptide.sequence: [precursor.peptide.protein]} if kind == "semi-tryptic" else {}
        if kind != "tryptic":
            variants = [(altered(own, peptide, kind), peptide, scores) for peptide, scores in hits]
            origins |= {new.sequence: database.proteins[old.sequence] for (new, _), old, _ in variants}
            hits = [(new, scores + np.array([0.5, 0, 0])) for (new, made), _, scores in variants if made == kind]
        if precursor.kind == kind and not database.only:
            hits.append(
                (precursor.peptide, own.normal(0, 0.8, 3) + np.array([3.0, 1.8, 1.2]) * np.exp(0.4 * precursor.quality))
            )
        hits = sorted(
            ((peptide, scores + rng.normal(0, 0.6, 3)) for peptide, scores in hits), key=lambda hit: -hit[1][0]
        )
        for peptide, scores in hits[:2]:
            proteins = origins.get(peptide.sequence) or database.proteins[peptide.sequence]
            numbers = (
                precursor.mass + PROTON,
                peptide.mass + PROTON,
                precursor.time,
                *scores,
                *peptide.own_noise().normal(size=3),
            )
            label = -1 if proteins[0].startswith("decoy_") else 1
            start = f"run_{precursor.scan}_{precursor.charge}_1\t{label}\t{precursor.scan}"
            lines.append(
                "\t".join([start, *(f"{number:.5f}" for number in numbers), f"K.{peptide.proforma}.A", *proteins])
            )
    path.write_text("\n".join(lines) + "\n")
    return path
