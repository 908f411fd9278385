"""Yield and error rates of the methods: ``python benchmarks/quality.py [SECTION...]``. The simulation needs Comet."""

import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from data import DATA_SETS, ROOT, corpus_searches, share_of_right

sys.path.append(str(ROOT / "sample_data"))

import comet
from experiment import Precursor, acquire, random_proteome, write_proteome, write_run
from quick_search import Database, write_pin
from truth import false_share, mean_and_error, with_truth

import psmsift
from psmsift.core.hashing import hash_text

SEEDS = (1, 2, 3)
VARIANTS = {
    "auto": {},
    "boosting": {"learner": "boosting"},
    "percolator": {"method": "percolator"},
    "reset": {"method": "reset"},
    "kall2007": {"method": "kall2007"},
}
DEALS = 20
ENTRAPMENT_RATIO = 9  # mimic| proteins for each real one in the yeast search


def read(name: str) -> psmsift.SearchResults:
    return psmsift.read(DATA_SETS[name].path, decoy=DATA_SETS[name].decoy_paths)


def mean_counts(results: psmsift.SearchResults, level: str, **options: object) -> tuple[float, float]:
    counts = [psmsift.rescore(results, seed=seed, **options).summary["accepted"] for seed in SEEDS]
    return np.mean([count["engine"][level] for count in counts]), np.mean(
        [count["rescored"][level] for count in counts]
    )


def peptides() -> None:
    """Peptides at 1%, mean of three seeds"""
    print("| Set | Engine | Percolator 3.08 | " + " | ".join(VARIANTS) + " | Share of the right peptides |")
    ratios = []
    for name, entry in DATA_SETS.items():
        results = read(name)
        counts = [mean_counts(results, "peptides", **options) for options in VARIANTS.values()]
        ratios.append([after / entry.percolator_peptides for _, after in counts])
        cells = counts[0][0], entry.percolator_peptides, *(after for _, after in counts)
        share = share_of_right(psmsift.rescore(results, proteins="none"))
        print(f"| {name} | " + " | ".join(f"{cell:,.0f}" for cell in cells) + f" | {share:.0%} |")
    print(
        "| Geometric mean against Percolator | | | "
        + " | ".join(f"{x - 1:+.1%}" for x in np.exp(np.log(ratios).mean(axis=0)))
        + " |"
    )


def small() -> None:
    """PSMs on every corpus file where the engine's score accepts 50 at 5%: engine, then default method"""
    for name, results in corpus_searches():
        before, after = mean_counts(results, "psms", fdr=0.05)
        if before >= 50:
            strict = "{:.0f} -> {:.0f}".format(*mean_counts(results, "psms"))
            print(f"{name:42} at 5%: {before:6.0f} -> {after:6.0f} ({after / before:.2f})   at 1%: {strict}")


def is_entrapment() -> pl.Expr:
    return pl.col("proteins").list.eval(pl.element().str.contains("mimic|", literal=True)).list.all()


def entrapment() -> None:
    """False peptides on yeast by the combined estimate, with the mimics' labels dealt anew: mean and standard error"""
    # Mimic targets and mimic decoys are both random sequences. A leak would survive a new deal, and luck would not.
    given = read("yeast")
    is_mimic = is_entrapment()
    print("| Method | At 1% | At 5% |")
    for variant, options in VARIANTS.items():
        shares = []
        for deal in range(DEALS):
            is_decoy = pl.when(is_mimic).then(_coin(given, deal, 2) == 0).otherwise("is_decoy")
            table = psmsift.rescore(given.with_columns(is_decoy=is_decoy), proteins="none", **options).peptides
            shares.append(
                [table.filter(pl.col("q_value") <= q).select(is_mimic.mean()).item() or 0 for q in (0.01, 0.05)]
            )
        cells = map(mean_and_error, np.transpose(shares) * (1 + 1 / ENTRAPMENT_RATIO))
        print(f"| {variant} | " + " | ".join(f"{100 * mean:.2f} ± {100 * error:.2f}" for mean, error in cells) + " |")


