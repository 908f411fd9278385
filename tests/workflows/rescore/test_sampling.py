"""Inputs too large to train on whole, imitated by lowering the bounds."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from experiment import acquire, random_proteome
from quick_search import Database, write_pin
from support import assert_same_tables, limit_training
from truth import false_share, sampling_error, with_truth

import psmsift
from psmsift.core import sampling
from psmsift.core.candidates import Candidates
from psmsift.core.learning.methods import METHODS
from psmsift.workflows.rescore import scoring
from psmsift.workflows.rescore.inputs import Input
from psmsift.workflows.rescore.sampling import needs_sample, training_rows


@pytest.fixture
def bounds(monkeypatch):
    def lower(training=400_000, scoring=200_000, per_run=25_000):
        limit_training(monkeypatch, training)
        monkeypatch.setattr(sampling, "_MOST_SCORING_ROWS", scoring)
        monkeypatch.setattr(sampling, "LEAST_PER_RUN", per_run)

    return lower


def candidates(sample, spectra_by_run, depth=4):
    """Runs of these sizes in one input, with the columns that sampling looks at."""
    runs = np.repeat([f"run{n}" for n in range(len(spectra_by_run))], spectra_by_run)
    scans = np.concatenate([np.arange(count) for count in spectra_by_run])
    psms = sample.psms[np.zeros(len(runs) * depth, int)].with_columns(
        run=runs.repeat(depth),
        spectrum_id=pl.Series(scans.repeat(depth)).cast(pl.String),
        engine_score=np.tile(-np.arange(depth, dtype=float), len(runs)),
    )
    return replace(sample, psms=psms)


def drawn(inputs):
    return training_rows([Input.of(results) for results in inputs], METHODS["percolator"], 1)


def test_a_sample_has_whole_spectra_and_enough_of_each_run_in_it(sample, bounds):
    bounds(training=4_000, per_run=1_000)
    rows = drawn([candidates(sample, [500] * 20)])
    assert set(rows.group_by("run", "spectrum_id").len()["len"]) == {4}
    assert rows.group_by("run").len()["len"].to_list() == pytest.approx([1_000] * 4, rel=0.15)


def test_small_inputs_leave_their_share_to_a_large_one(sample, bounds):
    bounds(training=8_000, per_run=100)
    assert len(drawn([candidates(sample, [size]) for size in (30, 10_000, 30, 30)])) == pytest.approx(8_000, rel=0.1)


def test_ranks_that_a_method_ignores_take_no_room(sample, bounds):
    bounds(training=3_125)
    results = candidates(sample, [1_000], depth=20)
    inputs = [Input.of(results, METHODS["auto"].top_ranks)]
    assert not needs_sample(inputs, METHODS["auto"])
    scores = training_rows(inputs, METHODS["auto"], 1)["engine_score"]
    assert scores.value_counts().sort("engine_score").rows() == [(-2, 1000), (-1, 1000), (0, 1000)]
    assert needs_sample([Input.of(results, METHODS["percolator"].top_ranks)], METHODS["percolator"])


@pytest.mark.parametrize("seed", range(5))
def test_pieces_hold_every_row_once_and_split_only_the_runs_that_are_too_large(sample, bounds, seed):
    bounds(scoring=1_000)
    rng = np.random.default_rng(seed)
    psms = candidates(sample, [*rng.integers(1, 400, 12), 900]).psms.sample(fraction=1, shuffle=True, seed=seed)
    rows = np.flatnonzero(psms["engine_score"] > -3)
    pieces = sampling.pieces(psms.with_row_index(), rows, seed)
    dealt = pl.concat(piece.with_columns(piece=number) for number, piece in enumerate(pieces))
    assert sorted(dealt["index"]) == list(rows)
    assert dealt.group_by("piece").len()["len"].max() < 1_150
    assert dealt.group_by("run", "spectrum_id").agg(pl.col("piece").n_unique())["piece"].max() == 1
    runs = dealt.group_by("run").agg(split=pl.col("piece").n_unique() > 1, large=pl.len() > 1_000)
    assert runs["split"].to_list() == runs["large"].to_list()


def test_training_on_a_sample_still_scores_every_spectrum(runs, bounds):
    whole = psmsift.rescore(runs).summary
    bounds(training=3_750)
    sampled = psmsift.rescore(runs)
    assert sampled.summary["training_rows"] < 0.6 * whole["training_rows"]
    assert set(sampled.psms["run"]) == {f"run{n}" for n in range(4)}
    assert sampled.summary["accepted"]["engine"] == whole["accepted"]["engine"]
    assert sampled.summary["accepted"]["rescored"]["psms"] > 0.9 * whole["accepted"]["rescored"]["psms"]


def test_scoring_in_pieces_changes_nothing_where_no_feature_is_calibrated(sample, bounds):
    bounds(training=5_000)
    whole = psmsift.rescore(sample, method="percolator")
    bounds(training=5_000, scoring=2_000)
    assert_same_tables(psmsift.rescore(sample, method="percolator"), whole)


@pytest.mark.long
def test_the_order_of_the_rows_changes_no_sample_and_no_piece(runs, bounds):
    bounds(training=3_750, scoring=2_000, per_run=1_500)
    psms = pl.concat(run.psms for run in runs)
    orders = (psms, psms.sample(fraction=1, shuffle=True, seed=0))
    assert_same_tables(*(psmsift.rescore(replace(runs[0], psms=rows)) for rows in orders))


@pytest.mark.long
def test_the_false_share_holds_with_a_sample_and_pieces(tmp_path, bounds):
    bounds(training=1_250, scoring=1_500)
    shares = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        proteome = random_proteome(rng, 120)
        run = acquire(rng, proteome, 2_000)
        rescored = psmsift.rescore(psmsift.read(write_pin(tmp_path / "run.pin", rng, Database(proteome), run)))
        assert 0 < rescored.summary["training_rows"] < rescored.summary["rows_kept"]
        shares.append(false_share(with_truth(rescored.peptides, {"run": run}), 0.1))
    assert 0.05 < np.mean(shares) <= 0.1 + 2.5 * sampling_error(0.1, 400 * len(shares))


def test_after_sampling_each_row_is_scored_by_the_fold_that_held_it_out(sample, bounds, monkeypatch):
    bounds(training=6_000)
    trained, train = [], scoring.train_with_repairs
    monkeypatch.setattr(scoring, "train_with_repairs", lambda *given: trained.append(train(*given)) or trained[0])
    psms = psmsift.rescore(sample, method="percolator").psms
    model = trained[0].model
    design = model.design(Candidates.arrange(sample.psms, 1, seed=1))
    held_out = np.select(
        [design.held_out(each.fold) for each in model.folds], [design.matrix @ each.weights for each in model.folds]
    )
    both = psms.join(design.candidates.psms.with_columns(expected=held_out), ["spectrum_id", "peptide"])
    assert trained[0].training_rows < len(sample.psms)
    assert both["score"].to_numpy() == pytest.approx(both["expected"].to_numpy(), abs=1e-4)
