"""A seeded simulation of a shotgun experiment, with the true peptide of every spectrum.

It shares no code with psmsift, so that tests can use it as an independent truth.
"""

import re
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

PROTON, WATER, ISOTOPE = 1.00727647, 18.01056468, 1.00335484
CARBAMIDOMETHYL, OXIDATION, PHOSPHO = 57.021464, 15.994915, 79.966331
GRADIENT = 3600.0  # seconds

# residue: (mass, per cent of a proteome, contribution to retention)
RESIDUES = {
    "A": (71.037114, 7.0, 1.1), "C": (103.009185, 1.8, 0.1), "D": (115.026943, 5.2, -0.2),
    "E": (129.042593, 6.9, 0.3), "F": (147.068414, 3.9, 10.5), "G": (57.021464, 6.4, -0.4),
    "H": (137.058912, 2.4, -3.0), "I": (113.084064, 5.3, 8.0), "K": (128.094963, 6.3, -3.3),
    "L": (113.084064, 9.7, 9.4), "M": (131.040485, 2.2, 6.0), "N": (114.042927, 4.3, -0.9),
    "P": (97.052764, 5.1, 2.0), "Q": (128.058578, 4.3, -0.4), "R": (156.101111, 5.3, -2.4),
    "S": (87.032028, 7.8, -0.3), "T": (101.047679, 5.5, 0.7), "V": (99.068414, 6.3, 4.9),
    "W": (186.079313, 1.2, 12.2), "Y": (163.063329, 3.1, 4.5),
}  # fmt: skip
_BREAKS_BEFORE = {"P": 1.6, "G": 0.4, "S": 0.3}
_BREAKS_AFTER = {"P": -1.8, "G": -0.8, "S": -0.4, "D": 0.6, "E": 0.4, "V": 0.6, "I": 0.6, "L": 0.5}


@dataclass(frozen=True)
class Peptide:
    sequence: str
    protein: str = ""  # empty for a peptide that is not in the database
    before: str = "K"
    after: str = "A"
    shifts: tuple[tuple[int, float], ...] = ()  # variable modifications: (index from 0, mass)

    @property
    def residue_masses(self) -> np.ndarray:
        masses = np.array([RESIDUES[letter][0] + CARBAMIDOMETHYL * (letter == "C") for letter in self.sequence])
        for index, shift in self.shifts:
            masses[index] += shift
        return masses

    @cached_property
    def mass(self) -> float:
        return float(self.residue_masses.sum() + WATER)

    @property
    def proforma(self) -> str:
        names = {index: "[Oxidation]" if shift == OXIDATION else "[Phospho]" for index, shift in self.shifts}
        return "".join(
            letter + names.get(index, "[Carbamidomethyl]" * (letter == "C"))
            for index, letter in enumerate(self.sequence)
        )

    def own_noise(self) -> np.random.Generator:
        """The same random numbers whenever this peptide is seen, so that its spectra resemble each other."""
        return np.random.default_rng(zlib.crc32(self.sequence.encode()))

    @property
    def elution(self) -> float:
        """Seconds into the gradient."""
        retention = sum(RESIDUES[letter][2] for letter in self.sequence) * (1.15 - 0.012 * len(self.sequence))
        retention += sum(-4.5 if shift == OXIDATION else 1.5 for _, shift in self.shifts)
        return GRADIENT / (1 + np.exp(-(retention + self.own_noise().normal(0, 3.0) - 33) / 16))


@dataclass(frozen=True)
class Precursor:
    scan: int
    peptide: Peptide
    kind: str  # tryptic, semi-tryptic, phospho or foreign
    charge: int
    mass: float  # observed, neutral
    time: float
    quality: float  # log signal-to-noise

    @property
    def mz(self) -> float:
        return self.mass / self.charge + PROTON


