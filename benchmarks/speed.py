"""Whole-process time and peak memory of psmsift and mokapot, side by side: ``python benchmarks/speed.py``."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from data import DATA_SETS, environment


def measure(command: list[str | Path]) -> tuple[float, float]:
    """Seconds and peak MiB of one process."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {' '.join(map(str, command))}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    mokapot = environment("mokapot", "mokapot==0.10.0", "numpy<2", "pandas<2.2", "scikit-learn<1.5") / "mokapot"
    pin = DATA_SETS["phospho"].path
    with tempfile.TemporaryDirectory() as out:
        psmsift = [Path(sys.executable).with_name("psmsift"), "rescore", pin, "-o", out, "--overwrite"]
        commands = {
            "psmsift --method percolator": [*psmsift, "--method", "percolator", "--write", "tsv"],
            "mokapot": [mokapot, pin, "-w", "2", "-d", out],
        }
        runs = [{name: measure(command) for name, command in commands.items()} for _ in range(3)]
    for name in commands:
        seconds, memory = (statistics.median(values) for values in zip(*(run[name] for run in runs), strict=True))
        print(f"{name:30}{seconds:7.2f} s{memory:7.0f} MiB")


if __name__ == "__main__":
    main()
