"""Large inputs: ``python benchmarks/scale.py [million|sampling|formats]``.

The large PIN files are real rows, repeated with new scan numbers and a little noise on their scores.
"""

import gzip
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from data import CACHE, ROOT, mokapot_file
from lxml import etree
from speed import accepted_peptides, measure, psmsift_command

sys.path.append(str(ROOT / "sample_data"))

import render

import psmsift
from psmsift.core.learning.methods import METHODS
from psmsift.workflows.convert import convert


def scope2_rows() -> pl.DataFrame:
    """The three runs as one, each row with its first protein."""
    read = partial(pl.read_csv, separator="\t", truncate_ragged_lines=True, quote_char=None)
    runs = (read(mokapot_file(f"scope2_FP97A{letter}.pin")) for letter in "ABC")
    return pl.concat(rows.with_columns(pl.col("ScanNr") + 100_000 * n) for n, rows in enumerate(runs))


def jittered(rows: pl.DataFrame, copy: int) -> pl.DataFrame:
    rng = np.random.default_rng(copy)
    scores = [name for name in rows.columns if name.startswith(("NegLog", "Refactored", "delt", "Sp", "Ion"))][1:]
    noisy = (rows[name] + rng.normal(0, 0.02 * rows[name].std(), len(rows)) for name in scores)
    rows = rows.with_columns(*noisy, pl.col("ScanNr") + 300_000 * copy)
    return rows.with_columns(SpecId=pl.format("psm{}", pl.int_range(pl.len()) + copy * len(rows)))


def cached(name: str, make: Callable[[], pl.DataFrame]) -> Path:
    path = CACHE / name
    if not path.exists():
        make().write_csv(path.with_suffix(".part"), separator="\t", float_precision=6, quote_style="never")
        path.with_suffix(".part").rename(path)
    return path


def million_rows() -> Path:
    return cached("million.pin", lambda: pl.concat(jittered(scope2_rows(), copy) for copy in range(5)))


def show(inputs: list[Path], *options: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        seconds, memory = measure(psmsift_command(inputs, Path(out), *options))
        print(f"| {' '.join(options)} | {seconds:.1f} s | {memory:,.0f} MiB | {accepted_peptides(Path(out)):,} |")


def million() -> None:
    """One PIN file of 1,063,780 rows: time, memory and peptides"""
    for method in ("percolator", "auto"):
        show([million_rows()], "--method", method)


def _sampling_cost(results: list[psmsift.SearchResults], share_of_bound: float) -> None:
    for method in ("percolator", "auto"):
        counts = []
        usual = METHODS[method]
        for most_rows in (None, int(share_of_bound * usual.most_rows)):
            METHODS[method] = replace(usual, most_rows=most_rows)
            runs = (psmsift.rescore(results, method=method, proteins="none", seed=seed).summary for seed in range(1, 9))
            counts.append(np.array([list(summary["accepted"]["rescored"].values()) for summary in runs]))
        METHODS[method] = usual
        change = 100 * (counts[1] / counts[0] - 1)
        errors = change.std(0, ddof=1) / np.sqrt(len(change))
        print(
            f"| {method} |",
            *(f"{mean:+.1f} ± {error:.1f}% |" for mean, error in zip(change.mean(0), errors, strict=True)),
        )


def sampling() -> None:
    """The change in PSMs and peptides from training on the bounded sample, over eight seeds"""
    print("The million rows")
    _sampling_cost([psmsift.read(million_rows())], 1)
    print("The three real runs without their copies, at a fifth of the bound")
    _sampling_cost([psmsift.read(mokapot_file(f"scope2_FP97A{letter}.pin")) for letter in "ABC"], 0.2)


def _seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def _searches(folder: Path, spectra: int) -> list[Path]:
    """The sample search over and over, in every format that is read."""
    sqt = (ROOT / "sample_data/run.sqt").read_text()
    sample = render.read_search(sqt, gzip.decompress((ROOT / "sample_data/run.mgf.gz").read_bytes()).decode())
    queries = [replace(sample[n % len(sample)], scan=n + 1) for n in range(spectra)]
    header, *blocks = sqt.split("\nS\t")
    renumbered = (f"\nS\t{n + 1}\t{n + 1}\t" + blocks[n % len(blocks)].split("\t", 2)[2] for n in range(spectra))
    paths = [
        render.write(folder / "run.sqt", iter([header, *renumbered, "\n"])),
        render.write(folder / "run.dat", render.mascot_dat(queries, queries)),
        render.write(folder / "run.inspect.txt", render.inspect_txt(queries)),
        render.write(folder / "run.t.xml", render.tandem_xml(queries)),
        render.write(folder / "run.mzid", render.mzidentml(queries)),
    ]
    for name in ("run.pep.xml", "run.pin", "run.tsv", "run.parquet"):
        convert([psmsift.read(paths[0])], folder / name)
        paths.append(folder / name)
    return paths


def formats() -> None:
    """Seconds for 3,000 and 30,000 spectra, and for readers the peak MiB beyond that for 30"""
    reading, writing = {}, {}
    for spectra in (30, 3_000, 30_000):
        with tempfile.TemporaryDirectory() as scratch:
            paths = _searches(Path(scratch), spectra)
            for path in paths:
                describe = [Path(sys.executable).with_name("psmsift"), "describe", path]
                reading.setdefault(path.name, []).append((_seconds(partial(psmsift.read, path)), measure(describe)[1]))
            rescored = psmsift.rescore(psmsift.read(paths[0]), method="engine")
            for name in ("tsv", "mzid", "pepxml", "pin", "parquet", "html"):
                write = partial(rescored.write, Path(scratch, name), name, overwrite=True)
                writing.setdefault(name, []).append(min(_seconds(write) for _ in range(2)))
            parsing = _seconds(partial(etree.parse, Path(scratch, "mzid", "results.mzid")))
    for name, ((_, idle), *sizes) in reading.items():
        print(f"| read {name} |", *(f"{seconds:.2f} s, {memory - idle:.0f} MiB |" for seconds, memory in sizes))
    for name, (_, small, large) in writing.items():
        print(f"| write {name} | {small:.3f} s | {large:.3f} s |")
    print(f"lxml parses the larger mzIdentML file in {parsing:.3f} s")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (million, sampling, formats)}
    for chosen in sys.argv[1:] or sections:
        print(f"\n## {sections[chosen].__doc__}")
        sections[chosen]()
