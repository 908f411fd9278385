"""What today's engines write, as small files of the corpus that each have a known right answer."""

import polars as pl
import pytest
from support import cli, read_tsv

import psmsift
from psmsift import PsmsiftError
from psmsift.schemas.peptidoform import peptide_masses


@pytest.fixture
def read(corpus):
    """Read a case. The names of its other files are relative to its folder."""

    def read_case(name, **options):
        path = corpus / "cases" / name
        files = {key: path.parent / options[key] for key in ("spectra", "decoy") if key in options}
        return psmsift.read(path, **options | files)

    return read_case


# hits, decoys, spectra, and a peptide
COUNTS = {
    "comet-peff/run.txt": (3, 0, 3, "ELVIS[Phospho]LIVESK"),
    "comet-peff-txt/peff.txt": (40, 19, 8, "C[Carbamidomethyl]AGIDKR"),
    "engine-modification-names/AllPSMs.psmtsv": (12, 0, 12, "LD[+52.9115]IDSPPITAR"),
    "engine-modification-names/msms.txt": (11, 0, 11, "LIFAGK[GG]QLEDGR"),
    "idxml-merged-runs/merged.idXML": (40, 0, 40, "GLGLDDALEPR"),
    "maxquant-decoy-column/msms.txt": (2, 1, 2, "SEVILSIVLEK"),
    "maxquant-labels/msms.txt": (50, 0, 50, "[TMT6plex]-THSQEEM[Oxidation]QHMQR"),
    "maxquant-modification-names/msms.txt": (1, 0, 1, "ELVISK[GG]LIVESK"),
    "maxquant-silac/msms.txt": (2, 0, 2, "ELVISLIVESK[Label:13C(6)15N(2)]"),
    "metamorpheus-1.1/AllPSMs.psmtsv": (1, 0, 1, "ELVISLIVESK"),
    "metamorpheus-modification-names/gptmd.psmtsv": (4, 0, 4, "ELVISLIVESK[Methyl]"),
    "metamorpheus-modification-names/tmt.psmtsv": (1, 0, 1, "[TMT6plex]-ELVISLIVESK[TMT6plex]"),
    "msfragger-alternative-proteins/run.tsv": (24, 5, 24, "LVQSPNSYFMDVK"),
    "mzid10-last-result/one.mzid": (1, 0, 1, "ELVISLIVESK"),
    "pepxml-doctype/omssa.pep.xml": (2, 0, 2, "FQKTQYLALPDR"),
    "renamed-columns/AllPSMs.psmtsv": (40, 2, 40, "VC[Carbamidomethyl]LDIIYK"),
    "renamed-columns/msms.txt": (40, 2, 40, "VC[Carbamidomethyl]LDIIYK"),
    "short-rows/msms.txt": (16, 0, 16, "YIC[Carbamidomethyl]DNQDTISSK"),
    "xml-empty-element/lost.mzid": (4, 0, 4, "ELVISLIVESK"),
    "xml-empty-element/refused.mzid": (1, 0, 1, "ELVISLIVESK"),
}


@pytest.mark.parametrize("name", COUNTS)
def test_counts_and_masses(read, name):
    results = read(name)
    psms = results.psms
    *counts, peptide = COUNTS[name]
    assert [len(psms), psms["is_decoy"].sum(), psms.n_unique(["run", "spectrum_id"])] == counts
    assert peptide in psms["peptide"]
    assert peptide_masses(psms["peptide"]) == pytest.approx(psms["calculated_mass"].to_numpy(), abs=0.01)
    assert results.warnings == ()


@pytest.mark.parametrize(
    ("name", "scores"),
    [("idxml-xtandem/run.idXML", [9, -0.699]), ("crux-comet/comet.target.txt", [1, 6])],
)
def test_e_values_rank_the_hits(read, name, scores):
    assert read(name).psms["engine_score"].to_list() == pytest.approx(scores, abs=1e-3)


def test_openms_calls_the_hyperscore_xtandem(read):
    scores = dict(read("idxml-xtandem-score/tandem.idXML").psms["peptide", "engine_score"].rows())
    assert [scores["LALFDK"], scores["YDDPANSFYLSELNQGR"]] == pytest.approx([-1.26, 10.62], abs=0.01)


def test_a_declared_score_is_used_in_its_direction(read):
    psms = read("idxml-declared-score/search.idXML").psms
    assert psms.filter(scan=2)["engine_score"][0] > psms.filter(scan=1)["engine_score"][0] == -1.64e-05


def test_merged_runs_stay_apart(read):
    assert read("idxml-merged-runs/merged.idXML").psms["run"].value_counts().sort("run").rows() == [
        ("na", 20),
        ("nb", 20),
    ]


def test_crosslinks_are_refused(read):
    with pytest.raises(PsmsiftError, match="line 40: holds crosslinked"):
        read("idxml-crosslinks/openpepxl.idXML")


def test_a_decoy_that_ties_with_another_target_sequence_is_a_decoy(read):
    hit = read("metamorpheus-ambiguous-decoy/AllPSMs.psmtsv").psms.filter(scan=1)
    assert hit["sequence", "proteins", "is_decoy"].rows() == [("SEVILSIVLEK", ["DECOY_P2"], True)]


def test_further_proteins_and_scores_are_read(read):
    assert (read("msfragger-alternative-proteins/run.tsv").psms["proteins"].list.len() > 1).sum() == 10
    features = psmsift.describe(read("msamanda3-columns/run.csv"))["features"]
    assert {"binom score", "assigned intensity fraction", "avg ms2 error[ppm]"} <= set(features)


