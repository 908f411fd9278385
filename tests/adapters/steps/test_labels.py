import pytest
from support import sqt, table_text

import psmsift
from psmsift import PsmsiftError


def search(*proteins, first_scan=1, peptide="K.AAGK.A", mass=346.2):
    return sqt(
        *((scan, 2, mass, [(peptide, 346.21, 1.0, *names.split())]) for scan, names in enumerate(proteins, first_scan))
    )


@pytest.mark.parametrize(
    "decoy",
    [
        "DECOY_P1",
        "decoy_P1",
        "rev_sp|P1|A",
        "REV__P1",
        "Reverse_P1",
        "REVERSED_P1",
        "XXX_P1",
        "XXX.P1",
        "random_seq_1",
        "#REV#P1",
        "P1_SHUFFLED",
        "sp|P1_REVERSED|A",
    ],
)
def test_known_marks_are_found_and_lookalikes_are_not(write, decoy):
    path = write("a.sqt", search(decoy, "mimic|Random_12_3", "REV1_MOUSE", "REV_HV1H2"))
    assert psmsift.read(path).psms["is_decoy"].to_list() == [True, False, False, False]


def test_a_hit_with_any_target_protein_is_a_target_without_its_decoy_accessions(write):
    results = psmsift.read(write("a.sqt", search("decoy_P2 P1", "decoy_P2 decoy_P3")))
    assert results.psms.select("is_decoy", "proteins").rows() == [(False, ["P1"]), (True, ["decoy_P2", "decoy_P3"])]
    assert "1 hits match both" in results.notes[0]


def test_the_users_pattern_comes_before_flags_and_known_marks(write):
    text = table_text("SpecId Label ScanNr Xcorr Peptide Proteins", "a -1 1 1 AAK decoy_P1", "b 1 2 1 AAK P2_junk")
    assert psmsift.read(write("a.pin", text), decoy_pattern="(?<=_)junk$").psms["is_decoy"].to_list() == [False, True]


def test_a_stray_word_among_the_proteins_does_not_overrule_a_decoy_flag(write):
    rows = ["a -1 1 1 AAK decoy_P1 kinase", "b 1 2 1 AAK P2", "c -1 3 1 AAK decoy_P3 P2", "d -1 4 1 AAK decoy_P4"]
    text = table_text("SpecId Label ScanNr Xcorr Peptide Proteins", *rows)
    assert psmsift.read(write("a.pin", text)).psms["is_decoy"].to_list() == [True, False, False, True]


def test_no_decoys_is_an_error_that_shows_what_was_tried(write):
    with pytest.raises(
        PsmsiftError, match=r"a.sqt: no decoys found \(tried .*look like: P1, junk_P2\).*`decoy_pattern`"
    ):
        psmsift.rescore(psmsift.read(write("a.sqt", search("P1", "junk_P2"))))


def test_numbered_copies_give_the_decoy_ratio(write):
    path = write("a.sqt", search("P1", "Rnd1P1", "Rnd2P1", "Rnd3P2"))
    assert (psmsift.read(path).decoy_ratio, psmsift.read(path, decoy_ratio=2).decoy_ratio) == (3, 2)


def test_a_separate_decoy_search_joins_the_targets_run_and_gets_its_own_accessions(write):
    decoy = write("other name.sqt", search("P1", "P2", peptide="K.GAAK.A"))
    psms = psmsift.read(write("a.sqt", search("P1", "P2")), decoy=decoy).psms
    assert psms.select("run", "scan", "is_decoy", "proteins").rows()[1:3] == [
        ("a", 2, False, ["P2"]),
        ("a", 1, True, ["decoy_P1"]),
    ]
    assert psms["hit_list"].n_unique() == 4


