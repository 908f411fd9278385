"""The counts of minor ions on a worked spectrum, and the evidence that is learned from them."""

import numpy as np
import polars as pl
import pytest
from pyteomics import mass

import psmsift
from psmsift.core.features.minor_ions import MinorIons
from psmsift.schemas.results import MINOR_IONS

KINDS = ["a", "b-H2O", "b-NH3", "b+1", "y-H2O", "y-NH3", "y+1", "b-P", "y-P", "in2", "in3", "in4", "in2-CO", "immonium"]
CLASSES = [f"{kind}{mark}" for mark in "*." for kind in KINDS]  # a star where the class's flag is set


def test_each_ion_is_counted_in_its_class(write):
    def ion(residues, kind):
        return mass.fast_mass(residues, kind, 1)

    peaks = {
        "a*": ion("AS", "a") + 79.966331,  # its b2 shows
        "b-P*": ion("AS", "b") - 18.010565,  # so this is also where a b2 without phosphate has lost water
        "y+1*": ion("VK", "y") + 1.003355,
        "y-NH3.": ion("FVK", "y-NH3"),  # y3 does not show
        "in2*": ion("PF", "b"),
        "immonium*": ion("F", "a"),
    }
    parents = [ion("AS", "b") + 79.966331, ion("VK", "y")]
    lines = "".join(f"{mz:.5f} 100\n" for mz in sorted([*peaks.values(), *parents]))
    spectra = write("run.mgf", f"BEGIN IONS\nSCANS=1\nPEPMASS=393.18\nCHARGE=2+\n{lines}END IONS\n")
    table = pl.DataFrame({"scan": [1], "charge": 2, "peptide": "AS[Phospho]GPFVK", "engine_score": 1, "proteins": "P"})
    counts = psmsift.from_table(table, spectra=spectra, fragment_tolerance="0.005Da").psms[MINOR_IONS][0].to_numpy()
    possible, shown = (dict(zip(CLASSES, half.tolist(), strict=True)) for half in np.split(counts, 2))
    assert {name: count for name, count in shown.items() if count} == dict.fromkeys(peaks, 1)
    assert [possible[name] for name in ("a*", "a.", "in2*", "in2.", "in4.", "immonium*")] == [1, 5, 1, 3, 2, 2]


def test_the_evidence_is_the_log_likelihood_ratio_of_the_learned_shares():
    rng = np.random.default_rng(1)
    shares = np.where(np.arange(20_000)[:, None] < 200, [0.5, 0.1], [0.1, 0.1])
    counts = np.hstack([np.full(shares.shape, 10), rng.binomial(10, shares)]).astype(np.uint8)
    model = MinorIons(pl.Series(counts), np.ones(len(counts), bool))
    expected = counts[:, 2] * np.log(0.5 / 0.104) + (10 - counts[:, 2]) * np.log(0.5 / 0.896)
    assert model.evidence(np.arange(200)) == pytest.approx(expected, abs=0.8)
    assert model.evidence(np.empty(0, int)) == pytest.approx(0)
