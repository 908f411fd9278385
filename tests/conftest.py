import os
import shutil
from pathlib import Path

import polars as pl
import pytest
from support import ROOT, SAMPLES, unavailable

import psmsift
from psmsift.core.learning.methods import auto


def pytest_itemcollected(item):
    """`make test` leaves out the long tests, and with them all that read the corpus."""
    if "corpus" in item.fixturenames:
        item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def corpus():
    folder = Path(os.environ.get("PSMSIFT_CORPUS", ROOT.parent / "shared" / "corpus"))
    if not (folder / "MANIFEST.tsv").is_file():
        unavailable(f"no corpus of real files at {folder}; set PSMSIFT_CORPUS")
    return folder


@pytest.fixture(scope="session")
def sample():
    return psmsift.read(SAMPLES / "run.sqt")


@pytest.fixture(scope="session")
def rescored(sample):
    return psmsift.rescore(sample)


@pytest.fixture
def runs(sample):
    """The sample search, dealt into four runs."""
    return [
        sample.without(pl.col("scan").rank("dense") % 4 != n, "elsewhere").with_columns(run=pl.lit(f"run{n}"))
        for n in range(4)
    ]


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file in the test's folder."""

    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path / "sample_data")  # a link needs special rights on Windows
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def few_folds(monkeypatch):
    """Train small searches on the ordinary folds, where a test rescores very many and steadiness plays no part."""
    monkeypatch.setattr(auto, "_FEW_PEPTIDES", 0)
