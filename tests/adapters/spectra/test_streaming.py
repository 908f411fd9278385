"""mzML and mzXML are streamed by our own code, so OpenMS is the reference."""

import base64
import pickle
import re
import zlib

import numpy as np
import pyopenms
import pytest
from polars.testing import assert_frame_equal
from support import SAMPLES

import psmsift
from psmsift import PsmsiftError
from psmsift.adapters.parsing import xml_blocks
from psmsift.adapters.spectra import linking, spool
from psmsift.adapters.spectra.reader import read_spectra


def random_run(seed):
    rng = np.random.default_rng(seed)
    experiment = pyopenms.MSExperiment()
    for scan in range(1, 41):
        spectrum = pyopenms.MSSpectrum()
        spectrum.setMSLevel(1 if scan % 4 == 1 else 2)
        spectrum.setRT(scan * 1.5)
        spectrum.setNativeID(f"scan={scan}")
        if spectrum.getMSLevel() == 2:
            precursor = pyopenms.Precursor()
            precursor.setMZ(round(rng.uniform(400, 900), 3))
            precursor.setCharge(int(rng.integers(0, 4)))
            precursor.setPossibleChargeStates([] if precursor.getCharge() else [2, 3])
            spectrum.setPrecursors([precursor])
        count = 0 if scan == 7 else int(rng.integers(1, 60))
        spectrum.set_peaks((np.sort(rng.uniform(100, 1500, count)), rng.uniform(1, 1e4, count)))
        experiment.addSpectrum(spectrum)
    return experiment


def stored(path, seed=0, zipped=False, single=False, numpress=False):
    file = pyopenms.MzMLFile() if path.suffix == ".mzML" else pyopenms.MzXMLFile()
    options = file.getOptions()
    options.setCompression(zipped)
    options.setMz32Bit(single)
    if numpress:
        config = pyopenms.NumpressConfig()
        config.setCompression("linear")
        config.estimate_fixed_point = True
        options.setNumpressConfigurationMassTime(config)
    file.setOptions(options)
    file.store(str(path), random_run(seed))
    return path


def assert_as_openms_reads(spectra, path):
    experiment = pyopenms.MSExperiment()
    (pyopenms.MzMLFile() if path.suffix == ".mzML" else pyopenms.MzXMLFile()).load(str(path), experiment)
    theirs = [(at, each) for at, each in enumerate(experiment.getSpectra()) if each.getMSLevel() > 1]
    assert spectra.table.select("position", "native_id").rows() == [(at, each.getNativeID()) for at, each in theirs]
    precursors = [each.getPrecursors()[0] for _, each in theirs]
    assert spectra.table["precursor_mz"].to_list() == pytest.approx([each.getMZ() for each in precursors])
    assert spectra.table["retention_time"].to_list() == pytest.approx([each.getRT() for _, each in theirs])
    if path.suffix == ".mzML":
        charges = [[each.getCharge()] if each.getCharge() else each.getPossibleChargeStates() for each in precursors]
        assert spectra.table["charges"].to_list() == charges
    assert spectra.peak_counts.tolist() == [each.size() for _, each in theirs]
    for side, ours in enumerate((spectra.mz, spectra.intensity)):
        assert np.array_equal(ours, np.concatenate([each.get_peaks()[side] for _, each in theirs]))


@pytest.mark.parametrize("suffix", ["mzML", "mzXML"])
@pytest.mark.parametrize("seed", range(4))
def test_every_encoding_and_block_size_gives_what_openms_reads(tmp_path, monkeypatch, suffix, seed):
    monkeypatch.setattr(xml_blocks, "_BLOCK_SIZE", [2**22, 20_000, 9_001, 7_000][seed])
    monkeypatch.setattr(spool, "_MOST_IN_MEMORY", 1_000)
    path = stored(tmp_path / f"run.{suffix}", seed, zipped=seed % 2 == 1, single=seed == 2, numpress=seed == 3)
    assert ("Numpress" in path.read_text()) == (suffix == "mzML" and seed == 3)
    assert_as_openms_reads(read_spectra(path), path)


def test_the_real_files_give_what_openms_reads(corpus):
    paths = [*(corpus / "spectra").glob("*.mzML"), *(corpus / "spectra").glob("*.mzXML")]
    assert paths
    for path in paths:
        assert_as_openms_reads(read_spectra(path), path)


