"""Small searches under labels, other enzymes and ETD: their truth, their spectra, and three engines' files of them.

Masses come from pyteomics, and nothing here uses psmsift.
"""

import re
from typing import NamedTuple

import numpy as np
from pyteomics import mass, parser
from support import dat

PROTON = 1.00727647
RESIDUES = "ACDEFGHKLMNPQRSTVWY"
USUAL = {"C": 57.021464}
OXIDATION = {"M": 15.994915}
NITROGEN_15 = {letter: round(0.997035 * mass.std_aa_comp[letter]["N"], 6) for letter in RESIDUES}


class Scheme(NamedTuple):
    """Shifts by site, with n for the N-terminus."""

    fixed: dict = USUAL
    variable: dict = OXIDATION
    enzyme: str = "trypsin"
    ions: tuple = ("b", "y")


def labelled(shift):
    return Scheme(USUAL | {"n": shift, "K": shift})


SCHEMES = {
    "TMT": labelled(229.162932),
    "TMT as variable": Scheme(USUAL | {"K": 229.162932}, OXIDATION | {"n": 229.162932}),
    "iTRAQ": labelled(304.20536),
    "dimethyl": labelled(28.0313),
    "SILAC": Scheme(variable=OXIDATION | {"K": 8.014199, "R": 10.008269}),
    "15N": Scheme({site: round(shift + USUAL.get(site, 0), 6) for site, shift in NITROGEN_15.items()}),
    "ETD": Scheme(ions=("c", "z-dot")),
    "Glu-C": Scheme(enzyme="glu-c"),
    "Asp-N": Scheme(enzyme="asp-n"),
}
ENZYMES = {"trypsin": (1, r"[KR](?!P)"), "glu-c": (8, r"[DE](?!P)"), "asp-n": (6, r"\w(?=D)")}  # Comet's number, rule


class Peptide(NamedTuple):
    sequence: str
    fixed: dict  # shifts by position, where 0 is the N-terminus
    variable: dict

    @property
    def shifts(self):
        return [self.fixed.get(at, 0) + self.variable.get(at, 0) for at in range(len(self.sequence) + 1)]

    @property
    def mass(self):
        return mass.fast_mass(self.sequence) + sum(self.shifts)


def experiment(scheme):
    """Make a proteome, and choose peptides of it: first those that start with a residue that can carry a label."""
    random = np.random.default_rng(0)
    proteins = ["".join(random.choice(list(RESIDUES + "KKST"), 300)) for _ in range(8)]
    digest = {each for protein in proteins for each in parser.cleave(protein, ENZYMES[scheme.enzyme][1], 1, regex=True)}
    usable = random.permutation(sorted(each for each in digest if 8 <= len(each) <= 16)).tolist()
    peptides = []
    for sequence in dict.fromkeys([*[each for each in usable if each[0] in "KSTY"][:25], *usable[:25]]):
        sites = list(enumerate("n" + sequence))
        fixed = {at: scheme.fixed[site] for at, site in sites if site in scheme.fixed}
        chosen = [(at, site) for at, site in sites if site in scheme.variable and random.random() < 0.5][:2]
        peptides.append(Peptide(sequence, fixed, {at: scheme.variable[site] for at, site in chosen}))
    return "".join(f">P{number}\n{protein}\n" for number, protein in enumerate(proteins)), peptides


def scan_of(position):
    return 1000 + 7 * position


def mgf(peptides, scheme):
    text = ""
    for position, peptide in enumerate(peptides):
        sequence, shifts = peptide.sequence, peptide.shifts
        ions = [
            mass.fast_mass(part, ion_type=ion, charge=1) + shift
            for at in range(1, len(sequence))
            for ion, part, shift in zip(
                scheme.ions, (sequence[:at], sequence[at:]), (sum(shifts[: at + 1]), sum(shifts[at + 1 :])), strict=True
            )
        ]
        text += f"BEGIN IONS\nSCANS={scan_of(position)}\nPEPMASS={peptide.mass / 2 + PROTON:.6f}\nCHARGE=2+\n"
        text += "".join(f"{mz:.4f} 100\n" for mz in sorted(ions)) + "END IONS\n"
    return text


def comet_settings(scheme):
    settings = {"search_enzyme_number": ENZYMES[scheme.enzyme][0], "isotope_error": 0, "num_output_lines": 1}
    settings |= {f"use_{ion}_ions": int(ion.lower() in (each[0] for each in scheme.ions)) for ion in "BCYZ"}
    for site, shift in scheme.fixed.items():
        settings["add_Nterm_peptide" if site == "n" else rf"add_{site}_\w+"] = shift
    for number, (site, shift) in enumerate(scheme.variable.items(), 1):
        settings[f"variable_mod0{number}"] = f"{shift} {site} 0 3 {'0 2' if site == 'n' else '-1 0'} 0 0.0"
    return settings


