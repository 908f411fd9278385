"""Cascade search: ``python benchmarks/cascade.py [paper] [real] [truth]``. The real searches need Comet."""

import gzip
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
from data import CACHE, CORPUS, ROOT

sys.path.append(str(ROOT / "sample_data"))

import comet
from cascades import false_shares, papers_p_values, papers_procedures
from truth import mean_and_error

import psmsift
from psmsift.adapters.comet.parameters import Parameters

BANDS = {"All": (0, 50), "Group 1": (0, 1), "2 to 5": (1, 5), "6 to 20": (5, 20), "21 to 50": (20, 50)}
STAGES = ("tryptic", "semi-tryptic", "modified")
RATES = (0.01, 0.05)


def _one_repeat(seed: int) -> dict[str, np.ndarray]:
    """Count each procedure's accepted and false hits by group."""
    p_values, is_true = papers_p_values(np.random.default_rng(seed), 50_000, 50)
    return {
        name: np.array([np.bincount(groups, weights, 50) for weights in (None, ~is_true[scans, groups])])
        for name, (scans, groups) in papers_procedures(p_values, 0.01).items()
    }


def paper() -> None:
    """The supplement's Figure 1 at 1%: 50,000 spectra, 50 groups, 100 repeats"""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        repeats = list(pool.map(_one_repeat, range(100)))
    print("| Procedure | Accepted |", *(f"{band} |" for band in BANDS))
    for name in repeats[0]:
        accepted, false = np.array([each[name] for each in repeats]).transpose(1, 0, 2)
        rates = (f"{false[:, a:b].sum() / accepted[:, a:b].sum():.2%} |" for a, b in BANDS.values())
        print(f"| {name} | {accepted.sum(1).mean():,.0f} ± {accepted.sum(1).std():.0f} |", *rates)


def _searches() -> dict[str, Path]:
    """Search the Erwinia run by the stages of ``psmsift plan``, and once for all their peptides together."""
    source, folder = (CORPUS / "runs/erwinia_tmt").absolute(), CACHE / "cascade"
    if not (folder / "union.params").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with gzip.open(source / "run.mzML.gz") as packed, (folder / "run.mzML").open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
        Path(folder, "comet.params").write_text(
            Parameters.read(source / "comet.params").with_settings(num_threads=0).text
        )
        for arguments in (
            ["decoys", source / "proteome.fasta.gz", "-o", "db.fasta", "--entrapment", "--enzyme", "trypsin/p"],
            ["plan", "comet.params", "--spectra", "run.mzML", "-o", "."],
        ):
            subprocess.run(
                [Path(sys.executable).with_name("psmsift"), *arguments, "--overwrite"], cwd=folder, check=True
            )
        optional = "0.984016 NQ 0 2 -1 0 0 0.0"
        union = Parameters.read(folder / "semi-tryptic.params").with_settings(variable_mod02=optional)
        (folder / "union.params").write_text(union.text)
    for name in (name for name in (*STAGES, "union") if not (folder / f"{name}.pin").exists()):
        command = [comet.executable(), f"-P{name}.params", f"-N{name}", "run.mzML"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return {name: folder / f"{name}.pep.xml" for name in (*STAGES, "union")}


def _by_kind(result: psmsift.Rescored, union: psmsift.SearchResults, fdr: float) -> list[str]:
    """Count the accepted PSMs of each stage, or of the kind that a stage searches, with entrapment hits in brackets."""
    psms = result.psms.filter(pl.col("q_value") <= fdr)
    if "stage" not in psms:
        psms = psms.join(union.psms.select("spectrum_id", "peptide", "before", "after"), ["spectrum_id", "peptide"])
        is_tryptic = pl.col("before").is_in([*"KR-"]) & (
            pl.col("sequence").str.contains("[KR]$") | (pl.col("after") == "-")
        )
        psms = psms.unique("spectrum_id").with_columns(
            stage=pl.when(~is_tryptic).then(2).when(pl.col("peptide").str.contains("Deamidated")).then(3).otherwise(1)
        )
    caught = pl.col("proteins").list.eval(pl.element().str.starts_with("ENTRAP_")).list.all()
    parts = [*(psms.filter(stage=number) for number in (1, 2, 3)), psms]
    return [f"{len(part):,} ({len(part.filter(caught))}) |" for part in parts]


def real() -> None:
    """Accepted PSMs of the Erwinia run, with entrapment hits in brackets"""
    paths = _searches()
    *stages, union = (psmsift.read(path) for path in paths.values())
    scorings = {"E-value": {"method": "engine"}, "E-value as p-value": {"estimate": "p-value"}, "Rescored": {}}
    print("| Score | FDR | Procedure | Tryptic | Semi-tryptic | Deamidated | Total |")
    for title, options in scorings.items():
        for fdr in RATES:
            results = {
                "Ungrouped": psmsift.rescore(union, fdr=fdr, **options),
                "Group": psmsift.rescore(union, fdr=fdr, group_by="termini", **options),
                "Cascade": psmsift.cascade(stages, fdr=fdr, **options),
            }
            for name, result in results.items():
                print(f"| {title} | {fdr:.0%} | {name} |", *_by_kind(result, union, fdr))


def _one_truth(task: tuple[int, float]) -> dict[tuple[str, str], float]:
    with tempfile.TemporaryDirectory() as folder:
        return false_shares(task[0], Path(folder), ("auto", "percolator", "reset", "engine"), task[1], 8_000)


def truth() -> None:
    """False shares in % of 16 simulated runs of 8,000 spectra in three stages, and how many stages are kept"""
    for fdr in RATES:
        shares = defaultdict(list)
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            for found in pool.map(_one_truth, [(seed, fdr) for seed in range(16)]):
                for key, value in found.items():
                    shares[key].append(value * (1 if key[1] == "stages" else 100))
        for method in dict.fromkeys(method for method, _ in shares):
            cells = (mean_and_error(shares[method, level]) for level in ("stages", "psms", "peptides", "proteins"))
            print(f"| {fdr:.0%} | {method} |", *(f"{mean:.2f} ± {error:.2f} |" for mean, error in cells))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (paper, real, truth)}
    for chosen in sys.argv[1:] or sections:
        print(f"\n## {sections[chosen].__doc__}")
        sections[chosen]()
