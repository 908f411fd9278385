"""Every written id leads pyteomics to a spectrum with the hit's precursor, in the file that the output names."""

import gzip
import random
import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pyopenms
import pytest
from lxml import etree
from pyteomics import mgf, ms2, mzml, mzxml
from support import SAMPLES, converted, psi_ms, run_program

import psmsift
from psmsift.adapters.writing.peak_lists import as_path, as_uri, id_format
from psmsift.workflows.convert import convert

pytestmark = pytest.mark.usefixtures("few_folds")

PROTON = 1.007276467
SEARCHES = sorted(path.name for path in SAMPLES.glob("run.*") if path.name != "run.mgf.gz")
ID_TERMS = {".mgf": "MS:1000774", ".ms2": "MS:1000776", ".mzML": "MS:1000768", ".mzXML": "MS:1000776"}


@cache
def precursors(path):
    """The m/z of each spectrum, under the id that its format prescribes."""
    if path.endswith(".mgf"):
        return {f"index={at}": each["params"]["pepmass"][0] for at, each in enumerate(mgf.MGF(path))}
    if path.endswith(".ms2"):
        return {f"scan={int(each['params']['scan'][0])}": each["params"]["precursor m/z"] for each in ms2.MS2(path)}
    if path.endswith(".mzXML"):
        scans = mzxml.MzXML(path, decode_binary=False, use_index=False)
        return {f"scan={each['num']}": each["precursorMz"][0]["precursorMz"] for each in scans if each["msLevel"] > 1}
    spectra = (
        each for each in mzml.MzML(path, cv=psi_ms(), decode_binary=False, use_index=False) if each["ms level"] > 1
    )
    ions = ((each["id"], each["precursorList"]["precursor"][0]["selectedIonList"]) for each in spectra)
    return {name: ion["selectedIon"][0]["selected ion m/z"] for name, ion in ions}


def assert_ids_resolve(results, folder, opened=None):
    """Write both formats. ``opened`` stands in for a location that is on another machine."""
    warnings = convert([results], folder / "a.mzid", overwrite=True) + convert(
        [results], folder / "a.pep.xml", overwrite=True
    )
    assert not [text for text in warnings if "--spectra" in text]
    text = (folder / "a.mzid").read_text()
    known = precursors(opened or re.search(r'<SpectraData [^>]*location="([^"]*)"', text)[1])
    hits = re.findall(r'spectrumID="([^"]*)".*\n.*experimentalMassToCharge="([^"]*)"', text)
    assert len(hits) == results.psms["native_id"].n_unique()
    # Where only the precursor can pair them, the few hits that share one say that they have no spectrum.
    by_precursor = any("paired by precursor" in note for note in results.notes)
    hits = [hit for hit in hits if not (by_precursor and hit[0].startswith("unpaired:"))]
    assert len(hits) > 0.97 * results.psms["native_id"].n_unique()
    assert [known[name] for name, _ in hits] == pytest.approx([float(mz) for _, mz in hits], abs=0.02)
    text = (folder / "a.pep.xml").read_text()
    known = precursors(opened or "".join(re.search(r'base_name="([^"]*)".*raw_data="([^"]*)"', text).groups()))
    queries = re.findall(r'spectrumNativeID="([^"]*)".* precursor_neutral_mass="([^"]*)" assumed_charge="(\d+)"', text)
    assert len(queries) >= len(hits)
    expected = [float(mass) / int(charge) + PROTON for _, mass, charge in queries]
    assert [known[name] for name, *_ in queries] == pytest.approx(expected, abs=0.02)


@pytest.fixture(scope="module")
def peak_lists(tmp_path_factory):
    """The sample's spectra in every format, with one peak each. In the XML formats survey scans stand between."""
    folder = tmp_path_factory.mktemp("peak lists+")
    (folder / "run.mgf").write_bytes(gzip.decompress((SAMPLES / "run.mgf.gz").read_bytes()))
    spectra = {int(each["params"]["scans"]): each["params"] for each in mgf.MGF(str(folder / "run.mgf"))}
    experiment, lines = pyopenms.MSExperiment(), []
    for scan in range(1, max(spectra) + 1):
        spectrum = pyopenms.MSSpectrum()
        spectrum.setNativeID(f"controllerType=0 controllerNumber=1 scan={scan}")
        spectrum.set_peaks((np.array([200.0]), np.array([1.0])))
        spectrum.setRT(float(scan))
        if about := spectra.get(scan):
            precursor = pyopenms.Precursor()
            precursor.setMZ(about["pepmass"][0])
            spectrum.setMSLevel(2)
            spectrum.setPrecursors([precursor])
            lines.append(f"S\t{scan}\t{scan}\t{about['pepmass'][0]}\n200.0 1.0\n")
        experiment.addSpectrum(spectrum)
    (folder / "run.ms2").write_text(
        "H\tExtractor\ttest\n" + "".join(lines) + "S\t9999\t9999\t1\n"
    )  # pyteomics skips the last
    pyopenms.MzMLFile().store(str(folder / "run.mzML"), experiment)
    pyopenms.MzXMLFile().store(str(folder / "run.mzXML"), experiment)
    return folder


