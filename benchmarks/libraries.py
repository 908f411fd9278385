"""What psmsift writes by hand, against the library that could do it: ``python benchmarks/libraries.py``."""

import gzip
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
from data import CORPUS, ROOT, best_time
from lxml import etree
from pyteomics import auxiliary, mass, mgf, ms2

import psmsift
from psmsift.adapters.spectra.reader import read_spectra
from psmsift.core.confidence.qvalues import q_values
from psmsift.schemas.peptidoform import peptide_masses

ROUNDS = 3
START_POOL = {
    "ours": "from psmsift.workflows.execution.processes import worker_processes as open_pool; pool = open_pool(2, 1)",
    "loky": "from joblib.externals.loky import get_reusable_executor as open_pool; pool = open_pool(2)",
}


def compare(what: str, ours: Callable[[], object], library: str, theirs: Callable[[], object]) -> None:
    print(f"| {what} | {best_time(ours, ROUNDS):.3f} s | {library} | {best_time(theirs, ROUNDS):.3f} s |")


def write_with_lxml(elements: list[tuple[str, dict[str, str]]], path: Path) -> None:
    """Stream elements that are ready made, flat, which is the least that an lxml writer would have to do."""
    with etree.xmlfile(str(path)) as file, file.element("root"):
        for name, attributes in elements:
            file.write(etree.Element(name, attributes))


def start_pool(name: str) -> None:
    program = f"{START_POOL[name]}\nwith pool as workers: list(workers.map(abs, [1, 2]))"
    subprocess.run([sys.executable, "-c", program], check=True)


def main(folder: Path) -> None:
    peak_list, text_ms2 = folder / "run.mgf", CORPUS / "spectra" / "yeast475.ms2"
    peak_list.write_bytes(gzip.decompress((ROOT / "sample_data" / "run.mgf.gz").read_bytes()))
    compare("MGF", lambda: read_spectra(peak_list), "pyteomics", lambda: list(mgf.MGF(str(peak_list))))
    compare("MS2", lambda: read_spectra(text_ms2), "pyteomics", lambda: list(ms2.MS2(str(text_ms2))))

    results = psmsift.read(ROOT / "sample_data" / "run.sqt")
    sequences = pl.concat([results.psms["sequence"]] * 10)
    listed = sequences.to_list()
    compare("Masses", lambda: peptide_masses(sequences), "pyteomics", lambda: list(map(mass.fast_mass, listed)))

    rng = np.random.default_rng(0)
    hits = np.rec.fromarrays([rng.normal(size=200_000), rng.random(200_000) < 0.4], names="score,decoy")
    compare(
        "q-values",
        lambda: q_values(hits["score"], hits["decoy"]),
        "pyteomics",
        lambda: auxiliary.qvalues(hits, key="score", is_decoy="decoy", reverse=True, remove_decoy=False),
    )

    rescored = psmsift.rescore(results, method="engine")
    written = rescored.write(folder, "mzid")[-1]
    elements = [(etree.QName(each).localname, dict(each.attrib)) for each in etree.parse(written).iter()]
    compare(
        "mzIdentML",
        lambda: rescored.write(folder, "mzid", overwrite=True),
        "lxml",
        lambda: write_with_lxml(elements, folder / "lxml.xml"),
    )
    compare("Two processes", lambda: start_pool("ours"), "loky", lambda: start_pool("loky"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
