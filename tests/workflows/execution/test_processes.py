"""Reading several inputs in worker processes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import SAMPLES, contents, text_of, wait_until

from psmsift.schemas.options import ReadOptions
from psmsift.workflows.rescore import sources

# Even small files get processes, and a read in the main process would fail.
SETUP = (
    "from psmsift.workflows.rescore import sources; sources._LEAST_BYTES_FOR_PROCESSES = 0; sources.read_file = None"
)
WAITING = """
import os, signal, sys, time
from psmsift.cli.terminal import running
from psmsift.workflows.execution.processes import worker_processes
signal.signal(signal.SIGINT, signal.default_int_handler)
import polars
try:
    with running(), worker_processes(1, 1) as pool:
        print(pool.submit(os.getpid).result(), flush=True)
        list(pool.map(time.sleep, [600] * 5))
except KeyboardInterrupt:
    sys.exit(1)
"""


def rescore(setup, *arguments):
    program = f"{setup}; from psmsift.cli.main import script; script()"
    options = ["--write", "tsv,pin,mzid", "--method", "engine", "--threads", "2"]
    return subprocess.run(
        [sys.executable, "-c", program, "rescore", *arguments, *options], capture_output=True, text=True
    )


@pytest.fixture
def searches(write):
    text = text_of(SAMPLES / "run.t.xml.gz")
    return [write(f"{name}.t.xml", text) for name in ("first", "second")]


@pytest.mark.long
def test_processes_give_the_same_files_as_threads(searches, tmp_path):
    processes, threads = (
        rescore(setup, *searches, "-o", tmp_path / name) for name, setup in (("p", SETUP), ("t", "pass"))
    )
    assert (processes.returncode, processes.stderr) == (0, threads.stderr)
    assert contents(tmp_path / "p") == contents(tmp_path / "t")


def test_a_workers_error_names_file_and_line(searches, tmp_path):
    searches[1].write_text("".join(searches[1].read_text().splitlines(keepends=True)[:500]))
    failed = rescore(SETUP, *searches, "-o", tmp_path / "out")
    assert failed.returncode == 1
    assert failed.stderr.startswith(f"Error: {searches[1]}, line 50")
    assert len(failed.stderr.splitlines()) == 1


def test_only_a_commands_large_and_slow_inputs_get_processes(searches, monkeypatch):
    def worth(paths):
        return sources.worth_processes(sources.readers(paths, ReadOptions()))

    assert not worth(searches)
    monkeypatch.setattr(sources, "_LEAST_BYTES_FOR_PROCESSES", 0)
    assert worth(searches)
    assert not sources.worth_processes([lambda: None] * 2)
    assert not worth(searches[:1])
    assert not worth([SAMPLES / "run.pin.gz", SAMPLES / "run.sqt"])


def has_ended(pid):
    try:
        return "zombie" in Path(f"/proc/{pid}/status").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="looks at /proc")
@pytest.mark.parametrize("event", ["Ctrl-C", "kill", "kill -9", "worker killed"])
def test_no_worker_is_left_behind(event):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WAITING], **pipes, text=True, start_new_session=True) as process:
        worker = int(process.stdout.readline())
        assert not has_ended(worker)
        if event == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        else:
            os.kill(
                worker if event == "worker killed" else process.pid,
                signal.SIGTERM if event == "kill" else signal.SIGKILL,
            )
        wait_until(lambda: has_ended(worker))
        errors = process.communicate()[1]
    assert process.returncode != 0
    assert "Traceback" not in errors
    assert ("lack of memory" in errors) == (event == "worker killed")
