"""The simulation of Kertesz-Farkas, Keich and Noble 2015, supplement Figure 1: ``python benchmarks/cascade.py``."""

from collections import defaultdict

import numpy as np

from psmsift.core.confidence import cascade_algorithms

SPECTRA, GROUPS, TRUE, FDR, REPEATS = 50_000, 50, 10_000, 0.01, 20
CANDIDATES = 30 * np.arange(1, GROUPS + 1)
BANDS = {"group 1": (0, 1), "2-5": (1, 5), "6-20": (5, 20), "21-50": (20, 50)}


def best_of_wrong(rng: np.random.Generator) -> np.ndarray:
    """The lowest of each group's uniform p-values."""
    return rng.beta(1, CANDIDATES, (SPECTRA, GROUPS))


def simulate(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's best p-value in each group, and whether that is its true peptide."""
    shares = 1 / np.arange(1, GROUPS + 1)
    home = np.repeat(np.arange(GROUPS), np.round(TRUE * shares / shares.sum()).astype(int))
    p_values, is_true, rows = best_of_wrong(rng), np.zeros((SPECTRA, GROUPS), bool), np.arange(len(home))
    true_p = rng.random(len(home)) * 10.0 ** -rng.poisson(8, len(home))  # the supplement does not give these
    is_true[rows, home] = true_p < p_values[rows, home]
    p_values[rows, home] = np.minimum(true_p, p_values[rows, home])
    return p_values, is_true


def main() -> None:
    accepted, false = defaultdict(lambda: np.zeros(GROUPS)), defaultdict(lambda: np.zeros(GROUPS))
    for seed in range(REPEATS):
        rng = np.random.default_rng(seed)
        p_values, is_true = simulate(rng)
        inputs = {"p_value": (p_values, CANDIDATES), "competition": (-np.log(p_values), -np.log(best_of_wrong(rng)))}
        for form, arguments in inputs.items():
            for procedure in ("ungrouped", "grouped", "cascade"):
                name = f"{procedure}_by_{form}"
                group = getattr(cascade_algorithms, name)(*arguments, FDR)
                rows = np.flatnonzero(group != cascade_algorithms.REJECTED)
                accepted[name] += np.bincount(group[rows], minlength=GROUPS)
                false[name] += np.bincount(group[rows], ~is_true[rows, group[rows]], GROUPS)
    print("| Procedure | Accepted | Actual FDR | " + " | ".join(BANDS) + " |")
    for name, counts in accepted.items():
        rates = (
            false[name][a:b].sum() / counts[a:b].sum() if counts[a:b].any() else None
            for a, b in ((0, GROUPS), *BANDS.values())
        )
        cells = " | ".join("none accepted" if rate is None else f"{rate:.2%}" for rate in rates)
        print(f"| {name.replace('_', ' ')} | {counts.sum() / REPEATS:,.0f} | {cells} |")


if __name__ == "__main__":
    main()