@pytest.mark.parametrize("given", [(), ["nK=TMT6plex"]])
def test_maxquants_isobaric_labels_come_from_the_spectra_or_the_user(read, given):
    single = read("maxquant-isobaric/msms.txt", spectra="run.mgf", fixed_modifications=given).psms
    assert single["peptide", "observed_mass", "spectrum_row"].row(0) == (
        "[TMT6plex]-ELVISLIVESK[TMT6plex]",
        pytest.approx(1687.05, abs=0.01),
        0,
    )
    several = read("maxquant-labels/msms.txt", spectra="run.mgf", fixed_modifications=given).psms
    assert several["spectrum_row"].count() == 50
    assert several.filter(scan=946)["observed_mass"][0] == pytest.approx(1785.808, abs=1e-3)


def test_a_label_that_cannot_be_known_gets_a_warning(read):
    assert "leaves their label out" in read("maxquant-isobaric/msms.txt").warnings[0]


@pytest.mark.parametrize(
    ("name", "spectra", "hits", "chosen"),
    [
        ("dia-wide-window/a.tsv", "spectra", 60, "a.mgf"),
        ("dia-wrong-run/b.tsv", "spectra", 60, "b_uncalibrated.mgf"),
        ("maxquant-pairing-without-mass/msms.txt", "BSA_min_23.mgf", 6, "BSA_min_23.mgf"),
    ],
)
def test_every_hit_finds_its_spectrum(read, name, spectra, hits, chosen):
    results = read(name, spectra=spectra)
    assert (results.psms["spectrum_row"].count(), f"Spectra: {chosen}" in results.notes) == (hits, True)


def test_one_peak_list_never_serves_two_runs_unnoticed(corpus, write, tmp_path):
    folder = corpus / "cases/dia-wrong-run"
    inputs = (folder / "a.tsv", folder / "b.tsv")
    result = cli("convert", *inputs, "--spectra", folder / "spectra/a_uncalibrated.mgf", "-o", tmp_path / "out.tsv")
    assert "One peak list, a_uncalibrated.mgf, serves the runs a and b" in result.stderr
    assert len(read_tsv(tmp_path / "out.tsv")) == 120
    with pytest.raises(PsmsiftError, match=r"its run c fits both a_uncalibrated\.mgf and b_uncalibrated\.mgf"):
        psmsift.read(write("c.tsv", inputs[1].read_text()), spectra=folder / "spectra")


@pytest.mark.parametrize(
    "name", ["mzml-1.0/run.pep.xml", "mzml-space-in-tag/run.pep.xml", "tide-minutes/tide-search.txt"]
)
def test_the_spectrum_has_its_peaks_and_its_time(read, name):
    psms = read(name, spectra="run.mzML", fragment_tolerance="0.02Da").psms
    assert psms["retention_time", "feature:relIntMatchedTot"].row(0) == pytest.approx((354, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "ratio"),
    [
        ("decoy-ratio-small-file/tandem.xml", {}, 3),
        ("tide-several-decoys/target.txt", {"decoy": "decoy.txt"}, 5),
        ("tide-decoy-index/tide-search.target.txt", {"decoy": "tide-search.decoy.txt"}, 5),
    ],
)
def test_declared_decoy_copies_count(read, name, options, ratio):
    assert read(name, **options).decoy_ratio == ratio


def test_hits_that_a_file_ranks_together_are_of_one_spectrum(read):
    facts = psmsift.describe(read("one-spectrum-split/combined.mzid"))
    assert (facts["spectra"], facts["top_targets"], facts["top_decoys"]) == (30, 25, 5)


def test_a_chimeric_search_keeps_its_second_peptides(read):
    psms = psmsift.rescore(read("sage-chimera/results.sage.tsv")).psms.filter(pl.col("q_value") <= 0.01)
    assert psms["scan"].is_duplicated().sum() > 2 * 90


@pytest.mark.parametrize(
    ("name", "engine", "spectra"),
    [
        ("erwinia_tmt/comet.pep.xml.gz", "Comet", 2_400),
        ("erwinia_tmt/openms.idXML.gz", "SimpleSearchEngine", 2_200),
        ("erwinia_tmt/results.sage.tsv.gz", "Sage", 2_400),
        ("erwinia_tmt/tandem.xml.gz", "X!Tandem", 2_600),
        ("yeast_cid/comet.pin.gz", "Comet", 200),
        ("yeast_cid/comet.txt.gz", "Comet", 200),
        ("yeast_cid/inspect.txt.gz", "InsPecT", 160),
        ("yeast_cid/msgf.mzid.gz", "MS-GF+", 150),
        ("yeast_cid/tandem.xml.gz", "X!Tandem", 200),
    ],
)
def test_the_engines_native_files_are_known_and_sound(corpus, name, engine, spectra):
    """The counts are those of the engine's own score at 1%, rounded down."""
    results = psmsift.read(corpus / "engines" / name, features="basic")
    summary = psmsift.rescore(results, method="engine", proteins="none").summary
    assert (results.parameters.engine.name, summary["audit"]["verdict"]) == (engine, "passed")
    assert summary["accepted"]["engine"]["psms"] >= spectra
    assert not [text for text in results.warnings if "mass" in text or "unknown" in text]
