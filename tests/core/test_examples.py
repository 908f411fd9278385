"""The examples in the docstrings of core run."""

import doctest
from importlib import import_module

import pytest
from support import ROOT

WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "core").rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name):
    outcome = doctest.testmod(import_module(f"psmsift.{name}"))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
