import json
from dataclasses import replace

import jsonschema
import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from support import ROOT, SAMPLES, cli, read_tsv, sqt

import psmsift
from psmsift import PsmsiftError
from psmsift.core.features.intra_set import kall_features
from psmsift.core.features.regression import robust_ridge
from psmsift.core.learning.mixture import fit_mixture, fit_mixture_by_family
from psmsift.report.methods import methods_paragraph
from psmsift.schemas.results import FEATURE


def peptides(rescored):
    return rescored.summary["accepted"]["rescored"]["peptides"]


@pytest.fixture(scope="module")
def with_spectra():
    return psmsift.read(SAMPLES / "run.sqt", spectra=SAMPLES / "run.mgf.gz")


def test_the_mixture_fit_finds_the_optimum_of_its_posterior():
    rng = np.random.default_rng(0)
    features = np.column_stack([rng.normal(size=(3000, 2)) + np.outer(np.arange(3000) < 1000, [2, 1]), np.ones(3000)])
    is_decoy = (np.arange(3000) >= 1000) & (rng.random(3000) < 2 / 3)

    def loss(weights):
        decoy_chance = 2 / (3 + np.exp(features @ weights))
        return weights @ weights / 2 - np.log(np.where(is_decoy, decoy_chance, 1 - decoy_chance)).sum()

    fitted = fit_mixture(features, is_decoy, 2, np.array([1.0, 0, 0]), np.ones(3))
    assert fitted.weights == pytest.approx(minimize(loss, np.ones(3)).x, abs=0.03)
    assert fitted.weights[:2] == pytest.approx([2, 1], abs=0.3)  # the log-likelihood ratio of the two Gaussians


def test_the_regression_ignores_outliers_and_knows_its_leave_one_out_error():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(80), rng.normal(size=(80, 20))])
    response = design @ np.ones(21) + rng.normal(0, 0.1, 80) + 50 * (np.arange(80) == 0)
    coefficients, pull = robust_ridge(design, response, 1e-3)
    assert coefficients == pytest.approx(1, abs=0.15)
    refitted = [
        design[row] @ robust_ridge(np.delete(design, row, 0), np.delete(response, row), 1e-3)[0] for row in range(1, 80)
    ]
    inside = (design @ coefficients)[1:]
    assert np.median(np.abs(inside - pull[1:] - refitted)) < 0.6 * np.median(np.abs(inside - refitted))


def test_the_calibrated_features_earn_their_place(with_spectra):
    full = psmsift.rescore(with_spectra)
    weights = {name: np.mean(values) for name, values in full.summary["weights"].items()}
    assert max(weights["timeError"], weights["massError"]) < 0 < weights["intensityMatch"]
    calibrated = ["timeError", "timeShift", "massError", "intensityMatch"]
    ablated = psmsift.rescore(with_spectra, without_features=calibrated)
    assert not set(calibrated) & set(ablated.summary["weights"])
    assert peptides(full) > 1.02 * peptides(ablated)


def test_a_feature_to_leave_out_must_exist(sample):
    assert "deltCn" not in psmsift.rescore(sample, method="percolator", without_features=["deltcn"]).summary["weights"]
    with pytest.raises(PsmsiftError, match=r"no feature 'Xcor' .*Xcorr"):
        psmsift.rescore(sample, without_features=["Xcor"])


def test_noise_features_leave_the_engines_ranking_alone(sample):
    few = sample.psms.filter(pl.col("scan") % 10 == 0, engine_rank=1).select(pl.exclude(f"^{FEATURE}.*$"))
    noise = {f"{FEATURE}noise{n}": np.random.default_rng(n).normal(size=len(few)) for n in range(40)}
    bare = replace(
        sample, psms=few.with_columns(**noise, scan=pl.lit(None, pl.Int64), observed_mass=pl.lit(None, pl.Float64))
    )
    counts = psmsift.rescore(bare, fdr=0.05).summary["accepted"]
    assert counts["rescored"]["psms"] >= 0.95 * counts["engine"]["psms"] > 50


