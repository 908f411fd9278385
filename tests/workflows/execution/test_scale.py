"""Work folders, sampling, a real Dask cluster, and runs that are cut short."""

import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from distributed import Client, LocalCluster
from support import SAMPLES, assert_same_tables, cli, contents, limit_training, posix_only, wait_until

import psmsift
from psmsift.core.confidence import ranking

COMMAND = [sys.executable, "-c", "from psmsift.cli.main import main; main()"]


def test_a_work_folder_changes_no_result_and_is_removed(runs, tmp_path, monkeypatch):
    expected = psmsift.rescore(runs)
    monkeypatch.setattr(ranking, "_BATCH", 700)
    found = psmsift.rescore(runs, work_folder=tmp_path)
    assert list(tmp_path.rglob("*.parquet"))
    assert_same_tables(found, expected)
    found.close()
    assert not list(tmp_path.iterdir())


@pytest.fixture
def cluster():
    """A scheduler's address and its two worker processes. Nothing but their own ports on 127.0.0.1 is served."""
    with ExitStack() as stack:
        local = LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}
        )
        address = stack.enter_context(local).scheduler_address
        options = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
        start = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options.split()]
        workers = [stack.enter_context(subprocess.Popen(start, stderr=subprocess.DEVNULL)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, 120)
        yield address, {worker.pid: worker for worker in workers}


@pytest.mark.long
def test_a_cluster_gives_the_local_tables_even_if_a_worker_is_killed(cluster, runs, tmp_path, monkeypatch):
    address, workers = cluster
    files = [tmp_path / f"run{n}.sqt" for n in range(3)]
    for file in files:
        file.write_bytes((SAMPLES / "run.sqt").read_bytes())
    limit_training(monkeypatch, 3_000)  # so that scoring runs on the workers too
    monkeypatch.chdir(tmp_path)
    names = [file.name for file in files]
    for folder, options in (("local", ()), ("remote", ("--scheduler", address))):
        assert cli("rescore", *names, "-o", folder, "--write", "tsv,mzid,pin", *options).exit_code == 0
    local, remote = contents(tmp_path / "local"), contents(tmp_path / "remote")
    assert [name for name in local if local[name] != remote[name]] == ["summary.json"]  # its paths are absolute

    marker, third = tmp_path / "stalled", runs[2]

    def stalls_once():
        if not marker.is_symlink():
            marker.symlink_to(str(os.getpid()))
            threading.Event().wait(120)
        return third

    with ThreadPoolExecutor() as pool:
        sources = [*runs[:2], stalls_once, runs[3]]
        job = pool.submit(psmsift.rescore, sources, scheduler=address, work_folder=tmp_path / "work")
        wait_until(lambda: marker.is_symlink() or job.done())
        workers[int(marker.readlink().name)].kill()
        assert_same_tables(job.result(), psmsift.rescore(runs))


@pytest.mark.long
def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = cli("rescore", SAMPLES / "run.sqt", "-o", tmp_path / "out", "--scheduler", address)
    assert result.exit_code == 1
    assert f"Cannot reach a Dask scheduler at {address}" in result.output
    assert not list(tmp_path.iterdir())


@pytest.fixture
def second_run(rescored, tmp_path):
    """The command that would replace earlier results, and those results."""
    rescored.write(tmp_path)
    options = ["--method", "engine", "--write", "tsv,mzid,pepxml,pin,html", "--overwrite"]
    return [*COMMAND, "rescore", SAMPLES / "run.sqt", "-o", tmp_path, *options], contents(tmp_path)


@pytest.mark.long
@posix_only
@pytest.mark.parametrize("kind", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_while_writing_leaves_earlier_results_intact(second_run, tmp_path, kind):
    command, earlier = second_run
    # Writing stops before the last format, so that the signal cannot come too late.
    stall = "import time, psmsift.report.page as page; page.write_report = lambda _, to: (to.touch(), time.sleep(3))"
    interruptible = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command[2] = f"{stall}; {interruptible}; {command[2]}"
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: list(tmp_path.glob(".*/new/report.html")))
        process.send_signal(getattr(signal, kind))
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    if kind == "SIGKILL":
        assert cli("rescore", SAMPLES / "run.sqt", "-o", tmp_path).exit_code == 1  # it exists, but is tidied
    assert contents(tmp_path) == earlier
    assert not list(tmp_path.glob(".*"))


@pytest.mark.long
@posix_only
@pytest.mark.parametrize("room", [50_000, 1_000_000])
def test_running_out_of_room_leaves_earlier_results_intact(second_run, tmp_path, room):
    command, earlier = second_run
    command[2] = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); {command[2]}"
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "writing failed" in result.stderr and "Traceback" not in result.stderr
    assert contents(tmp_path) == earlier
    assert not list(tmp_path.glob(".*"))
