"""Percolator's file of weights: for each fold a line of names, of standardised weights, and of raw weights."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....core.learning.model import Model
from ....schemas.errors import InputError
from ...parsing.fields import number_in
from ...parsing.files import text_blocks

_INTERCEPT = "m0"
_FOLDS = 3
_COMMENTS = (
    "# The weights of the three cross-validation folds, written by psmsift.",
    "# Each fold has a line of feature names, a line of standardised weights and a line of raw weights.",
    "# The last column is the intercept.",
)


class Weights(NamedTuple):
    """A linear score on raw features."""

    by_feature: dict[str, float]
    intercept: float = 0.0


def _first_fold(path: Path) -> tuple[list[str], list[float], int]:
    """Read the first fold's names, its raw weights, and their line's number."""
    lines = [line.strip().split("\t") for _, block in text_blocks(path) for line in block.split("\n")]
    numbers = [[number_in(field) for field in " ".join(fields).split()] for fields in lines]
    for at in range(1, len(lines)):
        if all(row and None not in row for row in numbers[at - 1 : at + 1]):
            return lines[at - 2] if at > 1 else [], [value or 0.0 for value in numbers[at]], at + 1
    raise InputError("has no line of standardised weights with raw ones below it", "Give a file that -w wrote.", path)


def read_weights(path: Path, features: Sequence[str]) -> Weights:
    """Read the weights of these features: by name or, if the file knows none of the names, by position."""
    names, (*values, intercept), line = _first_fold(path)
    by_name = dict(zip(names, values, strict=False)) if len(names) == len(values) + 1 else {}
    missing = [name for name, value in by_name.items() if value and name not in features]
    if by_name and not missing:
        return Weights({name: by_name.get(name, 0.0) for name in features}, intercept)
    is_reordered = any(name in features and features.index(name) != at for at, name in enumerate(by_name))
    if len(values) == len(features) and not is_reordered:
        return Weights(dict(zip(features, values, strict=True)), intercept)
    problem = (
        f"has weights for {', '.join(missing)}, which the input lacks" if missing else f"has {len(values)} weights"
    )
    raise InputError(problem, f"Give the weights of an input with the same {len(features)} features.", path, line)


def raw_weights(model: Model) -> list[Weights]:
    """Express each fold of a plain linear model on the raw features."""
    scalings = model.layout.scalings
    means, deviations = np.array([(each.mean, each.deviation) for each in scalings.values()]).reshape(-1, 2).T
    raw = [fold.weights[:-1] / deviations for fold in model.folds]
    return [
        Weights(dict(zip(scalings, values.tolist(), strict=True)), float(fold.weights[-1] - values @ means))
        for fold, values in zip(model.folds, raw, strict=True)
    ]


def weights_text(folds: Sequence[Weights], moments: Mapping[str, tuple[float, float]]) -> str:
    """Write the weights of the features whose mean and deviation are given. One model stands for all three folds."""
    means, deviations = np.array(list(moments.values())).T
    lines: list[str] = list(_COMMENTS)
    for fold in (folds[number % len(folds)] for number in range(_FOLDS)):
        raw = np.array([fold.by_feature.get(name, 0.0) for name in moments])
        lines.append("\t".join([*moments, _INTERCEPT]))
        for row in (np.r_[raw * deviations, fold.intercept + raw @ means], np.r_[raw, fold.intercept]):
            lines.append("\t".join(f"{value + 0.0:.10g}" for value in row))
    return "\n".join(lines) + "\n"
