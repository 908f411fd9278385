"""Written XML against the official schemas, and as two independent libraries read it."""

import re

import polars as pl
import pytest
from lxml import etree
from pyteomics import mass, mzid, pepxml
from support import assert_valid, cli, manifest, openms_identifications, openms_share, psi_ms, schema, table_text

import psmsift
from psmsift import PsmsiftError
from psmsift.schemas.peptidoform import peptide_masses

pytestmark = pytest.mark.usefixtures("few_folds")

PROTON = 1.007276467


def ours(psms):
    masses = peptide_masses(psms["peptide"])
    return list(zip(psms["sequence"], masses, psms["observed_mass"], psms["q_value"], strict=True))


def by_pyteomics_from_mzid(path):
    # Its own look-up of references rereads the file each time with recent lxml.
    reader = mzid.MzIdentML(str(path), cv=psi_ms(), use_index=False, retrieve_refs=False)
    peptides = {peptide["id"]: peptide for peptide in reader.iterfind("Peptide")}
    reader.reset()
    for result in reader:
        for item in result["SpectrumIdentificationItem"]:
            item |= peptides[item["peptide_ref"]]
            shifts = sum(modification["monoisotopicMassDelta"] for modification in item.get("Modification", ()))
            observed = (item["experimentalMassToCharge"] - PROTON) * item["chargeState"]
            yield (
                item["PeptideSequence"],
                mass.fast_mass(item["PeptideSequence"]) + shifts,
                observed,
                item["PSM-level q-value"],
            )


def by_pyteomics_from_pepxml(path):
    for query in pepxml.PepXML(str(path), use_index=False):
        for hit in query["search_hit"]:
            parts = [1.007825, *(mass.std_aa_mass[letter] for letter in hit["peptide"]), 17.00274]
            for modification in hit["modifications"]:
                parts[modification["position"]] = modification["mass"]
            yield hit["peptide"], sum(parts), query["precursor_neutral_mass"], hit["search_score"]["percolator_qvalue"]


def by_pyopenms(path):
    """It keeps one precursor for all hits of a scan, and no q-value from pepXML, so these are left out."""
    for identification in openms_identifications(path):
        for hit in identification.getHits():
            value = hit.getMetaValue("MS:1002354") if path.suffix == ".mzid" else 1 - hit.getScore()
            yield (
                hit.getSequence().toUnmodifiedString(),
                hit.getSequence().getMonoWeight(),
                hit.getScore() if value is None else float(value),
            )


def assert_same(found, expected, tolerances):
    def order(row):
        return row[0], round(row[-1], 7), round(row[1], 1), *row[2:]

    found, expected = sorted(found, key=order), sorted(expected, key=order)
    assert [row[0] for row in found] == [row[0] for row in expected]
    for column, tolerance in enumerate(tolerances, 1):
        assert [row[column] for row in found] == pytest.approx([row[column] for row in expected], abs=tolerance)


def assert_read_back(folder):
    psms = pl.read_parquet(folder / "results.parquet")
    assert_same(by_pyteomics_from_mzid(folder / "results.mzid"), ours(psms), (1e-3, 1e-5, 1e-12))
    assert_same(by_pyteomics_from_pepxml(folder / "results.pep.xml"), ours(psms), (1e-3, 1e-5, 1e-12))
    for name, value in (("results.mzid", "q_value"), ("results.pep.xml", "pep")):
        expected = [(row[0], row[1], confidence) for row, confidence in zip(ours(psms), psms[value], strict=True)]
        assert_same(by_pyopenms(folder / name), expected, (0.01, 1e-6))


