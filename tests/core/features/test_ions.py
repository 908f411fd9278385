import numpy as np
import polars as pl
import pyopenms
import pytest
from pyteomics import mass

from psmsift.core.features.ions import MatchSettings, Peaks, Series, fragment_mz, match
from psmsift.schemas.masses import AMINO_ACIDS
from psmsift.schemas.parameters import Tolerance
from psmsift.schemas.peptidoform import ParsedPeptides
from psmsift.schemas.spectra import Spectra

LOOSE = Tolerance(0.5, "Da")


def spectra_of(*peak_lists):
    return Spectra.collect(
        [(None,) * 7] * len(peak_lists), [np.array(peaks, float).reshape(-1, 2) for peaks in peak_lists]
    )


def ions(peptide, ion, charge=1, precursor=3):
    return fragment_mz(
        ParsedPeptides.of(pl.Series([peptide])), np.array([precursor]), MatchSettings([Series(ion, charge)], LOOSE)
    )[0]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("PEM[Oxidation]S[Phospho]C[Carbamidomethyl]K", "PEM(Oxidation)S(Phospho)C(Carbamidomethyl)K"),
        ("[TMT6plex]-AWK[TMT6plex]DR", ".(TMT6plex)AWK(TMT6plex)DR"),
        ("[Acetyl]-GHY[+12.5]LF-[Amidated]", ".(Acetyl)GHY[+12.5]LF.(Amidated)"),
    ],
)
@pytest.mark.parametrize("charge", [1, 2, 3])
def test_fragment_masses_agree_with_pyopenms(ours, theirs, charge):
    peptide, kinds = pyopenms.AASequence.fromString(theirs), pyopenms.Residue.ResidueType
    names = {
        "a": "AIon",
        "b": "BIon",
        "c": "CIon",
        "x": "XIon",
        "y": "YIon",
        "z": "ZIon",
        "z+1": "Zp1Ion",
        "z+2": "Zp2Ion",
    }
    for ion, kind in names.items():
        cuts = range(1, peptide.size())
        parts = [peptide.getPrefix(cut) if ion in "abc" else peptide.getSuffix(peptide.size() - cut) for cut in cuts]
        expected = [part.getMonoWeight(getattr(kinds, kind), charge) / charge for part in parts]
        assert ions(ours, ion, charge) == pytest.approx(expected, abs=1e-4), ion


def test_losses_need_a_residue_that_can_lose_them():
    nan = np.nan
    water = [nan, mass.fast_mass("AS", "b-H2O", 1), mass.fast_mass("ASG", "b-H2O", 1)]
    assert ions("ASGK", "b-H2O") == pytest.approx(water, nan_ok=True)
    assert ions("AKGA", "y-NH3") == pytest.approx([mass.fast_mass("KGA", "y-NH3", 1), nan, nan], nan_ok=True)
    assert ions("AS[Phospho]GK", "b-mod") == pytest.approx(water, nan_ok=True)  # phosphoric acid takes a water with it
    assert np.isnan(ions("AY[Phospho]GK", "b-mod")).all()
    assert np.isnan(ions("ASGK", "y", charge=2, precursor=1)).all()
    assert np.isnan(ions("AXGK", "b")).tolist() == [False, True, True]


def test_each_window_keeps_its_twenty_highest_intensities_with_ties():
    crowded = [(101 + number, 30 - min(number, 19) if number < 22 else 1) for number in range(25)]
    peaks = Peaks.of(spectra_of([*crowded, (200, 2), (200.1, 2), (950, 0)], [], [(150, 1)]))
    assert peaks.mz.tolist() == [*range(101, 123), 200.1, 150]
    assert peaks.depth.tolist() == [*range(1, 21), 20, 20, 1, 1]


@pytest.mark.parametrize("tolerance", [LOOSE, Tolerance(900, "ppm")])
def test_a_batch_finds_exactly_the_pairs_of_a_plain_loop(tolerance):
    rng = np.random.default_rng(0)
    sequences = ["".join(rng.choice(list(AMINO_ACIDS), rng.integers(1, 15))) for _ in range(60)]
    peak_lists = [rng.uniform(1, 1500, (rng.integers(0, 120), 2)) for _ in range(20)]
    spectrum, series = rng.integers(20, size=60), [Series("b"), Series("y"), Series("y", 2)]
    matches = match(
        pl.Series(sequences), np.full(60, 2), spectrum, spectra_of(*peak_lists), MatchSettings(series, tolerance)
    )
    counts, intensities, longest = np.zeros((3, 60)), np.zeros((3, 60)), np.zeros(60)
    for psm, (sequence, peaks) in enumerate(zip(sequences, (peak_lists[row] for row in spectrum), strict=True)):
        for row, (ion, charge) in enumerate(series):
            parts = [sequence[:cut] if ion == "b" else sequence[cut:] for cut in range(1, len(sequence))]
            mz = np.array([mass.fast_mass(part, ion, charge) for part in parts])[:, None]
            close = np.abs(peaks[:, 0] - mz) <= tolerance.value * (mz * 1e-6 if tolerance.unit == "ppm" else 1)
            counts[row, psm], intensities[row, psm] = close.any(axis=1).sum(), peaks[close.any(axis=0), 1].sum()
            longest[psm] = max(longest[psm], *map(len, "".join(" x"[int(hit)] for hit in close.any(axis=1)).split(" ")))
    assert counts.sum() > 10
    assert matches.count(matches.matched).tolist() == counts.tolist()
    assert matches.matched_intensity(by_series=True) == pytest.approx(intensities)
    assert matches.longest_run().tolist() == longest.tolist()
