import numpy as np
import polars as pl
import pytest

from psmsift.core.candidates import Candidates
from psmsift.core.confidence.ranges import Ranges
from psmsift.core.features.screening import Gate

HITS = 3000


def search(seed, decoy_ratio=1):
    """One hit a spectrum, of which 40% are right. Returns the candidates, and which of them are right."""
    rng = np.random.default_rng(seed)
    is_right = rng.random(HITS) < 0.4
    psms = pl.DataFrame(
        {
            "is_decoy": ~is_right & (rng.random(HITS) < decoy_ratio / (1 + decoy_ratio)),
            "engine_score": rng.normal(size=HITS) + 3.5 * is_right,
            "spectrum": np.arange(HITS),
            "peptide_key": np.arange(HITS),
        }
    )
    return Candidates(psms, decoy_ratio), is_right


@pytest.mark.parametrize("seed", range(5))
def test_ranges_are_counted_as_plain_comparisons_count_them(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(300) < 0.1, np.nan, rng.poisson(2, 300))
    is_decoy = rng.random(300) < 0.4
    masks = [(values >= low) & (values <= high) for low in range(12) for high in range(12)] + [np.isnan(values)]

    def counts(mask):
        return (mask & is_decoy).sum(), (mask & ~is_decoy).sum()

    found = set(zip(*Ranges.of(values, is_decoy), strict=True))
    assert {counts(values == 1), counts(np.isnan(values))} <= found <= set(map(counts, masks))


@pytest.mark.parametrize("decoy_ratio", [1, 3])
@pytest.mark.parametrize("seed", range(10))
def test_honest_features_pass_however_strong_they_are(seed, decoy_ratio):
    candidates, is_right = search(seed, decoy_ratio)
    rng = np.random.default_rng(seed + 100)
    noise = rng.normal(size=HITS)
    columns = {
        "perfect": noise + 10 * is_right,
        "perfect flag": is_right.astype(float),
        "error": np.abs(noise) * np.where(is_right, 0.01, 1),
        "count": rng.poisson(np.where(is_right, 9, 2)),
        "often missing": np.where(rng.random(HITS) < 0.5, np.nan, noise),
        "constant": np.zeros(HITS),
    }
    assert Gate(candidates).leaks(columns) == {}


@pytest.mark.parametrize("seed", range(10))
def test_columns_that_tell_decoys_from_wrong_targets_are_found(seed):
    candidates, is_right = search(seed)
    rng = np.random.default_rng(seed + 100)
    is_decoy, noise = candidates.is_decoy, rng.normal(size=HITS)
    flagged = ~is_decoy & (rng.random(HITS) < 0.1)
    excesses = {
        "shifted": noise + 2 * is_decoy,
        "decoys in the middle": noise * np.where(is_decoy, 0.05, 1),
        "missing for some decoys": np.where(is_decoy & (noise > 1), np.nan, noise),
    }
    marks = {
        "flag": flagged.astype(float),
        "negative flag": -flagged.astype(float),
        "noisy flag": noise + 8 * flagged,
        "flag on most right hits too": (flagged | (is_right & (noise > -1))).astype(float),
        "known for some targets": np.where(flagged, noise, np.nan),
        "missing for some targets": np.where(flagged, np.nan, noise),
        "one value in between": np.where(flagged, 0.123, noise),
    }
    leaks = Gate(candidates).leaks(excesses | marks)
    assert set(leaks) == {*excesses, *marks}
    assert {leaks[name].kind for name in excesses} == {"excess"}
    assert leaks["flag"][:2] == ("mark", pytest.approx(0.1, abs=0.05))


def test_one_decoy_peptide_with_many_spectra_condemns_no_feature():
    candidates, _ = search(0)
    is_repeat = candidates.is_decoy & (np.arange(HITS) % 10 == 0)
    column = {"rare modification": is_repeat.astype(float)}
    repeated = Candidates(candidates.psms.with_columns(peptide_key=np.where(is_repeat, -1, np.arange(HITS))))
    assert Gate(candidates).leaks(column)
    assert not Gate(repeated).leaks(column)


@pytest.mark.parametrize("seed", range(5))
def test_a_flag_that_a_few_decoys_carry_too_is_a_mark_only_if_wrong_targets_carry_it_more(seed):
    candidates, is_right = search(seed)
    draws = np.random.default_rng(seed + 100).random(HITS)
    library = draws < np.where(is_right, 0.7, np.where(candidates.is_decoy, 0.01, 0.2))
    tryptic = draws < np.where(is_right, 0.9, 0.01)
    assert list(Gate(candidates).leaks({"library": library, "tryptic": tryptic})) == ["library"]


@pytest.mark.parametrize("seed", range(5))
def test_two_features_that_only_targets_share_are_a_joint_mark(seed):
    """Each of two engines finds half of the wrong hits. They agree on some, but not on decoys if theirs differ."""
    candidates, is_right = search(seed)
    rng = np.random.default_rng(seed + 100)
    side, could_agree = rng.random(HITS) < 0.5, is_right | (rng.random(HITS) < 0.1)

    def columns(agree):
        return {"noise": rng.normal(size=HITS), "first": side | agree, "second": ~side | agree}

    different = columns(could_agree & ~candidates.is_decoy)
    different["second"] = np.where(different["second"], rng.normal(size=HITS), 0)  # a score, where it was found
    assert Gate(candidates).leaks(different) == {}
    assert Gate(candidates).joint_mark(different) == ("first", "second")
    assert Gate(candidates).joint_mark(columns(could_agree)) is None


def test_two_cleavage_sites_are_no_joint_mark_however_poor_the_engines_score():
    candidates, is_right = search(0)
    rng = np.random.default_rng(1)
    poor = Candidates(candidates.psms.with_columns(engine_score=rng.normal(size=HITS) + 0.5 * is_right))
    assert Gate(poor).joint_mark({end: is_right | (rng.random(HITS) < 0.1) for end in ("enzN", "enzC")}) is None
