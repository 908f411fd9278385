from functools import reduce

import numpy as np
import polars as pl
import pytest
from pyteomics import parser

from psmsift.core.chemistry.enzyme_inference import infer_enzyme
from psmsift.core.features.matrix import Scaling
from psmsift.core.features.peptide import enzyme_features, missed_cleavages
from psmsift.core.hashing import assign_folds, hash_composition, hash_text, mix
from psmsift.schemas.enzymes import ENZYMES
from psmsift.schemas.masses import AMINO_ACIDS
from psmsift.schemas.ragged import Letters


def random_sequences(count, length):
    return ["".join(letters) for letters in np.random.default_rng(0).choice(list(AMINO_ACIDS), (count, length))]


@pytest.mark.parametrize(
    ("enzyme", "peptide", "expected"),
    [
        ("trypsin", "K.AKPRAR.A", (1, 1, 1)),
        ("trypsin", "K.PAAR.P", (0, 0, 0)),
        ("trypsin", "-.MAAA.-", (1, 1, 0)),
        ("chymotrypsin", "F.AYAWPL.K", (1, 1, 1)),
        ("elastase", "V.KAKGK.A", (1, 0, 2)),
        ("asp-n", "A.DADK.D", (1, 1, 1)),
    ],
)
def test_enzyme_features(enzyme, peptide, expected):
    psms = pl.DataFrame([peptide.split(".")], ["before", "sequence", "after"], orient="row")
    assert psms.select(**enzyme_features(psms, ENZYMES[enzyme])).row(0) == expected
    assert enzyme_features(psms, ENZYMES["none"]) == {}


def test_missed_cleavages_agree_with_pyteomics():
    sequences = random_sequences(200, 15)
    expected = [parser.num_sites(sequence, r"[KR](?=[^P])") for sequence in sequences]
    assert missed_cleavages(pl.Series(sequences), ENZYMES["trypsin"]).to_list() == expected


@pytest.mark.parametrize("name", ["trypsin", "chymotrypsin", "elastase", "lys-c", "asp-n", "none"])
def test_the_enzyme_is_inferred_from_the_best_hits(name):
    protein = "".join(random_sequences(1, 20_000))
    rule = ENZYMES[name].site_regex if name != "none" else r"\w{9}"
    cut = [(start, text, 2.0) for start, text in parser.xcleave(protein, rule, regex=True, min_length=4)][1:300]
    anywhere = [(start, protein[start : start + 9], 1.0) for start in range(1, 6000, 3)]
    rows = [(protein[start - 1], text, protein[start + len(text)], score) for start, text, score in cut + anywhere]
    assert infer_enzyme(pl.DataFrame(rows, ["before", "sequence", "after", "engine_score"], orient="row")).name == name


def test_one_wild_value_does_not_flatten_a_feature():
    values = np.r_[np.random.default_rng(0).normal(size=1000), 1e300, np.nan, -np.inf]
    scaled = Scaling.fit(values).apply(values)
    assert np.isfinite(scaled).all()
    assert scaled[:1000].std() > 0.5


def test_hashes_tell_texts_apart_and_deal_even_folds():
    hashes = hash_text(pl.Series([f"scan={number}" for number in range(30_000)]))
    assert len(np.unique(hashes)) == 30_000
    assert np.bincount(assign_folds(hashes, 3, seed=1)) == pytest.approx(10_000, rel=0.03)
    assert (assign_folds(hashes, 3, seed=1) == assign_folds(hashes, 3, seed=2)).mean() == pytest.approx(1 / 3, abs=0.02)
    first, anagram, other = hash_composition(pl.Series(["PEPTIDEK", "EDLTPEPK", "PEPTIDER"]))
    assert first == anagram != other


def test_a_hash_depends_on_the_text_alone():
    rng = np.random.default_rng(0)
    choices = [None, "", "é", "scan=1", "PEPTIDE" * 20_000, *(f"scan={n}" * (n % 40) for n in range(50))]
    texts = [choices[at] for at in np.repeat(rng.integers(len(choices), size=300), rng.integers(1, 4, 300))]
    expected = {
        text: reduce(
            lambda total, byte: (total + byte) * 0x9E3779B97F4A7C15 % 2**64, f"{text or ''}\n".encode()[::-1], 0
        )
        * pow(0x9E3779B97F4A7C15, -1, 2**64)
        % 2**64
        for text in choices
    }
    assert (hash_text(pl.Series(texts)) == mix(np.array([expected[text] for text in texts], np.uint64))).all()


def test_letters_are_counted_in_a_column_of_any_size():
    rng = np.random.default_rng(0)
    texts = ["".join(rng.choice(list("ACK"), size)) for size in rng.integers(1, 200, 2_000)]
    assert Letters.of(pl.Series(texts)).counts("KA").tolist() == [[text.count("K"), text.count("A")] for text in texts]
