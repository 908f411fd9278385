import io
import re

import numpy as np
import polars as pl
import pyopenms
import pytest
from polars.testing import assert_frame_equal
from pyteomics import mgf, tandem
from support import SAMPLES, text_of

import psmsift
from psmsift import PsmsiftError
from psmsift.adapters.spectra.reader import read_spectra

MGF = SAMPLES / "run.mgf.gz"


@pytest.fixture(scope="module")
def entries():
    return list(mgf.MGF(io.StringIO(text_of(MGF))))


@pytest.fixture(scope="module")
def from_mgf():
    return psmsift.read(SAMPLES / "run.sqt", spectra=MGF)


def test_mgf_is_read_as_pyteomics_reads_it(entries):
    spectra = read_spectra(MGF)
    assert spectra.peak_counts.tolist() == [len(entry["m/z array"]) for entry in entries]
    assert spectra.mz.tolist() == np.concatenate([entry["m/z array"] for entry in entries]).tolist()
    assert spectra.intensity.tolist() == np.concatenate([entry["intensity array"] for entry in entries]).tolist()
    expected = [(p["title"], p["pepmass"][0], p["rtinseconds"]) for p in (entry["params"] for entry in entries)]
    assert spectra.table.select("title", "precursor_mz", "retention_time").rows() == expected


def save(entries, path):
    if path.suffix == ".ms2":
        with path.open("w") as file:
            for entry in entries:
                scan, mz, time = entry["params"]["scans"], entry["params"]["pepmass"][0], entry["params"]["rtinseconds"]
                file.write(f"S\t{scan}\t{scan}\t{mz}\nI\tRTime\t{time / 60}\nZ\t2\t{2 * mz}\n")
                file.writelines(
                    f"{a}\t{b}\n" for a, b in zip(entry["m/z array"], entry["intensity array"], strict=True)
                )
        return
    experiment = pyopenms.MSExperiment()
    for entry in entries:
        spectrum, precursor = pyopenms.MSSpectrum(), pyopenms.Precursor()
        precursor.setMZ(entry["params"]["pepmass"][0])
        spectrum.setMSLevel(2)
        spectrum.setRT(float(entry["params"]["rtinseconds"]))
        spectrum.setNativeID(f"scan={entry['params']['scans']}")
        spectrum.setPrecursors([precursor])
        spectrum.set_peaks((entry["m/z array"], entry["intensity array"]))
        experiment.addSpectrum(spectrum)
    (pyopenms.MzMLFile() if path.suffix == ".mzML" else pyopenms.MzXMLFile()).store(str(path), experiment)


@pytest.mark.parametrize("name", ["run.ms2", "run.mzML", "renamed.mzXML"])
def test_every_format_in_a_folder_gives_the_same_features(entries, from_mgf, name, tmp_path):
    save(entries, tmp_path / name)
    (tmp_path / "another.mgf").write_text("BEGIN IONS\nPEPMASS=1\nEND IONS\n")
    psms = psmsift.read(SAMPLES / "run.sqt", spectra=tmp_path).psms
    assert psms["retention_time"].to_list() == pytest.approx(from_mgf.psms["retention_time"].to_list())
    assert psms["feature:totInt"].to_list() == pytest.approx(from_mgf.psms["feature:totInt"].to_list())
    assert np.isclose(psms["feature:binom"], from_mgf.psms["feature:binom"]).mean() > 0.999  # mzXML rounds m/z


@pytest.mark.parametrize("name", ["run.pin.gz", "run.mzid.gz", "run.pep.xml.gz", "run.t.xml.gz", "run.inspect.txt.gz"])
def test_every_engine_gets_the_same_ion_features(from_mgf, name):
    columns = ["title", "peptide", "feature:intMatched_y", "feature:binom"]
    psms = psmsift.read(SAMPLES / name, spectra=MGF).psms.select(columns)
    assert len(psms.join(from_mgf.psms, columns, how="semi")) > 0.99 * len(psms)


