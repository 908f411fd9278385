"""Programs that build libraries and quantify take the results of real searches as they are."""

import gzip
import json
import re
import shutil

import polars as pl
import pytest
from lxml import etree
from percolator_support import by_other_reader, other_python
from pyteomics import mass
from support import SAMPLES, assert_valid, cli, read_tsv, run_program, text_of

import psmsift

ACCEPTED = pl.col("q_value") <= 0.01


@pytest.fixture(scope="module")
def erwinia(corpus, tmp_path_factory):
    """A folder with the TMT run, its results cut at all levels in ``cut``, and the whole ones in ``whole``."""
    folder = tmp_path_factory.mktemp("erwinia")
    with gzip.open(corpus / "runs/erwinia_tmt/run.mzML.gz") as packed, (folder / "run.mzML").open("wb") as file:
        shutil.copyfileobj(packed, file)
    results = psmsift.read(corpus / "engines/erwinia_tmt/comet.pep.xml.gz", spectra=folder / "run.mzML")
    rescored = psmsift.rescore(results, fasta=corpus / "engines/erwinia_tmt/db.fasta.gz")
    formats = "tsv,mzid,pepxml,flashlfq"
    rescored.write(folder / "cut", formats, accepted_only=True, all_levels=True, mzid_q_value_only=True)
    rescored.write(folder / "whole", "tsv,percolator,html")
    return folder


def library(folder, pepxml, spectra, *options):
    """Build a library with easypqp, as the manual says. It leaves out the peptides that proteins share."""
    easypqp = ("easypqp", "-c", "from easypqp.main import cli; cli()")
    other_python(*easypqp, "convert", "--pepxml", pepxml, "--spectra", spectra, *options, cwd=folder)
    uncalibrated = ("--perform_rt_calibration", "False", "--perform_im_calibration", "False")
    made = (*folder.glob("*.psmpkl"), *folder.glob("*.peakpkl"))
    unfiltered = ("--nofdr", "--psm_fdr_threshold", "1")
    other_python(*easypqp, "library", *unfiltered, *uncalibrated, "--out", "library.tsv", *made, cwd=folder)
    return read_tsv(folder / "library.tsv")


def assert_holds_our_peptides(built, results, share):
    psms = read_tsv(results / "psms.tsv")
    unshared = psms.filter(~pl.col("proteins").str.contains(";"))["sequence"]
    assert set(built["PeptideSequence"]) <= set(psms["sequence"])
    assert built["PeptideSequence"].n_unique() >= share * unshared.n_unique() > 20
    assert len(built) > 6 * built["PeptideSequence"].n_unique()  # the right spectra explain many fragments


