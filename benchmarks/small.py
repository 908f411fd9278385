"""Small and hard searches: how much is found, how much the seed decides, and how much is false by known answers."""

import time
from typing import Any

import numpy as np
import polars as pl
from data import CORPUS

import psmsift

SEEDS = range(1, 9)
FDRS = (0.01, 0.02, 0.03, 0.04, 0.05)
HLA = ("hla_full", "hla_30", "hla_15")
SETS: dict[str, tuple[str, str | None]] = {
    "F015264.dat": ("mascot/F015264.dat", None),
    "F016528.dat": ("mascot/F016528.dat", None),
    "InsPecT": ("engines/yeast_cid/inspect.txt.gz", "runs/yeast_cid/run.mgf.gz"),
    **{name: (f"runs/{name}/search.pin.gz", f"runs/{name}/run.mgf.gz") for name in ("yeast_cid", "cofradic_cid")},
    **{name: (f"hard/hla_synthetic/{name}.pin.gz", f"hard/hla_synthetic/{name}.mgf.gz") for name in HLA},
    "erwinia_low": ("hard/erwinia_low/search.pin.gz", "hard/erwinia_low/run.mgf.gz"),
}


def read(name: str) -> psmsift.SearchResults:
    """Read one set with its spectra."""
    search, spectra = SETS[name]
    options: dict[str, Any] = {"spectra": CORPUS / spectra} if spectra else {}
    if name == "erwinia_low":
        options["fixed_modifications"] = ["nK=TMT6plex", "C+45.987721"]
    return psmsift.read(CORPUS / search, **options)


def hits(name: str, results: psmsift.SearchResults, **options: Any) -> pl.DataFrame:
    """Rescore, and return the PSMs of a Mascot file or else the peptides."""
    rescored = psmsift.rescore(results, proteins="none", **options)
    return rescored.psms if name.endswith(".dat") else rescored.peptides


def counts(table: pl.DataFrame) -> list[int]:
    """Count the accepted rows at each of `FDRS`."""
    return [int((table["q_value"] <= fdr).sum()) for fdr in FDRS]


def are_false(table: pl.DataFrame) -> list[bool]:
    """Tell for each peptide accepted at 5% whether it differs from its scan's known answer."""
    truth = dict(pl.read_csv(CORPUS / "hard/hla_synthetic/truth.tsv", separator="\t")[:, :2].rows())
    accepted = table.filter(pl.col("q_value") <= FDRS[-1])["scan", "sequence"].rows()
    return [truth.get(scan % 1000, "").replace("I", "L") != sequence.replace("I", "L") for scan, sequence in accepted]


def main() -> None:
    """Print the table."""
    print("| Set | Engine's mean count | Mean count | Its deviation | Without 1% | At 1% | At 5% | Seconds |")
    false = []
    for name in SETS:
        results = read(name)
        start = time.perf_counter()
        tables = [hits(name, results, seed=seed) for seed in SEEDS]
        seconds = (time.perf_counter() - start) / len(SEEDS)
        found = np.array([counts(table) for table in tables])
        whole, upper = (f"{means.std(ddof=1) / means.mean():.1%}" for means in (found.mean(1), found[:, 1:].mean(1)))
        engine = np.mean(counts(hits(name, results, method="engine")))
        print(
            f"| {name} | {engine:,.0f} | {found.mean():,.0f} | {whole} | {upper} | {found[:, 0].mean():,.0f} | "
            f"{found[:, -1].mean():,.0f} | {seconds:.1f} |",
            flush=True,
        )
        false += [each for table in tables for each in are_false(table)] if name in HLA else []
    print(f"False at 5% on the three HLA sets together: {np.mean(false):.1%}")


if __name__ == "__main__":
    main()
