"""Every real result file, against the counts of the corpus's manifest."""

import re

import polars as pl
import pytest
from support import assert_same_psms, assert_valid, cli, manifest

import psmsift
from psmsift import PsmsiftError
from psmsift.workflows.describe import describe

pytestmark = pytest.mark.usefixtures("few_folds")

FOLDERS = ["sqt", "pin", "mascot", "inspect", "mzid", "pepxml", "xtandem"]
REFUSED = {
    "sqt/percolator_rewritten.sqt": "already rescored",
    "pin/pout_example.xml": "Percolator's output",
    "mascot/IDFileConverter_12_input.psms": "Percolator's output",
    "mascot/Spot_11.dat": "mass fingerprint",
    "mascot/header_unimodFifth_F063872.dat": "truncated",
    "mzid/scores_thresholds_13.mzid": "crosslinked",
}
# Files whose own masses contradict their peptides: two were edited by hand, and in the third one Peptide element
# stands for several substitutions of an X.
INCONSISTENT = {"sqt/yates_parc.sqt", "mascot/F015264_small.dat", "mzid/panalyzer_12.mzid.gz"}
# Where we count otherwise than the manifest, as (targets, decoys).
RECOUNTED = {
    # Comet leaves the prefix off the further proteins of a decoy hit; its sqt and PIN of this search agree with us.
    "pepxml/comet_yeast475.pep.xml": (300, 175),
    # No row has Label -1, so accessions decide, and one starts with DECOY_.
    "pin/sage.pin": (8, 1),
    # The manifest counts scans, and these files have several precursors in some.
    "mzid/metamorpheus.mzid": (70, 0),
    "sqt/perc_small_target.sqt": (218, 0),
    "sqt/perc_small_decoy.sqt": (0, 217),
    "sqt/perc_small_combined.sqt": (133, 87),
}
WARNED = {
    "mzid/dtaselect_12.mzid.gz": "filtered",
    "pepxml/tpp_interact_ups1.pep.xml": "removed hits",
    "mzid/msgf_withpercolator.mzid": "rescored before",
    "mzid/combined_fdr_12.mzid.gz": "rescored before",
    "inspect/pgp_rescore.txt": "filtered",
    "inspect/inspect2008_yeast475.txt": "--fixed-mod",
    "xtandem/55merge_tandem.xml": "Refinement",
    "mascot/Mascot_ErrorTolerant_F981130.dat": "error tolerant",
    "mascot/CAexample_mini_decoy.dat": "truncated",
}
PAIRS = {
    "sqt/perc_old_target.sqt": "sqt/perc_old_reverse.sqt",
    "sqt/perc_small_target.sqt": "sqt/perc_small_decoy.sqt",
    "sqt/comet_yeast475_sep.sqt": "sqt/comet_yeast475_sep.decoy.sqt",
    "mzid/msgf_small_target.mzid": "mzid/msgf_small_decoy.mzid",
    "pepxml/crux_sample2_target.pep.xml": "pepxml/crux_sample2_decoy.pep.xml",
    "xtandem/small_target.t.xml": "xtandem/small_decoy.t.xml",
}


def top_hits(name, entry, results):
    """As the manifest counts them."""
    psms = results.psms
    if entry["decoy_marking"].startswith("auto"):  # each pass by itself, without competition
        return tuple(psms.filter(is_decoy=label)["spectrum_id"].n_unique() for label in (False, True))
    if name == "mzid/crux_tide.mzid":  # by rank, which in one spectrum with two charges is not by score
        results = results.with_columns(engine_score=-pl.col("engine_rank").cast(float))
    found = describe(results)
    assert found["spectra"] == found["top_targets"] + found["top_decoys"]  # the manifest also counts hitless spectra
    return found["top_targets"], found["top_decoys"]


