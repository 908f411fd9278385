"""mascot-percolator, end to end, on a simulated file of 100,000 queries: ``python benchmarks/mascot.py``."""

import gzip
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from data import CACHE, ROOT
from speed import measure

sys.path.append(str(ROOT / "sample_data"))

import render

QUERIES = 100_000


def simulated_dat() -> Path:
    """The sample search over and over, with each spectrum's target and decoy hits as Mascot's two passes."""
    path = CACHE / "queries.dat"
    if not path.exists():
        samples = ROOT / "sample_data"
        search = render.read_search(
            (samples / "run.sqt").read_text(), gzip.decompress((samples / "run.mgf.gz").read_bytes()).decode()
        )
        sides = [
            [replace(q, hits=[hit for hit in q.hits if hit.proteins[0].startswith("DECOY_") == side]) for q in search]
            for side in (False, True)
        ]
        CACHE.mkdir(exist_ok=True)
        render.write(
            path,
            render.mascot_dat(*([replace(side[n % len(side)], scan=n + 1) for n in range(QUERIES)] for side in sides)),
        )
    return path


def main() -> None:
    path = simulated_dat()
    for options in ([], ["-features", "-newDat"]):
        with tempfile.TemporaryDirectory() as folder:
            command = [
                Path(sys.executable).with_name("mascot-percolator"),
                "-target",
                path,
                "-decoy",
                path,
                "-overwrite",
            ]
            runs = [measure([*command, "-out", f"{folder}/P", *options]) for _ in range(3)]
            psms = sum(
                len(Path(folder, name).read_bytes().splitlines()) - 1 for name in ("P.tab.txt", "P_decoy.tab.txt")
            )
        seconds, memory = map(statistics.median, zip(*runs, strict=True))
        print(
            f"{' '.join(options) or 'no option':20}",
            f"{psms:,} PSMs in {seconds:.1f} s: {psms / seconds:,.0f} a second, {memory:.0f} MiB",
        )


if __name__ == "__main__":
    main()