@pytest.fixture(scope="module")
def folder(rescored, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    rescored.write(folder, "mzid,pepxml,parquet")
    return folder


@pytest.mark.long
def test_the_sample_is_read_back_by_pyteomics_and_pyopenms(folder):
    schema(openms_share() / "SCHEMAS" / "mzIdentML1.2.0.xsd").assertValid(etree.parse(folder / "results.mzid"))
    assert_read_back(folder)


def test_every_term_has_its_name_in_the_vocabulary(folder):
    terms = {
        (term.get("accession"), term.get("name"))
        for term in etree.parse(folder / "results.mzid").iterfind(".//{*}cvParam[@cvRef='PSI-MS']")
    }
    assert len(terms) > 20
    assert {(accession, psi_ms()[accession].name) for accession, _ in terms} == terms


def test_scores_stand_where_downstream_programs_look(folder):
    items = etree.parse(folder / "results.mzid").findall(".//{*}SpectrumIdentificationItem")
    for item in items:
        first = item.find("{*}cvParam")
        assert first.get("accession") == "MS:1002354"
        assert item.get("passThreshold") == str(float(first.get("value")) <= 0.01).lower()
    document = etree.parse(folder / "results.pep.xml")
    assert document.find(".//{*}search_summary/{*}parameter[@name='post-processor']").get("value") == "percolator"
    assert document.find(".//{*}peptideprophet_summary/{*}inputfile") is not None
    hit = document.find(".//{*}search_hit")
    scores = {score.get("name"): float(score.get("value")) for score in hit.iterfind("{*}search_score")}
    assert list(scores).index("expect") < list(scores).index("percolator_qvalue")
    assert float(hit.find(".//{*}peptideprophet_result").get("probability")) == pytest.approx(
        1 - scores["percolator_PEP"]
    )


def test_openms_ranks_by_the_q_value_on_request(rescored, tmp_path):
    rescored.write(tmp_path, "mzid", mzid_q_value_only=True)
    identifications = openms_identifications(tmp_path / "results.mzid")
    assert {(entry.getScoreType(), entry.isHigherScoreBetter()) for entry in identifications} == {("q-value", False)}


def test_what_a_format_needs_is_named_before_training(write, tmp_path):
    text = table_text("SpecId Label ScanNr Xcorr Peptide Proteins", "a 1 1 2 AAK P1", "b -1 2 1 AKK rev_P1")
    path = write("bare.pin", text)
    refused = cli("rescore", path, "--write", "mzid", "-o", tmp_path / "out")
    assert refused.exit_code == 1
    assert "line 2: mzIdentML needs the precursor charge" in refused.stderr
    assert not (tmp_path / "out").exists()
    by_default = cli("rescore", path, "-o", tmp_path / "out")
    assert by_default.exit_code == 0
    assert "results.mzid is not written" in by_default.stderr


@pytest.mark.parametrize("kind", ["sqt", "pin"])
def test_xml_from_real_files_is_valid_and_is_read_back(corpus, kind, tmp_path):
    checked = 0
    for name in (name for name in manifest(corpus) if name.startswith(kind + "/")):
        try:
            results = psmsift.read(corpus / name)
        except PsmsiftError:
            continue  # test_corpus says which files must be refused
        for output in (tmp_path / "all.mzid", tmp_path / "all.pep.xml"):
            assert cli("convert", corpus / name, "-o", output, "--overwrite").exit_code == 0
            assert_valid(output, corpus)
            assert not re.search(r'"-?(nan|inf)"', output.read_text(), re.IGNORECASE)
        # A file with one label gets the other by scan number, so that it too can be rescored.
        if results.psms["is_decoy"].n_unique() == 1:
            results = results.with_columns(is_decoy=pl.col("scan").rank("dense") % 2 == 0)
        psmsift.rescore(results, method="engine").write(tmp_path, "mzid,pepxml,parquet", overwrite=True)
        assert_valid(tmp_path / "results.mzid", corpus)
        assert_valid(tmp_path / "results.pep.xml", corpus)
        if len(results.psms) < 5_000:  # the other readers are slow
            assert_read_back(tmp_path)
            checked += 1
    assert checked >= 4
