import gzip
import socket
import zipfile

import pytest
from pyteomics.mass import fast_mass

import psmsift
from psmsift import PsmsiftError
from psmsift.adapters.parsing.files import byte_blocks
from psmsift.schemas.results import FEATURE, prefixed

XCORR = '<cvParam accession="MS:1001155" name="any spelling" value="2.5"/>'


def mzid(*items, protocol=""):
    """An item is (sequence and modifications, [(accession, attributes of its evidence)], scores)."""
    sequences = results = ""
    for number, (peptide, evidence, scores) in enumerate(items):
        sequences += f'<Peptide id="p{number}">{peptide}</Peptide>'
        for accession, flag in evidence:
            sequences += f'<DBSequence id="{accession}" accession="{accession}"/>'
            sequences += f'<PeptideEvidence id="{number}{accession}" dBSequence_ref="{accession}" {flag}/>'
        links = "".join(f'<PeptideEvidenceRef peptideEvidence_ref="{number}{accession}"/>' for accession, _ in evidence)
        results += (
            f'\n<SpectrumIdentificationResult spectrumID="index={number}" spectraData_ref="s">'
            f'<SpectrumIdentificationItem rank="1" chargeState="2" peptide_ref="p{number}"'
            ' experimentalMassToCharge="400">'
            f"{links}{scores}</SpectrumIdentificationItem>"
            '<cvParam accession="MS:1000016" value="2" unitAccession="UO:0000031"/></SpectrumIdentificationResult>'
        )
    return f'<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.3">{sequences}{protocol}{results}</MzIdentML>'


AAK = "<PeptideSequence>AAK</PeptideSequence>"


def test_flags_are_trusted_whatever_the_accession_looks_like(write):
    decoy = ("zzz_P2", 'isDecoy="true"')
    results = psmsift.read(write("a", mzid((AAK, [decoy, ("P1", "")], XCORR), (AAK, [decoy], XCORR))))
    assert results.psms.select("is_decoy", "proteins", "retention_time").rows() == [
        (False, ["P1"], 120),
        (True, ["zzz_P2"], 120),
    ]


def test_without_flags_all_the_accessions_of_a_hit_decide(write):
    text = mzid((AAK, [("XXX_P2", ""), ("P1", "")], XCORR), (AAK, [("XXX_P2", 'isDecoy="false"')], XCORR))
    assert psmsift.read(write("a", text)).psms["is_decoy"].to_list() == [False, True]


def test_hits_that_lack_the_score_or_a_position_are_counted(write):
    unplaced = AAK + '<Modification monoisotopicMassDelta="16"/>'
    results = psmsift.read(write("a", mzid((AAK, [], XCORR), (AAK, [], ""), (unplaced, [], XCORR))))
    assert (len(results.psms), sorted(results.dropped.values())) == (1, [1, 1])


def test_modifications_by_position_accession_and_declaration(write):
    peptide = (
        '<PeptideSequence>ACK</PeptideSequence><Modification location="0" monoisotopicMassDelta="42.0106"/>'
        '<Modification location="3"><cvParam accession="UNIMOD:1363"/></Modification>'
        '<Modification location="4" monoisotopicMassDelta="5.5"><cvParam accession="UNIMOD:99999"/></Modification>'
    )
    protocol = (
        '<SpectrumIdentificationProtocol><SearchModification fixedMod="true" massDelta="57.0215" residues="C"/>'
        "</SpectrumIdentificationProtocol>"
    )
    psms = psmsift.read(write("a", mzid((peptide, [], XCORR), protocol=protocol))).psms
    assert psms["peptide"][0] == "[Acetyl]-AC[Carbamidomethyl]K[Crotonyl]-[+5.5]"


