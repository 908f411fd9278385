import numpy as np
import pyopenms
import pytest
from support import SAMPLES

import psmsift
from psmsift.adapters.spectra.reader import read_spectra
from psmsift.core.features.centroids import are_profiles, centroided
from psmsift.schemas.spectra import Spectra


def profile(mz, heights, width):
    """Sample Gaussian peaks, leaving out the empty stretches between them as instruments do."""
    step = width / 1.2
    grid = np.unique(np.round(mz / step)[:, None] + np.arange(-4, 5)) * step
    return np.column_stack([grid, np.exp(-np.square((grid[:, None] - mz) / width) / 2) @ heights])


@pytest.mark.parametrize("width", [0.003, 0.1])
def test_profiles_are_centroided_as_openms_does_it_and_centroids_are_left_alone(width):
    random = np.random.default_rng(0)
    mz, heights = np.arange(200, 1200, 10) + random.random(100), random.uniform(10, 1000, 100)
    peaks = [profile(mz, heights, width), np.column_stack([mz, heights]), np.empty((0, 2))]
    spectra = Spectra.collect([(None,) * 7] * 3, peaks)
    assert are_profiles(spectra).tolist() == [True, False, False]
    picked = centroided(spectra, are_profiles(spectra))
    assert picked.peak_counts.tolist() == [100, 100, 0]
    assert picked.mz == pytest.approx(np.tile(mz, 2), abs=width / 100)
    assert picked.intensity == pytest.approx(np.tile(heights, 2), rel=0.1)

    raw, theirs = pyopenms.MSSpectrum(), pyopenms.MSSpectrum()
    raw.set_peaks((peaks[0][:, 0].copy(), peaks[0][:, 1].astype(np.float32)))
    pyopenms.PeakPickerHiRes().pick(raw, theirs)
    assert picked.mz[:100] == pytest.approx(theirs.get_peaks()[0], abs=width / 5)


def test_a_peak_list_of_profiles_is_announced_and_matched_like_its_centroids(tmp_path):
    spectra = read_spectra(SAMPLES / "run.mgf.gz")
    with (tmp_path / "run.mgf").open("w") as file:
        for at, (scan, precursor) in enumerate(spectra.table.select("scan", "precursor_mz").rows()):
            one = spectra.take(np.array([at]))
            points = profile(one.mz, one.intensity, 0.003) if at < 50 else zip(one.mz, one.intensity, strict=True)
            peaks = "".join(f"{mz:.5f} {height}\n" for mz, height in points)
            file.write(f"BEGIN IONS\nSCANS={scan}\nPEPMASS={precursor}\n{peaks}END IONS\n")
    ours, plain = (psmsift.read(SAMPLES / "run.sqt", spectra=path) for path in (tmp_path, SAMPLES / "run.mgf.gz"))
    assert any("are profiles" in note for note in ours.notes)
    assert not any("are profiles" in note for note in plain.notes)
    assert np.allclose(ours.psms["feature:totInt"], plain.psms["feature:totInt"], atol=0.1)


def test_no_real_list_of_centroids_is_taken_for_profiles(corpus):
    paths = list((corpus / "spectra").iterdir())
    assert paths
    assert not [path.name for path in paths if are_profiles(read_spectra(path)).any()]
