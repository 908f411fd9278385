import csv

import numpy as np
import pytest

from psmsift.core.confidence.mix_max import MixMax
from psmsift.core.confidence.qvalues import q_values


@pytest.mark.parametrize(
    ("targets", "decoys", "pi0"), [("target.psms", "decoy.psms", 0.777105), ("stdout", "decoy.peptides", 0.783055)]
)
def test_percolators_scores_and_pi0_give_its_q_values(corpus, targets, decoys, pi0):
    tables = [(corpus / f"percolator/mixmax.{name}.tsv").read_text().splitlines()[1:] for name in (targets, decoys)]
    scores, expected = np.array([row[1:3] for table in tables for row in csv.reader(table, delimiter="\t")], float).T
    is_decoy = np.arange(len(scores)) >= len(tables[0])
    error = np.abs(MixMax(1.0, pi0=pi0).q_values(scores, is_decoy) - expected)
    assert error[expected <= 0.66].max() < 2e-6
    assert error.max().round(3) <= 0.002  # among the worst hits, six digits make ties that the real scores had not
    assert MixMax().fitted_to(scores, is_decoy).pi0 == pytest.approx(pi0, abs=0.06)


@pytest.mark.parametrize("seed", range(5))
def test_with_pi0_of_one_it_counts_as_competition_does(seed):
    rng = np.random.default_rng(seed)
    is_decoy = rng.random(300) < 0.4
    scores = (rng.normal(size=300) + 2 * ~is_decoy).round(1)
    assert MixMax(1.0).q_values(scores, is_decoy) == pytest.approx(q_values(scores, is_decoy))


def test_the_false_share_of_a_simulated_separate_search_is_the_nominal_one():
    rng, shares = np.random.default_rng(1), []
    for _ in range(20):
        wrong, decoys = rng.normal(size=(2, 5000))
        right = np.where(rng.random(5000) < 0.5, rng.normal(2.5, 1, 5000), -np.inf)
        scores, is_decoy = np.r_[np.maximum(wrong, right), decoys], np.arange(10_000) >= 5000
        accepted = MixMax().fitted_to(scores, is_decoy).q_values(scores, is_decoy)[:5000] <= 0.05
        shares.append((wrong > right)[accepted].mean())
    assert 0.044 < np.mean(shares) < 0.053
