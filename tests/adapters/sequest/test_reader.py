import math

import pytest
from pyteomics.mass import calculate_mass, fast_mass
from support import sqt

import psmsift
from psmsift import PsmsiftError
from psmsift.schemas.results import FEATURE, prefixed


def mh(sequence, shift=0.0):
    return fast_mass(sequence, charge=1) + shift


def test_the_seventeen_features_of_a_worked_example(write):
    hits = [("K.AKDER.A", 618.32, 4.0, "P1"), ("A.GKDER.P", 604.30, 3.0, "P2")]
    hits += [("K.AAAAK.A", 431.26, xcorr, "P3") for xcorr in (2.5, 2.2, 2.0, 0.5)]
    text = sqt((1, 2, 618.0, hits), (1, 5, 431.0, [("K.AAAAK.A", 431.26, 0.5, "P3")]))
    psms = psmsift.read(write("a.sqt", text), enzyme="trypsin").psms
    first, second, *_, lone = (
        {name: row[FEATURE + name] for name in prefixed(psms, FEATURE)} for row in psms.to_dicts()
    )
    assert first == pytest.approx(
        {
            "Xcorr": 4, "deltCn": 0.25, "deltLCn": 0.5, "Sp": 100, "lnrSp": math.log(2), "dM": -0.32, "absdM": 0.32,
            "Mass": 618, "IonFrac": 0.5, "lnNumSP": math.log(200), "enzN": 1, "enzC": 1, "enzInt": 1, "PepLen": 5,
            "Charge2": 1, "Charge5": 0,
        }
    )  # fmt: skip
    assert (second["deltCn"], second["enzN"], second["enzC"]) == (0, 0, 0)
    assert (lone["deltCn"], lone["Charge5"]) == (0.5, 1)
    assert psms["spectrum_id"].unique().sort().to_list() == ["scan=1 charge=2", "scan=1 charge=5"]


@pytest.mark.parametrize(
    ("header", "written", "expected"),
    [
        ("H\tStaticMod\tC=160.0307", "A.PEPT[80]CD.E", "PEPT[Phospho]C[Carbamidomethyl]D"),
        ("H\tStaticMod\tC=160.139\nH\tPrecursorMasses\tAVG", "A.PECD.E", "PEC[Carbamidomethyl]D"),
        ("H StaticMod C=160.160", "A.PECD.E", "PEC[Carbamidomethyl]D"),
        ("H\tDiffMod\tSTY*=+80.000 \nH\tDynamicMod\tM#=+15.99940", "L.S*DM#K.-", "S[Phospho]DM[Oxidation]K"),
        ("H\tAlg-MaxDiffMod\t3H\tDiffMod\tM*=+16", "*.AM*K.*", "AM[Oxidation]K"),
        ("H\tDiffMod\tnt]=+42.0106", "K.]AMK.A", "[Acetyl]-AMK"),
        ("H", "-.n[42.0106]MQTAHK.C", "[Acetyl]-MQTAHK"),
        ("H", "K.AAKc[-0.9840].-", "AAK-[Amidated]"),
        ("H", "M.(42.01056)AEK(114.0429)K.T", "[Acetyl]-AEK[GG]K"),
        ("H\tCometParams\tadd_Nterm_peptide = 229.162932", "K.AAR.A", "[TMT6plex]-AAR"),
    ],
)
def test_peptide_dialects(write, header, written, expected):
    path = write("a.sqt", sqt((1, 2, 500, [(written, 0, 1.0, "P1")]), header=header))
    assert psmsift.read(path).psms["peptide"].to_list() == [expected]


def test_comet_prints_its_e_value_in_the_sp_column(sample):
    assert sample.psms[FEATURE + "lnExpect"][0] == pytest.approx(math.log(sample.psms["score:expect"][0]))
    assert "Sp" not in prefixed(sample.psms, FEATURE)


@pytest.mark.parametrize("average", [False, True])
def test_what_a_bare_header_omits_is_inferred_from_the_masses(write, average):
    shifts = {"AAGK": 0, "WLLR": 0, "ACDK": 57.03, "CCFK": 114.06, "AM*DK": 16}
    blocks = [
        (
            scan,
            2,
            500,
            [(f"K.{text}.A", calculate_mass(text.replace("*", ""), average=average) + 1.007 + shift, 1.0, "P1")],
        )
        for scan, (text, shift) in enumerate(shifts.items())
    ]
    results = psmsift.read(write("a.sqt", sqt(*blocks)))
    assert results.psms["peptide"][2:].to_list() == [
        "AC[Carbamidomethyl]DK",
        "C[Carbamidomethyl]C[Carbamidomethyl]FK",
        "AM[Oxidation]DK",
    ]
    assert (results.parameters.average_precursor, results.warnings) == (average, ())


def test_a_mass_that_cannot_be_explained_is_a_warning(write):
    blocks = [
        (1, 2, 500, [("K.AAGK.A", mh("AAGK"), 1.0, "P1")]),
        (2, 2, 500, [("K.AAGR.A", mh("AAGR", 33.3), 1.0, "P1")]),
    ]
    (warning,) = psmsift.read(write("a.sqt", sqt(*blocks))).warnings
    assert "1 of 2 peptides" in warning
    assert "AAGR on line 6" in warning


GOOD = sqt((1, 2, 500, [("K.AAGK.A", mh("AAGK"), 1.5, "P1")]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD.replace("1.5", "1,5"), r"line 3: XCorr is '1,5'.*decimal point"),
        (GOOD.replace("L\tP1\n", ""), "line 3: the M line has no L line"),
        (GOOD[: GOOD.index("1.5")], "line 3: expected at least 10 .* found 6"),
        (GOOD.replace("AAGK", "AA?K"), "line 3: cannot read the peptide"),
        (GOOD.replace("AAGK", "AA[Nonsense]K"), r"line 3: the modification \[Nonsense\]"),
        (GOOD + "garbage\n", "line 5: expected an H, S, M or L line"),
        (GOOD.replace("AAGK", "A" * 2001), "line 3: .* over the limit"),
    ],
    ids=range(7),
)
def test_damage_is_reported_with_its_line(write, text, message):
    with pytest.raises(PsmsiftError, match=f"a.sqt, {message}"):
        psmsift.read(write("a.sqt", text))
