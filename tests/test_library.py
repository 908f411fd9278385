"""What a program can rely on: its own tables and adapters, its users' text, and silence."""

import csv
import logging

import pandas as pd
import polars as pl
import pytest
from lxml import etree
from polars.testing import assert_frame_equal
from support import HOSTILE, SAMPLES, hostile_results

import psmsift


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
    assert pin["proteins"].list.first().str.starts_with("=1+1</script>").all()
