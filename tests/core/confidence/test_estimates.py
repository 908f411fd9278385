import numpy as np
import pytest
from pyteomics import auxiliary

from psmsift.core.confidence.competition import winners
from psmsift.core.confidence.pep import posterior_error_probabilities
from psmsift.core.confidence.qvalues import accepted, q_values


def labels(text):
    return np.array([letter == "D" for letter in text])


def test_q_values_of_a_worked_example():
    # (D + 1) / T down the list: 1, 1/2, 1/3, 1/4, 2/4, 2/5, 2/6, 3/6, 4/6, 4/7
    q = q_values(np.arange(10.0)[::-1], labels("TTTTDTTDDT"))
    assert q == pytest.approx([1 / 4] * 4 + [1 / 3] * 3 + [1 / 2, 4 / 7, 4 / 7])


@pytest.mark.parametrize("order", ["TTTTTD", "TTTDTT"])
def test_tied_scores_are_accepted_together(order):
    q = q_values(np.array([9.0, 8, 7, 5, 5, 5]), labels(order))
    assert q == pytest.approx([1 / 3] * 3 + [2 / 5] * 3)


def test_decoy_ratio_and_separate_search_estimates():
    scores, is_decoy = np.arange(6.0)[::-1], labels("TTDTTD")
    assert q_values(scores, is_decoy, scale=1 / 3) == pytest.approx([1 / 6] * 5 + [1 / 4])
    assert q_values(scores, is_decoy, scale=0.9 * 4 / 2, offset=0) == pytest.approx([0, 0, 0.45, 0.45, 0.45, 0.9])


def mixture(rng, wrong, right, shift=3.0):
    scores = np.r_[rng.normal(size=2 * wrong), rng.normal(shift, size=right)]
    return scores, np.arange(len(scores)) < wrong


@pytest.mark.parametrize("seed", range(5))
def test_q_values_agree_with_pyteomics(seed):
    scores, is_decoy = mixture(np.random.default_rng(seed), 300, 300)
    scores = scores.round(1)
    theirs = auxiliary.qvalues(scores, key=scores, is_decoy=is_decoy, reverse=True, formula=1, correction=1)
    assert np.sort(q_values(scores, is_decoy)) == pytest.approx(np.minimum(theirs["q"], 1))


def test_the_quick_count_equals_the_count_by_q_values():
    rng = np.random.default_rng(1)
    for _ in range(400):
        scores, is_decoy = mixture(rng, rng.integers(0, 80), rng.integers(0, 200))
        scores = scores.round(rng.integers(0, 3))
        fdr, scale, offset = rng.choice([0.01, 0.05, 0.3]), rng.choice([1, 1 / 3, 2]), rng.integers(2)
        passing = scores[~is_decoy & (q_values(scores, is_decoy, scale, offset) <= fdr)]
        assert accepted(scores[~is_decoy], scores[is_decoy], fdr, scale, offset) == (
            len(passing),
            passing.min(initial=np.inf),
        )


def test_each_group_has_one_winner():
    assert winners(np.array([1.0, 3, 2, 5, 4, 4]), np.array([7, 7, 7, 8, 9, 9])).tolist() == [1, 3, 4]


@pytest.mark.parametrize("seed", range(4))
def test_peps_follow_the_true_posterior_and_add_up_to_the_q_value(seed):
    scores, is_decoy = mixture(np.random.default_rng(seed), 6000, 6000)
    pep, q = posterior_error_probabilities(scores, is_decoy), q_values(scores, is_decoy)
    truth = 1 / (1 + np.exp(3 * scores - 4.5))
    assert np.abs(pep - truth).mean() < 0.02
    assert (np.diff(pep[np.argsort(scores)]) <= 1e-12).all()
    for fdr in (0.01, 0.05):
        assert pep[~is_decoy & (q <= fdr)].mean() == pytest.approx(fdr, rel=0.2)
    ahead = scores > scores[is_decoy].max()
    assert len(np.unique(pep[ahead])) == ahead.sum() > 500  # where q-values have one long plateau


def test_peps_of_perfectly_separated_hits_still_expect_about_one_error():
    scores, is_decoy = np.r_[np.linspace(0, 1, 50), np.linspace(5, 9, 50)], np.arange(100) < 50
    assert 0.5 < posterior_error_probabilities(scores, is_decoy)[~is_decoy].sum() < 3


def test_peps_of_tiny_or_degenerate_lists_are_conservative():
    assert posterior_error_probabilities(np.array([3.0, 2, 1]), labels("TTD")).tolist() == [1, 1, 1]
    assert posterior_error_probabilities(np.zeros(40), np.arange(40) % 2 == 0) == pytest.approx(1, abs=0.01)
    assert len(posterior_error_probabilities(np.empty(0), np.empty(0, bool))) == 0
