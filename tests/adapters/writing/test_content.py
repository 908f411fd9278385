"""What the XML outputs say of the search is true, obeys the PSI's rules, and survives being converted again."""

import re
from collections import Counter

import polars as pl
import pytest
from lxml import etree
from pyteomics import fasta
from support import SAMPLES, assert_valid, cli, converted, psi_ms, read_tsv, text_of

import psmsift

REAL = [
    "mascot/F003081.dat",
    "mascot/F003098.dat",
    "mascot/STR_F159394_pkl_input.dat",
    "mzid/msgf_small_combined.mzid",
    "mzid/mascot_55merge.mzid.gz",
    "pepxml/msfragger_PXD022287.pepXML",
    "pepxml/comet_yeast475.pep.xml",
    "sqt/comet_yeast475.sqt",
    "xtandem/55merge_tandem.xml",
    "cases/outputs/no_enzyme.pep.xml",
    "cases/outputs/etd_search.pep.xml",
    "cases/outputs/sodium.pep.xml",
]
# Where the PSI's validator demands a term, and what it must be a kind of.
RULES = {
    "SpectraData/FileFormat": "MS:1000560",
    "SpectraData/SpectrumIDFormat": "MS:1000767",
    "SourceFile/FileFormat": "MS:1001040",
    "SearchDatabase/FileFormat": "MS:1001347",
    "AdditionalSearchParams": "MS:1002489",
    "AnalysisSoftware[@id='ENGINE_0']/SoftwareName": "MS:1001456",
}


def document(source, output, *options):
    """Convert a file, and parse the output without its namespace."""
    converted(source, output, *options)
    return etree.fromstring(re.sub(rb' xmlns="[^"]*"', b"", output.read_bytes()))


def is_a(accession, parent):
    return accession != parent and psi_ms()[accession].is_of_type(parent)


@pytest.mark.parametrize("name", ["mascot/F003098.dat", "mascot/STR_F159394_pkl_input.dat", *REAL[3:5], REAL[8]])
def test_the_psis_rules_hold_where_the_input_has_positions(corpus, name, tmp_path):
    root = document(corpus / name, tmp_path / "a.mzid")
    for place, parent in RULES.items():
        assert any(is_a(accession, parent) for accession in root.xpath(f"//{place}/cvParam/@accession")), place
    for term in root.xpath("//cvParam[@cvRef='PSI-MS']"):
        assert psi_ms()[term.get("accession")].name.replace("\\", "") == term.get("name")
    lengths = {each.get("id"): len(each.findtext("PeptideSequence")) for each in root.iter("Peptide")}
    for each in root.iter("PeptideEvidence"):
        assert int(each.get("end")) - int(each.get("start")) + 1 == lengths[each.get("peptide_ref")]


def evidence(root):
    sequences = {each.get("id"): each.findtext("{*}PeptideSequence") for each in root.iter("{*}Peptide")}
    proteins = {each.get("id"): each.get("accession") for each in root.iter("{*}DBSequence")}
    return {
        (
            sequences[each.get("peptide_ref")],
            proteins[each.get("dBSequence_ref")],
            *map(each.get, ("start", "end", "pre", "post")),
        )
        for each in root.iter("{*}PeptideEvidence")
    }


def test_positions_and_descriptions_of_the_input_are_kept(corpus, tmp_path):
    source = corpus / "mzid/msgf_small_combined.mzid"
    ours, theirs = document(source, tmp_path / "a.mzid"), etree.parse(source).getroot()
    assert evidence(ours) <= evidence(theirs) and len(evidence(ours)) > 0.95 * len(evidence(theirs))
    assert ours.xpath("//SourceFile/@location")[0].endswith(source.name)
    assert len(ours.xpath("//userParam[@name='AssumedDissociationMethod'][@value='HCD']")) > 100
    mascot = document(corpus / "mascot/F003098.dat", tmp_path / "b.mzid")
    term = "//DBSequence[@accession='gi|156523214|ref|NP_001096021.1|']/cvParam/@value"
    assert mascot.xpath(term) == ["protein KHNYN [Bos taurus]"]


