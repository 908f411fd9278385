"""Picked groups and the variants of Barista: ``python benchmarks/proteins.py [real] [entrapment] [simulation]``."""

import sys
import tempfile
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
from data import CORPUS, ROOT, mokapot_file
from entrapment import SHUFFLES, searched
from quality import SEEDS, is_entrapment, read

sys.path.append(str(ROOT / "sample_data"))

from experiment import acquire, random_proteome, write_proteome
from quick_search import Database, write_pin
from truth import false_share, mean_and_error, with_protein_truth

import psmsift
from psmsift import Barista
from psmsift.core.proteins import barista

VARIANTS = {
    "picked": "picked",
    "Barista": Barista(),
    "Barista, linear": Barista(hidden_units=0),
    "Barista, multi-task": Barista(multitask=True),
    "Barista, parsimonious": Barista(parsimonious=True),
    "Barista, non-parsimonious": Barista(non_parsimonious=True),
}
UNTRAINED = "Barista, untrained"
RATES = (0.01, 0.05)


def real() -> None:
    """Groups at 1%, mean of three seeds. Only phospho has its FASTA file; elsewhere N is the observed one."""
    searches = {name: read(name) for name in ("yeast", "phospho", "celegans")}
    searches["erwinia_tmt"] = psmsift.read(CORPUS / "runs/erwinia_tmt/search.pep.xml.gz")
    print("| Method |", *(f"{name} |" for name in searches), "Entrapment groups of yeast |")
    for variant, method in (*VARIANTS.items(), (UNTRAINED, Barista())):
        found = {}
        for name, results in searches.items():
            fasta = mokapot_file("human_sp_td.fasta") if name == "phospho" else None
            with patch.object(barista, "_RATE", 0) if variant == UNTRAINED else nullcontext():
                found[name] = [psmsift.rescore(results, seed=seed, proteins=method, fasta=fasta) for seed in SEEDS]
        for side in ("engine", "rescored")[variant != "picked" :]:
            counts = (np.mean([each.summary["accepted"][side]["proteins"] for each in runs]) for runs in found.values())
            print(f"| {variant if side == 'rescored' else side} |", *(f"{count:,.0f} |" for count in counts), end=" ")
            traps = [len(each.proteins.filter(pl.col("q_value") <= 0.01, is_entrapment())) for each in found["yeast"]]
            print(f"{np.mean(traps):.1f} |" if side == "rescored" else "|")


def _show(shares: dict[tuple[str, float], list[float]]) -> None:
    print("| Method | False at 1% | False at 5% |")
    for name in dict.fromkeys(name for name, _ in shares):
        print(f"| {name} |", *("{:.2f} ± {:.2f} |".format(*mean_and_error(shares[name, fdr])) for fdr in RATES))


def entrapment() -> None:
    """The Erwinia searches of entrapment.py, with decoys that are shuffled anew."""
    shares = defaultdict(list)
    for shuffle in range(1, SHUFFLES + 1):
        results = psmsift.read(searched(shuffle, comets_decoys=False))
        for name in ("picked", "Barista"):
            rescored = psmsift.rescore(results, proteins=VARIANTS[name], entrapment="^ENTRAP_")
            for point in rescored.summary["entrapment"]["curves"]["proteins"]:
                shares[name, point["nominal"]].append(100 * point["false_share"])
    _show(shares)


def simulation() -> None:
    """20 data sets with drawn scores, on which no rule was chosen. They vary in size, abundance and homology."""
    shares = defaultdict(list)
    for seed in range(1000, 1020):
        rng = np.random.default_rng(seed)
        proteome = random_proteome(rng, int(rng.integers(1000, 2000)), homologous=rng.uniform(0.15, 0.45))
        run = acquire(rng, proteome, int(rng.integers(4000, 8000)), skew=rng.uniform(0.7, 1.3))
        with tempfile.TemporaryDirectory() as scratch:
            results = psmsift.read(write_pin(Path(scratch, "run.pin"), rng, Database(proteome), run))
            fasta = write_proteome(Path(scratch), proteome)
            for name, method in VARIANTS.items():
                table = with_protein_truth(
                    psmsift.rescore(results, proteins=method, fasta=fasta).proteins, {"run": run}
                )
                for fdr in RATES:
                    shares[name, fdr].append(100 * false_share(table, fdr))
    _show(shares)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (real, entrapment, simulation)}
    for chosen in sys.argv[1:] or sections:
        sections[chosen]()