@pytest.mark.long
@pytest.mark.parametrize("name", SEARCHES)
def test_every_format_with_every_kind_of_peak_list(name, peak_lists, tmp_path):
    for suffix, term in ID_TERMS.items():
        results = psmsift.read(SAMPLES / name, spectra=peak_lists / f"run{suffix}", features="basic")
        assert_ids_resolve(results.without(pl.col("engine_rank") > 1, "for speed"), tmp_path)
        assert re.search(f"<SpectrumIDFormat>\n.*{term}", (tmp_path / "a.mzid").read_text())


@pytest.mark.parametrize(
    ("search", "spectra"),
    [
        ("runs/erwinia_tmt/search.pep.xml.gz", "runs/erwinia_tmt/run.mzML.gz"),
        ("runs/erwinia_tmt/search.pin.gz", "runs/erwinia_tmt/run.mzML.gz"),
        ("runs/velos_hcd/search.pep.xml.gz", "runs/velos_hcd/run.mgf.gz"),
        ("cases/outputs/thermo.sqt", "spectra/SmallCalibratible_Yeast.mzML"),
        ("mascot/F003098.dat", "spectra/201208-378803.mzML"),
        ("sqt/comet_yeast475.sqt", "spectra/yeast475.ms2"),
        ("inspect/inspect2011_ecoli1000.txt", "spectra/ecoli1000.mgf"),
        ("xtandem/55merge_tandem.xml", "spectra/55merge.mgf"),
        ("mzid/omssa_55merge.mzid", "spectra/55merge.mgf"),
    ],
)
def test_real_searches(corpus, search, spectra, tmp_path):
    path = Path(shutil.copy(corpus / spectra, tmp_path))
    if path.suffix == ".gz":  # the output names the unpacked file
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
    assert_ids_resolve(psmsift.read(corpus / search, spectra=path, features="basic"), tmp_path)


@pytest.mark.parametrize("kind", ["mgf", "mzXML"])
def test_comet_on_peak_lists_that_proteowizard_made(corpus, kind, tmp_path):
    source = corpus / "spectra/SmallCalibratible_Yeast.mzML"
    run_program("msconvert", source, f"--{kind}", "--filter", "msLevel 2", "--outfile", f"cal.{kind}", cwd=tmp_path)
    results = psmsift.read(corpus / "cases/outputs/cal.sqt", spectra=tmp_path / f"cal.{kind}", features="basic")
    assert_ids_resolve(results, tmp_path)


def test_ids_that_the_input_states_need_no_peak_list(corpus, tmp_path):
    results = psmsift.read(corpus / "xtandem/55merge_tandem.xml", features="basic")
    assert_ids_resolve(results, tmp_path, opened=str(corpus / "spectra/55merge.mgf"))


@pytest.mark.parametrize(
    ("search", "problem"),
    [
        ("runs/velos_hcd/search.pep.xml.gz", "the ids of the spectra in run.mgf are not known"),
        ("mascot/F003098.dat", "the ids of the spectra in 201208-378803.mgf are not known"),
        ("cases/outputs/thermo.sqt", "the peak list is not named"),
    ],
)
def test_ids_that_cannot_be_known_are_not_made_up(corpus, search, problem, tmp_path):
    for name in ("a.mzid", "a.pep.xml"):
        assert re.search(f"{problem}.*--spectra", converted(corpus / search, tmp_path / name))
    assert not re.search('spectrumNativeID="(scan|query)=', (tmp_path / "a.pep.xml").read_text())


def test_a_hit_without_its_spectrum_points_at_no_other(peak_lists, write, tmp_path):
    first, *others = (peak_lists / "run.mgf").read_text().split("END IONS")
    spectra = write("run.mgf", "END IONS".join([re.sub(r"PEPMASS=\S+", "PEPMASS=9000", first), *others]))
    assert "no spectrum" in converted(
        SAMPLES / "run.sqt", tmp_path / "a.mzid", "--spectra", spectra, "--features", "basic"
    )
    ids = re.findall(r'spectrumID="([^"]*)"', (tmp_path / "a.mzid").read_text())
    assert [name for name in ids if not name.startswith("index=")] == [
        "unpaired:scan=" + re.search(r"SCANS=(\d+)", first)[1]
    ]


@pytest.mark.parametrize(
    ("location", "native_id", "term"),
    [
        ("a.mzML", "sample=1 period=1 cycle=5 experiment=2", "MS:1000770"),
        ("a.mzML", "function=2 process=0 scan=7", "MS:1000769"),
        ("a.mzML", "merged=3 frame=2", "MS:1001530"),
        ("a.mgf", "a title with scan=5", "MS:1000824"),
    ],
)
def test_the_term_follows_the_form_of_the_ids(location, native_id, term):
    assert id_format(location, native_id) == (term, psi_ms()[term].name)


def test_locations_change_only_if_they_must_and_only_once():
    for location in (
        "my run+1.ms2",
        r"C:\data\run 1.mgf",
        "file:///D:/a%20b/run.mgf",
        "/data/é#1.mgf",
        r"\\host\a.raw",
    ):
        assert as_uri(location) == location
    assert as_path("file:///D:/a%20b/run.mgf") == "D:/a b/run.mgf"
    schema = etree.XMLSchema(
        etree.XML('<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="a" type="anyURI"/></schema>')
    )
    rng, element = random.Random(1), etree.Element("a")
    for _ in range(500):
        element.text = as_uri("".join(rng.choices(["file:", "//", "C:", *"ab1/\\ +%[]#?:@é"], k=rng.randint(1, 8))))
        assert schema.validate(element) and as_uri(element.text) == element.text
