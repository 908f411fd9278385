"""The columns that say what is in the sample."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pyteomics import fasta, mass, parser
from support import SAMPLES, cli, read_tsv, summary_of

import psmsift
from psmsift.adapters.fasta import headers
from psmsift.adapters.tables.writer import round_for_output
from psmsift.core.proteins.coverage import coverage, marked_sequences
from psmsift.schemas.parameters import Tolerance

ACCEPTED = pl.col("q_value") <= 0.01
FIRST_RELEASE = (
    "run spectrum_id scan charge retention_time peptide sequence proteins engine_rank engine_score score q_value pep"
)


@pytest.fixture(scope="module")
def described(sample):
    return psmsift.rescore(sample, method="engine", fasta=SAMPLES / "proteome.fasta")


@pytest.fixture(scope="module")
def sequences():
    with fasta.read(str(SAMPLES / "proteome.fasta")) as entries:
        return {header.split()[0]: sequence for header, sequence in entries}


def test_files_and_library_have_the_same_columns_and_the_old_ones_come_first(described, tmp_path):
    described.write(tmp_path, "tsv")
    for level in ("psms", "peptides", "proteins"):
        assert read_tsv(tmp_path / f"{level}.tsv").columns == getattr(described, level).columns
    assert " ".join(described.psms.columns).startswith(FIRST_RELEASE)
    assert not (tmp_path / "proteins.runs.tsv").exists()
    again = psmsift.from_table(read_tsv(tmp_path / "peptides.tsv")).psms
    assert not {"feature:protein_q_value", "feature:psms"} & set(again.columns)


def test_masses_places_and_counts_are_right(described, sequences):
    psms = described.psms
    for hit in psms.filter(ACCEPTED, pl.col("peptide") == pl.col("sequence")).iter_rows(named=True):
        calculated = mass.fast_mass(hit["sequence"])
        assert hit["calculated_mass"] == pytest.approx(calculated, abs=2e-3)
        gap = (hit["precursor_mz"] - 1.007276) * hit["charge"] - hit["calculated_mass"]
        assert hit["mass_error_ppm"] == pytest.approx((gap - round(gap) * 1.003355) / calculated * 1e6, abs=0.05)
        flanked = f"-{sequences[hit['proteins'][0]]}-"[hit["position"] - 1 :][: len(hit["sequence"]) + 2]
        assert flanked.replace("I", "L") == (hit["before"] + hit["sequence"] + hit["after"]).replace("I", "L")
    peptides = described.peptides
    assert dict(peptides["peptide", "psms"].rows()) == dict(psms["peptide"].value_counts().rows())
    assert peptides["accepted_psms"].sum() == len(psms.filter(ACCEPTED))
    assert set(psms["peptide", "peptide_q_value"].rows()) == set(peptides["peptide", "q_value"].rows())
    q_values = dict(described.proteins["leading_protein", "q_value"].rows())
    for groups, q_value in psms["protein_group", "protein_q_value"].drop_nulls().rows():
        assert q_value == min(q_values[name] for name in groups.split(";"))


def test_coverage_agrees_with_pyteomics_on_real_proteins(corpus):
    results = psmsift.read(corpus / "runs/yeast_cid/search.pin.gz")
    results = results.without(pl.col("proteins").list.first().str.contains("ENTRAP_"), "not in the database")
    rescored = psmsift.rescore(results, method="engine", fasta=corpus / "fasta/yeast.fasta", i_equals_l=False)
    with fasta.read(str(corpus / "fasta/yeast.fasta")) as entries:
        sequences = {header.split()[0]: sequence.rstrip("*") for header, sequence in entries}
    peptides = set(rescored.peptides.filter(ACCEPTED)["sequence"])
    groups = rescored.proteins.filter(ACCEPTED | (pl.col("accepted_peptides") > 0)).drop_nulls("length")
    assert len(groups) > 50
    for name, length, share in groups["leading_protein", "length", "coverage"].rows():
        assert (length, share) == (len(sequences[name]), pytest.approx(parser.coverage(sequences[name], peptides)))


def test_coverage_counts_repeats_and_overlaps_as_pyteomics_does():
    rng = np.random.default_rng(1)
    proteins = ["".join(rng.choice(list("AGK"), rng.integers(1, 40))) for _ in range(200)]
    peptides = [
        ["".join(rng.choice(list("AGK"), rng.integers(2, 5))) for _ in range(rng.integers(4))] for _ in proteins
    ]
    marked = marked_sequences(pl.Series(proteins), pl.Series(peptides), i_equals_l=False)
    assert marked.str.to_uppercase().to_list() == proteins
    expected = [parser.coverage(protein, own) if own else 0 for protein, own in zip(proteins, peptides, strict=True)]
    assert pl.select(coverage(pl.lit(marked))).to_series().to_list() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "name", "gene"),
    [
        ("Albumin OS=Homo sapiens OX=9606 GN=ALB PE=1 SV=2", "Albumin", "ALB"),
        ("Trypsin OS=Sus scrofa OX=9823 PE=1 SV=1", "Trypsin", None),
        (
            "pep chromosome:GRCh38:4:1:9:1 gene:ENSG1 gene_symbol:ALB description:albumin [Source:HGNC]",
            "albumin",
            "ALB",
        ),
        ("[gene=thrA] [locus_tag=b0002] [protein=kinase [ATP] I] [gbkey=CDS]", "kinase [ATP] I", "thrA"),
        ("ALB [organism=Homo sapiens] [GeneID=213]", "ALB [organism=Homo sapiens] [GeneID=213]", "ALB"),
        ("albumin preproprotein [Homo sapiens]", "albumin preproprotein [Homo sapiens]", None),
        (None, None, None),
    ],
)
def test_headers_give_name_and_gene(header, name, gene):
    text = pl.lit(header, pl.String)
    assert pl.select(name=headers.protein_name(text), gene=headers.gene(text)).row(0) == (name, gene)


def test_contaminants_are_known_by_their_marks():
    marked = ["CON__P00761", "contam_sp|P00761|TRYP_PIG", "sp|Cont_P00761|TRYP_PIG", "sp|TRYP_PIG|", "CONTAMINANT_x"]
    plain = ["sp|P00761|TRYP_PIG", "contig_12", "sp|Q12860|CNTN1_HUMAN", "CONA_CANEN"]
    assert headers.are_contaminants(pl.Series(marked + plain), None).to_list() == [True] * 5 + [False] * 4
    assert headers.are_contaminants(pl.Series(plain), r"(?<=_)PIG").to_list() == [True, False, False, False]


def test_what_is_unknown_stays_empty_and_shared_peptides_are_not_unshared():
    links = {"AAK": "CON__A", "CCK": "CON__A;B", "DDK": "B", "EEK": "B;C", "FFK": "DECOY_B"}
    table = pl.DataFrame({"peptide": links.keys(), "proteins": links.values(), "engine_score": [5, 4, 3, 2, 1]})
    table = table.with_row_index("scan")

    def groups(hits):
        return psmsift.rescore(psmsift.from_table(hits), method="engine", fdr=0.5).proteins

    found = groups(table)
    assert found["leading_protein", "is_contaminant", "unshared_peptides"].rows() == [
        ("CON__A", True, 1),
        ("B", False, 2),
    ]
    assert set(found["description", "gene", "length", "coverage"].rows()) == {(None,) * 4}
    assert groups(table.with_columns(pl.col("proteins").str.replace("CON__", "")))["is_contaminant"].is_null().all()


def test_several_runs_get_a_table_of_psms_by_protein(runs, tmp_path):
    rescored = psmsift.rescore(runs, method="engine")
    rescored.write(tmp_path, "tsv", accepted_only=True)
    table = read_tsv(tmp_path / "proteins.runs.tsv")
    groups = rescored.proteins.filter(ACCEPTED)
    assert table["leading_protein"].equals(groups["leading_protein"])
    psms = rescored.psms.filter(ACCEPTED)["run", "proteins"].rows()
    for members, row in zip(groups["proteins"], table.iter_rows(named=True), strict=True):
        own = [run for run, proteins in psms if set(proteins) & set(members)]
        assert [row[f"psms:run{n}"] for n in range(4)] == [own.count(f"run{n}") for n in range(4)]


def test_rounding_changes_no_decision():
    rng = np.random.default_rng(1)
    exact = np.r_[
        rng.integers(1, 500, 5000) / rng.integers(500, 50_000, 5000), 0, 1, 0.01, np.nextafter(0.01, 1), 1 / 3
    ]
    written = round_for_output(pl.DataFrame({"q_value": exact}), 1 / 3)["q_value"]
    for threshold in (0.001, 0.01, 0.0123456, 0.05, 1 / 3):
        assert ((written <= threshold) == (exact <= threshold)).all()
    assert written.to_numpy() == pytest.approx(exact, rel=1e-5)
    assert max(len(f"{value:.12e}".split("e")[0].rstrip("0")) for value in written if value != 1 / 3) <= 8


def test_all_levels_cuts_every_output_alike(tmp_path):
    formats = "tsv,mzid,pepxml,parquet,percolator"
    result = cli("rescore", SAMPLES / "run.sqt", "-o", tmp_path, "--write", formats, "--accepted-only", "--all-levels")
    assert result.exit_code == 0 and "a program that counts decoys" in result.stderr
    psms, peptides, proteins = (read_tsv(tmp_path / f"{level}.tsv") for level in ("psms", "peptides", "proteins"))
    assert 0 < len(psms) < summary_of(tmp_path)["accepted"]["rescored"]["psms"]
    assert max(psms["q_value", "peptide_q_value", "protein_q_value"].max().row(0)) <= 0.01
    assert set(psms["peptide"]) == set(peptides["peptide"])
    assert set(psms["proteins"].str.split(";").explode()) <= set(proteins["proteins"].str.split(";").explode())
    for name in ("results.mzid", "results.pep.xml", "results.parquet"):
        assert sorted(psmsift.read(tmp_path / name).psms["peptide"]) == sorted(psms["peptide"])
    assert len((tmp_path / "percolator.target.psms.txt").read_text().splitlines()) == len(psms) + 1


def test_a_table_takes_spectra(sample):
    table = sample.psms.select("scan", "charge", "observed_mass", "peptide", "proteins", "engine_score")
    plain, matched = (psmsift.from_table(table, spectra=each) for each in ((), SAMPLES / "run.mgf.gz"))
    before, after = (psmsift.rescore(each).summary["accepted"]["rescored"]["peptides"] for each in (plain, matched))
    assert after > 1.05 * before


@pytest.mark.parametrize(("shifted", "expected"), [(0, None), (300, "from minute"), (10**6, "tolerance, so")])
def test_hits_at_the_edge_of_the_tolerance_get_a_warning(sample, shifted, expected):
    place = pl.col("scan").rank("dense")
    error = pl.when(place < shifted).then(19e-6).otherwise(2e-6)
    results = sample.with_columns(observed_mass=pl.col("calculated_mass") * (1 + error), retention_time=place * 1.0)
    parameters = replace(results.parameters.as_searched, precursor_tolerance=Tolerance(20, "ppm"))
    warnings = psmsift.rescore(replace(results, parameters=parameters), method="engine").summary["warnings"]
    found = [text for text in warnings if "crowd the edge" in text]
    assert [expected in text for text in found] == [True] * bool(expected)
