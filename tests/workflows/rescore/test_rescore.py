import json
from dataclasses import replace

import jsonschema
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import ROOT, SAMPLES, read_tsv, sqt, table_text

import psmsift
from psmsift import PsmsiftError
from psmsift.schemas.results import FEATURE

HEADER = "SpecId Label ScanNr Xcorr Peptide Proteins"


def test_rescoring_finds_more_and_the_truth_agrees(rescored):
    counts = rescored.summary["accepted"]
    assert counts["rescored"]["psms"] > 1.2 * counts["engine"]["psms"]
    found = rescored.psms.filter(pl.col("q_value") <= 0.05).join(read_tsv(SAMPLES / "truth.tsv"), "scan")
    false = found["sequence"].str.replace_all("I", "L") != found["sequence_right"].str.replace_all("I", "L")
    assert 0.02 < false.mean() < 0.07


def test_tables_have_their_columns_order_and_keys(rescored):
    columns = "run spectrum_id scan charge retention_time peptide sequence proteins engine_rank engine_score"
    columns += " score q_value pep"
    for table, key in ((rescored.psms, ["run", "spectrum_id"]), (rescored.peptides, ["peptide"])):
        assert table.columns[:13] == columns.split()
        assert table["score"].is_sorted(descending=True)
        assert table["q_value"].is_sorted()
        assert table.n_unique(key) == len(table)
    best = rescored.psms.group_by("peptide").agg(pl.col("score").max())
    assert_frame_equal(rescored.peptides.select("peptide", "score"), best, check_row_order=False)


def test_the_summary_follows_its_schema_and_its_counts_add_up(rescored, tmp_path):
    rescored.write(tmp_path, "tsv")
    summary = json.loads((tmp_path / "summary.json").read_text())
    jsonschema.validate(summary, json.loads((ROOT / "schemas" / "summary.schema.json").read_text()))
    assert summary["rows_read"] == summary["rows_kept"] + sum(summary["rows_dropped"].values())
    assert summary["accepted"]["rescored"]["psms"] == (read_tsv(tmp_path / "psms.tsv")["q_value"] <= 0.01).sum()
    winners = len(read_tsv(tmp_path / "psms.tsv")) + len(read_tsv(tmp_path / "psms.decoy.tsv"))
    assert winners == summary["inputs"][0]["spectra"]


@pytest.mark.parametrize("method", ["auto", "percolator", "kall2007", "reset", "engine"])
def test_row_order_and_threads_change_nothing(sample, method):
    shuffled = replace(sample, psms=sample.psms.sample(fraction=1, shuffle=True, seed=5))
    first, second = (
        psmsift.rescore(sample, method=method, threads=1),
        psmsift.rescore(shuffled, method=method, threads=3),
    )
    assert_frame_equal(first.psms, second.psms, check_exact=True)
    assert_frame_equal(first.peptides, second.peptides, check_exact=True)


@pytest.mark.parametrize("column", ["feature:deltCn", "before", "proteins"])
def test_row_order_does_not_choose_among_repeats_of_a_hit(sample, column, tmp_path):
    repeats = sample.psms.gather_every(5).with_columns(pl.col(column).shuffle(seed=0))
    first, second = (
        psmsift.rescore(replace(sample, psms=pl.concat(parts)), method="percolator").write(tmp_path / name, "parquet")
        for name, parts in (("a", [sample.psms, repeats]), ("b", [repeats, sample.psms]))
    )
    assert_frame_equal(pl.read_parquet(first[-1]), pl.read_parquet(second[-1]), check_exact=True)


def test_the_seed_matters_and_has_one_default(sample, rescored):
    assert_frame_equal(psmsift.rescore(sample).psms, rescored.psms, check_exact=True)
    assert not psmsift.rescore(sample, seed=2).psms.equals(rescored.psms)


def test_a_tie_is_settled_by_a_fair_lot_that_ignores_the_label(write):
    def winners(first_label):
        rows = [
            f"a {label} {scan} 2.0 {text} P{label}"
            for scan in range(600)
            for label, text in ((first_label, "AAIK"), (-first_label, "AALK"))
        ]
        return psmsift.rescore(psmsift.read(write("a.pin", table_text(HEADER, *rows))), method="engine").psms["scan"]

    as_target, as_decoy = set(winners(1)), set(winners(-1))
    assert 250 < len(as_target) < 350
    assert as_decoy == set(range(600)) - as_target


@pytest.mark.parametrize("size", [2, 40])
@pytest.mark.parametrize("method", ["auto", "percolator"])
def test_small_or_weak_data_falls_back_to_the_engine_with_a_warning(write, size, method):
    scores = np.random.default_rng(0).normal(size=2 * size)
    rows = [f"a {(-1) ** scan} {scan} {score} AAK P{scan % 2}" for scan, score in enumerate(scores)]
    rescored = psmsift.rescore(psmsift.read(write("a.pin", table_text(HEADER, *rows))), method=method)
    assert rescored.summary["method_used"] == "engine"
    assert any("ranked by Xcorr" in warning for warning in rescored.summary["warnings"])
    assert rescored.psms["score"].equals(rescored.psms["engine_score"], check_names=False)
    assert rescored.psms["pep"].is_between(0.2, 1).all()