def pepxml(*queries, engine='search_engine="Comet"', declared=""):
    """A query is a list of hits, each (peptide, mass, children)."""
    body = ""
    for scan, hits in enumerate(queries, 1):
        body += f'<spectrum_query start_scan="{scan}" assumed_charge="2" precursor_neutral_mass="500"><search_result>'
        for rank, (peptide, mass, children) in enumerate(hits, 1):
            body += (
                f'<search_hit hit_rank="{rank}" peptide="{peptide}" protein="P1 kinase" calc_neutral_pep_mass="{mass}">'
            )
            body += f"{children}</search_hit>\n"
        body += "</search_result></spectrum_query>"
    summary = f"<search_summary {engine}>{declared}</search_summary>"
    return f"<msms_pipeline_analysis><msms_run_summary>{summary}{body}</msms_run_summary></msms_pipeline_analysis>"


def scores(**values):
    return "".join(f'<search_score name="{name}" value="{value}"/>' for name, value in values.items())


LABELLED_K = '<mod_aminoacid_mass position="3" mass="357.2579"/>'


@pytest.mark.parametrize(
    "info",
    [
        f'<modification_info mod_nterm_mass="230.1708">{LABELLED_K}</modification_info>',
        f'<modification_info><mod_aminoacid_mass position="1" mass="300.20"/>{LABELLED_K}</modification_info>',
        f"<modification_info>{LABELLED_K}</modification_info>",
        "",
    ],
    ids=["stated", "folded into the residue", "terminus left out", "both left out"],
)
def test_fixed_labels_apply_exactly_once(write, info):
    declared = (
        '<aminoacid_modification aminoacid="K" massdiff="229.1629" mass="357.2579" variable="N"/>'
        '<terminal_modification terminus="N" massdiff="229.1629" mass="230.1708" variable="N" protein_terminus="N"/>'
    )
    results = psmsift.read(
        write("a", pepxml([("AGK", fast_mass("AGK") + 458.3259, info + scores(xcorr=1))], declared=declared))
    )
    assert (results.psms["peptide"][0], results.warnings) == ("[TMT6plex]-AGK[TMT6plex]", ())


@pytest.mark.parametrize(
    ("engine", "values", "main", "expected"),
    [
        ("Comet", {"xcorr": 2, "expect": 0.01, "sprank": 1}, "-log10(expect)", {"-log10(expect)": 2, "xcorr": 2}),
        ("MASCOT", {"ionscore": 50, "identityscore": 30, "homologyscore": 0}, "ionscore", {"overHomology": 20}),
        ("MS-GF+", {"SpecEValue": 1e-9, "raw": 50, "denovo": 80, "QValue": 0}, "-log10(SpecEValue)", {"Energy": 30}),
        ("X! Tandem", {"expect": 0, "hyperscore": 30, "nextscore": 10}, "-log10(expect)", {"deltaScore": 20}),
        ("OMSSA", {"expect": 0.1, "pvalue": 1e-4}, "-log10(expect)", {"-log10(pvalue)": 4}),
        ("MyriMatch", {"mvh": 30, "mzFidelity": 40}, "mvh", {"mzFidelity": 40}),
        ("SEQUEST", {"xcorr": 3, "spscore": 200}, "xcorr", {"spscore": 200}),
        (
            "Crux",
            {"exact p-value": 1e-3, "combined p-value": 1e-5},
            "-log10(combined p-value)",
            {"-log10(exact p-value)": 3},
        ),
    ],
)
def test_each_engine_has_its_main_score_and_features(write, engine, values, main, expected):
    path = write("a", pepxml([("AAK", 0, scores(**values))], engine=f'search_engine="{engine}"'))
    results = psmsift.read(path)
    assert results.score_name == main
    assert {name: results.psms[FEATURE + name][0] for name in expected} == pytest.approx(expected)
    assert not any("QValue" in name for name in results.psms.columns)


def test_an_unknown_engine_is_ranked_by_the_score_that_its_ranks_follow(write):
    queries = [
        [("AAK", 0, scores(noise=(n * 7 + rank * 5) % 11, cost=n + rank, qvalue=rank / 10)) for rank in range(3)]
        for n in range(30)
    ]
    path = write("a", pepxml(*queries, engine='search_engine="Novel"'))
    results = psmsift.read(path)
    assert results.score_name == "-cost"
    assert "noise" in prefixed(results.psms, FEATURE)
    assert not any("qvalue" in name for name in prefixed(results.psms, FEATURE))
    assert psmsift.read(path, engine_score="noise").score_name == "noise"


