from dataclasses import replace

import polars as pl
import pytest
from support import SAMPLES, cli, read_tsv, summary_of

import psmsift
from psmsift.core.confidence.qvalues import q_values

SEMI, PHOSPHO = SAMPLES / "cascade/semi.sqt.gz", SAMPLES / "cascade/phospho.sqt.gz"


@pytest.mark.parametrize(
    ("file", "key", "names"),
    [
        (SEMI, "termini", {"fully enzymatic", "semi-enzymatic"}),
        (PHOSPHO, "modification", {"unmodified", "Oxidation", "Phospho", "Oxidation+Phospho"}),
        (SAMPLES / "run.sqt", "charge", {"2", "3", "4"}),
        (SAMPLES / "run.sqt", "run", {"run"}),
        (SAMPLES / "run.sqt", "protein:^SIM0[0-4]", {"^SIM0[0-4]", "other"}),
    ],
)
def test_q_values_are_computed_within_groups_that_hold_their_own_decoys(tmp_path, file, key, names):
    assert (
        cli("rescore", file, "--group-by", key, "--method", "engine", "--write", "tsv", "-o", tmp_path).exit_code == 0
    )
    for level in ("psms", "peptides"):
        sides = (read_tsv(tmp_path / f"{level}{side}.tsv").with_columns(is_decoy=bool(side)) for side in ("", ".decoy"))
        hits = pl.concat(sides, how="vertical_relaxed").with_columns(pl.col("group").cast(pl.String))
        assert set(hits.filter("is_decoy")["group"]) == set(hits["group"]) == names
        for _, group in hits.group_by("group"):
            assert group["q_value"].to_numpy() == pytest.approx(
                q_values(group["score"].to_numpy(), group["is_decoy"].to_numpy())
            )
    assert set(summary_of(tmp_path)["groups"]) == names


def test_a_group_that_is_too_small_is_named(sample):
    few = replace(sample, psms=sample.psms.filter((pl.col("charge") < 4) | (pl.col("scan") % 5 == 0)))
    assert any(
        "too small: 4 (" in text
        for text in psmsift.rescore(few, method="engine", group_by="charge").summary["warnings"]
    )


def test_the_summary_shows_the_decoy_rate_that_one_threshold_hides():
    rescored = psmsift.rescore(psmsift.read(SEMI), method="engine", fdr=0.05)
    termini, modifications = (rescored.summary["accepted_by"][key] for key in ("termini", "modification"))
    assert termini["semi-enzymatic"]["decoy_rate"] > 0.15 > 0.02 > termini["fully enzymatic"]["decoy_rate"]
    accepted = rescored.psms.filter(pl.col("q_value") <= 0.05)
    assert modifications["Oxidation"]["targets"] == accepted["peptide"].str.contains("Oxidation").sum()
    assert sum(entry["targets"] for entry in termini.values()) == len(accepted)


def test_without_an_enzyme_no_hit_is_called_enzymatic():
    summary = psmsift.rescore(psmsift.read(SAMPLES / "run.sqt", enzyme="none"), method="engine").summary
    assert list(summary["accepted_by"]["termini"]) == ["no enzyme"]


def test_protein_groups_follow_the_database_and_not_the_engines_one_protein():
    results = psmsift.read(SAMPLES / "run.inspect.txt.gz")
    psms = psmsift.rescore(results, method="engine", fasta=SAMPLES / "proteome.fasta", group_by="protein:^SIM00").psms
    matches = psms["proteins"].list.eval(pl.element().str.starts_with("SIM00"))
    assert (matches.list.any() & ~matches.list.all()).any()
    assert (psms["group"] == "^SIM00").to_list() == matches.list.all().to_list()


@pytest.mark.parametrize("estimate", ["competition", "p-value"])
def test_proteins_that_cannot_be_in_the_sample_pass_no_group_of_their_own(corpus, tmp_path, estimate):
    results = psmsift.read(corpus / "runs/erwinia_tmt/search.pin.gz")
    rescored = psmsift.rescore(results, method="engine", group_by="protein:ENTRAP_", estimate=estimate)
    accepted = rescored.proteins.filter(pl.col("q_value") <= 0.01)["group"]
    assert (accepted == "ENTRAP_").sum() <= (estimate == "p-value") and len(accepted) > 400
    if estimate == "competition":
        rescored.write(tmp_path, "tsv")
        sides = (read_tsv(tmp_path / f"proteins{side}.tsv").with_columns(decoy=bool(side)) for side in ("", ".decoy"))
        for _, group in pl.concat(sides).group_by("group"):
            expected = q_values(group["score"].to_numpy(), group["decoy"].to_numpy())
            assert group["q_value"].to_numpy() == pytest.approx(expected)
