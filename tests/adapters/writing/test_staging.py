"""Replacing results is all or nothing, whatever goes wrong."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import contents

from psmsift import PsmsiftError
from psmsift.adapters.writing.scratch import scratch_folder
from psmsift.adapters.writing.staging import check_writable, staged

OLD = {"a.tsv": b"old", "b.tsv": b"old", "gone.tsv": b"old", "mine.txt": b"old"}
NEW = {"a.tsv": b"new", "b.tsv": b"new", "c.tsv": b"new", "mine.txt": b"old"}
MOVES = 6  # three aside, and three in


@pytest.fixture
def folder(tmp_path):
    for name, content in OLD.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def replace_results(folder):
    with staged(folder, obsolete=["gone.tsv"]) as stage:
        for name in ("a.tsv", "b.tsv", "c.tsv"):
            (stage / name).write_bytes(b"new")


@pytest.mark.parametrize("name", ["a.tsv", "b.tsv", "c.tsv", "gone.tsv"])
def test_a_file_that_is_open_elsewhere_is_named_and_nothing_changes(folder, name, monkeypatch):
    move = Path.replace

    def as_on_windows(source, destination):
        if folder / name in (source, destination):
            raise PermissionError(13, "The file is in use")
        return move(source, destination)

    with monkeypatch.context() as patch, pytest.raises(PsmsiftError, match=r"Excel.*No file was changed") as refusal:
        patch.setattr(Path, "replace", as_on_windows)
        replace_results(folder)
    assert refusal.value.path == folder / name
    assert contents(folder) == OLD and len(list(folder.iterdir())) == len(OLD)
    replace_results(folder)
    assert contents(folder) == NEW and len(list(folder.iterdir())) == len(NEW)


def test_old_files_that_cannot_be_put_back_are_kept(folder, monkeypatch):
    move = Path.replace

    def refuse(source, destination):
        if destination.parent == folder:
            raise PermissionError(13, "Permission denied")
        return move(source, destination)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(Path, "rename", refuse)
    with pytest.raises(PsmsiftError, match="could not all be put back"):
        replace_results(folder)
    assert contents(next(folder.glob(".*/old"))) | {"mine.txt": b"old"} == OLD


KILLED = """
import os, sys
from pathlib import Path
from psmsift.adapters.writing.staging import staged
folder, left, move = Path(sys.argv[1]), [int(sys.argv[2])], Path.replace
def counted(source, destination):
    left[0] -= 1
    return move(source, destination) if left[0] >= 0 else os._exit(9)
Path.replace = counted
with staged(folder, obsolete=["gone.tsv"]) as stage:
    for name in ("a.tsv", "b.tsv", "c.tsv"):
        (stage / name).write_bytes(b"new")
    if left[0] < 0:
        os._exit(9)
"""


@pytest.mark.parametrize("moves", [-1, 0, 2, MOVES - 1])
def test_the_next_run_clears_what_a_killed_one_left(folder, moves):
    assert subprocess.run([sys.executable, "-c", KILLED, folder, str(moves)], check=False).returncode == 9
    assert list(folder.glob(".*"))
    check_writable([folder / "other.tsv"], overwrite=False)
    assert not list(folder.glob(".*"))
    assert contents(folder) == (OLD if moves < 0 else NEW)


def test_the_folder_of_a_run_that_is_still_going_is_left_alone(folder):
    with scratch_folder(folder) as busy:
        replace_results(folder)
        assert busy.is_dir()


def test_the_hidden_folder_is_as_readable_as_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with scratch_folder(tmp_path) as hidden:
        assert hidden.stat().st_mode == (tmp_path / "plain").stat().st_mode
