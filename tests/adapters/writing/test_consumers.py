"""Other programs use what we write: OpenMS's tools, ProteoWizard's idconvert and pyopenms."""

import gzip
import shutil
from collections import Counter

import polars as pl
import pytest
from lxml import etree
from support import cli, converted, openms_identifications, read_tsv, run_program

import psmsift
from psmsift.schemas.peptidoform import peptide_masses


@pytest.fixture(scope="module")
def erwinia(corpus, tmp_path_factory):
    """The accepted hits of a real run from its PIN, which knows neither the peak list nor the spectra's ids."""
    folder, run = tmp_path_factory.mktemp("erwinia"), corpus / "runs/erwinia_tmt"
    (folder / "run.mzML").write_bytes(gzip.decompress((run / "run.mzML.gz").read_bytes()))
    inputs = (run / "search.pin.gz", "--spectra", folder / "run.mzML", "--features", "basic")
    options = ("--write", "tsv,mzid,pepxml", "--accepted-only", "--mzid-q-value-only")
    assert cli("rescore", *inputs, *options, "-o", folder).exit_code == 0
    shutil.copy(folder / "results.pep.xml", folder / "results.pepXML")  # the only suffix that OpenMS 2.6 knows
    return folder


@pytest.mark.long
@pytest.mark.parametrize("name", ["results.mzid", "results.pepXML"])
def test_openms_converts_every_hit_with_its_time(erwinia, name):
    peaks = ("-mz_file", "run.mzML") * (name == "results.pepXML")
    run_program("IDFileConverter", "-in", name, *peaks, "-out", f"{name}.idXML", cwd=erwinia)
    ours = read_tsv(erwinia / "psms.tsv").sort("retention_time")
    theirs = psmsift.read(erwinia / f"{name}.idXML").psms.sort("retention_time")
    assert len(ours) > 2000
    assert theirs["retention_time"].to_list() == pytest.approx(ours["retention_time"].to_list(), abs=0.01)
    assert peptide_masses(theirs["peptide"]) == pytest.approx(peptide_masses(ours["peptide"]), abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("name", ["results.mzid", "results.pepXML"])
def test_idconvert_keeps_every_hit_and_its_spectrum(erwinia, name, tmp_path):
    assert "Error" not in run_program("idconvert", erwinia / name, "-o", tmp_path)
    theirs = etree.parse(next(tmp_path.iterdir())).iterfind(".//{*}SpectrumIdentificationResult")
    scans = read_tsv(erwinia / "psms.tsv")["scan"]
    assert sorted(result.get("spectrumID").rpartition("=")[2] for result in theirs) == sorted(map(str, scans))


@pytest.mark.parametrize("name", ["a.mzid", "a.pepXML"])
def test_idmapper_puts_hits_on_the_features_of_their_survey_scans(corpus, name, tmp_path):
    peaks = shutil.copy(corpus / "spectra/SmallCalibratible_Yeast.mzML", tmp_path / "my run+1.mzML")
    converted(corpus / "cases/outputs/thermo.sqt", tmp_path / name, "--spectra", peaks)
    finder = ("FeatureFinderCentroided", "-in", peaks, "-out", "f.featureXML", "-algorithm:mass_trace:min_spectra", 4)
    run_program(*finder, cwd=tmp_path)
    run_program("IDFileConverter", "-in", name, "-mz_file", peaks, "-out", "a.idXML", cwd=tmp_path)
    run_program("IDMapper", "-id", "a.idXML", "-in", "f.featureXML", "-out", "m.featureXML", cwd=tmp_path)
    assert len(etree.parse(tmp_path / "m.featureXML").findall(".//feature/PeptideIdentification")) > 10


@pytest.mark.parametrize(
    "search",
    ["mascot/F003081.dat", "mascot/F015264.dat", "cases/outputs/sodium.pep.xml", "mzid/msgf_small_combined.mzid"],
)
@pytest.mark.parametrize("name", ["a.mzid", "a.pep.xml"])
def test_pyopenms_keeps_every_modification(corpus, search, name, tmp_path):
    converted(corpus / search, tmp_path / name, "--features", "basic")
    psms = psmsift.read(corpus / search, features="basic").psms
    psms = psms.with_columns(mass=peptide_masses(psms["peptide"])).filter(pl.col("mass").is_finite())
    assert psms["peptide"].str.contains("[", literal=True).any()
    ours = Counter((sequence, round(mass)) for sequence, mass in psms.select("sequence", "mass").iter_rows())
    peptides = (hit.getSequence() for each in openms_identifications(tmp_path / name) for hit in each.getHits())
    known = (peptide for peptide in peptides if not set(peptide.toUnmodifiedString()) & set("BXZ"))
    assert not ours - Counter((peptide.toUnmodifiedString(), round(peptide.getMonoWeight())) for peptide in known)
