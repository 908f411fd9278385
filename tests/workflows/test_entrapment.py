import json

import numpy as np
import polars as pl
import pytest
from experiment import acquire, random_proteome
from pyteomics import fasta, parser
from quick_search import Database, write_pin
from scipy.stats import binomtest
from support import SAMPLES, cli
from truth import false_share, with_protein_truth, with_truth

import psmsift
from psmsift.core.confidence.entrapment import measure

TRYPSIN = r"[KR](?=[^P])"


def entrapment_database(path, *options):
    result = cli("decoys", SAMPLES / "proteome.fasta", "-o", path, "--entrapment", "--overwrite", *options)
    assert result.exit_code == 0, result.output
    return {header.split()[0]: sequence for header, sequence in fasta.read(str(path))}


def test_each_peptide_has_an_entrapment_twin_of_its_mass_that_no_protein_holds(tmp_path):
    proteins = entrapment_database(tmp_path / "a.fasta")
    names = [name for name in proteins if name.startswith("SIM")]
    assert set(proteins) == {mark + name for name in names for mark in ("", "ENTRAP_", "DECOY_", "DECOY_ENTRAP_")}

    def peptides(mark):
        return {(name, at): text for name in names for at, text in parser.xcleave(proteins[mark + name], TRYPSIN, 0, 8)}

    real, twins, decoys = peptides(""), peptides("ENTRAP_"), peptides("DECOY_")
    pairs = {(text, twins[place]) for place, text in real.items() if place in twins}
    paired = [(text, twin) for text, twin in pairs if sorted(text) == sorted(twin) and text[-1] == twin[-1]]
    assert len(paired) > 0.98 * len(set(real.values()))
    assert len(dict(paired)) == len(paired)  # a shared peptide has one twin
    assert not {twin for _, twin in paired} & set(real.values())
    assert len(set(twins.values()) & set(decoys.values())) < 0.002 * len(twins)


def test_entrapment_follows_the_seed_and_can_leave_decoys_to_the_engine(tmp_path):
    first, again, other = (entrapment_database(tmp_path / "a.fasta", "--no-decoys", "--seed", n) for n in (1, 1, 2))
    assert first == again != other
    assert not any(name.startswith("DECOY_") for name in first)
    assert (
        "already holds entrapment" in cli("decoys", tmp_path / "a.fasta", "-o", tmp_path / "b", "--entrapment").stderr
    )


@pytest.mark.parametrize("options", ["--no-decoys", "--entrapment --by protein --enzyme none"])
def test_options_that_leave_no_entrapment_are_refused(tmp_path, options):
    assert cli("decoys", SAMPLES / "proteome.fasta", "-o", tmp_path / "a.fasta", *options.split()).exit_code == 2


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
    assert warning in " ".join(psmsift.rescore(psmsift.read(entrapped[0]), **options).summary["warnings"])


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