@pytest.mark.long
@pytest.mark.parametrize(
    ("learner", "gain"),
    [
        ("boosting", 1.05),
        (RandomForestClassifier(30, min_samples_leaf=10), 1.0),
        (QuadraticDiscriminantAnalysis(reg_param=0.01), 1.0),
    ],
    ids=["boosting", "probabilities", "decisions"],
)
def test_other_learners_are_blended_in_where_they_help(sample, learner, gain):
    # A feature that only a non-linear learner can use: right hits lie in its middle.
    truth = sample.psms.join(read_tsv(SAMPLES / "truth.tsv"), "scan", maintain_order="left")
    right = (truth["sequence"] == truth["sequence_right"]).to_numpy()
    hidden = sample.with_columns(
        **{FEATURE + "centred": pl.Series(np.random.default_rng(0).normal(0, np.where(right, 0.05, 1)))}
    )
    linear, blended = (psmsift.rescore(hidden, method="percolator", learner=each) for each in ("svm", learner))
    assert peptides(blended) > gain * peptides(linear)
    assert "blended" in methods_paragraph(blended.summary)


def test_a_learner_that_gets_no_share_is_not_claimed(sample, rescored):
    result = psmsift.rescore(sample, learner=DummyClassifier())
    assert result.psms.equals(rescored.psms)
    assert "blended" not in methods_paragraph(result.summary)


@pytest.mark.parametrize("method", ["auto", "percolator"])
def test_a_saved_model_scores_a_new_run_with_its_own_calibration(with_spectra, method, tmp_path):
    old, new = (replace(with_spectra, psms=with_spectra.psms.filter(pl.col("scan") % 2 == side)) for side in (0, 1))
    # The new run has another gradient, and has drifted.
    new = new.with_columns(
        retention_time=5000 - pl.col("retention_time"), observed_mass=pl.col("observed_mass") * (1 + 8e-6)
    )
    psmsift.rescore(old, method=method).write(tmp_path, "tsv")
    jsonschema.validate(
        *(json.loads(path.read_text()) for path in (tmp_path / "model.json", ROOT / "schemas/model.schema.json"))
    )
    applied = psmsift.rescore(new, model=tmp_path / "model.json")
    assert applied.summary["method_used"] == "model"
    assert peptides(applied) > 0.95 * peptides(psmsift.rescore(new, method=method))
    with pytest.raises(PsmsiftError, match=r"lacks features that model.json needs: .*binom"):
        psmsift.rescore(psmsift.read(SAMPLES / "run.sqt"), model=tmp_path / "model.json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "line 1: is not JSON"),
        ("[]", "not a psmsift model"),
        ('{"format_version": 1}', "lacks 'style'"),
        ('{"format_version": 99}', "Upgrade"),
    ],
)
def test_a_damaged_model_is_refused(write, tmp_path, content, message):
    result = cli("rescore", SAMPLES / "run.sqt", "--model", write("m.json", content), "-o", tmp_path / "out")
    assert (result.exit_code, message in result.stderr) == (1, True)


def test_intra_set_features_of_a_worked_example():
    rows = [("AAK", ["P1"]), ("AAK", ["P1"]), ("GGK", ["P1", "P2"]), ("VVK", ["P2"]), ("WWK", ["P3"])]
    psms = pl.DataFrame(rows, ["sequence", "proteins"], orient="row").with_columns(is_decoy=False, engine_rank=1)
    counts = {name: values.exp().round().to_list() for name, values in kall_features(psms).items()}
    assert counts == {"lnNumPep": [2, 2, 1, 1, 1], "lnNumProt": [3, 3, 3, 2, 1], "lnPepSite": [2, 2, 2, 2, 1]}


@pytest.fixture(scope="module")
def separate():
    return psmsift.read(SAMPLES / "run.dat.gz", features="basic")


