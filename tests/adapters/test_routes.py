"""One real search gives one result, whichever file carries it. The engines and the converter are run here."""

import re

import numpy as np
import polars as pl
import pytest
from support import cli, run_program, text_of

import psmsift

SPECTRA = 500


@pytest.fixture(scope="module")
def folder(corpus, tmp_path_factory):
    """A slice of a real yeast run, with a database of the proteins that it shows and some that it does not."""
    folder = tmp_path_factory.mktemp("routes")
    spectra = re.findall(r"(?s)BEGIN IONS.*?END IONS\n", text_of(corpus / "runs/yeast_cid/run.mgf.gz"))
    (folder / "run.mgf").write_text("".join(spectra[-SPECTRA:]))
    known = psmsift.read(corpus / "runs/yeast_cid/search.pin.gz").psms.filter(pl.col("engine_score") > 1)
    seen = set(known["proteins"].explode())
    entries = (corpus / "fasta/yeast.fasta").read_text().split("\n>")[1:]
    chosen = [entry for number, entry in enumerate(entries) if entry.split()[0] in seen or number % 30 == 0]
    (folder / "targets.fasta").write_text("".join(f">{entry}\n" for entry in chosen))
    assert cli("decoys", folder / "targets.fasta", "-o", folder / "db.fasta").exit_code == 0
    return folder


def scores(results):
    """The best score of each sequence, with its label."""
    best = results.psms.group_by("sequence").agg(pl.col("engine_score").max(), pl.col("is_decoy").all())
    return {sequence: (pytest.approx(score, abs=0.03), is_decoy) for sequence, score, is_decoy in best.rows()}


def mean_count(results, **options):
    q_values = psmsift.rescore(results, proteins="none", **options).psms["q_value"]
    return np.mean([(q_values <= fdr).sum() for fdr in (0.01, 0.02, 0.03, 0.04, 0.05)])


def assert_same_search(first, second):
    assert scores(first) == {sequence: (score.expected, label) for sequence, (score, label) in scores(second).items()}
    assert mean_count(first, method="engine") == pytest.approx(mean_count(second, method="engine"), abs=2)
    assert mean_count(first) == pytest.approx(mean_count(second), rel=0.07)
    assert mean_count(first) > 20


def test_xtandems_own_file_and_its_idxml_agree(corpus, folder):
    for name in ("tandem.params.xml", "taxonomy.xml"):
        (folder / name).write_text((corpus / "engines/yeast_cid" / name).read_text())
    run_program("tandem", "tandem.params.xml", cwd=folder)
    run_program("IDFileConverter", "-in", "tandem.xml", "-out", "tandem.idXML", cwd=folder)
    assert_same_search(*(psmsift.read(folder / name, features="basic") for name in ("tandem.xml", "tandem.idXML")))


@pytest.mark.long
def test_openms_own_search_agrees_with_its_mzidentml(folder):
    run_program("FileConverter", "-in", "run.mgf", "-out", "run.mzML", cwd=folder)
    tolerances = {"precursor": "3", "fragment": "0.5"}
    options = [
        word
        for kind, value in tolerances.items()
        for word in (f"-Search:{kind}:mass_tolerance", value, f"-Search:{kind}:mass_tolerance_unit", "Da")
    ]
    files = ("-in", "run.mzML", "-database", "db.fasta", "-out", "openms.idXML")
    run_program("SimpleSearchEngine", *files, *options, cwd=folder)
    run_program("IDFileConverter", "-in", "openms.idXML", "-out", "openms.mzid", cwd=folder)
    assert_same_search(*(psmsift.read(folder / name) for name in ("openms.idXML", "openms.mzid")))


def test_a_search_without_an_enzyme_gets_its_features_from_every_file_of_comets(corpus, folder):
    settings = {
        "database_name": "db.fasta", "decoy_search": 0, "search_enzyme_number": 0, "output_txtfile": 1,
        "peptide_length_range": "7 20",
    }  # fmt: skip
    text = (corpus / "runs/yeast_cid/comet.params").read_text()
    for key, value in settings.items():
        text = re.sub(rf"(?m)^{key} =.*$", f"{key} = {value}", text)
    (folder / "comet.params").write_text(text)
    run_program("comet-ms", "-Pcomet.params", "-Ncomet", "run.mgf", cwd=folder)
    pin, *others = (psmsift.read(folder / f"comet.{suffix}") for suffix in ("pin", "pep.xml", "txt"))
    for other in others:
        assert pin.psms["feature:enzC"].mean() == pytest.approx(other.psms["feature:enzC"].mean(), abs=0.01)
        assert mean_count(pin) == pytest.approx(mean_count(other), rel=0.07)
    assert 0.1 < pin.psms["feature:enzC"].mean() < 0.7


def test_a_declared_pyro_glu_that_a_converter_dropped_is_put_back(corpus, folder):
    original = next((corpus / "pepxml").glob("mascot.pepxml*"))
    (folder / "mascot.pep.xml").write_text(text_of(original))
    run_program("idconvert", "mascot.pep.xml", "-o", "converted", cwd=folder)
    converted = psmsift.read(next((folder / "converted").iterdir()))
    assert set(converted.psms["peptide"]) == set(psmsift.read(original).psms["peptide"])
