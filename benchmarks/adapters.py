"""The ion-matching kernel and the mzIdentML reader against pyopenms: ``python benchmarks/adapters.py``."""

import gzip
import os
import tempfile
from pathlib import Path

os.environ["POLARS_MAX_THREADS"] = "1"  # pyopenms's loop has one core, so we get one too

import polars as pl
import pyopenms
from data import CORPUS, ROOT, best_time

import psmsift
from psmsift.core.features.ions import MatchSettings, Series, match_columns
from psmsift.schemas.parameters import Tolerance


def kernel() -> None:
    """Both count the matched b and y ions at 1+ and 2+. Preparing pyopenms's spectra is not timed."""
    results = psmsift.read(ROOT / "sample_data/run.sqt", spectra=ROOT / "sample_data/run.mgf.gz")
    psms, spectra = results.psms, results.spectra
    settings = MatchSettings([Series(ion, charge) for ion in "by" for charge in (1, 2)], Tolerance(0.5, "Da"))
    observed = []
    for start, end in zip(spectra.bounds, spectra.bounds[1:], strict=False):
        observed.append(pyopenms.MSSpectrum())
        observed[-1].set_peaks((spectra.mz[start:end], spectra.intensity[start:end]))
    generator, aligner = pyopenms.TheoreticalSpectrumGenerator(), pyopenms.SpectrumAlignment()
    parameters = aligner.getParameters()
    parameters.setValue("tolerance", 0.5)
    aligner.setParameters(parameters)
    rows = psms.select(pl.col("peptide").str.replace_many(["[", "]"], ["(", ")"]), "spectrum_row").rows()

    def loop() -> list[int]:
        counts = []
        for peptide, row in rows:
            theoretical = pyopenms.MSSpectrum()
            generator.getSpectrum(theoretical, pyopenms.AASequence.fromString(peptide), 1, 2)
            counts.append(len(aligner.getSpectrumAlignment(theoretical, observed[row])))
        return counts

    def batches() -> pl.Series:
        return match_columns(psms, spectra, settings, lambda found: {"n": found.count(found.matched).sum(axis=0)})["n"]

    ours, theirs = (best_time(job) / len(psms) * 1e6 for job in (batches, loop))
    print(f"Ion matching: {ours:.1f} us a PSM against {theirs:.1f} us, {theirs / ours:.1f} times faster")
    print(f"  matched ions a PSM: {batches().mean():.2f} against {sum(loop()) / len(rows):.2f}")


def mzidentml(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "search.mzid"
        path.write_bytes(gzip.decompress((CORPUS / name).read_bytes()))
        ours = best_time(lambda: psmsift.read(path))
        theirs = best_time(lambda: pyopenms.MzIdentMLFile().load(str(path), [], pyopenms.PeptideIdentificationList()))
        size = path.stat().st_size / 1e6
    print(f"Reading {name} ({size:.0f} MB): {ours:.2f} s against {theirs:.2f} s, {theirs / ours:.1f} times faster")


if __name__ == "__main__":
    kernel()
    mzidentml("mzid/msgf_celegans.mzid.gz")
    mzidentml("mzid/combined_fdr_12.mzid.gz")
