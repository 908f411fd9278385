"""Cascades and p-values against simulated truth, and plans that are written for Comet."""

import comet
import numpy as np
import polars as pl
import pytest
from cascades import false_shares, papers_p_values, papers_procedures
from experiment import write_experiment
from scipy.stats import false_discovery_control
from support import SAMPLES, cli, read_tsv, summary_of, unavailable
from truth import sampling_error, with_truth

import psmsift
from psmsift import cascade
from psmsift.workflows.cascade import run as workflow

pytestmark = pytest.mark.usefixtures("few_folds")


@pytest.mark.long
@pytest.mark.parametrize("method", ["auto", "percolator", "reset", "engine"])
def test_every_level_of_a_cascade_holds_its_error_rate(method, tmp_path):
    shares = [false_shares(seed, tmp_path, [method], 0.1, 2500) for seed in range(3)]
    assert method == "engine" or np.mean([each[method, "stages"] for each in shares]) > 2
    for level, accepted in (("psms", 1000), ("peptides", 800), ("proteins", 200)):
        assert 0.02 < np.mean([each[method, level] for each in shares]) <= 0.1 + 2 * sampling_error(0.1, 3 * accepted)


@pytest.mark.long
def test_peptides_are_counted_once_with_a_decoy_added_for_each_stage(tmp_path):
    assert cli("cascade", SAMPLES / "cascade/plan.toml", "--fdr", 0.05, "--write", "tsv", "-o", tmp_path).exit_code == 0
    targets, decoys = (read_tsv(tmp_path / f"peptides{side}.tsv") for side in ("", ".decoy"))
    ahead = np.array([[(side["score"] >= score).sum() for side in (targets, decoys)] for score in targets["score"]])
    assert targets["stage"].n_unique() == 3
    assert targets["q_value"].to_numpy() == pytest.approx(
        np.minimum.accumulate(((ahead[:, 1] + 3) / ahead[:, 0])[::-1])[::-1]
    )


@pytest.mark.long
def test_a_later_stage_gains_from_the_first(sample, monkeypatch):
    stages = [sample, psmsift.read(SAMPLES / "cascade/semi.sqt.gz")]
    taught = cascade(stages, fdr=0.05).psms.filter(stage=2).join(read_tsv(SAMPLES / "truth.tsv"), "scan")
    monkeypatch.setattr(workflow, "_teacher", lambda *_: None)
    assert len(taught) > 1.1 * cascade(stages, fdr=0.05).summary["stages"][1]["accepted"]
    assert (
        taught["sequence"].str.replace_all("I", "L") != taught["sequence_right"].str.replace_all("I", "L")
    ).mean() < 0.12


def test_the_papers_simulation_orders_the_three_procedures():
    p_values, is_true = papers_p_values(np.random.default_rng(1), 10_000, 12)
    found = papers_procedures(p_values, 0.05)
    assert len(found["cascade"][0]) > len(found["grouped"][0]) > len(found["ungrouped"][0]) > 1000
    assert all(1 - is_true[hits].mean() <= 0.05 + 2 * sampling_error(0.05, 1500) for hits in found.values())


def test_groups_too_small_for_competition_pass_by_p_value_with_the_decoys_estimate_beside_them(corpus, tmp_path):
    source = corpus / "runs/erwinia_tmt/search.pep.xml.gz"
    result = cli("rescore", source, "--estimate", "p-value", "--group-by", "charge", "-o", tmp_path)
    groups = summary_of(tmp_path)["groups"]
    assert 0 < groups["5"]["accepted"] < 100 and "by the decoys" in result.stdout
    both = pl.concat(
        read_tsv(tmp_path / f"psms{side}.tsv").with_columns(decoy=pl.lit(bool(side))) for side in ("", ".decoy")
    )
    for (charge,), hits in both.group_by("charge"):
        assert hits["q_value"].to_numpy() == pytest.approx(
            false_discovery_control(10 ** -hits["score"].to_numpy()), rel=1e-5
        )
        accepted = hits.filter(pl.col("q_value") <= 0.01)["decoy"]
        assert groups[str(charge)]["decoy_estimate"] == pytest.approx(accepted.sum() / (~accepted).sum(), abs=1e-4)
    expect = psmsift.read(source).psms["score:expect"].min()
    assert both["score"].max() == pytest.approx(-np.log10(expect))


