"""What spectra gain on real searches, and at what error rate: ``python benchmarks/spectra.py``."""

from collections import Counter, defaultdict

import numpy as np
from data import CORPUS, share_of_right

import psmsift

SEEDS = range(1, 6)
RATES = (0.01, 0.05)
RUNS = {
    "erwinia_tmt": "run.mzML.gz",
    "velos_hcd": "run.mgf.gz",
    "cofradic_cid": "run.mgf.gz",
    "yeast_cid": "run.mgf.gz",
}
SMALL_FILES = {
    "sqt/comet_yeast475.sqt": ["spectra/yeast475.ms2"],
    "inspect/inspect2011_yeast475.txt": ["spectra/yeast475.ms2"],
    "mascot/F015264.dat": [],
    "mascot/F016528.dat": [],
    "xtandem/small_combined.t.xml": [],
}


def rescored_three_ways(name: str, peak_lists: list[str], **options: object) -> dict[str, list[psmsift.Rescored]]:
    """Rescore a search with every seed: by the engine's score, without spectra and with them."""
    basic = psmsift.read(CORPUS / name, features="basic")
    extended = psmsift.read(CORPUS / name, spectra=[CORPUS / each for each in peak_lists])
    ways = {"engine": (basic, "engine"), "default": (basic, "auto"), "with spectra": (extended, "auto")}
    return {
        way: [psmsift.rescore(results, method=method, seed=seed, proteins="none", **options) for seed in SEEDS]
        for way, (results, method) in ways.items()
    }


def mean_accepted(results: list[psmsift.Rescored], level: str) -> float:
    return np.mean([result.summary["accepted"]["rescored"][level] for result in results])


def whole_runs() -> None:
    print("| Run | Engine | Default | With spectra | Share of the right peptides |")
    counts = defaultdict(Counter)
    for run, peak_list in RUNS.items():
        ways = rescored_three_ways(f"runs/{run}/search.pin.gz", [f"runs/{run}/{peak_list}"])
        cells = (f"{mean_accepted(results, 'peptides'):,.0f}" for results in ways.values())
        share = np.mean([share_of_right(result) for result in ways["with spectra"]])
        print(f"| {run} | {' | '.join(cells)} | {share:.0%} |")
        for way, results in ways.items():
            for peptides in (result.peptides for result in results):
                is_false = np.array([all("ENTRAP_" in name for name in names) for names in peptides["proteins"]])
                for rate in RATES:
                    accepted = (peptides["q_value"] <= rate).to_numpy()
                    counts[way, rate].update(accepted=accepted.sum(), false=is_false[accepted].sum())
    print("\nFalse peptides in %, pooled over the runs: twice the entrapment share, with its Poisson error")
    for (way, rate), count in counts.items():
        false, accepted = count["false"] / len(SEEDS), count["accepted"] / len(SEEDS)
        print(f"{way} at {rate:.0%}: {200 * false / accepted:.2f} ± {200 * np.sqrt(false) / accepted:.2f}")


def small_files() -> None:
    print("\n| PSMs at 5% | Engine | Default | With spectra |")
    for name, peak_lists in SMALL_FILES.items():
        ways = rescored_three_ways(name, peak_lists, fdr=0.05)
        print(f"| {name} | " + " | ".join(f"{mean_accepted(results, 'psms'):.1f}" for results in ways.values()) + " |")


if __name__ == "__main__":
    whole_runs()
    small_files()
