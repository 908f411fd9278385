"""Whole runs with the default outputs: ``python benchmarks/whole_runs.py [tenfold|outputs|runs]``."""

import gzip
import re
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from data import CACHE, CORPUS, DATA_SETS
from lxml import etree
from scale import cached, jittered, scope2_rows
from speed import measure

ERWINIA = CORPUS / "runs/erwinia_tmt"
SCANS = 10_000  # more than the run has


def repeated(name: str, element: str, copies: int) -> Path:
    """Write a file of the Erwinia run with these elements repeated, each copy under new scan numbers."""
    path = CACHE / f"erwinia_x{copies}" / name
    if not path.exists():
        text = gzip.decompress((ERWINIA / f"{name}.gz").read_bytes()).decode("latin-1")
        start, end = text.index(f"<{element} "), text.rindex(f"</{element}>") + len(element) + 3
        number = re.compile(r'(scan="?|<spectrum index=")(\d+)')
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".part").open("w", encoding="latin-1") as file:
            file.write(text[:start])
            for shift in range(0, copies * SCANS, SCANS):
                file.write(number.sub(lambda found, shift=shift: f"{found[1]}{int(found[2]) + shift}", text[start:end]))
            file.write(text[end:])
        path.with_suffix(".part").rename(path)
    return path


def rescoring(*arguments: str | Path) -> tuple[float, float]:
    """Measure the seconds and peak MiB of one ``psmsift rescore``."""
    with tempfile.TemporaryDirectory() as out:
        return measure([Path(sys.executable).with_name("psmsift"), "rescore", *arguments, "-o", out])


def streaming(path: Path, element: str) -> float:
    """Time lxml merely streaming through a file."""
    start = time.perf_counter()
    for _, each in etree.iterparse(path, tag=f"{{*}}{element}", huge_tree=True):
        each.clear()
    return time.perf_counter() - start


def tenfold() -> None:
    """The Erwinia run ten times over in one pair of files, and its own hits with ten times the spectra"""
    hits, spectra = (
        {copies: repeated(name, element, copies) for copies in (1, 10)}
        for name, element in (("search.pep.xml", "spectrum_query"), ("run.mzML", "spectrum"))
    )
    floor = streaming(hits[10], "spectrum_query") + streaming(spectra[10], "spectrum")
    print(f"lxml streams through both in {floor:.1f} s")
    for of_hits, of_spectra in ((10, 10), (1, 1), (1, 10)):
        seconds, memory = rescoring(hits[of_hits], "--spectra", spectra[of_spectra])
        print(f"| hits x{of_hits}, spectra x{of_spectra} | {seconds:.1f} s | {memory:,.0f} MiB |")


def outputs() -> None:
    """phospho with tables only and with the default outputs, median of five rounds"""
    choices = (["--write", "tsv"], [])
    rounds = [[rescoring(DATA_SETS["phospho"].path, *options)[0] for options in choices] for _ in range(5)]
    tables, default = map(statistics.median, zip(*rounds, strict=True))
    print(f"{tables:.2f} s and {default:.2f} s: {default / tables - 1:+.0%}")


def runs() -> None:
    """A hundred runs of 100,000 rows, with every output format"""
    rows = scope2_rows()
    halves = rows.head(100_000), rows.tail(100_000)
    paths = [cached(f"run{n}.pin", partial(jittered, halves[n % 2], n)) for n in range(100)]
    print(
        "{:.0f} s, {:,.0f} MiB".format(
            *rescoring(*paths, "--combine", "never", "--write", "tsv,mzid,pepxml,pin,parquet,html")
        )
    )


if __name__ == "__main__":
    sections = {section.__name__: section for section in (tenfold, outputs, runs)}
    for chosen in sys.argv[1:] or sections:
        print(f"\n## {sections[chosen].__doc__}")
        sections[chosen]()