def test_p_values_that_the_decoys_contradict_fail_the_audit():
    results = psmsift.read(SAMPLES / "run.pep.xml.gz")
    summary = psmsift.rescore(results.with_columns(pl.col("score:expect") / 1000), estimate="p-value").summary
    assert summary["audit"]["verdict"] == "failed" and summary["decoy_estimate"] > 0.1
    assert any("decoys put their error rate at" in warning for warning in summary["warnings"])


def test_a_cascade_by_p_value_needs_no_decoys(corpus, tmp_path):
    source = corpus / "tables/tide_target.txt.gz"
    assert cli("cascade", source, "--estimate", "p-value", "-o", tmp_path).exit_code == 0
    summary = summary_of(tmp_path)
    assert summary["audit"]["verdict"] == "inconclusive" and min(summary["accepted"]["rescored"].values()) > 900


def test_what_has_no_p_value_is_refused(tmp_path):
    arguments = ("rescore", SAMPLES / "run.inspect.txt.gz", "--estimate", "p-value", "-o", tmp_path)
    assert "has no E-value or calibrated p-value" in cli(*arguments).stderr
    assert "A learned score has no p-value" in cli(*arguments, "--method", "reset").stderr


@pytest.mark.long
def test_one_command_writes_a_plan_that_comet_runs(tmp_path):
    if not comet.executable():
        unavailable("Comet is not installed")
    precursors = write_experiment(tmp_path, seed=3, spectra=3000, proteins=300)
    parameters = comet.write_parameters(tmp_path, "mine", decoy_search=0)
    arguments = ("plan", parameters, "--spectra", tmp_path / "run.mgf", "-o", tmp_path / "the plan")
    assert "already searches for +15.9949" in cli(*arguments, "--modification", "M=Oxidation").stderr
    assert cli(*arguments, "--modification", "ST=Phospho").exit_code == 0
    result = cli("cascade", tmp_path / "the plan/plan.toml", "--fdr", 0.05, "-o", tmp_path / "out")
    assert "All 3 stages" in result.stdout, result.output
    psms = with_truth(read_tsv(tmp_path / "out/psms.tsv"), {"run": precursors})
    assert psms["peptide"].str.contains("Phospho").equals(psms["stage"] == 3) and psms["scan"].is_unique().all()
    assert psms["false"].mean() <= 0.05 + 2 * sampling_error(0.05, len(psms))


def test_peptides_and_passing_decoys_count_at_one_stage_only(sample, tmp_path):
    """The second search includes the first, as a semi-tryptic one includes the tryptic peptides."""
    first = sample.without(pl.col("charge") > 2, "searched later")
    cascade([first, sample], method="engine", fdr=0.05).write(tmp_path, "tsv")
    for side in ("", ".decoy"):
        psms, peptides = (read_tsv(tmp_path / f"{level}{side}.tsv") for level in ("psms", "peptides"))
        assert set(psms["stage"]) == {1, 2}
        assert psms["scan"].is_unique().all() and peptides["peptide"].is_unique().all()
    psms = read_tsv(tmp_path / "psms.tsv")
    assert (psms.group_by("peptide").agg(pl.col("stage").n_unique())["stage"] == 2).any()


def test_tides_p_values_are_corrected_for_the_number_of_candidates(write):
    header = (
        "scan|charge|spectrum neutral mass|peptide mass|exact p-value|distinct matches/spectrum|sequence|protein id"
    )
    rows = [header, "1|2|288.18|288.18|0.001|100|AAK|P1", "2|2|260.15|260.15|0.5|2|GGK|P2"]
    results = psmsift.read(write("tide.txt", "\n".join(rows).replace("|", "\t") + "\n"))
    scores = psmsift.rescore(results, estimate="p-value").psms["score"]
    assert (10 ** -scores.to_numpy()) == pytest.approx([1 - 0.999**100, 0.75])