def random_proteome(rng: np.random.Generator, size: int, homologous: float = 0.15) -> dict[str, str]:
    """Random sequences; some are copies of an earlier protein with a few substitutions."""
    letters = np.array(list(RESIDUES))
    shares = np.array([share for _, share, _ in RESIDUES.values()])
    sequences: list[np.ndarray] = []
    for _ in range(size):
        copied = rng.choice(len(sequences)) if sequences and rng.random() < homologous else None
        length = int(np.clip(rng.lognormal(5.8, 0.5), 60, 1500)) if copied is None else len(sequences[copied])
        fresh = rng.choice(letters, length, p=shares / shares.sum())
        sequences.append(fresh if copied is None else np.where(rng.random(length) < 0.06, fresh, sequences[copied]))
    return {f"SIM{number:04}": "M" + "".join(sequence) for number, sequence in enumerate(sequences, 1)}


def digest(name: str, protein: str) -> list[Peptide]:
    """Tryptic peptides of 7 to 28 residues with at most one missed cleavage."""
    cuts = sorted({0, len(protein), *(site.end() for site in re.finditer(r"[KR](?!P)", protein))})
    padded = f"-{protein}-"
    spans = [(start, end) for at, start in enumerate(cuts) for end in cuts[at + 1 : at + 3] if 7 <= end - start <= 28]
    return [Peptide(protein[start:end], name, padded[start], padded[end + 1]) for start, end in spans]


def _detectable(rng: np.random.Generator, proteome: dict[str, str], skew: float) -> tuple[list[Peptide], np.ndarray]:
    """The peptides of the half of the proteins that is in the sample, and how likely each is to be fragmented."""
    peptides, weights = [], []
    for name, protein in proteome.items():
        if rng.random() < 0.5:
            abundance = rng.lognormal(0, skew)
            for peptide in digest(name, protein):
                missed = re.search(r"[KR](?!P|$)", peptide.sequence)
                peptides.append(peptide)
                weights.append(abundance * rng.lognormal(0, skew) * (0.15 if missed else 1))
    return peptides, np.array(weights) / sum(weights)


def altered(rng: np.random.Generator, peptide: Peptide, kind: str) -> tuple[Peptide, str]:
    sequence, before = peptide.sequence, peptide.before
    sites = [index for index, letter in enumerate(sequence) if letter in "ST"]
    shifts = []
    if kind == "semi-tryptic" and len(sequence) >= 11 and sequence[(cut := int(rng.integers(2, 5))) - 1] not in "KR":
        sequence, before = sequence[cut:], sequence[cut - 1]
    elif kind == "phospho" and sites:
        shifts.append((int(rng.choice(sites)), PHOSPHO))
    elif kind != "foreign":
        kind = "tryptic"
    if "M" in sequence and rng.random() < 0.3:
        shifts.append((sequence.index("M"), OXIDATION))
    return Peptide(sequence, "" if kind == "foreign" else peptide.protein, before, peptide.after, tuple(shifts)), kind


def acquire(
    rng: np.random.Generator,
    proteome: dict[str, str],
    spectra: int,
    foreign: float = 0.3,
    skew: float = 1.0,
    sample: int | None = None,
) -> list[Precursor]:
    """The precursors of one run in order of time. A higher skew repeats the same peptides more often.

    Runs with the same ``sample`` number are replicates: they draw from the same abundances.
    """
    mixer = rng if sample is None else np.random.default_rng([sample, 2**20])
    native, unknown = (
        _detectable(mixer, proteins, skew) for proteins in (proteome, random_proteome(mixer, len(proteome)))
    )
    shares = {
        "tryptic": 0.8 * (1 - foreign),
        "semi-tryptic": 0.12 * (1 - foreign),
        "phospho": 0.08 * (1 - foreign),
        "foreign": foreign,
    }
    picks = {
        False: rng.choice(len(native[0]), spectra, p=native[1]),
        True: rng.choice(len(unknown[0]), spectra, p=unknown[1]),
    }
    offset, drift = rng.normal(0, 3), rng.normal(0, 5)  # ppm
    rows = []
    for number, kind in enumerate(rng.choice(list(shares), spectra, p=list(shares.values()))):
        source = unknown if kind == "foreign" else native
        peptide, kind = altered(rng, source[0][picks[source is unknown][number]], str(kind))
        time = peptide.elution + rng.normal(0, 12)
        basic = sum(map(peptide.sequence.count, "KRH"))
        charge = int(np.clip(round(0.9 + 0.55 * basic + 0.04 * len(peptide.sequence) + rng.normal(0, 0.3)), 2, 4))
        ppm = offset + drift * np.sin(2.5 * time / GRADIENT) + rng.normal(0, 1.8)
        mass = peptide.mass * (1 + ppm * 1e-6) + ISOTOPE * (rng.random() < 0.04 + peptide.mass / 20_000)
        rows.append((peptide, kind, charge, mass, max(time, 1.0), rng.normal(0, 0.9)))
    return [Precursor(scan, *row) for scan, row in enumerate(sorted(rows, key=lambda row: row[4]), 1)]


