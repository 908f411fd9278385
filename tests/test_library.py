"""What a program can rely on: its own tables and adapters, its users' text, and silence."""

import csv
import doctest
import inspect
import logging
from dataclasses import fields

import pandas as pd
import polars as pl
import pytest
from lxml import etree
from polars.testing import assert_frame_equal
from support import HOSTILE, SAMPLES, cli, hostile_results, text_of

import psmsift
from psmsift.schemas.options import ReadOptions, RescoreOptions


@pytest.mark.parametrize("kind", ["polars", "pandas"])
def test_a_users_table_is_rescored_like_the_file_it_came_from(sample, kind):
    columns = ["run", "spectrum_id", "peptide", "proteins", "engine_score", "charge", "observed_mass"]
    table = sample.psms.select(*columns, pl.selectors.starts_with("feature:").name.map(lambda name: name[8:]))
    results = psmsift.from_table(table if kind == "polars" else pd.DataFrame(table.to_dict(as_series=False)))
    ours, expected = (psmsift.rescore(each, method="percolator").psms for each in (results, sample))
    compared = ["spectrum_id", "peptide", "score", "q_value"]
    assert_frame_equal(ours.select(compared), expected.select(compared))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"peptide": None}, "no column peptide"),
        ({"engine_score": ["1", "high"]}, "high"),
        ({"is_decoy": [1, -1]}, "is_decoy is -1"),
        ({"scan": [1, None]}, "names no spectrum"),
    ],
)
def test_a_bad_table_is_refused_by_name(change, message):
    columns = {"scan": [1, 2], "peptide": ["PEPTIDEK", "EDITPEPK"], "engine_score": [2, 1], "is_decoy": [0, 1]} | change
    with pytest.raises(psmsift.PsmsiftError, match=message):
        psmsift.from_table(pl.DataFrame({name: values for name, values in columns.items() if values}))


def test_another_package_can_add_an_adapter(write, tmp_path, monkeypatch):
    write("toy-1.dist-info/METADATA", "Name: toy\nVersion: 1\n")
    write("toy-1.dist-info/entry_points.txt", "[psmsift.adapters]\ntoy = toy_adapter\n")
    write(
        "toy_adapter.py",
        "import polars as pl\nSIGNATURE = '^#toy'\ndef read_table(path):\n    return pl.read_csv(path, skip_rows=1)\n",
    )
    path = write("a.toy", "#toy\nscan,peptide,engine_score,proteins\n1,PEPTIDEK,2,P1\n2,EDITPEPK,1,DECOY_P1\n")
    with pytest.raises(psmsift.PsmsiftError, match="no format"):
        psmsift.read(path)
    monkeypatch.syspath_prepend(tmp_path)
    results = psmsift.read(path)
    assert (results.format, results.psms["is_decoy"].to_list()) == ("toy", [False, True])


def test_the_library_logs_and_never_prints(tmp_path, capfd, caplog):
    with caplog.at_level(logging.INFO, "psmsift"):
        psmsift.rescore(psmsift.adapters.sequest.read(SAMPLES / "run.sqt")).write(tmp_path)
    assert "Training" in caplog.text
    assert capfd.readouterr() == ("", "")


def test_hostile_text_breaks_no_output(sample, tmp_path):
    rescored = psmsift.rescore(hostile_results(sample), method="engine", group_by="run")
    rescored.write(tmp_path, "tsv,mzid,pepxml,pin,parquet")
    for level in ("psms", "peptides", "proteins"):
        lines = (tmp_path / f"{level}.tsv").read_text(encoding="utf-8").splitlines()
        rows = list(csv.reader(lines, delimiter="\t"))
        assert len(rows) == len(lines) == len(getattr(rescored, level)) + 1
        assert {len(row) for row in rows} == {len(rows[0])}
        assert rows[1][0].startswith("'=1+1</script>")
        assert not any(field.startswith("=") for row in rows for field in row)
    for name in ("results.mzid", "results.pep.xml"):
        document = etree.parse(tmp_path / name)
        assert document.xpath("//@*[starts-with(., $text)]", text=HOSTILE.split("\t")[0])
    assert pl.read_parquet(tmp_path / "results.parquet")["run"].unique().to_list() == [HOSTILE]
    pin = psmsift.read(tmp_path / "results.pin").psms
    assert len(pin) == rescored.summary["rows_kept"]
    assert pin.filter(is_decoy=False)["proteins"].list.first().str.starts_with("=1+1</script>").all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"seed": None}, "whole number"), ({"fdr": "0.01"}, "0.01 for 1%"), ({"learner": dict}, "instance")],
)
def test_an_argument_of_the_wrong_type_is_explained(sample, options, message):
    with pytest.raises(psmsift.PsmsiftError, match=message):
        psmsift.rescore(sample, **options)


def test_a_score_that_runs_the_wrong_way_is_pointed_out(sample):
    best = sample.psms.filter(engine_rank=1).select("scan", "peptide", "proteins", -pl.col("engine_score"))
    warnings = psmsift.rescore(psmsift.from_table(best), method="engine").summary["warnings"]
    assert any("give its negative" in warning for warning in warnings)


@pytest.mark.parametrize("name", ["run.sqt", "run.pin.gz"])
def test_a_cut_inside_the_last_accession_gets_a_warning(write, name):
    text = text_of(SAMPLES / name)
    assert not psmsift.read(write("whole", text)).warnings
    assert "truncated" in " ".join(psmsift.read(write("cut", text[: text.rindex("DECOY_") + 3])).warnings)


def test_overwriting_removes_only_what_an_earlier_run_wrote(rescored, write, tmp_path):
    own = write("results.pin", "the user's")
    rescored.write(tmp_path, "tsv", overwrite=True)
    assert own.read_text() == "the user's"


@pytest.mark.parametrize(("function", "options"), [(psmsift.read, ReadOptions), (psmsift.rescore, RescoreOptions)])
def test_a_signature_is_a_shell_over_its_options(function, options):
    assert function.__kwdefaults__ == {entry.name: entry.default for entry in fields(options)}
    assert all(f"        {name}: " in function.__doc__ for name in function.__kwdefaults__)


def test_errors_name_arguments_in_the_library_and_flags_in_the_command(sample, tmp_path):
    with pytest.raises(psmsift.PsmsiftError, match=r"^`entrapment_ratio` needs `entrapment`. "):
        psmsift.rescore(sample, entrapment_ratio=2)
    result = cli("rescore", SAMPLES / "run.sqt", "--entrapment-ratio", 2, "-o", tmp_path)
    assert result.stderr.startswith("Error: --entrapment-ratio needs --entrapment. ")


@pytest.mark.parametrize("name", psmsift.__all__)
def test_every_public_name_has_an_example_that_runs(name, checkout):
    examples = doctest.DocTestParser().get_doctest(
        inspect.getdoc(getattr(psmsift, name)), {"psmsift": psmsift}, name, None, 0
    )
    outcome = doctest.DocTestRunner().run(examples)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
