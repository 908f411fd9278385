"""A clean search is rewritten in ways that must not matter, and its error rate must stay what it was."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from experiment import acquire, random_proteome
from quick_search import Database, write_pin
from truth import sampling_error, with_protein_truth, with_truth

import psmsift

pytestmark = pytest.mark.usefixtures("few_folds")

FDR = 0.05
SEEDS = range(3)
METHODS = {
    "auto": {},
    "percolator": {"method": "percolator"},
    "reset": {"method": "reset"},
    "kall2007": {"method": "kall2007"},
    "barista": {"method": "engine", "proteins": psmsift.Barista(hidden_units=0)},
}
IS_DECOY = pl.col("Label") == -1


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("invariance")


@cache
def experiment(seed):
    rng = np.random.default_rng(seed)
    proteome = random_proteome(rng, 600)
    return proteome, {"run": acquire(rng, proteome, 2000), "blank": acquire(rng, proteome, 2000, foreign=1)}


@cache
def search(folder, seed, run="run", only=None):
    """Each spectrum's top hit, as the columns of a PIN file."""
    proteome, runs = experiment(seed)
    rng, database = np.random.default_rng([seed, only or 0]), Database(proteome, 1 if only is None else 2, only)
    header, *lines = write_pin(folder / "search.pin", rng, database, runs[run]).read_text().splitlines()
    rows = pl.DataFrame([line.split("\t", 13) for line in lines], header.split("\t"), orient="row")
    rows = rows.with_columns(
        pl.col("Label", "ScanNr").cast(int), pl.col("rt").cast(float), pl.col("Proteins").str.split("\t")
    )
    return rows.unique("ScanNr", keep="first", maintain_order=True)


def read(folder, rows, run="run", decoy=(), **options):
    def written(table, name):
        text = table.with_columns(pl.col("Proteins").list.join("\t")).write_csv(separator="\t", quote_style="never")
        (folder / name).write_text(text)
        return folder / name

    halves = [written(half, f"decoy{number}.pin") for number, half in enumerate(decoy)]
    return psmsift.read(written(rows, f"{run}.pin"), decoy=halves, **options)


def numbered(order):
    def rewrite(folder, seed):
        rows = search(folder, seed).drop("rt").sort(order, maintain_order=True)
        results = read(folder, rows.with_columns(ScanNr=pl.int_range(pl.len())))
        return results, dict(enumerate(rows["ScanNr"]))

    return rewrite


def decoy_times(time):
    return lambda folder, seed: (
        read(folder, search(folder, seed).with_columns(rt=pl.when(IS_DECOY).then(time).otherwise("rt"))),
        {},
    )


def separate(decoy_files):
    def rewrite(folder, seed):
        halves = [search(folder, seed, only=number + 1) for number in range(decoy_files)]
        return read(folder, search(folder, seed, only=0), decoy=halves), {}

    return rewrite


def with_blank(base):
    def rewrite(folder, seed):
        rows = search(folder, seed, "blank", None if base == "clean" else 0)
        decoy = [] if base == "clean" else [search(folder, seed, "blank", 1)]
        return [REWRITES[base](folder, seed)[0], read(folder, rows, "blank", decoy)], {}

    return rewrite


# Each returns the results, and the true scan behind each scan number that it changed.
REWRITES = {
    "clean": lambda folder, seed: (read(folder, search(folder, seed)), {}),
    "targets first": numbered(IS_DECOY),
    "decoys first": numbered(~IS_DECOY),
    "by protein": numbered(pl.col("Proteins").list.first()),
    "no decoy times": decoy_times(None),
    "decoy times offset": decoy_times(pl.col("rt") + 2000),
    "decoy times in minutes": decoy_times(pl.col("rt") / 60),
    "blank": with_blank("clean"),
    "one decoy search": separate(1),
    "two decoy searches": separate(2),
    "separate blank": with_blank("one decoy search"),
}