def test_positions_come_from_the_database(tmp_path):
    assert "--fasta" in converted(SAMPLES / "run.sqt", tmp_path / "without.mzid")
    root = document(SAMPLES / "run.pin.gz", tmp_path / "a.mzid", "--fasta", SAMPLES / "proteome.fasta")
    proteins = {
        header.split()[0]: "-" + sequence + "-" for header, sequence in fasta.FASTA(str(SAMPLES / "proteome.fasta"))
    }
    placed = [entry for entry in evidence(root) if entry[1] in proteins]
    assert len(placed) > 3000
    for sequence, protein, start, end, before, after in placed:
        found = proteins[protein][int(start) - 1 : int(end) + 2]
        assert found.replace("I", "L") == (before + sequence + after).replace("I", "L")
    assert root.xpath("//SearchDatabase/@location") == [str(SAMPLES / "proteome.fasta")]


def test_pepxml_keeps_descriptions_flanks_and_the_modified_peptide(corpus, tmp_path):
    source = corpus / "pepxml/msfragger_PXD022287.pepXML"

    def facts(root):
        names = ("protein", "protein_descr", "peptide_prev_aa", "peptide_next_aa")
        proteins = {tuple(map(each.get, names)) for each in root.iter("{*}search_hit", "{*}alternative_protein")}
        return proteins, Counter(each.get("modified_peptide") for each in root.iter("{*}modification_info"))

    ours, theirs = facts(document(source, tmp_path / "a.pep.xml")), facts(etree.parse(source).getroot())
    assert ours[1] == theirs[1]
    assert {entry for entry in theirs[0] if not entry[0].startswith("rev_")} <= ours[0] <= theirs[0]


def test_ion_mobility_and_the_voltage_are_carried_through_both_formats(write, tmp_path):
    added = '<spectrum_query ion_mobility="0.9125" compensation_voltage="-45" activation_method="HCD" '
    source = write("a.pep.xml", text_of(SAMPLES / "run.pep.xml.gz").replace("<spectrum_query ", added))
    root = document(source, tmp_path / "b.mzid")
    assert set(root.xpath("//cvParam[@accession='MS:1002815' or @accession='MS:1001581']/@value")) == {"0.9125", "-45"}
    for query in document(tmp_path / "b.mzid", tmp_path / "c.pep.xml").iter("spectrum_query"):
        assert [*map(query.get, ("ion_mobility", "compensation_voltage", "activation_method"))] == [
            "0.9125",
            "-45",
            "HCD",
        ]


def searched_modifications(root):
    return {
        (
            each.get("residues"),
            *(term.get("name").removeprefix("modification specificity ") for term in each.iter("cvParam")),
        )
        for each in root.iter("SearchModification")
    }


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mzid/msgf_small_combined.mzid", {(".", "protein N-term", "Acetyl")}),
        ("mascot/F003081.dat", {(".", "protein N-term", "Acetyl"), ("Q", "peptide N-term", "Gln->pyro-Glu")}),
        ("pepxml/msfragger_PXD022287.pepXML", {(".", "protein N-term", "Acetyl")}),
        ("sqt/comet_yeast475.sqt", {(".", "protein N-term", "Acetyl"), ("M", "Oxidation")}),
        ("cases/outputs/sodium.pep.xml", {("D", "Cation:Na"), ("K", "Crotonyl")}),
    ],
)
def test_modifications_are_declared_as_they_were_searched(corpus, name, expected, tmp_path):
    assert expected <= searched_modifications(document(corpus / name, tmp_path / "a.mzid"))
    converted(corpus / name, tmp_path / "b.pep.xml")
    assert expected <= searched_modifications(document(tmp_path / "b.pep.xml", tmp_path / "b.mzid"))
    assert "unknown modification" not in (tmp_path / "a.mzid").read_text()


def test_what_psmsift_infers_is_not_passed_off_as_the_searchs(corpus, tmp_path):
    source = corpus / "cases/outputs/no_enzyme.pep.xml"
    assert document(source, tmp_path / "a.mzid").xpath("//EnzymeName/*/@name") == ["unspecific cleavage"]
    constraint = document(source, tmp_path / "a.pep.xml").find(".//enzymatic_search_constraint")
    assert (constraint.get("enzyme"), constraint.get("min_number_termini")) == ("nonspecific", "0")
    root = document(SAMPLES / "run.pin.gz", tmp_path / "b.mzid", "--spectra", SAMPLES / "run.mgf.gz")
    assert not root.xpath("//Enzyme | //FragmentTolerance")