def test_kall2007_uses_the_supplements_estimate_on_held_out_decoys(separate, tmp_path):
    rescored = psmsift.rescore(separate, method="kall2007")
    rescored.write(tmp_path, "tsv")
    targets, decoys = (read_tsv(tmp_path / name) for name in ("psms.tsv", "psms.decoy.tsv"))
    assert len(targets) == separate.psms.filter(is_decoy=False)["spectrum_id"].n_unique()  # nothing competes
    assert len(decoys) == pytest.approx(len(targets) / 2, rel=0.06)
    assert {"lnNumPep", "lnNumProt", "lnPepSite"} <= set(rescored.summary["weights"])
    assert any("q-values can be too low" in warning for warning in rescored.summary["warnings"])
    above = np.array([(decoys["score"] >= score).sum() for score in targets["score"]])
    fdr = 0.9 * len(targets) / len(decoys) * above / targets["score"].rank("max", descending=True).to_numpy()
    assert targets["q_value"].to_numpy() == pytest.approx(np.minimum.accumulate(fdr[::-1])[::-1])


def test_reranking_lets_a_spectrum_keep_two_distinct_peptides(separate):
    rescored = psmsift.rescore(separate, method="kall2007", rerank=True)
    per_spectrum = rescored.psms.group_by("spectrum_id").agg(
        pl.len(), pl.col("peptide").str.replace_all("I", "L").n_unique()
    )
    assert per_spectrum["len"].max() == 2
    assert per_spectrum["len"].equals(per_spectrum["peptide"], check_names=False)
    assert "firstRanked" in rescored.summary["weights"]


def test_a_second_decoy_file_is_held_out_whole(write, tmp_path):
    def half(name, prefix, shift):
        scores = np.random.default_rng(len(name)).normal(size=400) + shift * (np.arange(400) < 200)
        blocks = [
            (scan, 2, 500, [(f"K.{name}K.A", 0, score, f"{prefix}P{scan}")]) for scan, score in enumerate(scores, 1)
        ]
        return write(f"{name}.sqt", sqt(*blocks))

    results = psmsift.read(half("A", "", 5), decoy=[half("GG", "rev_", 0), half("VVV", "rev_", 0)])
    psmsift.rescore(results, method="kall2007").write(tmp_path, "tsv")
    assert read_tsv(tmp_path / "psms.decoy.tsv")["sequence"].to_list() == ["VVVK"] * 400


def test_reset_reports_twice_the_hidden_decoys(sample, tmp_path):
    psmsift.rescore(sample, method="reset").write(tmp_path, "tsv")
    targets, decoys = (read_tsv(tmp_path / name) for name in ("peptides.tsv", "peptides.decoy.tsv"))
    assert len(decoys) == pytest.approx(771 / 2, rel=0.2)
    assert targets["q_value"][0] == pytest.approx(2 / (targets["score"] > decoys["score"].max()).sum())


def test_two_decoy_files_with_the_same_accessions_are_counted_apart():
    psms = pl.DataFrame({"decoy_file": [None, 1, 2, 2], "is_decoy": [False, True, True, True]})
    psms = psms.with_columns(sequence=pl.lit("AAK"), proteins=pl.lit(["P1"]), engine_rank=1)
    for name in ("lnNumPep", "lnNumProt"):
        assert kall_features(psms, has_decoy_files=True)[name].exp().round().to_list() == [1, 1, 2, 2]


@pytest.mark.parametrize("name", ["Xcorr", "engine_score"])
def test_the_engines_score_can_be_left_out_under_any_of_its_names(sample, rescored, name):
    without = psmsift.rescore(sample, without_features=[name])
    assert {"engine_score", "lead"} <= set(rescored.summary["weights"])
    assert not {"Xcorr", "engine_score", "lead"} & set(without.summary["weights"])
    assert peptides(without) > 0.9 * peptides(rescored)


