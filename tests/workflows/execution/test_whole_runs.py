"""Files for each run, bounded training, limits, progress and interruption."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from itertools import count

import polars as pl
import pytest
from pyteomics import mzid, pepxml
from support import SAMPLES, assert_valid, cli, contents, limit_training, posix_only, psi_ms, table_text

import psmsift
from psmsift.adapters.parsing.fields import MOST_FEATURES
from psmsift.adapters.stored.result_folder import run_file_names
from psmsift.core.parallel import in_background, threaded_map


def test_each_run_gets_valid_files_with_the_experiments_q_values(runs, corpus, tmp_path):
    rescored = psmsift.rescore(runs, method="engine")
    written = rescored.write(tmp_path, "mzid,pepxml", per_run=True, accepted_only=True)
    assert len(written) == 1 + 2 * len(runs)
    for (run,), psms in rescored.psms.filter(pl.col("q_value") <= 0.01).group_by("run"):
        first, second = (tmp_path / f"results.{run}.{suffix}" for suffix in ("mzid", "pep.xml"))
        assert_valid(first, corpus)
        assert_valid(second, corpus)
        with mzid.MzIdentML(str(first), cv=psi_ms(), retrieve_refs=False) as results:
            found = [each["SpectrumIdentificationItem"][0]["PSM-level q-value"] for each in results]
        assert sorted(found) == pytest.approx(psms["q_value"].sort().to_list())
        with pepxml.read(str(second)) as queries:
            assert sorted(each["start_scan"] for each in queries) == psms["scan"].sort().to_list()
    assert json.loads(written[0].read_text())["run_files"]["run0"] == ["results.run0.mzid", "results.run0.pep.xml"]

    (tmp_path / "results.mine.mzid").write_text("the user's own")
    rescored.write(tmp_path, "mzid", overwrite=True)
    assert sorted(contents(tmp_path)) == ["results.mine.mzid", "results.mzid", "summary.json"]


def test_run_files_have_plain_and_distinct_names():
    names = run_file_names(["../a", "..\\a", "Run", "run"], "mzid")
    assert sorted(names.values()) == [f"results.{stem}.mzid" for stem in (".._a", ".._a_2", "Run", "run_2")]


def test_per_run_without_an_xml_format_is_refused(tmp_path):
    result = cli("rescore", SAMPLES / "run.sqt", "-o", tmp_path, "--write", "tsv", "--per-run")
    assert (result.exit_code, "--per-run applies to mzIdentML and pepXML only" in result.output) == (2, True)


def test_no_file_depends_on_the_threads(runs, tmp_path):
    for threads in (1, 2):
        psmsift.rescore(runs, threads=threads).write(tmp_path / str(threads), "tsv,mzid,pepxml,pin,parquet,html")
    assert contents(tmp_path / "1") == contents(tmp_path / "2")


def test_reset_trains_on_a_sample_and_still_counts_each_peptide_once(runs, monkeypatch):
    whole = psmsift.rescore(runs, method="reset")
    limit_training(monkeypatch, 1_500)
    sampled = psmsift.rescore(runs, method="reset")
    assert sampled.summary["training_rows"] < 0.7 * whole.summary["training_rows"]
    assert sampled.summary["method_used"] == "reset"
    # The engine's score alone decides which PSM stands for a peptide.
    assert sorted(sampled.peptides["peptide", "engine_score"].rows()) == sorted(
        whole.peptides["peptide", "engine_score"].rows()
    )
    counts = [each.summary["accepted"]["rescored"]["psms"] for each in (sampled, whole)]
    assert counts[0] == pytest.approx(counts[1], rel=0.15)


def test_too_many_features_are_refused_at_the_header(write):
    names = " ".join(f"f{number}" for number in range(3_000))
    path = write("wide.pin", table_text(f"SpecId Label ScanNr {names} Peptide Proteins", "this row is never read"))
    with pytest.raises(psmsift.PsmsiftError, match=f"line 1: has 3,000 features .* limit of {MOST_FEATURES}"):
        psmsift.read(path)


def test_long_steps_report_their_progress_to_the_end(caplog):
    with caplog.at_level(logging.DEBUG, "psmsift"):
        psmsift.rescore(psmsift.read(SAMPLES / "run.sqt", spectra=SAMPLES / "run.mgf.gz"))
    reports = [record.progress for record in caplog.records if hasattr(record, "progress")]
    for title, unit in (("Reading run.mgf.gz", "bytes"), ("Matching fragment ions", "hits"), ("Training", "folds")):
        own = [each for each in reports if each.title == title]
        assert {each.unit for each in own} == {unit}
        assert len(own) > 1 and own[-1].done == own[-1].total > 0


@posix_only
def test_a_terminal_shows_a_bar_with_the_bytes(tmp_path):
    program = "from psmsift.cli import main, progress; progress._PATIENCE = -1; main.script()"
    ours, theirs = os.openpty()
    arguments = ["describe", SAMPLES / "run.dat.gz"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen([sys.executable, "-c", program, *arguments], stdout=theirs, stderr=theirs, env=environment):
        shown = b""
        while b"Features" not in shown:
            shown += os.read(ours, 2**16)
    os.close(ours)
    os.close(theirs)
    assert b"Reading run.dat.gz" in shown and b"B of " in shown


def test_work_that_nobody_waits_for_stops_in_every_thread():
    started = threading.Event()

    def endless():
        return list(threaded_map(lambda _: started.set(), count()))

    with in_background(endless) as result:
        started.wait()
    with pytest.raises(CancelledError):
        result()


@posix_only
def test_ctrl_c_ends_a_read_that_would_never_end(tmp_path):
    program = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from psmsift.adapters.parsing import files\n"
        "class Endless:\n"
        "    def read(self, size): print(flush=True) if size > 2**20 else None; return b'H\\tSQTGenerator\\n' * 999\n"
        "files.unpacked = lambda *_: Endless()\n"
        "from psmsift.cli.main import script; script()"
    )
    command = [sys.executable, "-c", program, "rescore", SAMPLES / "run.sqt", "-o", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        try:
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode != 0 and "Traceback" not in errors
    assert not (tmp_path / "out").exists()
