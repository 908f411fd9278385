"""Real files that were once misread, and the real tables of other engines, each with its right answer."""

import gzip
from types import SimpleNamespace

import polars as pl
import pyopenms
import pytest

import psmsift
from psmsift.schemas.peptidoform import peptide_masses


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("comet-15n/n15.pep.xml", "P[+0.997035]M[Oxidation][+0.997035]P"),
        ("comet-15n/n15.sqt", "C[+58.018499]"),
        ("comet-tmt-nterm-lysine/tmt.pep.xml", "[TMT6plex]-K[TMT6plex]PVVLQAHLDMVPQK[TMT6plex]"),
        ("itraq8-named-tmtpro/iTRAQ.pep.xml", "[+304.2]-AEGTFPGK[+304.2]"),
        ("mzid-missing-references/crux2016.mzid", "PYSPK"),
        ("pin-charge-suffix/z10.pin", "KGFWC[Carbamidomethyl]QLLEGGK"),
        ("warned-masses/mascot_15n.mzid", "K[+1.99407]G[+0.997035]"),
        ("warned-masses/protein_nterm.sqt", "[Acetyl]-MKILSLRLK"),
        ("warned-masses/user_residues.pep.xml", "VMJGSIEAMK"),
    ],
)
def test_peptides(corpus, name, part):
    results = psmsift.read(corpus / "cases" / name)
    assert results.psms["peptide"].str.contains(part, literal=True).any()
    assert not [warning for warning in results.warnings if "mass" in warning]


@pytest.mark.parametrize(
    ("name", "fact", "expected"),
    [
        ("comet-search-enzyme/gluc.pep.xml", lambda results: results.parameters.enzyme.name, "glu-c"),
        ("comet-search-enzyme/hla.pep.xml", lambda results: results.parameters.enzyme.name, "none"),
        ("decoy-marks/dec_prefix.mzid", lambda results: results.decoy_pattern, "^dec_"),
        ("etd-ion-series/etd.pep.xml", lambda results: results.parameters.ion_series, ("c", "z+1")),
        ("mzid-missing-references/mascot_top_down.mzid", lambda results: len(results.psms), 5),
        ("pepxml-same-scan/bruker.pep.xml", lambda results: results.psms["spectrum_id"].n_unique(), 4),
        ("several-engines/peptideshaker.mzid", lambda results: len(results.psms), 21),
        ("several-engines/iprophet.pep.xml", lambda results: "4 of 12 hits" in results.warnings[-1], True),
        ("spectrast-score/spectrast.mzid", lambda results: results.score_name, "dot"),
        (
            "sage-tsv/results.sage.tsv",
            lambda results: round(results.psms.filter(scan=30700)["retention_time"][0]),
            4054,
        ),
    ],
)
def test_facts(corpus, name, fact, expected):
    assert fact(psmsift.read(corpus / "cases" / name)) == expected


@pytest.mark.parametrize(
    ("name", "peak_list"),
    [
        ("comet-mzid-bare-scan/comet2024.mzid", "cases/comet-mzid-bare-scan/EXII07043std.mgf"),
        ("pepxml-same-scan/bruker.pin", "spectra/ecoli1000.mgf"),
    ],
)
def test_pairing(corpus, name, peak_list):
    assert psmsift.read(corpus / "cases" / name, spectra=corpus / peak_list).psms["spectrum_row"].count() >= 3


# hits, decoys, and of the first hit the peptide and the time in seconds
TABLES = {
    "results.sage.tsv": (17, 6, "[TMT6plex]-HLDGGAEQSLLFVAGM[Oxidation]R", 113.94822 * 60),
    "results.sage.parquet": (1, 0, "LQSRPAAPPAPGPGQLTLR", 108.2854 * 60),
    "tide_target.txt.gz": (10_909, 0, "[TMT6plex]-GFGSFR", None),
    "tide_decoy.txt.gz": (10_909, 10_909, "[TMT6plex]-GSGFFR", None),
    "comet.txt.gz": (5_079, 2_310, "QNPELLK", 0.9),
    "omssa.idXML.gz": (1_534, 446, "APNHAVVTR", 318),
    "maxquant_msms.txt": (9, 3, "AAAAAVAGVGRGG", 88.186 * 60),
    "msfragger.tsv.gz": (3_417, 0, "FGERALKAWSVAR", 25.143992 * 60),
    "msamanda.csv": (87, 0, "SHC[Carbamidomethyl]IAEVEK", 1554.492),
    "metamorpheus.psmtsv.gz": (594, 0, "AHQLVMEGYNWC[Carbamidomethyl]HDR", 79.12191 * 60),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(corpus, name):
    results = psmsift.read(corpus / "tables" / name)
    psms = results.psms
    found = len(psms), psms["is_decoy"].sum(), *psms.select("peptide", "retention_time").row(0)
    assert found == pytest.approx(TABLES[name])
    assert results.warnings == ()
    assert peptide_masses(psms["peptide"]) == pytest.approx(psms["calculated_mass"].to_numpy(), abs=0.03)
    if name != "results.sage.tsv":  # an open search, whose few hits are all far off
        assert (psms["observed_mass"] - psms["calculated_mass"]).abs().quantile(0.02) < 0.05


@pytest.mark.parametrize(
    ("name", "decoy"), [("comet.txt.gz", ()), ("omssa.idXML.gz", ()), ("tide_target.txt.gz", ["tide_decoy.txt.gz"])]
)
def test_tables_with_decoys_gain_from_rescoring(corpus, name, decoy):
    results = psmsift.read(corpus / "tables" / name, decoy=[corpus / "tables" / each for each in decoy])
    rescored, by_engine = (psmsift.rescore(results, method=method) for method in ("auto", "engine"))
    assert rescored.summary["audit"]["verdict"] == "passed"
    # One decoy can halve a count at 1%, so those from 2 to 5% are added up.
    after, before = (
        sum((each.psms["q_value"] <= n / 100).sum() for n in range(2, 6)) for each in (rescored, by_engine)
    )
    assert after > 1.02 * before


def test_idxml_is_read_as_openms_reads_it(corpus, write):
    path = write("run.idXML", gzip.decompress((corpus / "tables" / "omssa.idXML.gz").read_bytes()))
    spectra = pyopenms.PeptideIdentificationList()
    pyopenms.IdXMLFile().load(str(path), [], spectra)
    hits = [
        (each.getRT(), hit.getSequence().getMonoWeight(), hit.getScore()) for each in spectra for hit in each.getHits()
    ]
    ours = psmsift.read(path).psms.select("retention_time", "calculated_mass", "score:expect")
    assert ours.to_numpy() == pytest.approx(pl.DataFrame(hits, orient="row").to_numpy(), abs=1e-3)


def test_a_list_of_psm_utils_is_a_table():
    """The attributes are those of psm_utils 1.5."""
    shared = {"run": "a", "retention_time": 9.0, "ion_mobility": None, "protein_list": None, "score": 2.0}
    psms = [
        SimpleNamespace(
            peptidoform=text,
            spectrum_id=at,
            precursor_mz=400.0,
            is_decoy=bool(at),
            rescoring_features={"x": at},
            **shared,
        )
        for at, text in enumerate(["AM[UNIMOD:35]K/2", "GGK/3"])
    ]
    table = psmsift.from_table(SimpleNamespace(psm_list=psms)).psms
    assert table.select("peptide", "charge", "is_decoy", "feature:x").rows() == [
        ("AM[Oxidation]K", 2, False, 0),
        ("GGK", 3, True, 1),
    ]
    assert table["observed_mass"][0] == pytest.approx(797.98545)
