import numpy as np
import polars as pl
import pytest

from psmsift.core.confidence.audit import AuditSample, missing_decoy_groups
from psmsift.core.confidence.verdict import Audit


def winners(seed, spectra=3000, right_share=0.4, decoy_ratio=1, repeats=1.0):
    """A sound search. The PSMs of a peptide share their label and most of their score, as real repeats do."""
    rng = np.random.default_rng(seed)
    peptide = np.repeat(np.arange(spectra), rng.geometric(1 / repeats, spectra))[:spectra]
    is_right = (rng.random(spectra) < right_share)[peptide]
    is_decoy = ~is_right & (rng.random(spectra) < decoy_ratio / (1 + decoy_ratio))[peptide]
    engine, other = rng.normal(size=(2, spectra))[:, peptide] + rng.normal(0, 0.2, (2, spectra)) + 2.5 * is_right
    columns = {"engine_score": engine, "score": engine + other, "peptide_key": peptide, "is_right": is_right}
    return pl.DataFrame(columns | {"is_decoy": is_decoy, "decoy_wins": is_decoy, "run": "a"})


@pytest.mark.long
def test_fewer_than_one_sound_search_in_a_hundred_raises_an_alarm():
    rng, alarms = np.random.default_rng(0), 0
    for seed in range(1000):
        ratio = rng.choice([0.5, 1, 1, 3])
        hits = winners(
            seed, rng.choice([200, 1000, 5000]), rng.choice([0, 0.1, 0.5, 0.9]), ratio, rng.choice([1, 1.5, 4])
        )
        sample = AuditSample(hits, ratio)
        alarms += sample.of_input().verdict == "failed" or sample.alarm() is not None
    assert alarms < 10


def test_a_range_with_too_many_decoys_is_seen_wherever_it_lies():
    squeezed = pl.when("is_decoy").then(pl.col("score") / 5).otherwise("score")
    assert "decoys but" in AuditSample(winners(0).with_columns(score=squeezed), 1).alarm().seen


def test_more_right_hits_than_targets_minus_decoys_permit_are_seen():
    hits = winners(0, 40_000)
    lifted = hits.with_columns(score=pl.col("score") + 20 * (~pl.col("is_decoy") & (pl.col("peptide_key") % 7 == 0)))
    assert AuditSample(hits, 1).alarm() is None
    assert "one range of the new scores holds" in AuditSample(lifted, 1).alarm().seen


@pytest.mark.parametrize(("one_in", "is_seen"), [(2, True), (10, False)])
def test_decoys_may_lose_only_some_of_their_spectra_to_lower_ranks(one_in, is_seen):
    hits = winners(0).with_columns(decoy_wins=pl.col("is_decoy") & (pl.col("peptide_key") % one_in != 0))
    assert (AuditSample(hits, 1).alarm() is not None) == is_seen


@pytest.mark.parametrize(
    ("hits", "verdict", "finding"),
    [
        (winners(0).filter(pl.col("engine_score") > 1.5), "inconclusive", "filtered"),
        (winners(0).filter(~pl.col("is_decoy") | (pl.col("peptide_key") % 3 == 0)), "failed", "not recognised"),
        (
            winners(0).with_columns(pl.when("is_decoy").then(pl.col("engine_score").round()).otherwise("engine_score")),
            "failed",
            "",
        ),
        (winners(0, decoy_ratio=3), "failed", "give --decoy-ratio"),
        (winners(0, 30), "inconclusive", ""),
        (winners(0, right_share=0.93), "passed", ""),
    ],
    ids=["filtered", "lost decoys", "scored otherwise", "undeclared ratio", "tiny", "nearly all right"],
)
def test_the_verdict_on_the_input(hits, verdict, finding):
    audit = AuditSample(hits, 1).of_input()
    assert audit.verdict == verdict
    assert finding in " ".join(audit.findings)


def test_a_larger_decoy_database_is_not_held_against_the_learner():
    assert AuditSample(winners(0, decoy_ratio=3), 1).alarm() is None


def test_lost_decoy_proteins_are_seen():
    peptides = winners(0)
    assert not missing_decoy_groups(peptides.gather_every(3), peptides)
    assert missing_decoy_groups(peptides.filter(~pl.col("is_decoy") | (pl.col("peptide_key") % 9 == 0)), peptides)


def test_the_worse_verdict_stands():
    assert Audit("failed", ("a",)) | Audit("repaired", ("b",), ("x",)) == Audit("failed", ("a", "b"), ("x",))


def test_one_recurring_peptide_does_not_hide_missing_decoys():
    hits = winners(0).filter(~pl.col("is_decoy") | (pl.col("peptide_key") % 4 == 0))
    background = hits.filter(~pl.col("is_decoy")).bottom_k(1, by="engine_score")
    assert AuditSample(pl.concat([hits, *[background] * 120]), 1).of_input().verdict == "failed"


def test_a_run_without_decoys_is_named():
    hits = winners(0, 10_000).with_columns(run=(pl.col("peptide_key") % 10).cast(pl.String))
    assert AuditSample(hits, 1).of_input().verdict == "passed"
    audit = AuditSample(hits.filter(~pl.col("is_decoy") | (pl.col("run") != "7")), 1).of_input()
    assert (audit.verdict, "these runs: 7." in audit.findings[0]) == ("failed", True)


def test_a_remedy_does_not_hide_that_nothing_could_be_checked():
    joined = Audit("inconclusive", wording="Too few.") | Audit("repaired") | Audit()
    assert (joined.verdict, joined.meaning.endswith("left out. Too few.")) == ("repaired", True)
