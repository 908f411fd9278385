"""Quick versions of the checks in benchmarks/quality.py, on searches with drawn scores and known truth."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from experiment import acquire, random_proteome
from quick_search import Database, write_pin
from support import SAMPLES, manifest, read_tsv
from truth import false_share, mean_and_error, sampling_error, with_truth

import psmsift
from psmsift import PsmsiftError
from psmsift.core.learning.methods import auto
from psmsift.schemas.results import FEATURE

FDR = 0.05
REPEATS = {"psms": 3, "peptides": 1}  # how often a wrong match recurs, outside the heavily repeated sets


@pytest.fixture(scope="module")
def searches(tmp_path_factory):
    """Small, ordinary, pooled and heavily repeated, three of each."""
    folder, sets = tmp_path_factory.mktemp("searches"), []
    for seed, (count, spectra, skew) in enumerate([(1, 300, 1.0), (1, 1500, 1.0), (2, 700, 1.0), (1, 2000, 2.2)] * 3):
        rng = np.random.default_rng(seed)
        proteome = random_proteome(rng, 120)
        database = Database(proteome)
        runs = {f"set{seed}run{run}": acquire(rng, proteome, spectra, skew=skew, sample=seed) for run in range(count)}
        sets.append(
            ([psmsift.read(write_pin(folder / f"{name}.pin", rng, database, run)) for name, run in runs.items()], runs)
        )
    return sets


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{}, {"method": "percolator"}, {"method": "reset"}, {"learner": "boosting"}], ids=str
)
def test_the_false_share_is_within_sampling_error_of_the_nominal_rate(searches, options):
    chosen = searches[:8] if "learner" in options else searches
    outcomes = [(psmsift.rescore(results, fdr=FDR, **options), runs) for results, runs in chosen]
    for level in ("psms", "peptides"):
        tables = [with_truth(getattr(rescored, level), runs) for rescored, runs in outcomes]
        # One wrong peptide with hundreds of PSMs would swamp the rest, so heavily repeated sets count by peptide only.
        tables = [table for number, table in enumerate(tables) if level == "peptides" or number % 4 != 3]
        for fdr in (0.01, 0.05):
            accepted = pl.concat(tables).filter(pl.col("q_value") <= fdr)
            error = sampling_error(fdr, len(accepted), REPEATS[level], 0.5 if options == {"method": "reset"} else 1)
            assert 0.2 * fdr < accepted["false"].mean() <= fdr + 2.5 * error, (level, fdr)
        for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 1)):
            # The PEPs of one data set rest on the same few decoys, so data sets are the units of sampling error.
            bins = [table.filter(pl.col("pep").is_between(low, high)) for table in tables]
            excess, error = mean_and_error([hits["false"].sum() - hits["pep"].sum() for hits in bins])
            tolerance = 0.1 * np.mean([hits["pep"].sum() for hits in bins]) + 3 * error
            assert excess <= tolerance, (level, low)
            assert low == 0 or excess >= -tolerance, (level, low)  # small PEPs err on the cautious side
    found = [
        sum(rescored.summary["accepted"][side]["peptides"] for rescored, _ in outcomes)
        for side in ("engine", "rescored")
    ]
    assert found[1] > 1.05 * found[0]


@pytest.mark.long
def test_more_decoys_per_target_are_allowed_for(tmp_path):
    rng = np.random.default_rng(0)
    proteome = random_proteome(rng, 300)
    run = acquire(rng, proteome, 4000)
    results = psmsift.read(write_pin(tmp_path / "run.pin", rng, Database(proteome, decoys=3), run), decoy_ratio=3)
    assert false_share(with_truth(psmsift.rescore(results).peptides, {"run": run}), 0.1) == pytest.approx(0.1, abs=0.03)
    undeclared = psmsift.rescore(replace(results, decoy_ratio=1))
    assert any("--decoy-ratio" in warning for warning in undeclared.summary["warnings"])


def test_the_fitted_model_expects_as_many_decoys_as_there_are_with_three_for_each_target(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    proteome = random_proteome(rng, 300)
    path = write_pin(tmp_path / "run.pin", rng, Database(proteome, decoys=3), acquire(rng, proteome, 2000))
    fit, counts = auto.fit_mixture_by_family, []

    def watched(features, is_decoy, *others):
        fitted = fit(features, is_decoy, *others)
        odds = np.exp(np.minimum(features @ fitted.weights, 30))
        counts.append((np.sum(3 / (4 + odds)), is_decoy.sum(), others[0]))
        return fitted

    monkeypatch.setattr(auto, "fit_mixture_by_family", watched)
    psmsift.rescore(psmsift.read(path, decoy_ratio=3), proteins="none")
    expected, seen, ratio = np.mean(counts, axis=0)
    assert (expected, ratio) == (pytest.approx(seen, rel=0.04), 3)


def coin(results, sides):
    return results.psms["sequence"].rank("dense").cast(pl.Int64) % sides == 0


@pytest.mark.parametrize("method", ["auto", "percolator", "reset"])
def test_decoys_against_decoys_finds_nothing(sample, method):
    decoys = replace(sample, psms=sample.psms.filter("is_decoy"))
    rescored = psmsift.rescore(decoys.with_columns(is_decoy=coin(decoys, 2)), method=method, fdr=FDR)
    assert rescored.summary["accepted"]["rescored"]["psms"] == 0


def test_decoys_mixed_into_the_targets_are_accepted_at_the_predicted_rate(sample):
    # With a third of the decoys posing as targets, they are a quarter of the wrong targets.
    posing = pl.col("is_decoy") & coin(sample, 3)
    mixed = sample.with_columns(is_decoy=pl.col("is_decoy") & ~posing, engine_rank=-posing.cast(pl.Int64))
    accepted = psmsift.rescore(replace(mixed, decoy_ratio=0.5)).psms.filter(pl.col("q_value") <= 0.2)
    assert (accepted["engine_rank"] < 0).mean() == pytest.approx(0.2 / 4, rel=0.35)


@pytest.mark.parametrize("method", ["auto", "percolator", "kall2007"])
@pytest.mark.parametrize(
    "leak", [pl.col("is_decoy") * 3.0, pl.when(~pl.col("is_decoy")).then(0.0)], ids=["value", "absence"]
)
def test_a_feature_that_gives_decoys_away_is_left_out(sample, method, leak):
    noise = pl.Series(np.random.default_rng(0).normal(size=len(sample.psms)))
    rescored = psmsift.rescore(sample.with_columns(**{FEATURE + "innocent": leak + noise}), method=method)
    assert any("innocent is left out" in warning for warning in rescored.summary["warnings"])
    assert rescored.psms.equals(psmsift.rescore(sample, method=method).psms)


def test_comets_separate_decoy_search_finds_no_more_than_the_concatenated_one_could(corpus):
    separate = psmsift.read(corpus / "sqt/comet_yeast475_sep.sqt", decoy=corpus / "sqt/comet_yeast475_sep.decoy.sqt")
    # 300 targets and 175 decoys win, so about 125 hits are right. Its Sp rank, as a feature, would let 460 pass.
    assert 100 <= psmsift.rescore(separate, fdr=FDR).summary["accepted"]["rescored"]["psms"] <= 145


@pytest.mark.parametrize("folder", ["mascot", "inspect", "pin", "xtandem"])
def test_small_real_data_loses_no_more_than_a_twentieth(corpus, folder):
    compared = 0
    for name in (name for name in manifest(corpus) if name.startswith(folder)):
        try:
            results = psmsift.read(corpus / name)
        except PsmsiftError:
            continue  # test_corpus says which files must be read
        if results.psms["is_decoy"].n_unique() < 2:
            continue
        counts = psmsift.rescore(results, fdr=FDR).summary["accepted"]
        if counts["engine"]["psms"] >= 50:
            compared += 1
            assert counts["rescored"]["psms"] >= 0.95 * counts["engine"]["psms"], name
    assert compared


@pytest.mark.long
def test_the_false_share_holds_at_one_per_cent_where_there_are_enough_errors_to_count(tmp_path):
    rng = np.random.default_rng(0)
    proteome = random_proteome(rng, 3000)
    run = acquire(rng, proteome, 40_000, skew=0.5)
    results = psmsift.read(write_pin(tmp_path / "run.pin", rng, Database(proteome), run))
    for method in ("auto", "percolator"):
        accepted = with_truth(psmsift.rescore(results, method=method).peptides, {"run": run}).filter(
            pl.col("q_value") <= 0.01
        )
        assert len(accepted) > 8000
        assert accepted["false"].mean() == pytest.approx(0.01, abs=2.5 * sampling_error(0.01, 8000))


@pytest.mark.parametrize("method", ["auto", "percolator"])
def test_a_poor_hit_gains_nothing_from_being_listed_beside_a_right_one(method):
    """In a separate search only targets are, so its gap to the best score would reveal its label."""
    rescored = psmsift.rescore(psmsift.read(SAMPLES / "run.dat.gz", features="basic"), method=method, proteins="none")
    accepted = rescored.psms.filter(pl.col("q_value") <= 0.05).join(read_tsv(SAMPLES / "truth.tsv"), "scan")
    ours, truth = (accepted[name].str.replace_all("I", "L") for name in ("peptide", "peptide_right"))
    assert len(accepted) > 1400 and (ours != truth).mean() < 0.065
