"""Whole-process time, peak memory and peptides, side by side: ``python benchmarks/speed.py [PROGRAM...]``."""

import compileall
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl
from data import DATA_SETS, environment

import psmsift

# As pip does for an ordinary installation, and did for the peers.
for layer in ("adapters", "cli", "core", "report", "schemas", "workflows"):
    compileall.compile_dir(Path(psmsift.__file__).with_name(layer), quiet=1)

REPEATS = 3
Command = list[str | Path]


def measure(command: Command) -> tuple[float, float]:
    """Seconds and peak MiB of one process."""
    # Started from a small process, because a child inherits its parent's peak memory.
    watch = (
        "import os, subprocess as s, sys, time; start = time.perf_counter(); "
        "_, status, usage = os.wait4(s.Popen(sys.argv[1:], stdout=s.DEVNULL, stderr=s.DEVNULL).pid, 0); "
        "print(status, time.perf_counter() - start, usage.ru_maxrss)"
    )
    status, seconds, memory = subprocess.check_output([sys.executable, "-c", watch, *command]).split()
    if int(status):
        raise SystemExit(f"Failed: {' '.join(map(str, command))}")
    return float(seconds), int(memory) / (2**20 if sys.platform == "darwin" else 2**10)


def psmsift_command(inputs: list[Path], out: Path, *options: str) -> Command:
    program = Path(sys.executable).with_name("psmsift")
    return [program, "rescore", *inputs, "-o", out, "--write", "tsv", *options]


def command_of(name: str, pin: Path, out: Path) -> Command:
    peers = Path(__file__).with_name("peers.py")
    if name == "mokapot":
        folder = environment(name, "mokapot==0.10.0", "numpy<2", "pandas<2.2", "scikit-learn<1.5")
        return [folder / name, pin, "-w", "2", "-d", out]
    if name == "ristretto":
        return [environment(name, "ristretto-ms==0.4.*") / "python", peers, name, pin, out]
    if name == "pyopenms":
        return [sys.executable, peers, name, pin, out]
    if name == "percolator":
        return [name, "-Y", "-r", out / "peptides.tsv", "-m", out / "psms.tsv", pin]
    return psmsift_command([pin], out, "--method", name.removeprefix("psmsift-"))


def accepted_peptides(out: Path) -> int:
    table = pl.scan_csv(next(out.glob("*peptides.t??")), separator="\t", truncate_ragged_lines=True, infer_schema=False)
    return int(table.select((pl.col("^(mokapot )?q.value$").cast(float) <= 0.01).sum()).collect().item())


def run_once(name: str, pin: Path) -> tuple[float, float, int]:
    with tempfile.TemporaryDirectory() as out:
        return *measure(command_of(name, pin, Path(out))), accepted_peptides(Path(out))


def main(names: list[str]) -> None:
    print("| Set | Program | Seconds | MiB | Peptides at 1% |")
    for data_set in ("phospho", "scope2"):
        rounds = [{name: run_once(name, DATA_SETS[data_set].path) for name in names} for _ in range(REPEATS)]
        for name in names:
            seconds, memory, found = map(statistics.median, zip(*(runs[name] for runs in rounds), strict=True))
            print(f"| {data_set} | {name} | {seconds:.2f} | {memory:,.0f} | {found:,} |")


if __name__ == "__main__":
    everyone = ["psmsift-percolator", "psmsift-auto", "mokapot", "ristretto", "pyopenms"]
    main(sys.argv[1:] or everyone + ["percolator"] * bool(shutil.which("percolator")))