def test_basic_features_ignore_the_spectra_and_extended_ones_need_them(sample):
    basic = psmsift.read(SAMPLES / "run.sqt", spectra=MGF, features="basic").psms
    assert_frame_equal(basic.select("^feature.*$"), sample.psms.select("^feature.*$"))
    with pytest.raises(PsmsiftError, match="`spectra`"):
        psmsift.read(SAMPLES / "run.sqt", features="extended")


def test_another_runs_spectra_are_refused_by_name(entries, tmp_path):
    shifted = ({"pepmass": (entry["params"]["pepmass"][0] + 7.0123, None)} for entry in entries)
    other = [entry | {"params": entry["params"] | changed} for entry, changed in zip(entries, shifted, strict=True)]
    save(other, tmp_path / "other.ms2")
    with pytest.raises(PsmsiftError, match=r"other.ms2: does not hold the spectra of run run in run.sqt"):
        psmsift.read(SAMPLES / "run.sqt", spectra=tmp_path / "other.ms2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("BEGIN IONS\nPEPMASS=400\n100 1\n", "line 1: the spectrum has no END IONS"),
        ("BEGIN IONS\nPEPMASS=400\n100,5 1\nEND IONS\n", "line 3: cannot read the peak"),
        ("BEGIN IONS\nPEPMASS=400,5\nEND IONS\n", "line 1: .* no readable precursor"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><mzML>', "has a DOCTYPE"),
        ("<mzML><run>", "line 1: is not well-formed XML"),
        ("hello", "no peak list"),
    ],
)
def test_damaged_peak_lists_are_refused(write, text, message):
    with pytest.raises(PsmsiftError, match=message):
        read_spectra(write("a.mzML", text))


def test_a_peak_list_beside_the_results_is_pointed_out(sample, from_mgf, write):
    alone = psmsift.read(write("run.sqt", text_of(SAMPLES / "run.sqt")))
    hints = [[note for note in results.notes if "--spectra" in note] for results in (sample, from_mgf, alone)]
    assert list(map(len, hints)) == [1, 0, 0]
    assert "run.mgf.gz" in hints[0][0]


def test_xtandems_own_spectra_are_read_as_pyteomics_reads_them(corpus):
    path = corpus / "xtandem" / "small_combined.t.xml"
    results = psmsift.read(path)
    with tandem.read(str(path)) as groups:
        traces = [group["support"]["fragment ion mass spectrum"] for group in groups]
    for axis, ours in (("Xdata", results.spectra.mz), ("Ydata", results.spectra.intensity)):
        assert np.array_equal(ours, np.concatenate([trace[axis]["values"] for trace in traces]))
    assert results.psms.select(pl.corr("engine_score", "feature:binom")).item() > 0.7


def test_each_half_of_a_separate_search_is_matched_to_its_own_spectra(corpus, write):
    target, decoy = (corpus / "xtandem" / f"small_{side}.t.xml" for side in ("target", "decoy"))
    fewer = write(
        "decoy.xml", re.sub(r'(?s)<group id="\d+" mh.*?(?=<group id="\d+" mh)', "", decoy.read_text(), count=3)
    )
    results = psmsift.read(target, decoy=fewer)
    assert results.spectra.table["native_id"].gather(results.psms["spectrum_row"]).equals(results.psms["native_id"])

    bare = write("bare.xml", decoy.read_text().replace("tandem mass spectrum", "something else"))
    assert "feature:binom" not in psmsift.read(target, decoy=bare).psms


def test_a_damaged_spectrum_in_an_xtandem_file_is_refused(corpus, write):
    text = (corpus / "xtandem" / "small_combined.t.xml").read_text()
    damaged = re.sub(r"(?s)(tandem mass spectrum.*?<GAML:values[^>]*>)", r"\1 100.5 ", text, count=1)
    with pytest.raises(PsmsiftError, match=r"line \d+.*do not pair up"):
        psmsift.read(write("run.xml", damaged))
