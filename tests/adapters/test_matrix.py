"""Every kind of search, in every format, gives the true peptidoforms site by site, or says that it cannot."""

import comet
import numpy as np
import polars as pl
import pytest
from labelled_searches import SCHEMES, comet_settings, experiment, mascot, mgf, mzidentml, scan_of, xtandem
from support import unavailable

import psmsift
from psmsift.schemas.peptidoform import modification_sites

each_scheme = pytest.mark.parametrize("name", SCHEMES)


def assert_true_sites(results, peptides):
    """Compare the best hit of each spectrum, where it has the true sequence and mass, which nearly all must."""
    truth = {scan_of(position): peptide for position, peptide in enumerate(peptides)}
    best = results.psms.filter(engine_rank=1).unique("scan", keep="first")
    sites = modification_sites(best["peptide"])
    compared = 0
    for row, (scan, sequence, text) in enumerate(best.select("scan", "sequence", "peptide").rows()):
        if sequence == truth[scan].sequence:
            own = sites.filter(pl.col("row") == row)
            found = np.bincount(own["position"], own["mass"], len(sequence) + 1)
            assert found == pytest.approx(truth[scan].shifts, abs=0.0015), f"{results.format}: {text}"
            compared += 1
    assert compared >= 0.9 * len(peptides), results.format
    assert not [warning for warning in results.warnings if "mass" in warning]


@pytest.mark.long
@each_scheme
def test_comets_own_formats(name, tmp_path):
    if not comet.executable():
        unavailable("Comet is not installed")
    scheme = SCHEMES[name]
    proteome, peptides = experiment(scheme)
    (tmp_path / "proteome.fasta").write_text(proteome)
    (tmp_path / "run.mgf").write_text(mgf(peptides, scheme))
    outputs = {f"output_{kind}file": 1 for kind in ("sqt", "pepxml", "percolator", "txt")}
    comet.search(tmp_path, "run", **outputs, **comet_settings(scheme))
    for suffix in ("sqt", "pep.xml", "txt", "pin"):
        results = psmsift.read(tmp_path / f"run.{suffix}", spectra=tmp_path / "run.mgf")
        assert results.parameters.enzyme.name == scheme.enzyme, suffix
        if (name, suffix) == ("15N", "pin"):  # PIN omits fixed modifications, and twenty cannot be inferred
            assert any("do not have the mass" in warning for warning in results.warnings)
            continue
        assert_true_sites(results, peptides)
        if suffix in ("sqt", "pep.xml"):  # the others hold no settings
            series = ("c", "z+1") if name == "ETD" else ("b", "y")
            assert all(results.psms[f"feature:fracIonsMatched_{ion}"].median() > 0.9 for ion in series)


@each_scheme
@pytest.mark.parametrize("render", [mascot, xtandem, mzidentml])
def test_other_engines_conventions(name, render, write):
    peptides = experiment(SCHEMES[name])[1]
    assert_true_sites(psmsift.read(write("run.data", render(peptides, SCHEMES[name]))), peptides)