@cache
def accepted(folder, rewrite, method):
    """By level, the accepted targets of all seeds, with ``false``."""
    tables = {"psms": [], "peptides": [], "proteins": []}
    for seed in SEEDS:
        (results, scans), runs = REWRITES[rewrite](folder, seed), experiment(seed)[1]
        rescored = psmsift.rescore(results, fdr=FDR, **METHODS[method])
        for level in ("psms", "peptides"):
            tables[level].append(with_truth(getattr(rescored, level).with_columns(pl.col("scan").replace(scans)), runs))
        tables["proteins"].append(with_protein_truth(rescored.proteins, runs))
    return {level: pl.concat(parts).filter(pl.col("q_value") <= FDR) for level, parts in tables.items()}


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_the_false_share_stays_within_sampling_error_of_the_clean_searchs(folder, method):
    cleans = {"two decoy searches": "one decoy search", "separate blank": "one decoy search"}
    for rewrite in [name for name in REWRITES if name not in ("clean", "one decoy search")]:
        clean, rewritten = (accepted(folder, name, method) for name in (cleans.get(rewrite, "clean"), rewrite))
        for level, repeats in (("psms", 2), ("peptides", 1), ("proteins", 1)):
            error = sampling_error(FDR, len(clean[level]), repeats, 0.5 if method in ("reset", "kall2007") else 1)
            assert len(rewritten[level]) > 0.5 * len(clean[level]) > 100, (rewrite, level)
            assert rewritten[level]["false"].mean() <= clean[level]["false"].mean() + 3 * error, (rewrite, level)

    # Barista here ranks PSMs by the engine's score, which cannot learn that a run is blank.
    names = ("one decoy search", "separate blank") if method == "kall2007" else ("clean", "blank")
    alone, beside_blank = (accepted(folder, name, method)["psms"].filter(run="run") for name in names)
    assert method == "barista" or len(beside_blank) >= 0.97 * len(alone)


@pytest.mark.parametrize(
    ("rewrite", "warning", "note"),
    [
        ("targets first", "The feature scan is left out", ""),
        ("no decoy times", "The feature retention_time is left out", "Scan numbers stand in"),
        ("decoy times offset", "The feature retention_time is left out", "Scan numbers stand in"),
    ],
)
def test_what_was_done_about_a_time_that_leaks_is_said(folder, rewrite, warning, note):
    summary = psmsift.rescore(REWRITES[rewrite](folder, 0)[0]).summary
    assert warning in " ".join(summary["warnings"])
    assert note in " ".join(summary["notes"])


def test_scan_numbers_in_no_order_of_elution_are_not_taken_for_times(folder):
    summary = psmsift.rescore(numbered(pl.col("quirk1"))(folder, 0)[0]).summary
    assert summary["notes"] == [
        "No retention model: too many hits lack a time, and scan numbers follow no elution order."
    ]
    assert "timeError" not in summary["weights"]


# From a protein's number to its accession, and from that to its decoy's.
STYLES = {
    "UniProt": (lambda n: f"sp|P{n:05}|G{n}_HUMAN", "rev_{}"),
    "RefSeq": (lambda n: f"NP_{n:06}.1", "XXX_{}"),
    "RefSeq, Mascot's automatic decoys": (lambda n: f"NP_{n:06}" if n % 150 else f"keratin{n}", "{}"),
    "NCBI": (lambda n: f"gi|{50118966 + n}|ref|YP_{n:06}.1|", "Reverse_{}"),
    "Ensembl": (lambda n: f"ENSP{n:011}", "REV__{}"),
    "yeast": (lambda n: f"YAL{n:03}C", "random_seq_{}"),
    "Arabidopsis": (lambda n: f"AT1G{n:05}.1", "{}_REVERSED"),
    "IPI": (lambda n: f"IPI:IPI{n:08}.2", "###REV###{}"),
    "four contigs": (lambda n: f"{n % 4 + 1}_{n // 4}", "DECOY_{}"),
    "many contigs": (lambda n: f"{n // 20}_{n % 20}", "DECOY_{}"),
    "assembly": (lambda n: f"k141_{n // 3}_{n % 3}", "decoy-{}"),
    "numbers": (str, "Rnd1{}"),
    "dotted numbers": (lambda n: f"{n % 3}.{n}", "XXX.{}"),
    "one numbered copy": (lambda n: f"Q{n:05}", "decoy_0_{}"),
}


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_the_style_of_the_accessions_changes_nothing(folder, method):
    rows = search(folder, 0)
    clean = psmsift.rescore(read(folder, rows), fdr=FDR, **METHODS[method]).summary
    for style, (target, decoy) in STYLES.items():
        names = {f"SIM{n:04}": target(n) for n in range(1, 601)}
        names |= {f"decoy_{old}": decoy.format(new) for old, new in names.items()}
        results = read(folder, rows.with_columns(pl.col("Proteins").list.eval(pl.element().replace_strict(names))))
        summary = psmsift.rescore(results, fdr=FDR, **METHODS[method]).summary
        assert (summary["proteins"], summary["audit"]) == (clean["proteins"], clean["audit"]), style
        # Barista deals groups to its folds in the order of their accessions.
        tolerance = 0.1 if method == "barista" else 0
        assert summary["accepted"]["rescored"] == pytest.approx(clean["accepted"]["rescored"], rel=tolerance), style