def simulated_searches() -> Iterator[tuple[list[psmsift.SearchResults], dict[str, list[Precursor]]]]:
    """Six each of small, ordinary, pooled and heavily repeated data sets, searched with Comet; half get spectra."""
    kinds = [(1, 500, 1.0), (1, 3000, 1.0), (3, 1500, 1.0), (1, 4000, 2.0)]  # runs, spectra, skew
    for seed, (count, spectra, skew) in enumerate(kinds * 6):
        proteome = random_proteome(np.random.default_rng(seed), 1000)
        runs, searches = {}, []
        for name in (f"run{number}" for number in range(count)):
            rng = np.random.default_rng([seed, len(runs)])
            runs[name] = acquire(rng, proteome, spectra, skew=skew, sample=seed)
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch)
                write_proteome(folder, proteome)
                write_run(folder, rng, runs[name])
                comet.search(folder, name, output_sqtfile=1, decoy_search=2 if seed // 4 % 3 == 0 else 1)
                decoy = list(folder.glob("*.decoy.sqt"))
                searches.append(
                    psmsift.read(folder / f"{name}.sqt", decoy=decoy, spectra=[folder / "run.mgf"] * (seed // 4 % 2))
                )
        yield searches, runs


def simulation() -> None:
    """False share against simulated truth: mean and standard error over 24 data sets"""
    shares, tables = defaultdict(list), defaultdict(list)
    for searches, runs in simulated_searches():
        for variant, options in VARIANTS.items():
            rescored = psmsift.rescore(searches, **options)
            for level in ("psms", "peptides"):
                table = with_truth(getattr(rescored, level), runs)
                tables[variant, level].append(table.select("pep", "false"))
                for fdr in (0.01, 0.05):
                    shares[variant, level, fdr].append(false_share(table, fdr))
    print("| Method | PSMs at 1% | PSMs at 5% | Peptides at 1% | Peptides at 5% |")
    for variant in VARIANTS:
        cells = (mean_and_error(shares[variant, level, fdr]) for level in ("psms", "peptides") for fdr in (0.01, 0.05))
        print(f"| {variant} | " + " | ".join(f"{100 * mean:.2f} ± {100 * error:.2f}" for mean, error in cells) + " |")
    print("\nMean PEP / false share, in % and by bins of PEP")
    for (variant, level), parts in tables.items():
        edges = np.array([0.01, 0.05, 0.2, 0.5, 0.8])
        table = pl.concat(parts)
        bins = table.group_by(bin=pl.Series(np.searchsorted(edges, table["pep"]))).mean().sort("bin")
        print(
            f"| {variant} {level} | "
            + " | ".join(f"{100 * pep:.1f} / {100 * false:.1f}" for _, pep, false in bins.rows())
            + " |"
        )


def alarms() -> None:
    """Verdicts of the audit, and features that the gate leaves out, on 300 clean simulations with drawn scores"""
    verdicts, screened = Counter(), 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        proteome = random_proteome(rng, rng.choice([100, 400]))
        run = acquire(rng, proteome, rng.choice([300, 1000, 3000]), rng.choice([0.1, 0.3, 0.8]), rng.choice([1, 2]))
        with tempfile.TemporaryDirectory() as folder:
            results = psmsift.read(write_pin(Path(folder, "run.pin"), rng, Database(proteome), run))
        summary = psmsift.rescore(results, method=("auto", "percolator", "reset")[seed % 3]).summary
        verdicts[summary["audit"]["verdict"]] += 1
        screened += bool(summary["features_screened_out"])
    print(dict(verdicts), f"; a feature was left out in {screened}")


def _coin(results: psmsift.SearchResults, seed: int, sides: int) -> pl.Series:
    """A fair die for each peptide, so that all its PSMs go the same way."""
    return pl.Series(hash_text(results.psms["sequence"] + str(seed)) % sides)


def controls() -> None:
    """The controls of Käll et al. 2007"""
    for name in ("yeast", "phospho", "sequest", "celegans"):
        results = read(name)
        decoys = replace(results, psms=results.psms.filter("is_decoy"))
        for variant in ("auto", "percolator"):
            found, planted, predicted = 0, 0, 0.0
            for seed in SEEDS:
                null = decoys.with_columns(is_decoy=_coin(decoys, seed, 2) == 0)
                found += psmsift.rescore(null, seed=seed, **VARIANTS[variant]).summary["accepted"]["rescored"][
                    "peptides"
                ]
                # A third of the decoys pose as targets: the rest are then 2/3 against 4/3 wrong targets.
                posing = pl.col("is_decoy") & (_coin(results, seed, 3) == 0)
                mixed = results.with_columns(is_decoy=pl.col("is_decoy") & ~posing, engine_rank=-posing.cast(pl.Int64))
                table = psmsift.rescore(replace(mixed, decoy_ratio=0.5), seed=seed, **VARIANTS[variant]).peptides
                accepted = table.filter(pl.col("q_value") <= 0.05)
                planted, predicted = planted + (accepted["engine_rank"] < 0).sum(), predicted + 0.05 * len(accepted) / 4
            print(
                f"{name:9}{variant:11} decoys against decoys: {found} peptides;",
                f"planted decoys at 5%: {planted}, predicted {predicted:.0f}",
            )


def determinism() -> None:
    """Shuffled rows and another thread count"""
    for name in DATA_SETS:
        results = read(name)
        shuffled = replace(results, psms=results.psms.sample(fraction=1, shuffle=True, seed=0))
        same = psmsift.rescore(results, threads=1).psms.equals(psmsift.rescore(shuffled, threads=2).psms)
        print(f"{name:9}{'identical' if same else 'DIFFERENT'}")


SECTIONS = {
    section.__name__: section for section in (peptides, small, entrapment, simulation, alarms, controls, determinism)
}

if __name__ == "__main__":
    for section in (SECTIONS[name] for name in sys.argv[1:] or SECTIONS):
        print(f"\n## {section.__doc__}")
        section()