class TestErwinia:
    def test_the_psms_imply_no_protein_group_that_the_list_lacks(self, erwinia):
        psms, proteins = (read_tsv(erwinia / f"cut/{level}.tsv") for level in ("psms", "proteins"))
        assert set(psms["protein_group"].str.split(";").explode()) == set(proteins["leading_protein"])
        assert set(psms["proteins"].str.split(";").explode()) <= set(proteins["proteins"].str.split(";").explode())
        assert len(psms) > 0.97 * len(read_tsv(erwinia / "whole/psms.tsv").filter(ACCEPTED))

    def test_mzidentml_has_each_proteins_length_and_sequence(self, erwinia, corpus):
        assert_valid(erwinia / "cut/results.mzid", corpus)
        proteins = etree.parse(erwinia / "cut/results.mzid").findall(".//{*}DBSequence")
        lengths = {each.get("accession"): int(each.get("length")) for each in proteins}
        assert all(len(each.findtext("{*}Seq")) == int(each.get("length")) for each in proteins)
        assert set(read_tsv(erwinia / "cut/proteins.tsv")["leading_protein", "length"].rows()) <= lengths.items()

    def test_the_drift_to_the_edge_of_the_tolerance_is_noticed(self, erwinia):
        assert re.search(r"precursor tolerance from minute 2\d to 2\d", (erwinia / "whole/summary.json").read_text())

    def test_the_viewer_knows_the_labels_own_ions(self, erwinia):
        page = (erwinia / "whole/report.html").read_text()
        spectra = json.loads(re.search(r'id="spectra-data">(.*?)</script>', page)[1])
        names = [name for each in spectra for name, mz, *_ in each["matched"] if abs(mz - 230.170) < 0.004]
        assert set(names) == {"tag"} and len(names) > 100
        assert sum(name == "reporter" for each in spectra for name, *_ in each["matched"]) > 5 * len(spectra)

    def test_easypqp_builds_a_library_from_comets_search(self, erwinia):
        built = library(erwinia, "cut/results.pep.xml", "run.mzML")
        assert_holds_our_peptides(built, erwinia / "cut", 0.98)

    def test_psm_utils_reads_the_flashlfq_table(self, erwinia):
        found = by_other_reader(
            "from psm_utils.io import read_file\n"
            f"psms = read_file({str(erwinia / 'cut/flashlfq.tsv')!r}, filetype='flashlfq')\n"
            "found = [(p.run, p.peptidoform.sequence, p.get_precursor_charge(), p.retention_time) for p in psms]"
        )
        ours = read_tsv(erwinia / "cut/psms.tsv")["sequence", "charge", "retention_time"].rows()
        assert found == [["run.mzML", sequence, z, pytest.approx(time / 60, abs=1e-4)] for sequence, z, time in ours]
        table = read_tsv(erwinia / "cut/flashlfq.tsv")
        masses = table.unique(["Full Sequence", "Peptide Monoisotopic Mass"])
        assert masses["Full Sequence"].is_unique().all()
        plain = masses.filter(pl.col("Full Sequence") == "[TMT6plex]-" + pl.col("Base Sequence"))
        expected = [mass.fast_mass(sequence) + 229.162932 for sequence in plain["Base Sequence"]]
        assert plain["Peptide Monoisotopic Mass"].to_list() == pytest.approx(expected, abs=1e-4) != []

    def test_triqler_reads_the_percolator_tables(self, erwinia):
        for side, name in (("target", "psms.tsv"), ("decoy", "psms.decoy.tsv")):
            found = by_other_reader(
                "from triqler.convert.percolator import parsePsmsPout\n"
                f"psms = parsePsmsPout({str(erwinia / f'whole/percolator.{side}.psms.txt')!r})\n"
                "found = [(p.filename, p.scannr, p.charge, p.qvalue, ';'.join(p.proteins)) for p in psms]"
            )
            ours = read_tsv(erwinia / "whole" / name)["run", "scan", "charge", "q_value", "proteins"].rows()
            assert list(map(tuple, found)) == [(*row[:-1], row[-1].replace("DECOY_", "rev_")) for row in ours]

    def test_picked_group_fdr_finds_our_proteins_from_the_percolator_tables(self, erwinia, corpus):
        (erwinia / "db.fasta").write_text(text_of(corpus / "engines/erwinia_tmt/db.fasta.gz"))
        tables = [f"whole/percolator.{side}.psms.txt" for side in ("target", "decoy")]
        options = ("--methods", "picked_protein_group_no_remap", "--protein_groups_out", "groups.txt")
        other_python("picked", "-m", "picked_group_fdr", "--perc_evidence", *tables, *options, cwd=erwinia)
        groups = read_tsv(erwinia / "groups.txt").filter(pl.col("Q-value") <= 0.01, pl.col("Reverse").is_null())
        assert len(groups) == pytest.approx(len(read_tsv(erwinia / "cut/proteins.tsv")), rel=0.05)

    def test_openms_quantifies_the_reporters_of_a_slice(self, erwinia):
        for command in (
            "FileFilter -in run.mzML -out slice.mzML -rt 1500:1800",
            "IsobaricAnalyzer -type tmt6plex -in slice.mzML -out reporters.consensusXML -extraction:select_activation",
            "IDFileConverter -in cut/results.mzid -out results.idXML",
            "IDMapper -id results.idXML -in reporters.consensusXML -out mapped.consensusXML -rt_tolerance 0.1",
            "ProteinQuantifier -in mapped.consensusXML -out quantities.csv -include_all",
        ):
            run_program(*command.split(), *[""] * command.endswith("activation"), cwd=erwinia)
        quantities = pl.read_csv(erwinia / "quantities.csv", separator="\t", comment_prefix="#")
        ours = read_tsv(erwinia / "cut/psms.tsv").filter(pl.col("retention_time").is_between(1500, 1800))
        assert set(quantities["protein"]) <= set(ours["proteins"].str.split(";").explode())
        assert len(quantities) > 0.85 * ours["protein_group"].n_unique() > 50
        assert (quantities.select(pl.sum_horizontal("^abundance.*$")).to_series() > 0).mean() > 0.95


