"""Ion mobility: read from every place that holds it, and worth something to the default method."""

import io
import re

import numpy as np
import polars as pl
import pyopenms
import pytest
from pyteomics import mass, mgf
from support import SAMPLES, text_of

import psmsift
from psmsift.schemas.results import ION_MOBILITY
from psmsift.workflows.convert import convert

HITS = 3_000


def simulated(seed=0):
    """Hits whose mobility follows their own mass if they are right, and a like peptide's if they are wrong."""
    random = np.random.default_rng(seed)
    kind = random.choice(["right", "wrong", "decoy"], HITS)
    sequences = ["".join(random.choice(list("ADEFGHILNPQSTVY"), random.integers(8, 20))) + "K" for _ in kind]
    masses = np.array([mass.fast_mass(sequence) for sequence in sequences])
    charge = random.choice([2, 3], HITS)
    noise = random.normal(0, np.where(kind == "right", 0.01, 0.06))
    table = pl.DataFrame(
        {
            "spectrum_id": [f"s{at}" for at in range(HITS)],
            "peptide": sequences,
            "charge": charge,
            "observed_mass": masses,
            "is_decoy": kind == "decoy",
            "engine_score": random.normal(np.where(kind == "right", 2.5, 0)),
            "ion_mobility": 0.02 * masses**0.6 / charge**0.7 * np.exp(noise),
        }
    )
    return table, set(table["spectrum_id"].filter(kind == "right"))


def accepted(table):
    result = psmsift.rescore(psmsift.from_table(table, features=[]), proteins="none")
    return set(result.psms.filter(pl.col("q_value") <= 0.05)["spectrum_id"]), result.summary["weights"]


def test_mobility_gains_right_hits_and_keeps_the_error_rate():
    table, right = simulated()
    (found, weights), (without, _) = accepted(table), accepted(table.drop("ion_mobility"))
    assert max(weights["mobilityError"]) < 0
    assert len(found & right) > 1.05 * len(without & right)
    assert len(found - right) / len(found) < 0.075


def test_a_mobility_that_only_targets_have_is_left_out():
    table, right = simulated()
    table = table.with_columns(ion_mobility=pl.when(~pl.col("is_decoy")).then("ion_mobility"))
    table = table.with_columns(hint=pl.col("spectrum_id").is_in(right) + np.random.default_rng(1).normal(size=HITS))
    result = psmsift.rescore(psmsift.from_table(table, features=["hint"]), proteins="none")
    assert "ion_mobility" in result.summary["features_screened_out"]
    assert "mobilityError" not in result.summary["weights"]


@pytest.mark.parametrize("suffix", [".tsv", ".parquet"])
def test_tables_keep_the_mobility(tmp_path, suffix):
    results = psmsift.from_table(simulated()[0].with_columns(proteins=pl.lit("P")), features=[])
    convert([results], tmp_path / f"hits{suffix}")
    again = psmsift.read(tmp_path / f"hits{suffix}").psms
    assert np.allclose(again[ION_MOBILITY].sort(), results.psms[ION_MOBILITY].sort())
    assert "feature:ion_mobility" not in again


@pytest.mark.long
@pytest.mark.parametrize(
    ("suffix", "pattern", "replacement"),
    [
        (".pep.xml", "<spectrum_query ", '<spectrum_query ion_mobility="0.875" '),
        (
            ".mzid",
            "</SpectrumIdentificationResult>",
            '<cvParam accession="MS:1002815" name="inverse reduced ion mobility" value="0.875"/>\\g<0>',
        ),
    ],
)
def test_xml_results_give_it(tmp_path, sample, suffix, pattern, replacement):
    path = tmp_path / f"run{suffix}"
    convert([sample], path)
    assert ION_MOBILITY not in psmsift.read(path).psms
    path.write_text(re.sub(pattern, replacement, path.read_text()))
    assert psmsift.read(path).psms[ION_MOBILITY].unique().to_list() == [0.875]


@pytest.mark.long
@pytest.mark.parametrize("parameters", [{"ion_mobility": "500.2 0.875"}, {"title": "Cmpd 1, 1/K0=0.875 #1-2"}])
def test_an_mgf_gives_it(tmp_path, parameters):
    with mgf.read(io.StringIO(text_of(SAMPLES / "run.mgf.gz")), use_index=False) as spectra:
        changed = [each | {"params": each["params"] | parameters} for each in spectra]
    mgf.write(changed, str(tmp_path / "run.mgf"))
    results = psmsift.read(SAMPLES / "run.sqt", spectra=tmp_path / "run.mgf", features="basic")
    assert results.psms[ION_MOBILITY].unique().to_list() == [0.875]


@pytest.mark.long
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ('accession="MS:1002815" name="inverse reduced ion mobility" unitAccession="MS:1002814"', [0.875]),
        ('accession="MS:1001581" name="FAIMS compensation voltage" unitAccession="UO:0000218"', None),
    ],
)
def test_an_mzml_gives_it_but_a_faims_voltage_is_none(tmp_path, term, expected):
    experiment = pyopenms.MSExperiment()
    with mgf.read(io.StringIO(text_of(SAMPLES / "run.mgf.gz")), use_index=False) as spectra:
        for each in spectra:
            spectrum, precursor = pyopenms.MSSpectrum(), pyopenms.Precursor()
            precursor.setMZ(each["params"]["pepmass"][0])
            spectrum.setPrecursors([precursor])
            spectrum.setMSLevel(2)
            spectrum.setNativeID(f"scan={each['params']['scans']}")
            experiment.addSpectrum(spectrum)
    path = tmp_path / "run.mzML"
    pyopenms.MzMLFile().store(str(path), experiment)
    path.write_text(re.sub("<scan ?>", f'<scan><cvParam cvRef="MS" {term} value="0.875"/>', path.read_text()))
    psms = psmsift.read(SAMPLES / "run.sqt", spectra=path, features="basic").psms
    assert (psms[ION_MOBILITY].unique().to_list() if ION_MOBILITY in psms else None) == expected