def fragment(rng: np.random.Generator, precursor: Precursor) -> np.ndarray:
    """An ion-trap spectrum as (m/z, intensity) rows: b and y ions, some water losses, and noise."""
    peptide = precursor.peptide
    sequence, bonds = peptide.sequence, len(peptide.sequence) - 1
    b_ions = np.cumsum(peptide.residue_masses)[:-1]
    y_ions = peptide.mass - b_ions
    ease = np.array(
        [_BREAKS_AFTER.get(sequence[at], 0.0) + _BREAKS_BEFORE.get(sequence[at + 1], 0) for at in range(bonds)]
    )
    ease += -4 * (np.arange(1, bonds + 1) / len(sequence) - 0.42) ** 2 + peptide.own_noise().normal(0, 0.5, bonds)
    series = [(y_ions, 1, 0.0), (b_ions, 1, -0.7), (b_ions - WATER, 1, -1.9), (y_ions - WATER, 1, -2.3)]
    series += [(y_ions, 2, -0.4), (b_ions, 2, -1.3)] if precursor.charge > 2 else []
    mz = np.concatenate([masses / charge + PROTON for masses, charge, _ in series])
    level = (
        np.concatenate([ease + strength for *_, strength in series]) + precursor.quality + rng.normal(0.3, 0.6, len(mz))
    )
    noise = rng.uniform(150, min(precursor.mass, 2000), rng.poisson(45))
    mz, level = np.r_[mz + rng.normal(0, 0.08, len(mz)), noise], np.r_[level, rng.exponential(0.45, len(noise))]
    seen = (level > 0) & (mz > 150) & (mz < 2000)
    return np.column_stack([mz.round(2), (100 * np.exp(level)).round()])[seen][np.argsort(mz[seen])]


def write_proteome(folder: Path, proteome: dict[str, str]) -> Path:
    (folder / "proteome.fasta").write_text(
        "".join(f">{name} simulated\n{sequence}\n" for name, sequence in proteome.items())
    )
    return folder / "proteome.fasta"


def write_run(folder: Path, rng: np.random.Generator, precursors: list[Precursor]) -> None:
    """Write ``run.mgf`` and ``truth.tsv``."""
    with (folder / "run.mgf").open("w") as mgf, (folder / "truth.tsv").open("w") as truth:
        truth.write("scan\tcharge\tpeptide\tsequence\tprotein\tkind\n")
        for precursor in precursors:
            scan, charge, peptide = precursor.scan, precursor.charge, precursor.peptide
            truth.write(
                f"{scan}\t{charge}\t{peptide.proforma}\t{peptide.sequence}\t{peptide.protein}\t{precursor.kind}\n"
            )
            mgf.write(f"BEGIN IONS\nTITLE=run.{scan}.{scan}.{charge}\nSCANS={scan}\nRTINSECONDS={precursor.time:.1f}\n")
            mgf.write(f"PEPMASS={precursor.mz:.6f}\nCHARGE={charge}+\n")
            mgf.writelines(f"{mz:.2f} {intensity:.0f}\n" for mz, intensity in fragment(rng, precursor))
            mgf.write("END IONS\n")


def write_experiment(folder: Path, seed: int, spectra: int = 3000, proteins: int = 1500) -> list[Precursor]:
    rng = np.random.default_rng(seed)
    proteome = random_proteome(rng, proteins)
    precursors = acquire(rng, proteome, spectra)
    write_proteome(folder, proteome)
    write_run(folder, rng, precursors)
    return precursors
