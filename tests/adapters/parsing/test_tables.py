"""Tables as engines of several versions write them, and as editors leave them."""

import random

import pytest
from pyteomics.mass import fast_mass
from support import table_text

import psmsift
from psmsift import PsmsiftError
from psmsift.schemas.peptidoform import peptide_masses

_MAXQUANT = "Raw file|Scan number|Charge|Modified sequence|Proteins|Mass|Mass error [ppm]|Retention time|Reverse|Score"
_METAMORPHEUS = "Scan Number|Precursor Charge|Precursor Mass|Score|Full Sequence|Monoisotopic Mass|Accession"


def maxquant(*hits, more=""):
    """A table from (modified sequence, bare sequence, shift, further cells...)."""
    rows = (
        "|".join(map(str, ["run", scan, 2, f"_{text}_", "P1", f"{fast_mass(bare) + shift:.5f}", 0, 1, "", 9, *rest]))
        for scan, (text, bare, shift, *rest) in enumerate(hits, 1)
    )
    return "\n".join([_MAXQUANT + more, *rows]).replace("|", "\t") + "\n"


def metamorpheus(*hits):
    """A table from (full sequence, mass, accessions, labels)."""
    rows = (f"{scan}\t2\t{hit[1]}\t9\t" + "\t".join(map(str, hit)) for scan, hit in enumerate(hits, 1))
    return "\n".join([f"{_METAMORPHEUS}|Decoy/Contaminant/Target".replace("|", "\t"), *rows]) + "\n"


@pytest.mark.parametrize("seed", range(5))
def test_the_shifts_of_any_names_follow_from_the_masses(write, seed):
    """Cysteine's fixed modification is in the masses only, as MaxQuant writes it."""
    rng = random.Random(seed)
    shifts = {site: rng.uniform(20, 400) for site in "STK"}
    hits = []
    for _ in range(80):
        bare = "".join(rng.choices("ACDEGSTKLV", k=9))
        marked = [letter in shifts and rng.random() < 0.3 for letter in bare]
        text = "".join(letter + f"(Own {letter}-x ({letter}))" * on for letter, on in zip(bare, marked, strict=True))
        shift = sum(shifts[letter] for letter, on in zip(bare, marked, strict=True) if on)
        hits.append((text, bare, shift + 57.021464 * bare.count("C")))
    results = psmsift.read(write("msms.txt", maxquant(*hits)))
    psms = results.psms
    assert peptide_masses(psms["peptide"]) == pytest.approx(psms["calculated_mass"].to_numpy(), abs=0.005)
    on_serine = psms["peptide"].str.extract(r"S\[\+(.*?)\]").cast(float).drop_nulls().unique()
    assert on_serine.to_list() == pytest.approx([shifts["S"]], abs=0.001)
    assert "Own S-x is " in results.notes[0]


def test_two_letters_can_mean_two_modifications(write):
    text = maxquant(("AK(gl)AR", "AKAR", 114.04293), ("(gl)QAAR", "QAAR", -17.02655), ("pSApTK", "SATK", 159.93266))
    peptides = psmsift.read(write("msms.txt", text)).psms["peptide"]
    assert peptides.to_list() == ["AK[GG]AR", "Q[Gln->pyro-Glu]AAR", "S[Phospho]AT[Phospho]K"]


def test_names_that_only_occur_together_share_their_sum(write):
    text = metamorpheus(("S[O-Glyco:H1N1 on X]AT[O-Glyco:N1 on X]K", fast_mass("SATK") + 568.2116, "P1", "T"))
    results = psmsift.read(write("a.psmtsv", text))
    assert results.psms["peptide"][0] == "S[+568.2116]ATK"
    assert "with the names beside it" in results.notes[0]


def test_a_pin_files_masses_show_its_unknown_names_too(write):
    rows = [f"a 1 1 {fast_mass(bare) + 1.007276 + shift:.5f} 1 K.{text}.A P1" for text, bare, shift in (
        ("AAGK", "AAGK", 0), ("AS[mine]GK", "ASGK", 79.96633))]  # fmt: skip
    results = psmsift.read(write("a.pin", table_text("SpecId Label ScanNr CalcMass Xcorr Peptide Proteins", *rows)))
    assert results.psms["peptide"].to_list() == ["AAGK", "AS[Phospho]GK"]


def test_three_silac_states_and_an_omitted_fixed_modification(write):
    hits = [
        ("ACK", "ACK", 57.02146, 0),
        ("ACKR", "ACKR", 57.02146 + 4.02511 + 6.02013, 1),
        ("AGR", "AGR", 6.02013, 1),
        ("ACKR", "ACKR", 57.02146 + 8.0142 + 10.00827, 2),
    ]
    results = psmsift.read(write("msms.txt", maxquant(*hits, more="|Labeling State")))
    assert results.psms["peptide"].str.replace("[Carbamidomethyl]", "*", literal=True).to_list() == [
        "AC*K",
        "AC*K[Label:2H(4)]R[Label:13C(6)]",
        "AGR[Label:13C(6)]",
        "AC*K[Label:13C(6)15N(2)]R[Label:13C(6)15N(4)]",
    ]


def test_the_spectra_outrank_the_number_of_reporter_ions(write):
    channels = "".join(f"|Reporter intensity {number}" for number in range(10))
    path = write("msms.txt", maxquant(("AAGK", "AAGK", 0, *[1] * 10), more=channels))
    mz = (fast_mass("AAGK") + 2 * 304.20715) / 2 + 1.007276
    peak_list = write("run.mgf", f"BEGIN IONS\nSCANS=1\nPEPMASS={mz}\n100 1\nEND IONS\n")
    assert psmsift.read(path).psms["peptide"][0] == "[TMT6plex]-AAGK[TMT6plex]"
    assert psmsift.read(path, spectra=peak_list).psms["peptide"][0] == "[TMTpro]-AAGK[TMTpro]"


@pytest.mark.parametrize(
    ("hit", "expected"),
    [
        (("AIK|ALK", "DECOY_P1|P2", "D|T"), ("ALK", ["P2"], False)),
        (("ALK|LAK|ALK", "P1|P2|P3", "T"), ("ALK", ["P1", "P3"], False)),
        (("ALK or LAK", "P1 or DECOY_P2", "T or D"), ("LAK", ["DECOY_P2"], True)),
        (("ALK", "P1|DECOY_P1", "C|D"), ("ALK", ["P1"], False)),
    ],
)
def test_the_sequence_the_proteins_and_the_label_of_a_tie_agree(write, hit, expected):
    psms = psmsift.read(write("a.psmtsv", metamorpheus((hit[0], fast_mass("ALK"), *hit[1:])))).psms
    assert psms["sequence", "proteins", "is_decoy"].row(0) == expected


def test_empty_last_cells_may_be_trimmed_but_no_other_may_be_lost(write):
    whole = maxquant(*[("AAGK", "AAGK", 0, "x", "")] * 3, ("AAGK", "AAGK", 0, "x", "y"), more="|Note|Site")
    assert len(psmsift.read(write("msms.txt", whole.replace("\t\n", "\n"))).psms) == 4
    for damaged in (whole.replace("\tx", "", 1), whole.replace("\t\n", "\n")[:-5]):
        with pytest.raises(PsmsiftError, match="expected 12 fields"):
            psmsift.read(write("msms.txt", damaged))
