"""The fragment model, on spectra that pyteomics computes and whose intensities follow a known rule."""

import numpy as np
import polars as pl
import pytest
from pyteomics import mass

from psmsift.core.candidates import Candidates
from psmsift.core.features.fragment_model import FragmentModel
from psmsift.core.features.fragments import fragment_columns, match_settings
from psmsift.core.features.ladders import fit_fragment_errors
from psmsift.schemas.parameters import SearchParameters, Tolerance
from psmsift.schemas.results import ELECTRON_LADDER, conform
from psmsift.schemas.spectra import Spectra

PEPTIDES = 200
USUAL = SearchParameters(fragment_tolerance=Tolerance(0.5, "Da"))


def search(height, ions=("b", "y"), shift=0.0, runs=1):
    """Each spectrum has its right peptide, and as a decoy the same with its middle reversed."""
    random = np.random.default_rng(0)
    rows, peaks = [], []
    for number in range(PEPTIDES):
        sequence = "".join(random.choice(list("ADEFGLNPSTVY"), 11)) + "K"
        fragments = [
            (mass.fast_mass(part, ion_type=ion, charge=1), height(sequence[at - 1], sequence[at]))
            for at in range(1, len(sequence))
            for ion, part in zip(ions, (sequence[:at], sequence[at:]), strict=True)
        ]
        signal = np.array(fragments) * [1, random.uniform(1, 100)]
        signal[:, 0] += random.normal(shift, 0.03, len(signal))
        noise = np.column_stack([random.uniform(60, 1300, 30), random.uniform(0, signal[:, 1].min(), 30)])
        peaks.append(np.concatenate([signal, noise]))
        for peptide in (sequence, sequence[:3] + sequence[8:2:-1] + sequence[9:]):
            is_decoy = len(rows) % 2 == 1
            rows.append((f"run{number % runs}", str(number), number, peptide, peptide, 2, is_decoy, 1.0 - is_decoy))
    columns = ["run", "spectrum_id", "spectrum_row", "peptide", "sequence", "charge", "is_decoy", "engine_score"]
    table = pl.DataFrame(rows, columns, orient="row").with_columns(hit_list="spectrum_row")
    return conform(table), Spectra.collect([(None,) * 7] * PEPTIDES, peaks)


def model_of(psms, spectra, parameters=USUAL):
    candidates = Candidates.arrange(psms.with_columns(**fragment_columns(psms, spectra, parameters)), 1, 0)
    return FragmentModel(candidates, np.ones(len(psms), bool)), candidates


def by_proline(left, right):
    return 8.0 if right == "P" else 0.2 if left == "P" else 1.0


def by_threonine(left, _):
    return 20.0 if left == "T" else 1.0


NOBODY = np.empty(0, np.int64)


def test_chemistry_alone_prefers_spectra_that_break_before_proline():
    matches = []
    for height in (by_proline, lambda left, right: 1 / by_proline(left, right)):
        model, candidates = model_of(*search(height))
        matches.append(model(NOBODY)["intensityMatch"][~candidates.is_decoy].mean())
    assert matches[0] > matches[1] + 0.5


@pytest.mark.parametrize("runs", [1, 20])
def test_a_rule_that_chemistry_lacks_is_learned_even_from_runs_of_ten_peptides(runs):
    model, candidates = model_of(*search(by_threonine, runs=runs))
    right = np.flatnonzero(~candidates.is_decoy)
    before, after = (model(confident)["intensityMatch"][right].mean() for confident in (NOBODY, right))
    assert after > before + 0.5


def test_a_peptide_takes_no_part_in_its_own_prediction():
    model, candidates = model_of(*search(by_threonine))
    right = np.flatnonzero(~candidates.is_decoy)
    with_it, without = (model(confident)["intensityMatch"] for confident in (right, right[1:]))
    assert with_it[right[0]] == without[right[0]]
    assert (with_it != without).any()


@pytest.mark.parametrize(("ions", "series"), [(("b", "y"), ()), (("c", "z-dot"), ("c", "z+1"))])
def test_the_right_peptide_leads_its_close_rival_on_the_searchs_own_ions(ions, series):
    parameters = SearchParameters(fragment_tolerance=Tolerance(0.5, "Da"), ion_series=series)
    model, candidates = model_of(*search(lambda *_: 1.0, ions), parameters)
    lead = model(NOBODY)["ionLead"]
    assert (ELECTRON_LADDER in candidates.psms) == bool(series)
    assert np.mean(lead[~candidates.is_decoy] > 0) > 0.95
    assert np.mean(lead[candidates.is_decoy] < 0) > 0.95


def test_fragment_errors_are_recalibrated_on_the_run():
    psms, spectra = search(by_proline, shift=0.2)
    errors = fit_fragment_errors(psms, spectra, match_settings(psms, USUAL))
    assert errors.offset + 700 * errors.slope == pytest.approx(0.2, abs=0.01)
    assert errors.spread == pytest.approx(0.03, rel=0.15)
