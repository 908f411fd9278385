"""Picked groups and the variants of Barista: ``python benchmarks/proteins.py [real] [simulation]``."""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl
from data import ROOT, mokapot_file
from quality import SEEDS, is_entrapment, read

sys.path.append(str(ROOT / "sample_data"))

from experiment import acquire, random_proteome, write_proteome
from quick_search import Database, write_pin
from truth import false_share, mean_and_error, with_protein_truth

import psmsift
from psmsift import Barista

VARIANTS = {
    "picked": "picked",
    "Barista": Barista(),
    "Barista, linear": Barista(hidden_units=0),
    "Barista, multi-task": Barista(multitask=True),
    "Barista, parsimonious": Barista(parsimonious=True),
    "Barista, N observed": Barista(normalise_by="observed"),
}


def accepted(results: psmsift.SearchResults, **options: object) -> list[pl.DataFrame]:
    return [psmsift.rescore(results, seed=seed, **options).proteins.filter(pl.col("q_value") <= 0.01) for seed in SEEDS]


def real() -> None:
    """Groups at 1%, mean of three seeds. Yeast has no FASTA file, so its N is always the observed one."""
    yeast, phospho = read("yeast"), read("phospho")
    print("| Method | yeast | of them entrapment | phospho |")
    for name, method in VARIANTS.items():
        tables = accepted(yeast, proteins=method)
        human = accepted(phospho, proteins=method, fasta=mokapot_file("human_sp_td.fasta"))
        traps = np.mean([len(table.filter(is_entrapment())) for table in tables])
        print(f"| {name} | {np.mean([*map(len, tables)]):,.0f} | {traps:.1f} | {np.mean([*map(len, human)]):,.0f} |")


def simulation() -> None:
    """20 data sets of 6,000 spectra with drawn scores; 1,500 proteins, 30% of them near copies of another."""
    found, shares = defaultdict(list), defaultdict(list)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        proteome = random_proteome(rng, 1500, homologous=0.3)
        run = acquire(rng, proteome, 6000)
        with tempfile.TemporaryDirectory() as scratch:
            results = psmsift.read(write_pin(Path(scratch, "run.pin"), rng, Database(proteome), run))
            fasta = write_proteome(Path(scratch), proteome)
            for name, method in VARIANTS.items():
                table = with_protein_truth(
                    psmsift.rescore(results, proteins=method, fasta=fasta).proteins, {"run": run}
                )
                found[name].append((table["q_value"] <= 0.01).sum())
                for fdr in (0.01, 0.05):
                    shares[name, fdr].append(100 * false_share(table, fdr))
    print("| Method | Groups at 1% | False at 1% | False at 5% |")
    for name in VARIANTS:
        cells = " | ".join("{:.2f} ± {:.2f}".format(*mean_and_error(shares[name, fdr])) for fdr in (0.01, 0.05))
        print(f"| {name} | {np.mean(found[name]):.0f} | {cells} |")


if __name__ == "__main__":
    for section in sys.argv[1:] or ("real", "simulation"):
        {"real": real, "simulation": simulation}[section]()
