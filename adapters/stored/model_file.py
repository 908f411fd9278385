"""``model.json``: a trained linear model as plain JSON."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import __version__
from ...core.features.calibrated import Calibrator
from ...core.features.matrix import Scaling
from ...core.features.run_share import RUN_SHARE
from ...core.features.version1 import Version1Calibrator
from ...core.learning.design import CALIBRATED_MODEL, PLAIN_MODEL, Fold, Layout
from ...core.learning.model import Calibration, FoldModel, Model
from ...schemas.errors import InputError
from ...schemas.results import CHARGE_INDICATOR, FEATURE, SearchResults
from ..parsing.files import text_chunks

FORMAT_VERSION = 2
_CALIBRATORS = {1: Version1Calibrator, FORMAT_VERSION: Calibrator}  # a version fixes how the features are computed
_VERSIONS = {calibrator: version for version, calibrator in _CALIBRATORS.items()}
_KINDS = {kind.name: kind for kind in (CALIBRATED_MODEL, PLAIN_MODEL)}


class SavedModel(NamedTuple):
    """A model from a file, with the name of the engine score that it was trained on."""

    model: Model
    engine_score: str
    path: Path

    def require_features_of(self, results: SearchResults) -> None:
        """Refuse results that this model cannot score."""
        names = (name for name in self.model.required_features if not CHARGE_INDICATOR.fullmatch(name))
        if missing := [name for name in names if FEATURE + name not in results.psms]:
            raise InputError(
                f"lacks features that {self.path.name} needs: {', '.join(missing)}",
                "Read it with the options of the model's run, or train a new model by leaving out `model`.",
                results.path,
            )
        if self.model.layout.kind.derives_features and results.score_name != self.engine_score:
            raise InputError(
                f"is scored by {results.score_name}, but {self.path.name} was trained on {self.engine_score}",
                "Use a model of the same engine and format, or choose that score with `engine_score`.",
                results.path,
            )


def write_model(model: Model, engine_score: str, path: Path) -> None:
    """Write a model, with the weights of its folds averaged."""
    average = model.averaged(0).folds[0]
    content: dict[str, Any] = {
        "format_version": _VERSIONS[model.layout.calibrator],
        "version": __version__,
        "style": model.layout.kind.name,
        "engine_score": engine_score,
        "scaling": {name: asdict(scaling) for name, scaling in model.layout.scalings.items()},
        "weights": dict(zip(model.weight_names, average.weights.tolist(), strict=True)),
    }
    if model.layout.strong_score is not None:
        content["strong_score"] = model.layout.strong_score
    if calibration := average.calibration:
        content["preliminary_weights"] = dict(zip(model.weight_names, calibration.preliminary.tolist(), strict=False))
        # The fill values, under the key that they were released with.
        content["stand_ins"] = dict(zip(model.layout.calibrated, calibration.fill_values.tolist(), strict=True))
    path.write_text(json.dumps(content, indent=2) + "\n")


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return float(value)


def read_model(path: Path) -> SavedModel:
    """Read a model of any format version so far."""
    remedy = "Give the model.json that psmsift rescore wrote."
    try:
        content = json.loads("".join(text_chunks(path)))
        version = content["format_version"]
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"has format version {version}, which this psmsift does not know",
                "Upgrade psmsift.",
                path,
            )
        if content["style"] not in _KINDS:
            raise ValueError(f"the style {content['style']!r} is unknown")
        scalings = {
            name: Scaling(**{key: _finite(value) for key, value in entry.items()})
            for name, entry in content["scaling"].items()
        }
        strong_score = _finite(content["strong_score"]) if RUN_SHARE in scalings and version > 1 else None
        model = Model(Layout(_KINDS[content["style"]], scalings, strong_score, _CALIBRATORS[version]), [])
        later = dict.fromkeys(model.layout.calibrated, 0.0)  # a feature that its release did not have yet
        weights = np.array([_finite((later | content["weights"])[name]) for name in model.weight_names])
        calibration = None
        if model.layout.kind.derives_features:
            fill_values = later | content["stand_ins"] if version > 1 else later
            calibration = Calibration(
                np.array([_finite(content["preliminary_weights"][name]) for name in (*scalings, "intercept")]),
                np.array([_finite(fill_values[name]) for name in model.layout.calibrated]),
            )
        model.folds.append(FoldModel(Fold(0, 1, 0), weights, calibration))
        return SavedModel(model, content["engine_score"], path)
    except json.JSONDecodeError as error:
        raise InputError(f"is not JSON ({error.msg})", remedy, path, error.lineno) from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"is not a psmsift model ({reason})", remedy, path) from None
