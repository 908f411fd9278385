import math

import numpy as np
import pytest
from pyteomics.mass import fast_mass
from scipy.stats import binom
from support import dat, mascot_hit

import psmsift
from psmsift import PsmsiftError
from psmsift.schemas.results import FEATURE, prefixed

SUMMARY = "qmass1=400 qexp1=201,2+ qmatch1=1000 qplughole1=22"


def features_of(results, row=0):
    return {name: results.psms[FEATURE + name][row] for name in prefixed(results.psms, FEATURE)}


def test_every_feature_of_a_worked_spectrum(write):
    # GAVK: b1, b2, y1, y2 and y3 are there, y3 twice; so is y3 at 2+. b3 is missing, and two peaks are noise.
    b, y = (
        [fast_mass(part, ion, 1) for part in parts] for ion, parts in (("b", ["G", "GA"]), ("y", ["K", "VK", "AVK"]))
    )
    matched = [(b[0], 0.1, 10), (b[1], -0.2, 20), (y[0], 0.1, 30), (y[1], 0.0, 40), (y[2], 0.3, 50), (y[2], -0.1, 5)]
    matched.append((fast_mass("AVK", "y", 2), 0.2, 15))
    peaks = ",".join(f"{mz + error}:{height}" for mz, error, height in [*matched, (180, 0, 100), (500, 0, 30)])
    hits = mascot_hit("q1_p1", "GAVK", 40, error=1.013355, missed=1) + mascot_hit("q1_p2", "GAVQ", 38)
    path = write(
        "a.dat", dat(summary=SUMMARY, peptides=hits + mascot_hit("q1_p3", "AGVK", 25), query1=f"Ions1={peaks}")
    )

    mass, errors = fast_mass("GAVK"), np.array([error for _, error, _ in matched])
    ppm = errors / [mz for mz, _, _ in matched] * 1e6
    # In the window from 100 to 200 the noise peak is first, y1 second and b2 third; the others lead their windows.
    found = {2: 4, **dict.fromkeys(range(3, 10), 5)}
    weights = {depth: 0.5 if depth in (2, 9) else 1 for depth in found}
    score = sum(weights[j] * -10 * math.log10(binom.sf(k - 1, 6, j / 100)) for j, k in found.items()) / 7
    basic = {
        "mass": mass, "charge": 2, "mScore": 40, "dScore": 15, "mc": 1,
        "deltaM": -1.013355, "absDeltaM": 1.013355, "isoDeltaM": -0.01,
        "deltaMppm": -1.013355e6 / mass, "absDeltaMppm": 1.013355e6 / mass, "isoDeltaMppm": -0.01e6 / mass,
    }  # fmt: skip
    extended = {
        "totInt": math.log(300.1), "intMatchedTot": math.log(170.1), "relIntMatchedTot": 170 / 300.1, "binom": score,
        "fragMassError": errors.mean(), "absFragMassError": np.abs(errors).mean(),
        "fragMassErrorppm": ppm.mean(), "absFragMassErrorppm": np.abs(ppm).mean(),
        "fracIonsMatched_b": 2 / 3, "fracIonsMatched_y": 1, "fracIonsMatched_b^2": 0, "fracIonsMatched_y^2": 1 / 3,
        "seqCov_b": 2 / 4, "seqCov_y": 1, "seqCov_b^2": 0, "seqCov_y^2": 1 / 4,
        "intMatched_b": 30 / 300.1, "intMatched_y": 125 / 300.1, "intMatched_b^2": 0, "intMatched_y^2": 15 / 300.1,
    }  # fmt: skip
    assert features_of(psmsift.read(path)) == pytest.approx(basic | extended, rel=1e-4)
    assert features_of(psmsift.read(path, features="basic")) == pytest.approx(basic, rel=1e-4)


def test_unique_peps_is_opt_in(write):
    names = {"AAK": "P1", "AAR": "P2", "GGK": "P2", "VVK": "P3", "VVR": "P3", "WWK": "P3", "WWR": "P3"}
    hits = "".join(
        mascot_hit(f"q{n}_p1", text, 30, protein=protein) for n, (text, protein) in enumerate(names.items(), 1)
    )
    path = write("a.dat", dat(summary=SUMMARY, peptides=hits))
    assert "uniquePeps" not in features_of(psmsift.read(path))
    assert psmsift.read(path, unique_peps=True).psms[FEATURE + "uniquePeps"].to_list() == [0, 1, 1, 2, 2, 2, 2]


