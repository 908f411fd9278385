"""Several engines on the same spectra give one list, with each spectrum once."""

import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from experiment import acquire, random_proteome
from lxml import etree
from quick_search import Database, write_pin
from support import assert_same_tables, assert_valid, cli, read_tsv, summary_of
from truth import false_share, sampling_error, with_truth

import psmsift
from psmsift import PsmsiftError


def as_another_engine(results, seed, own_decoys=False):
    """The same candidates with noisy scores, less some wrong ones. Its own decoys never match the other engine's."""
    noise = np.random.default_rng(seed).normal(0, 0.3 * results.psms["engine_score"].std(), len(results.psms))
    other = results.with_columns(run=pl.lit("other name"), engine_score=pl.col("engine_score") + noise)
    is_own = (pl.col("is_decoy") & own_decoys) | (pl.col("engine_rank") > 1)
    other = other.with_columns(pl.when(is_own).then("W" + pl.col(name)).otherwise(name).alias(name) for name in NAMES)
    return replace(other, score_name="other score")


NAMES = ("peptide", "sequence")


@pytest.mark.long
@pytest.mark.parametrize("own_decoys", [False, True])
def test_the_false_share_holds_even_if_only_wrong_targets_can_agree(tmp_path, own_decoys):
    shares = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        proteome = random_proteome(rng, 400)
        run = acquire(rng, proteome, 2000)
        first = psmsift.read(write_pin(tmp_path / "run.pin", rng, Database(proteome), run))
        first = first.without(pl.col("peptide").str.starts_with("["), "for the test")
        rescored = psmsift.rescore([first, as_another_engine(first, seed, own_decoys)], method="engine")
        assert rescored.psms["scan"].is_unique().all() and set(rescored.psms["run"]) == {"run"}
        assert rescored.summary["combined_by"] == "lowest PEP" or not own_decoys
        shares.append(false_share(with_truth(rescored.psms, {"run": run}), 0.05))
    assert 0.01 < np.mean(shares) < 0.05 + 2 * sampling_error(0.05, 4 * 800)


def test_runs_with_the_same_scan_numbers_stay_apart(sample):
    shuffled = sample.with_columns(pl.col("scan").rank("dense").cast(pl.Int64) * 7919 % 3001, run=pl.lit("replicate"))
    windows = sample.with_columns(observed_mass=800.0 + 50 * (pl.col("scan") % 20), charge=2)
    first, second = (
        windows.with_columns(retention_time=pl.col("scan") * pace, run=pl.lit(str(pace))) for pace in (1.0, 1.001)
    )
    for pair in ([sample, shuffled], [first, second]):
        rescored = psmsift.rescore(pair, method="engine", proteins="none")
        assert rescored.psms["run"].n_unique() == 2 and "engines" not in rescored.summary
    forced = psmsift.rescore([first, second], method="engine", proteins="none", combine="always")
    assert forced.psms["scan"].is_unique().all()


def test_a_copy_changes_nothing_unless_the_user_says_it_is_a_run(sample):
    pair = [sample, sample.with_columns(run=pl.lit("copy"))]
    alone, both = (psmsift.rescore(each, method="engine") for each in (sample, pair))
    assert_same_tables(both, alone)
    assert "holds the same search" in both.summary["notes"][0]
    assert len(psmsift.rescore(pair, method="engine", combine="never").psms) > 1.9 * len(alone.psms)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda results: replace(results, decoy_ratio=2.0), "decoys per target"),
        (lambda results: results.with_columns(is_decoy=~pl.col("is_decoy")), "are targets in another search"),
        (lambda results: results.with_columns(pl.col("proteins").list.eval(pl.element() + "x")), "other proteins"),
    ],
)
def test_searches_that_cannot_be_reconciled_are_refused(sample, change, reason):
    with pytest.raises(PsmsiftError, match=reason):
        psmsift.rescore([sample, change(as_another_engine(sample, 1))], method="engine")


@pytest.mark.parametrize(
    "second", ["comet.pin.gz", "comet.txt.gz", "tandem.xml.gz", "results.sage.tsv.gz", "inspect.txt.gz"]
)
def test_each_real_spectrum_counts_once(corpus, tmp_path, second):
    folder = corpus / "engines/yeast_cid"
    renamed = shutil.copy(folder / second, tmp_path / f"another_{second}")
    inputs = [psmsift.read(path, features="basic") for path in (folder / "comet.pep.xml.gz", renamed)]
    rescored = psmsift.rescore(inputs, method="engine")
    assert ("engines" in rescored.summary) == (not second.startswith("comet"))
    rescored.write(tmp_path / "out", "tsv")
    assert sum(len(read_tsv(tmp_path / f"out/{name}.tsv")) for name in ("psms", "psms.decoy")) <= 732


def test_three_real_engines_give_one_list_and_every_output(corpus, tmp_path):
    folder = corpus / "engines/erwinia_tmt"
    files = [folder / name for name in ("comet.pep.xml.gz", "tandem.xml.gz", "results.sage.tsv.gz")]
    options = (
        "--fasta",
        folder / "db.fasta.gz",
        "--entrapment",
        "^ENTRAP_",
        "--write",
        "tsv,mzid,pepxml,html,flashlfq",
    )
    result = cli("rescore", *files, "-o", tmp_path, *options)
    assert result.exit_code == 0 and "searches of the same spectra" in result.stdout
    summary, psms = summary_of(tmp_path), read_tsv(tmp_path / "psms.tsv")
    assert summary["audit"]["verdict"] == "passed"
    assert summary["accepted"]["rescored"]["peptides"] >= max(each["alone"]["peptides"] for each in summary["engines"])
    assert (
        psms["scan"].is_unique().all() and max(summary["overlap"], key=summary["overlap"].get) == "Comet;Sage;X!Tandem"
    )
    assert_valid(tmp_path / "results.mzid", corpus)
    assert len(etree.parse(tmp_path / "results.mzid").findall(".//{*}SpectrumIdentificationProtocol")) == 3
    assert "Comet;Sage;X!Tandem" in (tmp_path / "report.html").read_text()
    assert "searches of the same spectra" in cli("describe", *files[::2]).stdout
