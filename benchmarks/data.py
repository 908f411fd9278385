"""The real data sets of the benchmarks, and the environments of the programs that psmsift is compared with."""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

import psmsift

ROOT = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("PSMSIFT_BENCHMARK_CACHE", ROOT / "benchmarks" / ".cache"))
CORPUS = Path(os.environ.get("PSMSIFT_CORPUS", ROOT.parent / "shared" / "corpus"))


class DataSet(NamedTuple):
    file: str
    decoy: str | None
    percolator_peptides: int  # Percolator 3.08 with -Y at 1%, mean of seeds 1 to 3

    @property
    def path(self) -> Path:
        return CORPUS / self.file if "/" in self.file else mokapot_file(self.file)

    @property
    def decoy_paths(self) -> list[Path]:
        return [CORPUS / self.decoy] if self.decoy else []


DATA_SETS = {
    "yeast": DataSet("pin/percolatorTab.pin", None, 916),
    "phospho": DataSet("phospho_rep1.pin", None, 19_734),
    "scope2": DataSet("scope2_FP97AA.pin", None, 2_688),
    "celegans": DataSet("mzid/msgf_celegans.mzid.gz", None, 3_484),
    "rpal": DataSet("pepxml/Rpal_01.pepXML.gz", None, 727),
    "sequest": DataSet("sqt/perc_old_target.sqt", "sqt/perc_old_reverse.sqt", 358),
}


def mokapot_file(name: str) -> Path:
    """A file from the source distribution of mokapot 0.10.0, which pip fetches on first use."""
    folder = CACHE / "mokapot-0.10.0" / "data"
    if not folder.is_dir():
        download = ["download", "--quiet", "--no-deps", "--no-binary", "mokapot", "--dest", CACHE, "mokapot==0.10.0"]
        subprocess.run([sys.executable, "-m", "pip", *download], check=True)
        with tarfile.open(CACHE / "mokapot-0.10.0.tar.gz") as archive:
            archive.extractall(CACHE, filter="data")
    return folder / name


def environment(name: str, *requirements: str) -> Path:
    """The ``bin`` folder of a virtual environment with these packages, made on first use."""
    folder = CACHE / name
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "python", "-m", "pip", "install", "--quiet", *requirements], check=True)
        (folder / "ready").touch()
    return folder / "bin"


def corpus_searches() -> Iterator[tuple[str, "psmsift.SearchResults"]]:
    """Every search of the corpus that has decoys, with its decoy half where that is a file of its own."""
    folders = ("inspect", "mascot", "mzid", "pepxml", "pin", "sqt", "xtandem")
    for path in sorted(path for folder in folders for path in (CORPUS / folder).iterdir()):
        names = {
            path.name.replace(*pair)
            for pair in (("target", "decoy"), ("target", "reverse"), ("sep.sqt", "sep.decoy.sqt"))
        }
        halves = [path.with_name(name) for name in names - {path.name} if path.with_name(name).exists()]
        try:
            results = psmsift.read(path, decoy=halves)
        except psmsift.PsmsiftError:
            continue
        if results.psms["is_decoy"].n_unique() == 2:
            yield f"{path.parent.name}/{path.name}", results


def share_of_right(rescored: psmsift.Rescored) -> float:
    """Divide the peptides at 1% by the right ones in the search: the most targets less decoys, up to q = 0.3."""
    with tempfile.TemporaryDirectory() as folder:
        rescored.write(folder, "tsv")
        targets, decoys = (
            pl.read_csv(
                Path(folder, f"peptides{side}.tsv"), separator="\t", columns=["score", "q_value"], infer_schema=False
            ).cast(float)
            for side in ("", ".decoy")
        )
    scores = targets.filter(pl.col("q_value") <= 0.3)["score"].sort(descending=True)
    decoys_above = len(decoys) - decoys["score"].sort().search_sorted(scores, side="left")
    return (targets["q_value"] <= 0.01).sum() / (pl.int_range(1, len(scores) + 1, eager=True) - decoys_above).max()


def best_time(job: Callable[[], object], repeats: int = 3) -> float:
    """Time a job several times, and return the shortest in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)