def mascot(peptides, scheme):
    """Fixed modifications are in the table of masses, and a hit has a code for each variable one."""
    masses = [f"{site}={mass.std_aa_mass[site] + scheme.fixed.get(site, 0):.6f}" for site in RESIDUES]
    masses += [f"N_term={1.007825 + scheme.fixed.get('n', 0):.6f}"]
    codes = {site: str(code) for code, site in enumerate(scheme.variable, 1)}
    for site, shift in scheme.variable.items():
        masses.append(f"delta{codes[site]}={shift},Label~({site.replace('n', 'N-term')})")
    summary, hits, queries = "", "", {}
    for number, peptide in enumerate(peptides, 1):
        sequence = peptide.sequence
        coded = "".join(codes[site] if at in peptide.variable else "0" for at, site in enumerate(f"n{sequence}c"))
        summary += f"qmass{number}={peptide.mass:.6f} qexp{number}={peptide.mass / 2 + PROTON:.6f},2+ qmatch{number}=9 "
        hits += f'q{number}_p1=0,{peptide.mass:.6f},0,5,{sequence},9,{coded},50,0002002000000000000,0,0;"P":0:1:9:1 '
        queries[f"query{number}"] = f"scans={scan_of(number - 1)}"
    return dat(" ".join(masses), summary=summary, peptides=hits, **queries)


def xtandem(peptides, scheme):
    """Every modification is on a residue, the N-terminus's on the first."""
    groups = ""
    for position, peptide in enumerate(peptides):
        sites = "".join(
            f'<aa at="{10 + max(at, 1)}" modified="{shift:.5f}"/>'
            for at, shift in (*peptide.fixed.items(), *peptide.variable.items())
        )
        groups += (
            f'<group type="model" id="{position + 1}" mh="{peptide.mass + PROTON}" z="2"><protein label="P"><peptide>'
            f'<domain start="11" seq="{peptide.sequence}" mh="{peptide.mass + PROTON:.4f}" expect="0.1">{sites}'
            '</domain></peptide></protein><group type="support">'
            f'<note label="Description">scan={scan_of(position)}</note></group></group>\n'
        )
    for label, shifts in (("", scheme.fixed), ("potential ", scheme.variable)):
        listed = ",".join(f"{shift}@{re.sub('n', '[', site)}" for site, shift in shifts.items())
        groups += f'<group type="parameters"><note label="residue, {label}modification mass">{listed}</note></group>'
    return f'<bioml xmlns:GAML="x:">{groups}</bioml>'


def mzidentml(peptides, scheme):
    """As MS-GF+ writes it: the N-terminus is location 0, and fixed modifications are listed too."""
    sequences = results = ""
    for position, peptide in enumerate(peptides):
        sites = "".join(
            f'<Modification location="{at}" monoisotopicMassDelta="{shift}"/>'
            for at, shift in (*peptide.fixed.items(), *peptide.variable.items())
        )
        sequences += f'<Peptide id="p{position}"><PeptideSequence>{peptide.sequence}</PeptideSequence>{sites}</Peptide>'
        mz = peptide.mass / 2 + PROTON
        results += (
            f'<SpectrumIdentificationResult spectrumID="scan={scan_of(position)}" spectraData_ref="s">'
            f'<SpectrumIdentificationItem rank="1" chargeState="2" peptide_ref="p{position}" '
            f'experimentalMassToCharge="{mz}" calculatedMassToCharge="{mz}">'
            '<cvParam accession="MS:1002052" value="1e-9"/>'
            "</SpectrumIdentificationItem></SpectrumIdentificationResult>\n"
        )
    terminal = '<SpecificityRules><cvParam accession="MS:1001189"/></SpecificityRules>'
    declared = "".join(
        f'<SearchModification fixedMod="{fixed}" massDelta="{shift}" residues="{site.replace("n", ".")}">'
        f"{terminal * (site == 'n')}</SearchModification>"
        for fixed, shifts in (("true", scheme.fixed), ("false", scheme.variable))
        for site, shift in shifts.items()
    )
    protocol = f"<SpectrumIdentificationProtocol>{declared}</SpectrumIdentificationProtocol>"
    return f"<MzIdentML>{sequences}{protocol}{results}</MzIdentML>"