def _with_a_group(text):
    term = re.search(r'<cvParam[^>]*"MS:1000514"[^>]*>', text)[0]
    text = text.replace(term, '<referenceableParamGroupRef ref="masses"/>')
    group = f'<referenceableParamGroup id="masses">{term}</referenceableParamGroup>'
    return text.replace("<run ", f"<referenceableParamGroupList>{group}</referenceableParamGroupList><run ")


SPELLINGS = {
    "single quotes": lambda text: text.replace('"', "'"),
    "one line": lambda text: re.sub(r">\s+<", "><", text),
    "blanks and line ends in tags": lambda text: re.sub(r' (\w+)="', '\r\n  \\1 = "', text),
    "values first": lambda text: re.sub(r'<cvParam (cvRef[^>]*?) (value="[^"]*")', r"<cvParam \2 \1", text),
    "a prefix": lambda text: re.sub(r"<(/?)(?=\w)", r"<\1m:", text).replace("xmlns=", "xmlns:m="),
    "comments": lambda text: text.replace("<precursorList", '<!-- <spectrum id="x"> MS:1000041 --><precursorList'),
    "another term in minutes": lambda text: text.replace("</scan>", '<userParam unitAccession="UO:0000031"/></scan>'),
    "a group of terms": _with_a_group,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_spelling_of_the_xml_changes_nothing(tmp_path, write, monkeypatch, spelling):
    monkeypatch.setattr(xml_blocks, "_BLOCK_SIZE", 30_000)
    path = stored(tmp_path / "run.mzML")
    text = SPELLINGS[spelling](path.read_text())
    assert text != path.read_text()
    usual, found = read_spectra(path), read_spectra(write("other.mzML", text))
    assert_frame_equal(found.table, usual.table)
    assert np.array_equal(found.mz, usual.mz) and np.array_equal(found.bounds, usual.bounds)


@pytest.mark.parametrize("damage", [b"no zlib", zlib.compress(bytes(8 * 99))], ids=["unreadable", "too long"])
def test_only_the_spectra_asked_for_are_decoded_and_damage_names_its_line(tmp_path, write, damage):
    text = stored(tmp_path / "run.mzML", zipped=True).read_text()
    for scan in (1, 3):  # a survey scan, and the second MS/MS scan
        array = rf'(?s)(<spectrum id="scan={scan}".*?<binary>)[^<]*'
        text = re.sub(array, lambda found: found[1] + base64.b64encode(damage).decode(), text, count=1)
    spectra = read_spectra(write("damaged.mzML", text))
    assert len(spectra.take(np.array([0, 2, 3])).mz)
    line = text[: text.index('<spectrum id="scan=3"')].count("\n") + 1
    with pytest.raises(PsmsiftError, match=rf"damaged.mzML, line {line}: the peaks .* cannot be decoded"):
        spectra.take(np.array([1]))


def test_a_file_of_a_folder_is_read_once_for_all_runs(sample, write, tmp_path, monkeypatch):
    write("lists/a.mgf", "BEGIN IONS\nPEPMASS=1\nEND IONS\n")
    write("lists/b.mgf.gz", (SAMPLES / "run.mgf.gz").read_bytes())
    reads = []
    monkeypatch.setattr(linking, "read_spectra", lambda path: reads.append(path.name) or read_spectra(path))
    runs = sample.with_columns(run=(sample.psms["scan"] % 3).cast(str))
    paired = linking.pair_spectra(runs, linking.PeakLists([tmp_path / "lists"]))
    assert not paired.psms["spectrum_row"].has_nulls()
    assert reads == ["a.mgf", "b.mgf.gz"]
    precursors = paired.spectra.table["precursor_mz"].to_list()
    whole = read_spectra(SAMPLES / "run.mgf.gz")
    some = np.array([len(precursors) - 1, 0, len(precursors) // 2])  # one of each run, out of order
    rows = whole.table["native_id"].to_list()
    expected = whole.take(np.array([rows.index(name) for name in paired.spectra.table["native_id"][some]]))
    assert np.array_equal(paired.spectra.take(some).mz, expected.mz)


def test_results_with_spectra_can_go_to_another_process():
    spectra = psmsift.read(SAMPLES / "run.sqt", spectra=SAMPLES / "run.mgf.gz", features="basic").spectra
    assert np.array_equal(pickle.loads(pickle.dumps(spectra)).intensity, spectra.intensity)
