import numpy as np
import pytest
from sklearn.svm import LinearSVC

from psmsift.core.learning import svm
from psmsift.core.learning.methods import percolator
from psmsift.core.learning.svm import fit_svm


@pytest.mark.parametrize(("positive_cost", "negative_cost"), [(1, 1), (0.1, 1), (10, 100)])
@pytest.mark.parametrize("separation", [0.2, 3])
def test_weights_agree_with_scikit_learn(positive_cost, negative_cost, separation, monkeypatch):
    monkeypatch.setattr(svm, "_BATCH", 250)
    rng = np.random.default_rng(3)
    labels = np.where(rng.random(600) < 0.3, 1, -1)
    features = rng.normal(size=(600, 8)) @ rng.normal(size=(8, 8)) + separation * labels[:, None]
    # Its objective lacks the half in front of the loss, and penalises the bias as we do.
    oracle = LinearSVC(C=0.5, class_weight={1: positive_cost, -1: negative_cost}, dual=False, tol=1e-12, max_iter=10**5)
    oracle.fit(features, labels)
    signed = np.column_stack([features, np.ones(600)]) * labels[:, None]
    costs = np.where(labels == 1, positive_cost, negative_cost).astype(float)
    for start in (None, rng.normal(size=9)):
        assert fit_svm(signed, costs, start) == pytest.approx(np.r_[oracle.coef_[0], oracle.intercept_], abs=2e-5)


@pytest.mark.parametrize("right_share", [0.05, 0.6])
def test_leaving_out_rows_far_from_the_margin_hardly_moves_percolators_scores(right_share, monkeypatch):
    rng = np.random.default_rng(5)
    targets, decoys = rng.normal(size=(2, 20_000, 6)).astype(np.float32)
    targets[rng.random(len(targets)) < right_share] += np.float32([4, 2, 1, -1, 0, 0])
    targets[:, -1] = decoys[:, -1] = 1
    data = percolator.TrainingSet(targets, decoys, 1.0, 1.0)
    weights = percolator.fit_weights(data, np.eye(6)[0], 0.01)
    assert len(data.near_margin(4 * weights).decoys) < len(decoys) / 2
    monkeypatch.setattr(percolator, "_FEWEST_NEAR_DECOYS", len(decoys))
    assert weights == pytest.approx(percolator.fit_weights(data, np.eye(6)[0], 0.01), abs=0.003)
