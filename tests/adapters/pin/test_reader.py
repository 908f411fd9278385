import pytest
from pyteomics.mass import fast_mass
from support import table_text

import psmsift
from psmsift import PsmsiftError
from psmsift.schemas.results import FEATURE, prefixed

HEADER = "SpecId Label ScanNr Xcorr other Peptide Proteins"
TARGET, DECOY = "a 1 1 2.5 1 K.AAGK.A P1", "b -1 2 1.5 2 K.GAAK.A decoy_P1"


@pytest.fixture
def read(write):
    return lambda *rows, header=HEADER: psmsift.read(write("a.pin", table_text(header, *rows)))


def test_default_direction_is_no_row(read):
    results = read("defaultdirection - - 1.5 0", TARGET, DECOY)
    assert results.psms["is_decoy"].to_list() == [False, True]
    assert results.start_weights == {"Xcorr": 1.5}


def test_columns_are_found_by_name_in_any_case_and_order(read):
    psms = read(
        "7 x.mzML 12 -1 3.5 60 AAGK P1;P2", header="specid FileName scannr label xcorr RT peptide proteins"
    ).psms
    columns = ["run", "scan", "is_decoy", "engine_score", "retention_time", "peptide", "before", "proteins"]
    assert psms.select(columns).row(0) == ("x", 12, True, 3.5, 60, "AAGK", None, ["P1", "P2"])


def test_proteins_spill_and_end_at_the_first_blank(write):
    text = table_text(HEADER, TARGET).rstrip() + " a kinase; putative\tP2\t\n"
    assert psmsift.read(write("a.pin", text)).psms["proteins"].to_list() == [["P1", "P2"]]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("K.AM[16]K.A", "AM[Oxidation]K"),
        ("K.AM[147]K.A", "AM[Oxidation]K"),
        ("K.AM+15.995K.A", "AM[Oxidation]K"),
        ("K.AM(UniMod:35)K.A", "AM[Oxidation]K"),
        ("K.[UNIMOD:737]AK[UNIMOD:737].-", "[TMT6plex]-AK[TMT6plex]"),
        ("[+304.207]-AK[+304.207]", "[TMTpro]-AK[TMTpro]"),
        ("R.n[43]AK.A", "[Acetyl]-AK"),
        ("R.AK[Label:13C(6)]2.A", "AK[Label:13C(6)]"),
    ],
)
def test_peptide_dialects(read, written, expected):
    assert read(f"a 1 1 2.5 1 {written} P1").psms["peptide"].to_list() == [expected]


@pytest.mark.parametrize("stated", [lambda mass: mass, lambda mass: mass + 1.007276, lambda mass: mass / 2 + 1.007276])
def test_masses_become_neutral_and_reveal_fixed_modifications(read, stated):
    sequences = ["AAGR", "WLLR", "FFDR", "ACDK", "GGEK", "CLLR", "YKDK"]
    masses = [fast_mass(s) + 229.162932 * (1 + s.count("K")) + 57.021464 * s.count("C") for s in sequences]
    rows = [
        f"r_{n}_2_1 1 {n} {stated(m)} {stated(m)} 1 K.{s}.A P"
        for n, (s, m) in enumerate(zip(sequences, masses, strict=True))
    ]
    psms = read(*rows, header="SpecId Label ScanNr ExpMass CalcMass Xcorr Peptide Proteins").psms
    assert psms["observed_mass"].to_list() == pytest.approx(masses, abs=1e-4)
    assert psms["peptide"][3] == "[TMT6plex]-AC[Carbamidomethyl]DK[TMT6plex]"


def test_ranks_of_a_scan_compete_but_other_masses_and_runs_do_not(read):
    rows = [
        "x_623_2_1 1 623 900.1",
        "x_623_2_2 -1 623 900.1",
        "x_623_2_1 1 623 902.1",
        "y_623_2_1 1 623 900.1",
        "y_9_2_1 -1 9 800",
    ]
    psms = read(
        *(f"{row} 1 K.AAGK.A P" for row in rows), header="SpecId Label ScanNr ExpMass Xcorr Peptide Proteins"
    ).psms
    assert psms["run"].to_list() == list("xxxyy")
    assert psms.select("run", "spectrum_id").is_duplicated().to_list() == [True, True, False, False, False]


def test_the_halves_of_a_search_are_not_taken_for_runs(read):
    psms = read("forward_5_2_1 1 5 2.5 1 K.AAGK.A P1", "reverse_5_2_1 -1 5 1.5 2 K.GAAK.A rev_P1").psms
    assert psms.n_unique(["run", "spectrum_id"]) == 1