def test_easypqp_builds_a_library_from_a_mascot_search(corpus, tmp_path):
    spectra = psmsift.read(corpus / "mascot/F015264.dat").spectra
    with (tmp_path / "run.mgf").open("w") as file:  # its own peaks; the search kept no times, so these are made up
        for row, entry in enumerate(spectra.table.iter_rows(named=True)):
            peaks = slice(*spectra.bounds[row : row + 2])
            lines = "".join(
                f"{mz} {height}\n" for mz, height in zip(spectra.mz[peaks], spectra.intensity[peaks], strict=True)
            )
            header = f"TITLE={entry['title']}\nSCANS={row + 1}\nRTINSECONDS={row + 1}\nPEPMASS={entry['precursor_mz']}"
            file.write(f"BEGIN IONS\n{header}\n{lines}END IONS\n")
    options = ("--spectra", tmp_path / "run.mgf", "--write", "tsv,pepxml", "--fdr", "0.05", "--accepted-only")
    assert cli("rescore", corpus / "mascot/F015264.dat", "-o", tmp_path / "out", *options).exit_code == 0
    run_program("FileConverter", "-in", "run.mgf", "-out", "run.mzML", cwd=tmp_path)  # easypqp reads no MGF
    by_scan = re.sub(
        r'"index=(\d+)"', lambda found: f'"scan={int(found[1]) + 1}"', (tmp_path / "run.mzML").read_text("latin-1")
    )
    (tmp_path / "run.mzML").write_text(by_scan, "latin-1")  # and would take an index for a scan
    built = library(tmp_path, "out/results.pep.xml", "run.mzML", "--max_delta_ppm", "500")  # an ion trap
    assert_holds_our_peptides(built, tmp_path / "out", 0.8)


@pytest.mark.parametrize("mark", ["rev_", "XXX_"])
def test_pepxml_names_the_prefix_that_the_decoys_have(write, tmp_path, mark):
    original = psmsift.read(SAMPLES / "run.sqt").decoy_prefix
    results = psmsift.read(write("run.sqt", (SAMPLES / "run.sqt").read_text().replace(f"L\t{original}", f"L\t{mark}")))
    psmsift.rescore(results, method="engine").write(tmp_path, "pepxml", accepted_only=True)
    assert re.findall(r'"decoy_prefix" value="(.*?)"', (tmp_path / "results.pep.xml").read_text()) == [mark]


def test_flashlfq_is_refused_without_times_before_any_work(tmp_path):
    result = cli("rescore", SAMPLES / "run.sqt", "-o", tmp_path, "--write", "flashlfq")
    assert result.exit_code == 1 and "retention time" in result.stderr and "--spectra" in result.stderr


def test_the_warning_counts_the_accepted_psms_that_flashlfq_loses(sample, tmp_path):
    some_times = sample.with_columns(retention_time=pl.when(pl.col("scan") % 3 > 0).then(pl.col("scan") * 1.0))
    rescored = psmsift.rescore(some_times, method="engine")
    rescored.write(tmp_path, "tsv,flashlfq", accepted_only=True)
    accepted, kept = (len(read_tsv(tmp_path / name)) for name in ("psms.tsv", "flashlfq.tsv"))
    wording = f"{accepted - kept:,} of {accepted:,} accepted PSMs are left out of flashlfq.tsv"
    assert 0 < kept < accepted
    assert any(text.startswith(wording) for text in rescored.summary["warnings"])