def test_an_open_search_keeps_both_ends_of_its_window(corpus, write, tmp_path):
    text = text_of(corpus / "pepxml/msfragger_PXD022287.pepXML")
    for name, value in (("lower", -150), ("upper", 500), ("units", 0)):
        text = re.sub(f'(precursor_mass_{name}" value=")[^"]*', rf"\g<1>{value}", text)
    converted(write("a.pepXML", text), tmp_path / "b.mzid")
    converted(tmp_path / "b.mzid", tmp_path / "c.pep.xml")
    terms = document(tmp_path / "c.pep.xml", tmp_path / "d.mzid").find(".//ParentTolerance")
    assert [(term.get("name").split()[2], float(term.get("value")), term.get("unitName")) for term in terms] == [
        ("plus", 500, "dalton"),
        ("minus", 150, "dalton"),
    ]


def test_comets_code_for_one_specific_end_is_written_as_one(corpus, write, tmp_path):
    text = re.sub(r"(num_enzyme_termini\s*=\s*)2", r"\g<1>8", text_of(corpus / "sqt/comet_yeast475.sqt"))
    assert document(write("a.sqt", text), tmp_path / "a.pep.xml").xpath("//@min_number_termini") == ["1"]


def test_the_engines_settings_are_kept_but_not_who_searched(corpus, tmp_path):
    names = document(corpus / "mascot/F003081.dat", tmp_path / "a.mzid").xpath(
        "//AdditionalSearchParams/userParam/@name"
    )
    assert "instrument" in names and not {"username", "useremail", "license"} & {*names}


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize("suffix", [".mzid", ".pep.xml"])
def test_converting_our_own_file_again_changes_nothing(corpus, name, suffix, tmp_path):
    first, second = tmp_path / f"a{suffix}", tmp_path / "again" / f"a{suffix}"
    converted(corpus / name, first, "--features", "basic")
    converted(first, second)
    assert_valid(first, corpus)

    def lines(path):
        """Masses go through m/z and back, and a pepXML file bears the date of its input."""
        return Counter(re.sub(r'(MassToCharge|date)="[^"]*"', "", path.read_text()).splitlines())

    assert not [*(lines(first) - lines(second))][:3] + [*(lines(second) - lines(first))][:3]


def test_accepted_only_limits_every_table_and_both_xml_files(rescored, corpus, tmp_path):
    rescored.write(tmp_path, "tsv")
    rescored.write(tmp_path, "tsv,mzid,pepxml,parquet", accepted_only=True, overwrite=True)
    counts = rescored.summary["accepted"]["rescored"]
    assert not list(tmp_path.glob("*decoy*"))
    for level, count in counts.items():
        table = read_tsv(tmp_path / f"{level}.tsv")
        assert len(table) == count > 100 and table["q_value"].max() <= 0.01
    assert len(pl.read_parquet(tmp_path / "results.parquet")) == counts["psms"]
    for name in ("results.mzid", "results.pep.xml"):
        assert_valid(tmp_path / name, corpus)
        psms = psmsift.read(tmp_path / name).psms
        assert len(psms) == counts["psms"] and not psms["is_decoy"].any()
    assert (tmp_path / "results.mzid").read_text().count("<ProteinAmbiguityGroup") == counts["proteins"]


def test_with_nothing_accepted_the_tables_are_empty_and_there_is_no_xml(tmp_path):
    options = ("--method", "engine", "--fdr", "0.00001", "--accepted-only", "--write", "tsv,mzid,parquet")
    result = cli("rescore", SAMPLES / "run.sqt", *options, "-o", tmp_path)
    assert "results.mzid is not written: no hit is accepted" in result.stderr
    assert read_tsv(tmp_path / "psms.tsv").is_empty() and not (tmp_path / "results.mzid").exists()


def test_a_cascade_names_one_peak_list_in_valid_files(corpus, tmp_path):
    stages = (SAMPLES / "run.sqt", SAMPLES / "cascade/semi.sqt.gz", "--spectra", SAMPLES / "run.mgf.gz")
    options = ("--features", "basic", "--method", "engine", "--fdr", 0.05, "--write", "mzid,pepxml")
    assert cli("cascade", *stages, *options, "-o", tmp_path).exit_code == 0
    for name in ("results.mzid", "results.pep.xml"):
        assert_valid(tmp_path / name, corpus)
    runs = etree.parse(tmp_path / "results.pep.xml").iterfind("{*}msms_run_summary")
    assert [run.get("base_name") + run.get("raw_data") for run in runs] == [str(SAMPLES / "run.mgf")] * 2
