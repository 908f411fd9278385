"""Simulated cascades, run through the code of the commands, for tests and benchmarks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from experiment import acquire, random_proteome
from quick_search import Database, write_pin
from truth import false_share, with_protein_truth, with_truth

import psmsift
from psmsift.schemas.options import DEFAULT_FEWEST_PER_STAGE, RescoreOptions
from psmsift.workflows.cascade.run import run
from psmsift.workflows.cascade.stages import Stage

KINDS = ("tryptic", "semi-tryptic", "phospho")


def false_shares(
    seed: int, folder: Path, methods: Sequence[str], fdr: float, spectra: int
) -> dict[tuple[str, str], float]:
    """Search one simulated run in three stages, and find the false share of each method at each level."""
    rng = np.random.default_rng(seed)
    proteome = random_proteome(rng, spectra // 4)
    runs = {"run": acquire(rng, proteome, spectra)}
    database = Database(proteome)
    searches = [psmsift.read(write_pin(folder / "run.pin", rng, database, runs["run"], kind)) for kind in KINDS]
    shares = {}
    for method in methods:
        result = psmsift.cascade(searches, method=method, fdr=fdr)
        shares[method, "stages"] = result.psms["stage"].n_unique()
        shares[method, "psms"] = false_share(with_truth(result.psms, runs), fdr)
        shares[method, "peptides"] = false_share(_with_peptide_truth(result.peptides, runs["run"]), fdr)
        shares[method, "proteins"] = false_share(with_protein_truth(result.proteins, runs), fdr)
    return shares


def _with_peptide_truth(peptides: pl.DataFrame, precursors: Sequence) -> pl.DataFrame:
    present = {precursor.peptide.proforma for precursor in precursors}
    return peptides.with_columns(false=~pl.col("peptide").is_in(present))


def papers_p_values(rng: np.random.Generator, spectra: int, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw each spectrum's best p-value in each group, and whether that is of its true peptide.

    As in Figure 1 of the supplement to Kertesz-Farkas et al. 2015, group i has 30 i candidates, and a fifth of the
    spectra are true, shared among the groups as 1 / i.
    """
    numbers = np.arange(1, groups + 1)
    home = np.repeat(numbers - 1, np.round(spectra / 5 / numbers / (1 / numbers).sum()).astype(int))
    p_values = rng.beta(1, 30 * numbers, (spectra, groups))  # the lowest of that many uniform ones
    is_true, rows = np.zeros((spectra, groups), bool), np.arange(len(home))
    true_p = rng.random(len(home)) * 10.0 ** -rng.poisson(8, len(home))  # the supplement does not give these
    is_true[rows, home] = true_p < p_values[rows, home]
    p_values[rows, home] = np.minimum(true_p, p_values[rows, home])
    return p_values, is_true


def papers_procedures(p_values: np.ndarray, fdr: float) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """List the spectra that each procedure accepts, and the group of each one's hit."""
    spectra, groups = p_values.shape
    candidates = 30 * np.arange(1, groups + 1)
    rows = {"scan": np.arange(spectra), "peptide": "PEPTIDEK", "proteins": "P", "engine_score": 0.0, "p_value": 1.0}
    template = psmsift.from_table(pl.DataFrame(rows), enzyme="trypsin")

    def search(best: np.ndarray, count: int) -> psmsift.SearchResults:
        return template.with_columns(**{"feature:p_value": pl.Series(-np.expm1(count * np.log1p(-best)))})

    def remaining(group: int, accepted: Sequence[pl.DataFrame]) -> psmsift.SearchResults:
        is_left = np.ones(spectra, bool)
        for psms in accepted:
            is_left[psms["scan"]] = False
        results = search(p_values[:, group], candidates[group])
        return replace(results, psms=results.psms.filter(is_left))

    options = {"estimate": "p-value", "proteins": "none", "fdr": fdr, "formats": ["tsv"]}
    winners = p_values.argmin(axis=1)
    union = search(p_values.min(axis=1), candidates.sum()).with_columns(run=pl.Series(winners).cast(pl.String))
    found = {}
    for name, key in (("ungrouped", None), ("grouped", "run")):
        scans = psmsift.rescore(union, group_by=key, **options).psms.filter(pl.col("q_value") <= fdr)["scan"].to_numpy()
        found[name] = scans, winners[scans]
    stages = [Stage(str(group), partial(remaining, group)) for group in range(groups)]
    psms = run(stages, RescoreOptions(**options), DEFAULT_FEWEST_PER_STAGE).psms
    return found | {"cascade": (psms["scan"].to_numpy(), psms["stage"].to_numpy() - 1)}
