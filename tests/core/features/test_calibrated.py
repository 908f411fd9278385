"""A calibrated feature can be added without a new version of model.json."""

import json

import pytest
from polars.testing import assert_frame_equal
from support import ROOT

import psmsift
from psmsift.adapters.stored.model_file import read_model
from psmsift.core.features.calibrated import CALIBRATED

SAVED = ROOT / "tests/released/model.v2.spectra.json"


@pytest.mark.parametrize("name", CALIBRATED)
def test_a_weight_that_a_saved_model_lacks_is_zero(write, name):
    content = json.loads(SAVED.read_text())
    for key in ("weights", "stand_ins"):
        content[key].pop(name, None)
    model = read_model(write("model.json", json.dumps(content))).model
    weights = dict(zip(model.weight_names, model.folds[0].weights, strict=True))
    assert weights == dict.fromkeys(CALIBRATED, 0) | content["weights"]


def test_a_model_from_before_a_feature_scores_as_if_it_had_no_weight(sample, rescored, write, tmp_path):
    rescored.write(tmp_path / "trained", ["tsv"])
    content = json.loads((tmp_path / "trained/model.json").read_text())
    assert content["weights"]["massError"]
    content["weights"]["massError"] = 0
    silenced = psmsift.rescore(sample, model=write("silenced.json", json.dumps(content)))
    del content["weights"]["massError"], content["stand_ins"]["massError"]
    earlier = psmsift.rescore(sample, model=write("earlier.json", json.dumps(content)))
    assert_frame_equal(earlier.psms, silenced.psms)
