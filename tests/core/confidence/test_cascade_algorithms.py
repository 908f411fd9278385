import numpy as np
import pytest
from scipy.stats import false_discovery_control

from psmsift.core.confidence import cascade_algorithms


def test_algorithm_1_counts_the_decoys_that_win():
    targets, decoys = np.array([9.0, 8, 7, 6, 1, 4, 0]), np.array([0.0, 0, 0, 0, 5, 0, 3])
    assert cascade_algorithms.accept_by_competition(targets, decoys, 0.25).tolist() == [True] * 4 + [False] * 3
    assert cascade_algorithms.accept_by_competition(targets, decoys, 0.4).tolist() == [True] * 4 + [False, True, False]


def test_ties_are_a_fair_coin():
    assert cascade_algorithms.accept_by_competition(np.zeros(2000), np.zeros(2000), 1.0).mean() == pytest.approx(
        0.5, abs=0.04
    )


def test_the_three_procedures_on_a_worked_example():
    # Spectra 0 to 3 are clear in group 0. Spectrum 4 fits group 0, but a decoy of group 1 beats that.
    # Spectra 5 to 7 are won in group 1, by a target and two decoys.
    targets = np.array([[9, 0], [9, 0], [9, 0], [9, 0], [5, 0], [0, 8], [0, 0], [0, 0]], float)
    decoys = np.array([[0, 0], [0, 0], [0, 0], [0, 0], [0, 6], [1, 0], [1, 7], [1, 7]], float)
    assert cascade_algorithms.ungrouped_by_competition(targets, decoys, 0.25).tolist() == [0, 0, 0, 0, -1, 1, -1, -1]
    assert cascade_algorithms.grouped_by_competition(targets, decoys, 0.25).tolist() == [0, 0, 0, 0, -1, -1, -1, -1]
    assert cascade_algorithms.cascade_by_competition(targets, decoys, 0.25, fewest=5).tolist() == [
        0,
        0,
        0,
        0,
        0,
        -1,
        -1,
        -1,
    ]
    assert (cascade_algorithms.cascade_by_competition(targets, decoys, 0.25, fewest=6) == -1).all()


def test_sidak_and_benjamini_hochberg():
    assert cascade_algorithms.sidak(np.array([0.1, 1e-20, 1]), 2) == pytest.approx([0.19, 2e-20, 1], rel=1e-9, abs=0)
    p_values = np.random.default_rng(0).random(500) ** 4
    assert (
        cascade_algorithms.benjamini_hochberg(p_values, 0.05).tolist()
        == (false_discovery_control(p_values) <= 0.05).tolist()
    )


def test_a_cascade_pays_only_for_each_stages_candidates():
    p_values, candidates = np.array([[1e-3, 0.5], [1e-3, 0.5], [0.5, 1e-6], [0.5, 0.5]]), np.array([10, 1000])
    assert cascade_algorithms.ungrouped_by_p_value(p_values, candidates, 0.05).tolist() == [-1, -1, 1, -1]
    assert cascade_algorithms.grouped_by_p_value(p_values, candidates, 0.05).tolist() == [-1, -1, 1, -1]
    assert cascade_algorithms.cascade_by_p_value(p_values, candidates, 0.05, fewest=1).tolist() == [0, 0, 1, -1]
