"""What a run does about leaks, whether the gate sees them or only the audit."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support import SAMPLES, cli, limit_training, manifest, read_tsv, text_of

import psmsift
from psmsift import PsmsiftError
from psmsift.core.features.calibrated import Calibrator
from psmsift.core.features.screening import Gate
from psmsift.schemas.results import FEATURE


def false_share(rescored, fdr=0.05):
    found = rescored.psms.filter(pl.col("q_value") <= fdr).join(read_tsv(SAMPLES / "truth.tsv"), "scan")
    return (found["sequence"].str.replace_all("I", "L") != found["sequence_right"].str.replace_all("I", "L")).mean()


def with_hidden_leaks(results, pairs):
    """Pairs of features that are each harmless, but whose difference is the label."""
    rng, columns = np.random.default_rng(0), {}
    for number in range(pairs):
        noise = rng.normal(size=len(results.psms))
        columns[f"{FEATURE}a{number}"] = pl.Series(noise)
        columns[f"{FEATURE}b{number}"] = pl.Series(noise + 0.25 * results.psms["is_decoy"].to_numpy())
    return results.with_columns(**columns)


@pytest.mark.parametrize("method", ["auto", "percolator", "reset", "kall2007"])
def test_a_flag_on_a_tenth_of_the_targets_is_left_out(sample, method):
    flag = ~pl.col("is_decoy") & (pl.col("sequence").rank("dense") % 10 == 0)
    rescored = psmsift.rescore(sample.with_columns(**{FEATURE + "inLibrary": flag * 1.0}), method=method)
    assert any("inLibrary is left out: it marks some targets" in text for text in rescored.summary["warnings"])
    assert rescored.psms.equals(psmsift.rescore(sample, method=method).psms)
    assert rescored.summary["audit"]["verdict"] == "repaired"


@pytest.mark.parametrize("method", ["auto", "percolator", "kall2007"])
def test_a_leak_that_passes_the_gate_is_found_and_dropped(sample, method):
    rescored = psmsift.rescore(with_hidden_leaks(sample, 1), method=method)
    audit = rescored.summary["audit"]
    assert (audit["verdict"], rescored.summary["method_used"]) == ("repaired", method)
    assert audit["features_dropped"][0] in ("a0", "b0")
    assert audit["findings"][0] in rescored.summary["warnings"]
    assert false_share(rescored) < 0.08


@pytest.mark.parametrize("training_rows", [10**6, 4000], ids=["whole", "sampled"])
def test_too_many_leaks_leave_the_engines_ranking(sample, training_rows, monkeypatch):
    limit_training(monkeypatch, training_rows)
    rescored = psmsift.rescore(with_hidden_leaks(sample, 6), method="percolator")
    assert (rescored.summary["audit"]["verdict"], rescored.summary["method_used"]) == ("fell back", "engine")
    assert rescored.psms.equals(psmsift.rescore(sample, method="engine").psms)


def test_a_saved_model_is_screened_and_audited_on_the_new_data(sample, rescored, tmp_path, monkeypatch):
    rescored.write(tmp_path, "tsv")
    leaking = sample.with_columns(
        pl.col(FEATURE + "absdM") + 3 * pl.col("is_decoy"), pl.col(FEATURE + "deltCn") - pl.col("is_decoy")
    )
    screened = psmsift.rescore(leaking, model=tmp_path / "model.json")
    assert {"absdM", "deltCn"} <= set(screened.summary["features_screened_out"])
    assert screened.summary["audit"]["verdict"] == "repaired"
    monkeypatch.setattr(Gate, "leaks", lambda self, columns: {})
    assert psmsift.rescore(leaking, model=tmp_path / "model.json").summary["audit"]["verdict"] == "fell back"


def test_barista_gives_way_to_picking_if_its_scores_fail(sample):
    rescored = psmsift.rescore(with_hidden_leaks(sample, 6), method="engine", proteins="barista")
    assert (rescored.summary["audit"]["verdict"], rescored.summary["proteins"]["method"]) == ("fell back", "picked")


@pytest.mark.parametrize("names", [["decoy"], []], ids=["one accession", "none"])
def test_decoys_without_accessions_of_their_own_still_count_as_proteins(sample, rescored, names):
    proteins = pl.when("is_decoy").then(pl.lit(names, pl.List(pl.String))).otherwise("proteins")
    summary = psmsift.rescore(sample.with_columns(proteins=proteins)).summary
    assert summary["audit"]["verdict"] == ("fell back" if names else "passed")
    assert summary["proteins"]["decoy_groups"] > rescored.summary["proteins"]["decoy_groups"]
    assert summary["accepted"]["rescored"]["proteins"] <= rescored.summary["accepted"]["rescored"]["proteins"]


def test_the_verdict_is_in_the_terminal_the_summary_and_the_report(sample, tmp_path):
    with_hidden_leaks(sample, 1).psms.write_parquet(tmp_path / "hits.parquet")
    result = cli("rescore", tmp_path / "hits.parquet", "-o", tmp_path, "--write", "html")
    assert "Audit of the error rate: repaired." in result.stdout
    assert "was the cause, and is left out" in result.stderr
    assert '"verdict": "repaired"' in (tmp_path / "summary.json").read_text()
    assert "Audit of the error rate: repaired." in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", ["inspect", "mascot", "mzid", "pepxml", "pin", "sqt", "xtandem", "runs"])
def test_no_real_file_with_sound_decoys_raises_an_alarm(corpus, folder):
    unsound = {"dtaselect_12.mzid.gz", "tpp_interact_ups1.pep.xml", "55merge_tandem.xml"}  # filtered, or refined
    paths = [corpus / name for name in manifest(corpus) if name.startswith(folder)] or corpus.glob("runs/*/*.pin.gz")
    verdicts = {}
    for path in paths:
        try:
            results = psmsift.read(path)
        except PsmsiftError:
            continue  # test_corpus says which files must be read
        if results.psms["is_decoy"].n_unique() == 2:
            verdicts[path] = psmsift.rescore(results).summary["audit"]["verdict"]
    assert "passed" in verdicts.values()
    for path, verdict in verdicts.items():
        assert verdict in (["failed"] if path.name in unsound else ["passed", "inconclusive"]), path


@pytest.mark.parametrize("proteins", ["picked", psmsift.Barista(multitask=True)], ids=["picked", "barista"])
def test_a_group_without_decoys_accepts_nothing(sample, proteins):
    is_novel = pl.col("proteins").list.first().str.contains("SIM0[01]")
    rescored = psmsift.rescore(
        sample.without(is_novel & pl.col("is_decoy"), "never searched"), group_by="protein:SIM0[01]", proteins=proteins
    )
    accepted = rescored.proteins.filter(pl.col("q_value") <= 0.05)
    assert len(accepted) > 200 and set(accepted["group"]) == {"other"}
    assert rescored.peptides.filter(group="SIM0[01]")["q_value"].min() == 1
    assert not any("features add little" in text for text in rescored.summary["warnings"])
    assert "These groups lack decoys, so none of their hits is accepted: SIM0[01]." in " ".join(
        rescored.summary["warnings"]
    )
    assert rescored.summary["groups"]["SIM0[01]"]["accepted"] == 0 < rescored.summary["groups"]["other"]["accepted"]


@pytest.mark.parametrize("without_agree", [False, True])
@pytest.mark.parametrize("method", ["auto", "percolator", "reset", "engine"])
def test_engines_merged_with_different_decoys_fail(corpus, method, without_agree):
    merged = psmsift.read(corpus / "engines/erwinia_tmt/merged_different_decoys.pin.gz")
    if without_agree:
        merged = replace(merged, psms=merged.psms.drop(FEATURE + "agree"))
    summary = psmsift.rescore(merged, method=method).summary
    assert (summary["audit"]["verdict"], summary["method_used"]) == ("failed", "engine")


def test_engines_merged_with_shared_decoys_pass(corpus):
    summary = psmsift.rescore(psmsift.read(corpus / "engines/erwinia_tmt/merged_shared_decoys.pin.gz")).summary
    assert (summary["audit"]["verdict"], summary["features_screened_out"]) == ("passed", [])
    assert summary["accepted"]["rescored"]["peptides"] > 2180


def test_a_readers_warning_on_the_error_rate_is_part_of_the_verdict(write):
    text = text_of(SAMPLES / "run.t.xml.gz").replace(
        '<note type="input"', '<note type="input" label="refine">yes</note><note type="input"', 1
    )
    summary = psmsift.rescore(psmsift.read(write("refined.xml", text)), method="engine").summary
    assert summary["audit"]["verdict"] == "failed"
    assert sum("Refinement was on" in warning for warning in summary["warnings"]) == 1


def test_a_list_that_was_cut_cannot_be_checked_and_its_p_values_fail(corpus):
    whole = psmsift.read(corpus / "runs/erwinia_tmt/search.pep.xml.gz")
    cut = whole.without(pl.col("score:expect") > 0.1, "cut")
    assert psmsift.rescore(cut).summary["audit"]["verdict"] == "inconclusive"
    for results in (cut, cut.without(pl.col("is_decoy"), "no decoys")):
        audit = psmsift.rescore(results, estimate="p-value").summary["audit"]
        assert (audit["verdict"], "No p-value is above 0.095" in " ".join(audit["findings"])) == ("failed", True)


def test_a_calibrated_feature_that_gives_decoys_away_gets_no_weight(sample, monkeypatch):
    fit = Calibrator.fit

    def leaking(self, scores, training):
        columns = fit(self, scores, training)
        columns[:, self.names.index("timeError")] += 5 * self._candidates.is_decoy
        return columns

    monkeypatch.setattr(Calibrator, "fit", leaking)
    summary = psmsift.rescore(sample).summary
    assert "timeError" in summary["features_screened_out"] and "timeError" not in summary["weights"]
