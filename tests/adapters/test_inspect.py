import pytest
from pyteomics.mass import fast_mass
from support import SAMPLES, table_text, text_of

import psmsift
from psmsift import PsmsiftError
from psmsift.schemas.results import FEATURE, prefixed

HEADER = (
    "#SpectrumFile Scan# Annotation Protein Charge MQScore Length TotalPRMScore MedianPRMScore FractionY FractionB "
    "Intensity NTT p-value F-Score DeltaScore DeltaScoreOther RecordNumber DBFilePos SpecFilePos"
)


def row(annotation, file="a.ms2", charge=2, score=1.5):
    return f"{file} 7 {annotation} P1 {charge} {score} 8.000 7 1.1 0.5 0.4 0.3 2.000 0.01 2.5 0.6 0.7 12806 579 141"


@pytest.mark.parametrize("has_header", [True, False])
def test_the_features_of_the_supplement_and_no_database_position(write, has_header):
    psms = psmsift.read(write("a", table_text(*[HEADER] * has_header, row("*.AKGR.E"))), enzyme="trypsin").psms
    assert {name: psms[FEATURE + name][0] for name in prefixed(psms, FEATURE)} == pytest.approx({
        "MQScore": 1.5, "TotalPRMScore": 7, "MedianPRMScore": 1.1, "FractionY": 0.5, "FractionB": 0.4, "Intensity": 0.3,
        "-log10(p-value)": 2, "F-Score": 2.5, "DeltaScore": 0.6, "DeltaScoreOther": 0.7,
        "PepLen": 4, "Charge2": 1, "enzN": 1, "enzC": 1, "enzInt": 1,
    })  # fmt: skip


@pytest.mark.parametrize(
    ("annotation", "expected"),
    [
        ("K.L+42ADM+16Q.Q", "[Acetyl]-LADM[Oxidation]Q"),
        ("K.Q-17SphosCK.*", "Q[Gln->pyro-Glu]S[Phospho]C[Carbamidomethyl]K"),
        ("K.A+33K.A", "A[+33]K"),
    ],
)
def test_modifications_and_the_fixed_one_from_the_option(write, annotation, expected):
    results = psmsift.read(write("a", table_text(HEADER, row(annotation))), fixed_modifications=["C+57.021464"])
    assert (results.psms["peptide"][0], results.warnings) == (expected, ())


def test_a_users_own_name_is_weighed_by_the_precursors_or_refused(write):
    masses = {"AAK": 0, "GGR": 0, "AKmineR": 28.0313}
    rows = [
        f"{row(f'K.{text}.A')} {(fast_mass(text.replace('mine', '')) + m) / 2 + 1.10728} 0.1"
        for text, m in masses.items()
    ]
    assert (
        psmsift.read(write("a", table_text(HEADER + " PrecursorMZ PrecursorError", *rows))).psms["peptide"][2]
        == "AK[Dimethyl]R"
    )
    with pytest.raises(PsmsiftError, match=r"line 2: .* 'mine' weighs"):
        psmsift.read(write("a", table_text(HEADER, row("K.AKmineR.A"))))


def test_scan_numbers_follow_the_peak_list_and_charges_compete(write):
    rows = row("K.AAK.A"), row("K.AGK.A", charge=3, score=2), row("K.AAK.A", r"C:\data\b.mgf")
    psms = psmsift.read(write("a", table_text(HEADER, *rows))).psms
    assert psms.select("run", "spectrum_id", "engine_rank").rows() == [
        ("a", "scan=7", 2),
        ("a", "scan=7", 1),
        ("b", "index=7", 1),
    ]


def test_a_title_may_stand_above_the_header(write):
    text = text_of(SAMPLES / "run.inspect.txt.gz")
    titled = psmsift.read(write("titled.txt", f"My search\n\n{text}")).psms
    assert titled["peptide"].equals(psmsift.read(SAMPLES / "run.inspect.txt.gz").psms["peptide"])