def test_missing_and_extreme_feature_values_do_no_harm(sample, rescored):
    row = pl.int_range(pl.len())
    spoiled = pl.when(row % 50 == 0).then(None).when(row == 7).then(1e300).when(row == 9).then(-np.inf)
    result = psmsift.rescore(sample.with_columns(**{FEATURE + "IonFrac": spoiled.otherwise(FEATURE + "IonFrac")}))
    assert result.summary["accepted"]["rescored"]["psms"] > 0.93 * rescored.summary["accepted"]["rescored"]["psms"]
    assert result.psms.filter(pl.col("q_value") <= 0.05)["pep"].mean() == pytest.approx(0.05, rel=0.2)


def test_runs_with_the_same_scans_and_the_same_file_name_do_not_compete(write):
    text = table_text(HEADER, "a 1 100 2 AAK P1", "b -1 101 1 AKK rev_P1")
    rescored = psmsift.rescore([psmsift.read(write(f"{folder}/a.pin", text)) for folder in "xy"])
    assert sorted(rescored.psms["run"]) == ["x/a", "y/a"]


def test_a_peptide_that_both_halves_find_for_a_spectrum_is_a_target(write):
    def half(protein, second):
        return sqt((1, 2, 346.2, [("K.AAGK.A", 346.21, 2, protein)]), (2, 2, 346.2, [(second, 346.21, 1, protein)]))

    results = psmsift.read(write("t.sqt", half("P1", "K.AGAK.A")), decoy=write("d.sqt", half("rev_P1", "K.GAAK.A")))
    for seed in range(5):
        rescored = psmsift.rescore(results, seed=seed)
        assert rescored.psms["peptide"][0] == "AAGK"
        assert list(rescored.summary["rows_dropped"].values()) == [1]


def test_inputs_with_different_scores_are_not_pooled(sample):
    with pytest.raises(PsmsiftError, match=r"is scored by -lnExpect, but run.sqt is scored by XCorr"):
        psmsift.rescore([sample, psmsift.read(SAMPLES / "run.pin.gz")], combine="never")


def test_percolators_method_on_the_real_sequest_pair(corpus):
    results = psmsift.read(corpus / "sqt/perc_old_target.sqt", decoy=corpus / "sqt/perc_old_reverse.sqt")
    counts = [psmsift.rescore(results, method="percolator", seed=seed).summary["accepted"] for seed in (1, 2, 3)]
    assert counts[0]["engine"]["psms"] == 120
    assert np.mean([count["rescored"]["psms"] for count in counts]) >= 500


def test_numpy_numbers_serve_as_options(sample, rescored, tmp_path):
    settings = psmsift.Barista(hidden_units=np.int64(0), alpha=np.float32(0.25))
    result = psmsift.rescore(sample, seed=np.int64(1), fdr=np.float32(0.25), proteins=settings)
    result.write(tmp_path, "tsv")
    assert_frame_equal(result.psms[:, :13], rescored.psms[:, :13])
    assert json.loads((tmp_path / "summary.json").read_text())["options"]["fdr"] == 0.25


def test_guessed_charges_compete_and_second_precursors_do_not(write):
    def block(scan, charge, mz, peptide, score, protein="P1"):
        mass = (mz - 1.007276) * charge + 1.007276
        return scan, charge, round(mass, 4), [(f"K.{peptide}.A", 0, score, protein)]

    blocks = [
        *(block(1, 2, 500, "AAK", 3), block(1, 3, 500, "GGK", 2)),  # one precursor
        *(block(2, 2, 500, "VVK", 3), block(2, 3, 500.4, "LLK", 2)),  # two
        *(block(3, 2, 500, "DDK", 1), block(3, 3, 500, "EEK", 2), block(3, 4, 501.3, "FFK", 2)),  # both kinds
        block(4, 2, 500, "WWK", 1, "DECOY_P1"),
    ]
    rescored = psmsift.rescore(psmsift.read(write("a.sqt", sqt(*blocks))), method="engine")
    assert dict(rescored.psms["sequence", "spectrum_id"].rows()) == {
        "AAK": "scan=1 charge=2",
        "VVK": "scan=2 charge=2",
        "LLK": "scan=2 charge=3",
        "EEK": "scan=3 charge=3",
        "FFK": "scan=3 charge=4",
    }
    assert "2 precursors were searched at several charges, which compete" in rescored.summary["inputs"][0]["notes"]


@pytest.mark.parametrize("name", ["comet.pep.xml.gz", "comet.pin.gz", "comet.txt.gz", "msgf.mzid.gz", "inspect.txt.gz"])
def test_no_scan_of_a_real_search_with_guessed_charges_wins_twice(corpus, name):
    psms = psmsift.rescore(psmsift.read(corpus / "engines/yeast_cid" / name), method="engine").psms
    assert psms["spectrum_id"].str.replace(" .*", "").is_unique().all()
