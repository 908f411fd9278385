"""Every use that psmsift makes of pyopenms. ``make oldest-pyopenms`` repeats these with the oldest version allowed."""

import re

import pyopenms
from support import cli, converted, summary_of

import psmsift
from psmsift.adapters.spectra.reader import read_spectra
from psmsift.schemas import unimod

_AS_NUMPRESS = r'\1MS:1002313" name="MS-Numpress positive integer compression\2cXJz'


def test_numpress(tmp_path):
    experiment, spectrum, precursor = pyopenms.MSExperiment(), pyopenms.MSSpectrum(), pyopenms.Precursor()
    spectrum.setMSLevel(2)
    spectrum.setPrecursors([precursor])
    spectrum.set_peaks(([100.5, 200.25, 300.125], [1.0, 2.0, 3.0]))
    experiment.addSpectrum(spectrum)
    path = tmp_path / "run.mzML"
    pyopenms.MzMLFile().store(str(path), experiment)
    # The intensities 1, 2 and 3 as Numpress's positive integers: each is the half-byte 7, and then its own.
    text = re.sub(r'(?s)(MS:1000515.*?)MS:1000576" name="[^"]*(.*?<binary>)[^<]*', _AS_NUMPRESS, path.read_text())
    path.write_text(text)
    assert "MS:1002313" in text
    assert read_spectra(path).intensity.tolist() == [1, 2, 3]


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