@pytest.mark.parametrize("folder", FOLDERS)
def test_each_file_is_read_with_the_manifests_counts_and_its_own_masses(corpus, folder):
    entries = {name: entry for name, entry in manifest(corpus).items() if name.startswith(folder + "/")}
    assert entries
    for name, entry in entries.items():
        if name in REFUSED:
            with pytest.raises(PsmsiftError, match=REFUSED[name]):
                psmsift.read(corpus / name)
            continue
        results = psmsift.read(corpus / name)
        expected = RECOUNTED.get(name) or (int(entry["rank1_targets"]), int(entry["rank1_decoys"]))
        assert top_hits(name, entry, results) == expected, name
        warnings = " ".join(results.warnings)
        assert ("do not have the mass" in warnings) == (name in INCONSISTENT), name
        assert WARNED.get(name, "") in warnings, name


@pytest.mark.parametrize("folder", FOLDERS)
def test_each_file_with_decoys_rescores_to_valid_xml(corpus, folder, tmp_path):
    entries = {name: entry for name, entry in manifest(corpus).items() if name.startswith(folder + "/")}
    names = [
        name
        for name, entry in entries.items()
        if name in PAIRS or all(int(entry[f"rank1_{side}"] or 0) for side in ("targets", "decoys"))
    ]
    assert names
    for name in names:
        # test_audit takes the single files through the default method.
        options = ["--decoy", corpus / PAIRS[name]] if name in PAIRS else ["--method", "engine"]
        result = cli("rescore", corpus / name, *options, "--write", "mzid,pepxml", "-o", tmp_path, "--overwrite")
        assert result.exit_code == 0, result.stderr
        assert_valid(tmp_path / "results.mzid", corpus)
        assert_valid(tmp_path / "results.pep.xml", corpus)


def test_one_comet_search_is_the_same_in_three_formats(corpus):
    sqt, pin, pepxml = (
        psmsift.read(corpus / name).psms.select("spectrum_id", "peptide", "is_decoy").sort(pl.all())
        for name in ("sqt/comet_yeast475.sqt", "pin/comet_yeast475.pin", "pepxml/comet_yeast475.pep.xml")
    )
    assert len(sqt) > 1400
    assert sqt.equals(pin)
    assert sqt.equals(pepxml)


@pytest.mark.parametrize(
    "name",
    [
        "mascot/F003081.dat",
        "pepxml/myrimatch.pepXML",
        "mzid/omssa_55merge.mzid",
        "inspect/inspect2008_yeast475.txt",
        "pin/crux_makepin.pin",
        "xtandem/55merge_tandem.xml",
        "sqt/perc_small_combined.sqt",
    ],
)
def test_real_files_survive_conversion(corpus, name, tmp_path):
    original = psmsift.read(corpus / name)
    for suffix in (".mzid", ".pep.xml", ".pin"):
        assert cli("convert", corpus / name, "-o", tmp_path / f"converted{suffix}").exit_code == 0
        again = psmsift.read(tmp_path / f"converted{suffix}")
        assert_same_psms(again.psms, original.psms)
        assert again.decoy_ratio == original.decoy_ratio


def test_the_peak_lists_that_the_manifest_names_are_paired(corpus):
    paired = 0
    for name, entry in manifest(corpus).items():
        if re.fullmatch(r"\S+", entry["spectrum_file"]):  # a remark means that the scans were renumbered or cut
            results = psmsift.read(corpus / name, spectra=corpus / entry["spectrum_file"])
            psms = results.psms
            assert psms["spectrum_row"].count() > 0.98 * len(psms), name
            assert psms["observed_mass"].count() > 0.98 * len(psms), name
            best = psms.top_k(10, by="engine_score")["feature:binom"].median()
            assert best > 1.2 * psms["feature:binom"].median(), name
            paired += 1
    assert paired >= 20


def test_inspects_fixed_modification_is_inferred_once_the_spectra_give_precursors(corpus):
    results = psmsift.read(corpus / "inspect/inspect2008_yeast475.txt", spectra=corpus / "spectra")
    assert [tuple(modification)[:2] for modification in results.parameters.modifications] == [("C", 57.021464)]


@pytest.mark.parametrize(("name", "psms"), [("F015264.dat", 167), ("F016528.dat", 115), ("example_withhtml.dat", 110)])
def test_the_ion_score_accepts_what_the_manifest_says(corpus, name, psms):
    rescored = psmsift.rescore(psmsift.read(corpus / "mascot" / name, features="basic"), method="engine")
    assert rescored.summary["accepted"]["rescored"]["psms"] == pytest.approx(psms, abs=1)
