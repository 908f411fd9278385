"""The library's functions give what their commands give, and one hit can be drawn."""

import json
import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from lxml import etree
from support import HOSTILE, SAMPLES, cli, contents, hostile_results, read_tsv

import psmsift
from psmsift.core.features.annotation import predicted_intensities
from psmsift.core.features.meanings import OWN_COLUMN, meaning_of
from psmsift.workflows.rescore import reporting

SQT, MGF, FASTA = (SAMPLES / name for name in ("run.sqt", "run.mgf.gz", "proteome.fasta"))


def test_convert_describe_and_decoys(sample, tmp_path):
    assert cli("convert", SQT, "-o", tmp_path / "command/run.pin").exit_code == 0
    assert cli("decoys", FASTA, "-o", tmp_path / "command/db.fasta").exit_code == 0
    assert psmsift.convert(sample, tmp_path / "library/run.pin") == []
    assert psmsift.write_decoys(str(FASTA), str(tmp_path / "library/db.fasta")) == {"targets": 1500, "decoys": 1500}
    assert contents(tmp_path / "command") == contents(tmp_path / "library")
    assert [psmsift.describe(sample)] == json.loads(cli("describe", SQT, "--json").stdout)
    with pytest.raises(psmsift.PsmsiftError, match="already exists"):
        psmsift.convert(sample, tmp_path / "library/run.pin")


def test_cascade(tmp_path):
    plan, options = SAMPLES / "cascade/plan.toml", {"method": "engine", "fdr": 0.05}
    assert (
        cli("cascade", plan, "-o", tmp_path / "a", "--method", "engine", "--fdr", "0.05", "--write", "tsv").exit_code
        == 0
    )
    psmsift.cascade(plan, search_folder=tmp_path, **options).write(tmp_path / "b", "tsv")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.parametrize(
    "call",
    [
        lambda: psmsift.convert("run.sqt", "a.pin"),
        lambda: psmsift.cascade(["run.sqt"]),
        lambda: psmsift.cascade(SAMPLES / "cascade/plan.toml", proteins="barista"),
        lambda: psmsift.write_decoys(FASTA, "a.fasta", method="reversed"),
    ],
)
def test_a_wrong_argument_is_a_clear_error(call):
    with pytest.raises(psmsift.PsmsiftError, match=r"Pass|Choose|is shuffle"):
        call()


def test_a_notebook_shows_the_counts_and_no_markup_of_the_users(sample):
    rescored = psmsift.rescore(replace(hostile_results(sample), score_name=HOSTILE), method="engine")
    shown = etree.HTML(rescored._repr_html_())
    assert {element.tag for element in shown.iter()} == {"html", "body", "table", "tr", "th", "td", "p"}
    assert shown.xpath("//tr[th='Peptides']/td")[1].text == f"{rescored.summary['accepted']['rescored']['peptides']:,}"


@pytest.fixture(scope="module")
def matched():
    return psmsift.read(SQT, spectra=MGF)


def test_plot_draws_the_chosen_hit(matched, tmp_path):
    hit = matched.psms.sort("engine_score").row(-1, named=True)
    for name, choice in (("a.svg", ("--scan", hit["scan"])), ("a.png", ("--peptide", hit["sequence"]))):
        result = cli("plot", SQT, "--spectra", MGF, *choice, "-o", tmp_path / name)
        assert f"{hit['peptide']}, {hit['spectrum_id']}" in result.output
    labels = {text.text for text in etree.parse(tmp_path / "a.svg").iter("{*}text")}
    assert len({"y3", "y4", "y5", "b3", "b4", "b5"} & labels) >= 3
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--spectra", MGF, "--scan", 10**6), "has no hit with --scan 1000000"),
        (("--spectra", MGF, "--scan", 2122, "--peptide", "TYPE"), "This spectrum has EKSC[Carbamidomethyl]ILSSASYTD"),
        (("--spectra", MGF), "Give --scan, --spectrum-id or --peptide"),
        (("--scan", 1), "Give its peak list with --spectra"),
    ],
)
def test_plot_says_what_it_lacks(tmp_path, arguments, message):
    result = cli("plot", SQT, *arguments, "-o", tmp_path / "a.svg")
    assert result.exit_code != 0 and message in result.output
    assert not list(tmp_path.iterdir())


def test_each_hit_gets_its_own_prediction_and_right_ones_resemble_it(matched):
    best = (
        matched.psms.filter(is_decoy=False).sort("engine_score", descending=True).unique("peptide", maintain_order=True)
    )
    hits = best.head(40)
    predictions = predicted_intensities(hits, best.slice(40, 400))
    assert [len(each) for each in predictions] == (hits["sequence"].str.len_bytes() - 1).to_list()
    pairs = zip(predictions, hits["ladder"], strict=True)
    assert (
        np.median([np.corrcoef(ours.ravel(), np.nan_to_num(seen.to_numpy()) ** 2)[0, 1] for ours, seen in pairs]) > 0.5
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "source", [{"path": SQT, "spectra": MGF}, {"path": SAMPLES / "run.dat.gz"}], ids=["mgf", "dat"]
)
def test_the_report_is_the_same_if_another_process_read_the_spectra(source, tmp_path):
    rescored = psmsift.rescore(psmsift.read(**source), method="engine")
    rescored.write(tmp_path, "html")
    inputs = pickle.loads(pickle.dumps(rescored._inputs))
    assert inputs[0].spectra.value is None
    reporting.report(
        rescored.summary, rescored._scoring, replace(rescored._tables, inputs=inputs), tmp_path / "again.html"
    )
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "report.html").read_bytes()
    assert b'"matched":[[' in (tmp_path / "again.html").read_bytes()


def test_spectra_whose_ids_repeat_are_not_drawn_in_each_others_place(matched, monkeypatch):
    rescored = psmsift.rescore(matched, method="engine")
    first = matched.spectra.table["native_id"][0]
    alike = replace(matched.spectra, table=matched.spectra.table.with_columns(native_id=pl.lit(first)))
    monkeypatch.setattr(reporting, "spectra_again", lambda *_: alike)
    entry = pickle.loads(pickle.dumps(rescored._inputs[0]))
    with pytest.raises(psmsift.PsmsiftError, match="cannot be found again"):
        reporting._spectra_of(entry, matched.psms.filter(native_id=first))


def test_every_feature_that_psmsift_computes_is_explained(matched):
    names = {
        *psmsift.rescore(matched).summary["weights"],
        *psmsift.describe(psmsift.read(SAMPLES / "run.dat.gz"))["features"],
    }
    assert [name for name in names if meaning_of(name) == OWN_COLUMN] == ["intercept"]


def test_a_real_run_with_entrapment_is_told_of_it_and_of_the_database_it_needs(corpus, tmp_path):
    run = corpus / "runs/erwinia_tmt"
    arguments = ("rescore", run / "search.pep.xml.gz", "--method", "engine", "--accepted-only", "-o", tmp_path)
    refusal = cli(*arguments, "--fasta", run / "proteome.fasta.gz").output
    assert "searched (db.fasta), which has proteins such as ENTRAP_" in refusal
    said = cli(*arguments).output
    proteins = read_tsv(tmp_path / "peptides.tsv")["proteins"].str.split(";")
    caught = sum(all(name.startswith("ENTRAP_") for name in names) for names in proteins)
    assert f"\n{caught} accepted peptides are only in ENTRAP_ proteins" in said
    assert "Search results of Comet 2019.01" in (tmp_path / "report.html").read_text(encoding="utf-8")