def test_thresholds_and_ranking_by_them(write):
    summary = f"{SUMMARY} qexp2=201,2+ qmatch2=0 qplughole2=0"
    path = write(
        "a.dat", dat(summary=summary, peptides=mascot_hit("q1_p1", "AAK", 40) + mascot_hit("q2_p1", "AAK", 20))
    )
    assert psmsift.read(path).psms["score:expect"].to_list() == pytest.approx([0.005, 0.0005])
    assert psmsift.read(path, engine_score="identity").psms["engine_score"].to_list() == pytest.approx([10, 7])
    assert psmsift.read(path, engine_score="homology").psms["engine_score"].to_list() == pytest.approx([18, 7])


def test_automatic_decoys_have_their_own_charge_and_accessions_but_compete(write):
    text = dat(
        summary=SUMMARY,
        decoy_summary=SUMMARY.replace("2+", "3+"),
        peptides=mascot_hit("q1_p1", "AAK", 40, protein="sp|A~b;c,d"),
        decoy_peptides=mascot_hit("q1_p1", "GGK", 20, protein="sp|A~b;c,d"),
        query1="title=a%2eb+c%20%e9 rtinseconds=10-20 scans=7-9 index=4",
    )
    psms = psmsift.read(write("a.dat", text)).psms
    assert psms.select("spectrum_id", "charge", "is_decoy", "proteins").rows() == [
        ("query=1", 2, False, ["sp|A b;c,d"]),
        ("query=1", 3, True, ["decoy_sp|A b;c,d"]),
    ]
    assert psms.select("title", "retention_time", "scan", "native_id").row(1) == ("a.b+c é", 15, 7, "index=4")


@pytest.mark.parametrize(
    ("sequence", "codes", "shift", "expected"),
    [
        ("ACK", "00000", 42.010565 + 57.021464, "[Acetyl]-AC[Carbamidomethyl]K"),
        ("AMK", "20100", 45.029395 + 15.994915, "[Acetyl:2H(3)]-AM[Oxidation]K"),
        ("QAK", "30000", -17.026549, "Q[Gln->pyro-Glu]AK"),
        ("AAK", "0000A", 42.010565 - 0.984016, "[Acetyl]-AAK-[Amidated]"),
        ("ACK", "00400", 42.010565 + 71.037114, "[Acetyl]-AC[Propionamide]K"),
    ],
)
def test_variable_modifications_meet_fixed_ones(write, sequence, codes, shift, expected):
    masses = (
        "N_term=43.018390 C=160.030649 delta2=45.029388,Acetyl:2H(3)~(N-term) delta4=71.037114,Propionamide~(C) "
        "delta3=-17.026535,Gln->pyro-Glu~(N-term~Q) delta10=-0.984016,Amidated~(C-term)"
    )
    results = psmsift.read(
        write("a.dat", dat(masses, summary=SUMMARY, peptides=mascot_hit("q1_p1", sequence, 9, codes, shift)))
    )
    assert (results.psms["peptide"][0], results.warnings) == (expected, ())


def test_ambiguous_residues_become_what_mascot_matched(write):
    hits = mascot_hit("q1_p1", "AEK", 9).replace("AEK", "AZK") + "q1_p1_subst=2,Z,E q1_p1_terms=-,G:K,A"
    psms = psmsift.read(write("a.dat", dat(summary=SUMMARY, peptides=hits))).psms
    assert psms.select("peptide", "before", "after").row(0) == ("AEK", "-", "G")


def test_other_passes_never_join_the_targets(write):
    hit = mascot_hit("q1_p1", "AAK", 9)
    results = psmsift.read(write("a.dat", dat(summary=SUMMARY, peptides=hit, et_peptides=hit, library_peptides=hit)))
    assert (len(results.psms), results.dropped) == (1, {"error tolerant hit": 1})
    assert "library_peptides" in results.warnings[0]


GOOD = dat(summary=SUMMARY, peptides=mascot_hit("q1_p1", "AAK", 9), query1="Ions1=100:1,200:2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD.replace("MIS", "PMF"), "mass fingerprint"),
        (GOOD.replace('"query1"', '"crosslink_peptides"'), "crosslinked"),
        (b"SQLite format 3\0" + bytes(100), r"Mascot .msr. Export the search as .dat"),
        (GOOD[: GOOD.index('"P1"')], "line 27: expected 11 fields"),
        (GOOD[: GOOD.index("q1_p1")], "is truncated"),
        (GOOD.replace(",00000,", ",00700,"), "line 27: the modification string"),
        (GOOD.replace("200:2", "200:x"), "line 31: cannot read the peak"),
    ],
    ids=range(7),
)
def test_what_cannot_be_rescored_is_refused_with_the_reason(write, content, message):
    with pytest.raises(PsmsiftError, match=message):
        psmsift.read(write("a.dat", content))