@pytest.mark.parametrize(
    ("target", "decoy", "message"),
    [
        (search("rev_P1"), search("P1", peptide="K.GAAK.A"), "Swap the two files"),
        (search("P1", "rev_P1"), search("rev_P1"), "Leave out `decoy`"),
        (search("P1", "P2"), search("P1", "rev_P2"), "50% of its hits are targets"),
        (search("P1"), search("P1"), "has the same hits"),
        (search("P1"), search("rev_P1", first_scan=9, peptide="K.GAAK.A"), "only 0 of 1 spectra"),
        (search("P1"), search("rev_P1", mass=999, peptide="K.GAAK.A"), "only 0 of 1 spectra"),
    ],
    ids=range(6),
)
def test_halves_that_do_not_belong_together_are_refused(write, target, decoy, message):
    with pytest.raises(PsmsiftError, match=message):
        psmsift.read(write("t.sqt", target), decoy=write("d.sqt", decoy))


def many(target, decoy, decoys_in_ten):
    """400 hits with rising scores, whose accessions are made from a number by these two functions."""
    names = (decoy(at // 10, at) if at % 10 < decoys_in_ten else target(at // 10) for at in range(400))
    return sqt(*((at, 2, 346.2, [("K.AAGK.A", 346.21, 1 + at, name)]) for at, name in enumerate(names)))


def test_a_contig_number_is_no_copy_number(write):
    text = many(lambda n: f"{n % 4 + 1}_{n}", lambda n, _: f"DECOY_{n % 4 + 1}_{n}", 8)
    results = psmsift.read(write("a.sqt", text))
    assert (results.decoy_ratio, results.decoy_pattern) == (1, "(?i)^decoy[_-]")


@pytest.mark.parametrize(("decoys_in_ten", "ratio"), [(8, 4), (4, 1)])
def test_numbered_copies_count_only_if_the_worst_hits_agree(write, decoys_in_ten, ratio):
    results = psmsift.read(write("a.sqt", many(lambda n: f"P{n}", lambda n, at: f"DECOY_{at % 4}_P{n}", decoys_in_ten)))
    assert results.decoy_ratio == ratio
    assert f"{decoys_in_ten}0% of the worst hits" in " ".join(results.warnings if ratio == 1 else results.notes)


def test_one_decoy_search_given_twice_is_refused(write):
    halves = [write(name, search("P1", peptide="K.GAAK.A")) for name in ("d1.sqt", "d2.sqt")]
    with pytest.raises(PsmsiftError, match=r"d2.sqt: has the same hits as d1.sqt"):
        psmsift.read(write("t.sqt", search("P1")), decoy=halves)


def test_a_prefix_that_targets_have_too_is_no_decoy_mark(write):
    rows = ["a -1 1 1 AAK NP_1", "b -1 2 1 AAK NP_2", "c 1 3 1 GGK NP_1", "d 1 4 1 GGK NP_3", "e 1 5 1 VVK keratin"]
    results = psmsift.read(write("a.pin", table_text("SpecId Label ScanNr Xcorr Peptide Proteins", *rows)))
    assert results.psms["proteins"].explode().to_list() == ["decoy_NP_1", "decoy_NP_2", "NP_1", "NP_3", "keratin"]


@pytest.mark.parametrize(("rare", "decoys"), [("Rnd3", 0), ("rev_P7", 4)], ids=["gene", "filtered"])
def test_a_rare_mark_counts_only_if_it_names_a_target(write, rare, decoys):
    results = psmsift.read(write("a.sqt", search(*(f"P{n}" if n % 200 else rare for n in range(800)))))
    assert results.psms["is_decoy"].sum() == decoys
    assert any("too rare" in note for note in results.notes) == (decoys == 0)


@pytest.mark.parametrize("second", ["rev_ACTB", "REV_ACTB", "ACTB_REVERSED"])
def test_a_second_mark_counts_if_it_names_a_target(write, second):
    psms = psmsift.read(write("a.sqt", search("DECOY_P1", "DECOY_P2", second, "ACTB", "Rnd3"))).psms
    assert psms["is_decoy"].to_list() == [True, True, True, False, False]
