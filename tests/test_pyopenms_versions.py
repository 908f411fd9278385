"""Every use that psmsift makes of pyopenms. ``make oldest-pyopenms`` repeats these with the oldest version allowed."""

from support import cli, converted, summary_of

import psmsift
from psmsift.schemas import unimod


def test_the_main_job_on_a_real_run_with_mzml(corpus, tmp_path):
    run = corpus / "runs/erwinia_tmt"
    assert cli("rescore", run / "search.pep.xml.gz", "--spectra", run / "run.mzML.gz", "-o", tmp_path).exit_code == 0
    assert summary_of(tmp_path)["accepted"]["rescored"]["peptides"] > 1950


def test_unimod_by_name_mass_and_place(corpus, tmp_path):
    assert unimod.by_name("Crotonyl").accession == 1363
    assert unimod.only_terminus(unimod.by_name("Met->Hse"), "M") == "c"
    assert unimod.by_exact_mass(72.0211, "K") is None  # carboxyethyl and its isomers
    converted(corpus / "cases/outputs/sodium.pep.xml", tmp_path / "a.mzid")
    assert "Cation:Na" in (tmp_path / "a.mzid").read_text()


def test_idxml(corpus):
    assert (
        psmsift.read(corpus / "tables/omssa.idXML.gz").psms["peptide"].str.contains("[Oxidation]", literal=True).any()
    )