def test_other_labels_and_missing_scores_are_counted(read):
    results = read(TARGET, "c 0 3 1 1 K.AAK.A P", "d 1 4 NaN 1 K.AAK.A P", "e 1 5 1 NaN K.AAK.A P")
    assert len(results.psms) == 2
    assert results.dropped == {"Label is neither 1 nor -1": 1, "no value for Xcorr": 1}


def test_columns_that_reveal_the_label_are_no_features(read):
    results = read(
        "a 1 1 2 0.1 0.1 7 K.AAGK.A P1",
        header="SpecId Label ScanNr Xcorr q-value posterior_error PepLen Peptide Proteins",
    )
    assert prefixed(results.psms, FEATURE) == ["Xcorr", "PepLen"]
    assert "q-value, posterior_error" in results.warnings[0]


def test_the_combined_p_value_outranks_the_exact_one(read):
    header = "SpecId Label ScanNr NegLog10PValue NegLog10CombinePValue Peptide Proteins"
    assert read(TARGET, header=header).score_name == "NegLog10CombinePValue"


def test_an_unknown_score_is_chosen_with_its_direction(read):
    rows = [f"a {label} {n} {n % 5} {n + 30 * (label < 0)} K.AAGK.A P{label}" for n in range(40) for label in (1, -1)]
    results = read(*rows, header="SpecId Label ScanNr noise penalty Peptide Proteins")
    assert results.score_name == "-penalty"
    assert "stands in" in results.warnings[0]


@pytest.mark.parametrize("short", ["c 1 2.5 1 K.AAGK.A P1", "c 1 2.5 1 K.AAGK.A P1 P2 P3"])
def test_a_short_row_is_reported_with_both_field_counts(read, short):
    with pytest.raises(PsmsiftError, match=r"a.pin, line 3: expected 7 fields .* found 6"):
        read(TARGET, short)


def test_missing_columns_are_named(read):
    with pytest.raises(PsmsiftError, match="no column Peptide"):
        read("a 1 1 2.5 P1", header="SpecId Label ScanNr Xcorr Proteins")


@pytest.mark.parametrize(
    "resaved",
    [
        lambda text: text.replace("\t", ","),
        lambda text: text.replace("\t", ";").replace("\n", ";;\n") + ";;;;\n",
        lambda text: '"' + text.replace("\t", '"\t"').replace("\n", '"\n"')[:-1],
        lambda text: "Search of Monday\n\n" + text,
        lambda text: text.replace("ScanNr", "Scan Nr").replace("Label", "LABEL"),
    ],
    ids=["commas", "semicolons", "quotes", "title", "header words"],
)
def test_a_table_that_a_spreadsheet_saved_again_reads_the_same(write, resaved):
    text = table_text(HEADER, TARGET + " P2", DECOY)
    clean, again = (psmsift.read(write("a.pin", form)).psms.drop("line", "hit_list") for form in (text, resaved(text)))
    assert again.equals(clean)


def test_damage_far_into_a_file_is_reported_with_its_line(read):
    rows = [TARGET, DECOY] * 50_000
    for damaged, message in (("c 1 3 2\0 1 K.AAK.A P1", "binary data"), ("c 1 3 x 1 K.AAK.A P1", "not a number")):
        with pytest.raises(PsmsiftError, match=message) as caught:
            read(*rows, damaged)
        assert caught.value.line == len(rows) + 2


def test_nan_is_a_missing_value_and_infinity_is_not(read):
    results = read("a 1 1 2.5 NaN K.AAGK.A P1", "b -1 2 1.5 inf K.GAAK.A decoy_P1", "c 1 3 1 -inf K.AK.A P1")
    assert results.psms[FEATURE + "other"].to_list() == [None, float("inf"), float("-inf")]


@pytest.mark.parametrize(
    ("written", "flanks"),
    [
        ("-.AAK.R", ("-", "R")),
        ("*.AAK._", ("-", "-")),
        ("X.AAK.R", (None, "R")),
        ("MK.AAK.RG", ("K", "R")),
        (".AAK.R", (None, "R")),
    ],
)
def test_flanks_are_one_residue_a_protein_end_or_unknown(read, written, flanks):
    psms = read(TARGET, f"c -1 3 1.5 2 {written} decoy_P1").psms
    assert psms.select("before", "after").rows() == [("K", "A"), flanks]


@pytest.mark.parametrize(("scan", "dropped"), [(1, 1), (3, 0)])
def test_a_decoy_that_repeats_a_target_of_its_own_spectrum_is_dropped(read, scan, dropped):
    results = read(TARGET, DECOY, f"c -1 {scan} 2.5 1 K.AAGK.A decoy_P2")
    summary = psmsift.rescore(results, method="engine").summary
    assert (summary["rows_kept"], sum(summary["rows_dropped"].values())) == (3 - dropped, dropped)
