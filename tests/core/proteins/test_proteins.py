import numpy as np
import polars as pl
import pytest
from scipy.optimize import approx_fprime
from scipy.sparse import coo_array, csgraph

from psmsift import Barista
from psmsift.core.proteins import barista
from psmsift.core.proteins.grouping import connected_components, group_proteins
from psmsift.core.proteins.picked import count_paired, pair_names, pick


def grouped(*peptides):
    """A peptide is its proteins' one-letter names, in lower case for decoys, with ? if it is not confident."""
    rows = [(list(text.rstrip("?")), text[0].islower(), not text.endswith("?")) for text in peptides]
    return group_proteins(pl.DataFrame(rows, ["proteins", "is_decoy", "confident"], orient="row"))


def names(groups):
    """Leading proteins, then folded ones in brackets."""
    members = groups.members.with_columns(
        text=pl.when("leading").then("accession").otherwise("(" + pl.col("accession") + ")")
    )
    return (
        members.sort("leading", descending=True, maintain_order=True)
        .group_by("protein_group")
        .agg(pl.col("text").str.join(""))
        .sort("protein_group")["text"]
        .to_list()
    )


@pytest.mark.parametrize(
    ("peptides", "expected"),
    [
        (["AB", "AB"], ["AB"]),
        (["AB", "A"], ["A(B)"]),
        (["AB", "A", "B"], ["A", "B"]),
        (["ABC", "AB", "A"], ["A(B)(C)"]),
        (["ABC", "A", "B", "B"], ["A", "B(C)"]),
        (["AB", "A", "B?"], ["A(B)"]),
        (["AB?", "A?", "B?"], ["A", "B"]),
        (["A", "a"], ["A", "a"]),
    ],
)
def test_grouping(peptides, expected):
    assert names(grouped(*peptides)) == expected


@pytest.mark.parametrize("seed", range(10))
def test_grouping_and_components_agree_with_plain_sets(seed):
    rng = np.random.default_rng(seed)
    peptides = [
        "".join(rng.choice(list("ABCDEFGHIJKLMNOPQRSTUVWXYZ"), rng.integers(1, 4), replace=False)) for _ in range(18)
    ]
    sets = {name: {at for at, text in enumerate(peptides) if name in text} for name in set("".join(peptides))}
    groups = grouped(*peptides)
    found = {group: set(rows["peptide"]) for (group,), rows in groups.links.group_by("protein_group")}
    maximal = {frozenset(own) for own in sets.values() if not any(own < other for other in sets.values())}
    assert sorted(map(sorted, found.values())) == sorted(map(sorted, maximal))
    for name, _, group, leading in groups.members.iter_rows():
        assert sets[name] == found[group] if leading else sets[name] < found[group]
    matrix = coo_array(
        (np.ones(len(groups.links)), (groups.links["protein_group"].to_numpy(), groups.links["peptide"].to_numpy()))
    )
    ours, theirs = connected_components(groups), csgraph.connected_components(matrix @ matrix.T)[1]
    assert (ours[:, None] == ours).tolist() == (theirs[:, None] == theirs).tolist()
    folds = barista.assign_components(groups, seed)
    assert (folds == folds[ours]).all()


def test_picking_uses_the_best_unshared_peptide_and_drops_the_worse_of_a_pair():
    # Best first. E has no peptide of its own; B and c lose to their counterparts.
    groups = grouped("AE", "DE", "A", "b", "B", "C", "D", "c", "f")
    bases = groups.members["accession"].str.to_uppercase()
    assert [(names(groups)[group], peptide) for group, peptide in pick(groups, bases).rows()] == [
        ("A", 2),
        ("b", 3),
        ("C", 5),
        ("D", 6),
        ("f", 8),
    ]
    assert count_paired(groups, bases, pl.Series(list("ABCDE"))) == 2
    assert count_paired(groups, bases, pl.Series(list("ABCDEF"))) == 3


@pytest.mark.parametrize(
    ("bases", "ratio", "expected"),
    [("AABX", 1, "AABX"), ("AAAX", 2, "AAAX"), ("AAAB", 1, "Aabc"), ("AXXY", 2, "Aabc")],
    ids=["one each", "two copies", "too many for one target", "no target"],
)
def test_proteins_are_paired_only_as_far_as_their_accessions_bear_out(bases, ratio, expected):
    members = pl.DataFrame({"accession": list("Aabc"), "is_decoy": [False, True, True, True]})
    assert "".join(pair_names(members, pl.Series(list(bases)), pl.Series(["A"]), ratio)) == expected


def examples(features):
    """Three peptides with 2, 1 and 3 PSMs. The first protein has the first two and N = 8; the second, the last two."""
    return barista.Examples.of(
        features,
        np.array([0, 0, 1, 2, 2, 2]),
        np.array([0, 1, 1, 2]),
        np.array([0, 0, 1, 1]),
        np.array([8, 2]) ** 0.3,
        np.array([1.0, -1.0]),
    )


def test_equation_1():
    features = np.column_stack([[1.0, 3, 2, -1, 0.5, 0], np.ones(6)])
    totals, _, _ = examples(features).forward(barista.Network(2, 0), np.array([2.0, -1.0]), np.arange(2))
    assert totals == pytest.approx([(5 + 3) / 8**0.3, (3 + 0) / 2**0.3])
    # One tanh unit with weights (0.5, 0.1), output weight 2 and bias -0.3.
    totals, _, _ = examples(features).forward(barista.Network(2, 1), np.array([0.5, 0.1, 2, -0.3]), np.arange(1))
    assert totals == pytest.approx([(2 * np.tanh(1.6) + 2 * np.tanh(1.1) - 0.6) / 8**0.3])


@pytest.mark.parametrize("hidden", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_gradients_pass_a_numerical_check(hidden, seed):
    rng = np.random.default_rng(seed)
    network, data = barista.Network(4, hidden), examples(np.column_stack([rng.normal(size=(6, 3)), np.ones(6)]))
    weights = rng.normal(0, 0.3, network.size)
    numerical = approx_fprime(
        np.r_[weights, 0.2], lambda at: data.loss_and_gradient(network, at[:-1], at[-1], np.arange(2))[0], 1e-7
    )
    assert np.abs(numerical).max() > 0.01
    assert np.r_[data.loss_and_gradient(network, weights, 0.2, np.arange(2))[1:]] == pytest.approx(numerical, abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"non_parsimonious": True}, [10, 6, 5]),
        ({"parsimonious": True, "sure": 5}, [10, 2, 1]),
        ({}, [10, 2, 1]),
        ({"sure": 5}, [10, 6, 1]),
    ],
)
def test_each_treatment_of_a_shared_peptide(settings, expected):
    """A, B and C share the first peptide. A has two sure ones of its own, B two doubtful ones and C one."""
    groups = grouped("ABC", "A", "A", "B", "B", "C")
    trained = barista.Trained(np.array([4.0, 3, 3, 1, 1, 1])[groups.links["peptide"]], np.zeros(3), None, None)
    confident = np.arange(6) < settings.pop("sure", 3)
    counted = barista.counted_links(groups, trained, confident, Barista(**settings))
    assert trained.group_scores(groups, counted).tolist() == expected


def test_one_confident_peptide_of_its_own_does_not_let_a_group_borrow():
    proteins = [["A"], ["A"], ["A", "B"], ["A", "B"], ["B"], ["B"]]
    confident = np.array([True, True, True, True, True, False])
    groups = group_proteins(pl.DataFrame({"proteins": proteins, "is_decoy": False, "confident": confident}))
    assert barista.stands_alone(groups, confident).tolist() == [True, False]
