import errno
import json
import os
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import SAMPLES, cli, posix_only, read_tsv

from psmsift.adapters.mzidentml import writer

SAMPLE = SAMPLES / "run.sqt"


def test_the_command_gives_the_librarys_table_and_says_where(rescored, tmp_path):
    result = cli("rescore", SAMPLE, "-o", tmp_path / "out")
    assert result.exit_code == 0
    expected = rescored.psms.with_columns(pl.col("proteins").list.join(";"))
    assert_frame_equal(read_tsv(tmp_path / "out/psms.tsv"), expected, check_dtypes=False)
    assert f"{rescored.summary['accepted']['rescored']['peptides']:,}" in result.stdout
    assert "DECOY_" in result.stdout
    assert str(tmp_path / "out") in result.stdout


def test_earlier_results_stay_unless_overwritten_and_then_none_is_stale(tmp_path):
    arguments = ("rescore", SAMPLE, "--method", "engine", "-o", tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    assert cli(*arguments, "--write", "pepxml").exit_code == 0
    refused = cli(*arguments)
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (1, True)
    assert cli(*arguments, "--write", "tsv", "--overwrite").exit_code == 0
    assert not (tmp_path / "results.pep.xml").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_earlier_results_intact(tmp_path, monkeypatch, failure):
    def fail(psms, export, path):
        path.write_text("half")
        raise failure

    assert cli("rescore", SAMPLE, "--method", "engine", "-o", tmp_path).exit_code == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(writer, "write", fail)
    assert cli("rescore", SAMPLE, "--method", "percolator", "-o", tmp_path, "--overwrite").exit_code == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["missing.sqt"], 1, "missing.sqt: cannot be read"),
        ([SAMPLES], 1, "cannot be read"),
        ([SAMPLES / "run.mgf.gz"], 1, "holds spectra, not search results"),
        ([SAMPLES / "proteome.fasta"], 1, "is a FASTA database"),
        ([SAMPLES / "truth.tsv"], 1, "no format that psmsift knows"),
        ([SAMPLE, SAMPLE], 2, "given twice"),
        ([SAMPLE, "--write", "tsv,docx"], 2, "docx"),
        ([SAMPLE, "--fdr", "1"], 2, "--fdr"),
        ([SAMPLE, "--enzyme", "tripsin"], 2, "Choose one of: trypsin"),
        ([SAMPLE, "--decoy-pattern", "("], 2, "not a regular expression"),
        ([SAMPLE, "--decoy-pattern", "nothing"], 1, "no decoys found"),
    ],
)
def test_mistakes_get_one_message_and_leave_nothing(tmp_path, arguments, status, message):
    result = cli("rescore", *arguments, "-o", tmp_path / "out")
    assert result.exit_code == status
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_convert_never_replaces_its_input(write):
    path = write("a.pin", SAMPLE.read_bytes())
    assert "is an input" in cli("convert", path, "-o", path, "--overwrite").stderr
    assert cli("convert", path, "-o", path.with_suffix(".xls")).exit_code == 2


def test_describe_prints_one_object_per_input():
    sqt, pin = json.loads(cli("describe", SAMPLE, SAMPLES / "run.pin.gz", "--json").stdout)
    assert (sqt["format"], pin["format"]) == ("sqt", "pin")
    assert sqt["spectra"] == pin["spectra"] == sqt["top_targets"] + sqt["top_decoys"]
    assert "Carbamidomethyl on C" in cli("describe", SAMPLE).stdout


@posix_only
def test_progress_shows_on_a_terminal(tmp_path):
    reader, terminal = os.openpty()
    command = [sys.executable, "-c", "from psmsift.cli.main import main; main()", "rescore", SAMPLE, "-o", tmp_path]
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):  # the end of a terminal's output
            while chunk := os.read(reader, 4096):
                shown += chunk
    os.close(reader)
    assert b"Starting" in shown or b"Reading" in shown