def test_xtandem_merges_proteins_and_counts_positions_from_the_protein(write):
    def protein(label, start):
        return (
            f'<protein label="x"><note label="description">{label}</note><peptide><domain seq="AMK" start="{start}" '
            f'mh="{fast_mass("AMK", charge=1) + 58.0055}" expect="0.1" hyperscore="9" pre="[" post="GGGG">'
            f'<aa at="{start}" modified="42.01057"/><aa at="{start + 1}" modified="15.9949"/>'
            "</domain></peptide></protein>"
        )

    groups = (
        f'<group type="model" id="100000005" mh="400" z="2" rt="">{protein("P1 a", 2)}{protein("P2 b", 90)}</group>'
    )
    groups += f'<group type="model" id="6" mh="400" z="2" rt="PT12.5S">{protein("P1 a:reversed", 2)}</group>'
    psms = psmsift.read(write("a", f'<bioml xmlns:GAML="x:">{groups}</bioml>')).psms
    assert psms.select(
        "spectrum_id", "peptide", "before", "after", "proteins", "is_decoy", "retention_time"
    ).rows() == [
        ("index=4", "[Acetyl]-AM[Oxidation]K", "-", "G", ["P1", "P2"], False, None),
        ("index=5", "[Acetyl]-AM[Oxidation]K", "-", "G", ["P1:reversed"], True, 12.5),
    ]


GOOD = pepxml([("AAK", 0, scores(xcorr=1))])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD[:-30], "line 2: is not well-formed XML.*truncated"),
        (GOOD.replace("<search_score", "<xlink/><search_score"), "crosslinked"),
        (GOOD.replace('value="1"', 'value="1,5"'), "xcorr is '1,5'"),
        ('<!DOCTYPE x [<!ENTITY a "AAK">]>' + GOOD.replace("AAK", "&a;"), "has a DOCTYPE"),
        ("<IdXML>" + "<a>" * 300 + "</a>" * 300 + "</IdXML>", "nested over 256 levels"),
        (gzip.compress(GOOD.encode())[:-20], "gzip data is truncated"),
        (gzip.compress(b"<msms_pipeline_analysis>" + (b"<a/>" + b" " * 5000) * 12_000), "unpacks to over 300 times"),
        (b"H\tSQTGenerator\n" + b"x" * (17 * 2**20), "line 2: the line is over 16 MiB"),
    ],
    ids=range(8),
)
def test_damage_and_excess_are_refused_with_the_reason(write, content, message):
    with pytest.raises(PsmsiftError, match=message):
        psmsift.read(write("a", content))


@pytest.mark.parametrize("limits", [(0.05, 0), (0, 0.05)])
def test_a_filter_by_peptideprophet_is_noticed_in_any_of_its_summaries(write, limits):
    summaries = "".join(f'<peptideprophet_summary min_prob="{limit}"/>' for limit in limits)
    results = psmsift.read(write("a", GOOD.replace("<spectrum_query", summaries + "<spectrum_query")))
    assert any(verdict == "failed" and "below probability 0.05" in text for verdict, text in results.risks)


def test_an_external_dtd_is_not_fetched(write):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        doctype = f'<!DOCTYPE msms_pipeline_analysis SYSTEM "http://127.0.0.1:{server.getsockname()[1]}/x.dtd">'
        assert psmsift.read(write("a", doctype + GOOD)).psms["sequence"].to_list() == ["AAK"]
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("packing", ["zip", "gzip"])
def test_a_file_that_grows_too_much_is_refused_before_much_of_it_is_handed_on(tmp_path, packing):
    block, path = b"a\t1\t1\t1\tK.AAK.A\tP\n" * 500_000, tmp_path / "packed"
    if packing == "gzip":
        path.write_bytes(gzip.compress(block) * 60)
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.pin", b" " * 60_000_000)
    sizes = []
    with pytest.raises(PsmsiftError, match="unpacks to over 300 times"):
        sizes.extend(map(len, byte_blocks(path)))
    assert sum(sizes) < 20 * 2**20
