import json

import numpy as np
import polars as pl
import pytest
from experiment import acquire, random_proteome
from quick_search import Database, write_pin
from scipy.stats import binomtest
from support import SAMPLES, cli
from truth import false_share, with_protein_truth, with_truth

import psmsift
from psmsift.core.confidence.entrapment import measure


def test_the_estimate_and_its_interval_of_a_worked_example():
    is_entrapment, wilson = np.arange(1000) < 9, binomtest(9, 1000).proportion_ci(method="wilson")
    point = measure(is_entrapment, np.arange(1000), 3, 0.01)
    assert point == pytest.approx((0.01, 1000, 9, 0.012, wilson.low * 4 / 3, wilson.high * 4 / 3), abs=1e-6)
    repeated = measure(is_entrapment, np.arange(1000) // 3, 3, 0.01)
    assert repeated.low < point.low < repeated.false_share == point.false_share < point.high < repeated.high


@pytest.fixture(scope="module")
def entrapped(tmp_path_factory):
    rng = np.random.default_rng(0)
    proteome = random_proteome(rng, 600)
    absent = {f"ENTRAP_{name}": protein for name, protein in random_proteome(rng, 1200).items()}
    run = acquire(rng, proteome, 6000)
    return write_pin(tmp_path_factory.mktemp("entrapped") / "run.pin", rng, Database(proteome | absent), run), run


@pytest.mark.long
def test_entrapment_measures_the_true_false_share_and_changes_no_result(entrapped):
    results, runs = psmsift.read(entrapped[0]), {"run": entrapped[1]}
    rescored = psmsift.rescore(results, entrapment="^ENTRAP_", entrapment_ratio=2, fdr=0.1)
    tables = {
        "psms": with_truth(rescored.psms, runs),
        "peptides": with_truth(rescored.peptides, runs),
        "proteins": with_protein_truth(rescored.proteins, runs),
    }
    points = rescored.summary["entrapment"]["at_fdr"]
    for level in ("psms", "peptides"):
        assert points[level]["low"] < false_share(tables[level], 0.1) < points[level]["high"]
    assert false_share(tables["proteins"], 0.1) < points["proteins"]["high"] < 0.25  # an upper estimate
    assert {level: point["accepted"] for level, point in points.items()} == rescored.summary["accepted"]["rescored"]
    assert rescored.psms.equals(psmsift.rescore(results).psms)
    assert not rescored.summary["warnings"]


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"entrapment_ratio": 0.5}, "but 0.5 is used"),
        ({"entrapment_ratio": 0.5}, "clearly more than 10.0%"),
        ({"entrapment": "mimic"}, "No target peptide"),
    ],
)
def test_a_wrong_ratio_or_pattern_is_noticed(entrapped, options, warning):
    options = {"entrapment": "^ENTRAP_", "method": "engine", "fdr": 0.1} | options
    summary = psmsift.rescore(psmsift.read(entrapped[0]), **options).summary
    assert warning in " ".join(summary["warnings"])
    assert summary["audit"]["verdict"] == ("failed" if "entrapment_ratio" in options else "passed")


def test_a_peptide_that_a_real_protein_has_too_is_no_entrapment_hit(sample):
    both = sample.with_columns(
        proteins=pl.when("is_decoy").then("proteins").otherwise(pl.concat_list("proteins", pl.lit("ENTRAP_1")))
    )
    assert (
        psmsift.rescore(both, method="engine", entrapment="^ENTRAP_").summary["entrapment"]["at_fdr"]["psms"][
            "entrapment"
        ]
        == 0
    )


@pytest.mark.parametrize("command", ["rescore", "cascade"])
def test_the_commands_print_and_plot_the_measurement(entrapped, tmp_path, command):
    options = ("--entrapment", "^ENTRAP_", "--entrapment-ratio", 2, "--method", "engine", "--fdr", 0.05)
    result = cli(command, entrapped[0], *options, "--write", "html", "-o", tmp_path)
    point = json.loads((tmp_path / "summary.json").read_text())["entrapment"]["at_fdr"]["peptides"]
    assert f"Peptides        {point['false_share']:.2%} ({point['low']:.2%} to" in result.stdout
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("false by entrapment (%)") == 3


@pytest.mark.parametrize("options", ["--entrapment (", "--entrapment-ratio 2", "--entrapment x --entrapment-ratio 0"])
def test_senseless_entrapment_options_are_refused(tmp_path, options):
    assert cli("rescore", SAMPLES / "run.sqt", "-o", tmp_path, *options.split()).exit_code == 2


def test_three_entrapment_hits_that_chance_can_explain_fail_nothing(corpus):
    results = psmsift.read(corpus / "engines/yeast_cid/tandem.xml.gz", features="basic")
    summary = psmsift.rescore(results, method="engine", entrapment="^ENTRAP_").summary
    assert (summary["entrapment"]["at_fdr"]["psms"]["entrapment"], summary["audit"]["verdict"]) == (3, "inconclusive")
