import numpy as np
import pytest
from scipy.stats import false_discovery_control, poisson

from psmsift.core.confidence import p_values


def estimator(*tests):
    return p_values.PValues(1.0, tests=tuple(p_values.Tests(*each) for each in tests))


@pytest.mark.parametrize("seed", range(5))
def test_q_values_are_benjamini_and_hochbergs(seed):
    values = (np.random.default_rng(seed).random(500) ** 4).round(4).clip(1e-6)
    found = estimator((500,)).q_values(p_values.as_score(values), np.arange(500) % 3 == 0)
    assert found == pytest.approx(false_discovery_control(values))


def test_a_stage_adds_no_errors_beyond_its_threshold():
    # 100 spectra listed up to 0.001 and 50 up to 0.01: at p = 0.004, 0.1 + 0.2 wrong hits are expected among two.
    scores = p_values.as_score(np.array([1e-4, 0.004]))
    assert estimator((100, None, 0.001), (50, None, 0.01)).q_values(scores, np.zeros(2, bool)) == pytest.approx(
        [0.015, 0.15]
    )


def test_peps_add_up_to_the_number_of_errors():
    rng = np.random.default_rng(1)
    values = np.r_[rng.random(8000), rng.random(2000) * 10.0 ** -rng.poisson(5, 2000)]
    peps = estimator((10_000,)).peps(p_values.as_score(values), np.zeros(10_000, bool))
    assert 1 <= peps[values < 0.02].sum() / (values[:8000] < 0.02).sum() < 1.5  # it takes all spectra to be wrong


def test_from_one_candidate_and_from_e_values():
    assert p_values.sidak(np.array([0.1, 1e-20, 1]), np.full(3, 2)) == pytest.approx([0.19, 2e-20, 1], rel=1e-9, abs=0)
    assert p_values.from_e_values(np.array([1e-20, 0.5, 99])) == pytest.approx(poisson.sf(0, [1e-20, 0.5, 99]))


@pytest.mark.parametrize(("decoys", "side"), [(0, -1), (2, -1), (10, 0), (29, 0), (30, 1)])
def test_decoys_contradict_the_p_values_only_beyond_chance(decoys, side):
    assert poisson.sf(29, 20) < 0.025 < poisson.sf(28, 20)
    assert p_values.disagreement(2000, decoys, 0.01, 1.0) == side
