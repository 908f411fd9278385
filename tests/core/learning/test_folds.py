"""No model may depend on the labels of the rows that it scores."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from sklearn.tree import DecisionTreeClassifier
from support import SAMPLES

import psmsift
from psmsift.core.candidates import Candidates
from psmsift.core.confidence.audit import AuditSample
from psmsift.core.features.screening import Gate
from psmsift.core.learning.cross_validation import cross_validate
from psmsift.core.learning.design import CALIBRATED_MODEL, PLAIN_MODEL, Design, make_folds
from psmsift.core.learning.methods import auto, kall2007, percolator, reset
from psmsift.core.learning.methods.interface import Training
from psmsift.core.learning.model import FoldModel, Model
from psmsift.core.proteins import barista
from psmsift.core.proteins.grouping import group_proteins


@pytest.fixture(autouse=True)
def open_gate(monkeypatch):
    """The gate and the audit look at all labels, and may only remove a feature. Flipped labels would trip them."""
    monkeypatch.setattr(Gate, "leaks", lambda self, columns: {})
    monkeypatch.setattr(AuditSample, "alarm", lambda self: None)


@pytest.fixture(scope="module")
def candidates():
    psms = psmsift.read(SAMPLES / "run.sqt", spectra=SAMPLES / "run.mgf.gz").psms
    return Candidates.arrange(psms.with_columns(run=(pl.col("scan") % 2).cast(pl.String)), 1, seed=1)


def flipped(candidates, rows):
    return replace(candidates, psms=candidates.psms.with_columns(is_decoy=candidates.is_decoy ^ rows))


def held_out_scores(model, design):
    return model.score(model.held_out_features(design))


@pytest.mark.long
@pytest.mark.parametrize("learner", [None, DecisionTreeClassifier(max_depth=3)], ids=["linear", "blended"])
@pytest.mark.parametrize("method", [auto, percolator], ids=["auto", "percolator"])
def test_flipping_the_held_out_labels_leaves_that_folds_model_unchanged(candidates, method, learner, monkeypatch):
    monkeypatch.setattr(percolator, "on_one_scale", lambda model, design: model)  # two ranks, alike for all folds
    scoring = method.train(candidates, Training(1, learner))
    design = scoring.model.design(candidates)
    fold = scoring.model.folds[1]
    # The other folds now train on nonsense, so only this one is fitted again.
    other = Design(flipped(candidates, design.held_out(fold.fold)), design.layout.kind)
    trainer = auto.train_fold if method is auto else lambda *where: percolator.train_fold(*where, {})
    with np.errstate(invalid="ignore"):
        refitted = cross_validate(other, [fold.fold], trainer, learner)[0].folds[0]
    assert np.count_nonzero(fold.weights) > 10
    assert np.array_equal(refitted.weights, fold.weights)
    assert np.array_equal(held_out_scores(refitted, other), held_out_scores(fold, design))


@pytest.mark.long
@pytest.mark.parametrize("method", [auto, percolator], ids=["auto", "percolator"])
def test_each_row_is_scored_by_the_folds_that_hold_it_out(candidates, method):
    scoring = method.train(candidates, Training(1, keeps_losers=True))
    design = scoring.model.design(candidates)
    by_fold = np.full((len(scoring.model.folds), len(candidates)), np.nan)
    for scores, fold in zip(by_fold, scoring.model.folds, strict=True):
        scores[design.held_out(fold.fold)] = held_out_scores(fold, design)
    assert scoring.levels["psms"].hits["score"].to_numpy() == pytest.approx(np.sort(np.nanmean(by_fold, axis=0))[::-1])


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        (CALIBRATED_MODEL, pl.col("sequence").str.replace_all("I", "L").str.split("").list.sort()),
        (PLAIN_MODEL, pl.col("spectrum")),
    ],
    ids=["composition", "spectrum"],
)
def test_folds_keep_related_rows_together(candidates, kind, key):
    design = Design(candidates, kind)
    for fold in make_folds(1, 3):
        sides = candidates.psms.select(key=key, held_out=design.held_out(fold))
        assert sides.n_unique() == sides["key"].n_unique() < len(candidates)
        assert sides["held_out"].mean() == pytest.approx(1 / 3, abs=0.05)


def test_kall2007_does_not_train_on_the_decoys_that_it_counts(candidates):
    hits = kall2007.select(candidates, Training(1))
    scoring = kall2007.train(hits, Training(1))
    reported = scoring.levels["psms"].collect(["tie_breaker"])["tie_breaker"]
    is_counted = hits.psms["tie_breaker"].is_in(reported.implode()).to_numpy() & hits.is_decoy
    assert is_counted.sum() == pytest.approx(hits.is_decoy.sum() / 2, rel=0.15)
    design = Design(hits, PLAIN_MODEL)
    design.matrix[is_counted] = np.nan
    weights = kall2007.fit_weights(design, hits.is_decoy & ~is_counted, kall2007.PI0, seed=1)
    assert np.array_equal(weights, scoring.model.folds[0].weights)


def test_resets_learner_cannot_tell_its_hidden_decoys_from_targets(candidates, monkeypatch):
    seen, train = [], auto.train
    monkeypatch.setattr(auto, "train", lambda shown, training: seen.append(shown) or train(shown, training))
    scoring = reset.train(reset.select(candidates, Training(1)), Training(1))
    hidden = scoring.levels["psms"].collect().filter("is_decoy", "is_representative")
    shown = seen[0].psms.join(hidden, ["run", "spectrum_id"], how="semi")
    as_targets = Candidates.arrange(shown, 1, seed=1).psms
    assert len(shown) == len(hidden) > 200
    assert not shown["is_decoy"].any()
    assert set(shown["peptide_key"]) == set(as_targets["peptide_key"])


def test_flipping_the_held_out_groups_leaves_their_barista_scores_unchanged():
    rng = np.random.default_rng(0)
    is_decoy = rng.random(300) < 0.4
    features = np.column_stack([rng.normal(size=(300, 3)) + 2 * ~is_decoy[:, None], np.ones(300)])

    def scores(labels):
        peptides = pl.DataFrame({"proteins": [[f"P{n:03}"] for n in range(300)], "is_decoy": labels, "confident": True})
        groups = group_proteins(peptides)
        settings = psmsift.Barista(multitask=True)
        trained = barista.train(groups, features, np.arange(300), None, settings, 1)
        found = np.array([trained.group_scores(groups, np.ones(300, bool)), trained.psm_scores]).T
        return found, barista.assign_components(groups, 1) == 0

    before, held_out = scores(is_decoy)
    after, _ = scores(is_decoy ^ held_out)
    assert np.array_equal(after[held_out], before[held_out])
    assert not np.array_equal(after[~held_out], before[~held_out])


def test_folds_with_one_direction_end_on_one_scale(candidates):
    design = Design(candidates, PLAIN_MODEL)
    direction = np.r_[np.ones(len(design.layout.scalings)), 0]
    shifted = [(1, -3), (2, -8), (0.5, -2)]
    folds = [
        FoldModel(fold, np.r_[stretch * direction[:-1], shift])
        for fold, (stretch, shift) in zip(make_folds(1, 3), shifted, strict=True)
    ]
    first, *others = percolator.on_one_scale(Model(design.layout, folds), design).folds
    assert [each.weights for each in others] == [pytest.approx(first.weights)] * 2
