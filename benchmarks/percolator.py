"""psmsift-percolator with FragPipe's arguments, and by entrapment: ``python benchmarks/percolator.py``."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from data import CORPUS, DATA_SETS
from speed import measure, psmsift_command

PROGRAM = Path(sys.executable).with_name("psmsift-percolator")
FRAGPIPE = ["--only-psms", "--no-terminate", "--post-processing-tdc", "--protein-decoy-pattern", "rev_"]
PERCOLATORS_PSMS = {"yeast": 1_143, "phospho": 27_628, "scope2": 2_958}  # 3.08 with -Y, mean of seeds 1 to 3
SEEDS = "123"


def accepted(table: Path, fdr: float = 0.01) -> list[list[str]]:
    rows = (line.split("\t") for line in table.read_text().splitlines()[1:])
    return [row for row in rows if float(row[2]) <= fdr]


def yields(folder: Path) -> None:
    print("| Set | Percolator | psmsift-percolator | Seconds | Seconds of rescore |")
    for name, theirs in PERCOLATORS_PSMS.items():
        pin = DATA_SETS[name].path
        counts, ours, usual = [], [], []
        for seed in SEEDS * 3:
            ours.append(measure([PROGRAM, *FRAGPIPE, "-S", seed, "-m", folder / "T", "-M", folder / "D", pin])[0])
            usual.append(measure(psmsift_command([pin], folder / "out", "--overwrite", "--seed", seed))[0])
            counts.append(len(accepted(folder / "T")))
        times = " | ".join(f"{statistics.median(each):.2f}" for each in (ours, usual))
        print(f"| {name} | {theirs:,} | {statistics.mean(counts):,.0f} | {times} |")


def entrapment(folder: Path) -> None:
    print("| Method | Options | Peptides at 1% | False at 1% | False at 5% |")
    pin = CORPUS / "runs/erwinia_tmt/search.pin.gz"
    for method, mode in (("auto", "-Y"), ("auto", "-y"), ("percolator", "-Y"), ("percolator", "-y")):
        rows = {0.01: [], 0.05: []}
        for seed in SEEDS:
            command = [PROGRAM, mode, "-S", seed, "-r", folder / "T", pin]
            subprocess.run(command, env=os.environ | {"PSMSIFT_METHOD": method}, check=True, capture_output=True)
            rows = {fdr: earlier + accepted(folder / "T", fdr) for fdr, earlier in rows.items()}
        false = (
            statistics.mean(all(name.startswith("ENTRAP_") for name in row[5:]) for row in each)
            for each in rows.values()
        )
        print(
            f"| {method} | {mode} | {len(rows[0.01]) / len(SEEDS):,.0f} |", *(f"{2 * share:.1%} |" for share in false)
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        yields(Path(scratch))
        entrapment(Path(scratch))