def test_spectra_that_tell_nothing_cost_next_to_nothing(sample, with_spectra):
    """Each hit gets the ion columns of another hit of its length, as if the peaks were noise."""
    columns = [name for name in with_spectra.psms.columns if name not in sample.psms.columns]
    length = pl.col("sequence").str.len_bytes()
    others = with_spectra.psms.with_row_index().select(pl.col("index").shuffle(seed=1).over(length)).to_series()
    scrambled = with_spectra.with_columns(pl.col(columns).gather(others))
    basic = replace(with_spectra, psms=with_spectra.psms.drop(columns))
    assert peptides(psmsift.rescore(scrambled, fdr=0.05)) > 0.97 * peptides(psmsift.rescore(basic, fdr=0.05))


@pytest.mark.parametrize(("every", "reason"), [(4, "near the 100 targets"), (1, "features add little")])
def test_ending_below_the_engines_count_is_said_with_a_reason(sample, rescored, tmp_path, every, reason):
    rescored.write(tmp_path / "first", "tsv")
    path = tmp_path / "first" / "model.json"
    model = json.loads(path.read_text())
    model["weights"] = dict.fromkeys(model["weights"], 0.0) | {"engine_score": 1.0, "lnLength": 1.0}
    path.write_text(json.dumps(model))
    summary = psmsift.rescore(sample.without(pl.col("scan") % every != 0, "elsewhere"), model=path).summary
    before, after = (summary["accepted"][side]["psms"] for side in ("engine", "rescored"))
    (warning,) = (text for text in summary["warnings"] if "fewer hits than the engine" in text)
    assert f"{after} PSMs against {before}" in warning
    assert reason in warning
    assert not any("fewer hits" in text for text in rescored.summary["warnings"])


@pytest.mark.parametrize("run", ["cofradic_cid", "yeast_cid"])
def test_spectra_gain_on_real_ion_trap_runs(corpus, run):
    def mean_count(**options):
        results = psmsift.read(corpus / "runs" / run / "search.pin.gz", **options)
        q_values = psmsift.rescore(results, proteins="none").peptides["q_value"]
        return np.mean([(q_values <= fdr).sum() for fdr in (0.01, 0.02, 0.03, 0.04, 0.05)])

    assert mean_count(spectra=corpus / "runs" / run / "run.mgf.gz") > 1.03 * mean_count()


def test_a_family_of_noise_is_shrunk_away_and_a_useful_one_is_not():
    rng = np.random.default_rng(0)
    kind = rng.choice(["right", "wrong", "decoy"], 1500)
    features = rng.normal(size=(1500, 46))
    features[:, 0] = 1
    features[:, 1:6] += np.outer(kind == "right", [2, 0.5, 0.5, 0.5, 0.5])
    useful, noise = np.arange(2, 6), np.arange(6, 46)
    arguments = features, kind == "decoy", 1, np.eye(46)[1], np.r_[0.01, np.full(45, 4.0)], np.zeros(46)
    alike, by_family = fit_mixture(*arguments), fit_mixture_by_family(*arguments, [useful, noise])
    assert by_family.freedom[noise].sum() < alike.freedom[noise].sum() / 3
    assert by_family.weights[useful].mean() == pytest.approx(0.5, abs=0.15)


@pytest.mark.long
@pytest.mark.parametrize("method", ["auto", "percolator", "reset", "kall2007"])
@pytest.mark.parametrize("kind", ["E-value", "probability"])
def test_no_method_ends_far_below_a_score_that_crowds_at_its_limit(method, kind):
    results = psmsift.read(SAMPLES / "run.pep.xml.gz")
    raw = -pl.col("score:expect") if kind == "E-value" else (-pl.col("score:expect") / 100).exp()
    psms = results.psms.with_columns(raw.alias(FEATURE + "raw"), engine_score=raw, retention_time=None, scan=None)
    weak = psms.select(pl.exclude(f"^{FEATURE}.*$"), FEATURE + "raw", FEATURE + "PepLen", FEATURE + "enzInt")
    weak = replace(results, psms=weak.cast({"retention_time": pl.Float64, "scan": pl.Int64}))
    for seed in (1, 2, 3):
        counts = psmsift.rescore(weak, method=method, seed=seed, fdr=0.02, proteins="none").summary["accepted"]
        assert counts["rescored"]["psms"] >= 0.9 * counts["engine"]["psms"] > 500
