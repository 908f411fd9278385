"""Each program that calls Percolator: its arguments, its kind of input, and its way of reading the results."""

import re
import shutil
import sys
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from lxml import etree
from percolator_support import FRAGPIPE, HEADER, accepted, attempt, body, by_other_reader, lines, percolator, save
from support import run_program

FOUR_TABLES = "--results-psms T --decoy-results-psms D --results-peptides TP --decoy-results-peptides DP"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fragger(corpus):
    return corpus / "pin/msfragger_PXD022287.pin"


@pytest.fixture
def comet(corpus):
    return corpus / "pin/comet_yeast475.pin"


def parts(path):
    """The feature names, and for each row its id, label, scan, features, peptide and proteins."""
    header, *rows = lines(path)
    first = next(at for at, name in enumerate(header) if name in ("rank", "lnrSp"))
    last = header.index("Peptide")
    return header[first:last], [
        (*row[:3], row[first:last], row[last], list(filter(None, row[last + 1 :]))) for row in rows
    ]


def by_name(path, *names):
    header, *rows = lines(path)
    return [[row[header.index(name)] for name in names] for row in rows]


def test_fragpipe(fragger):
    assert "psmsift's default" in percolator(FRAGPIPE, "--protein-decoy-pattern rev_", fragger).log
    rows = [row for name in "TD" for row in by_name(name, "PSMId", "score", "posterior_error_prob")]
    assert sorted(row[0] for row in rows) == sorted(row[0] for row in body(fragger))
    assert 500 < sum(1 - float(pep) >= 0.5 for _, _, pep in rows) < 600  # with Percolator, 553


def test_fragpipes_dia_workflows(fragger):
    options = "--no-terminate --post-processing-tdc --num-threads 2 --results-peptides T --decoy-results-peptides D"
    assert not percolator(options, "--subset-max-train 500000 --protein-decoy-pattern rev_", fragger).out
    assert len(body("T", "D")) == len({(row[1], row[4][2:-2]) for row in parts(fragger)[1]})


def test_fragpipes_two_passes(fragger):
    percolator(FRAGPIPE, "--protein-decoy-pattern rev_ --weights W", fragger)
    first = len(accepted("T", 0.05))
    percolator(FRAGPIPE, "--protein-decoy-pattern rev_ --init-weights W --static --override", fragger)
    assert len(accepted("T", 0.05)) == pytest.approx(first, rel=0.05)
    # As Percolator reads the file: by position, from the line after the first that starts with a number.
    start = next(at for at, row in enumerate(lines("W")) if re.match(r"[\d-]", row[0]))
    *weights, intercept = map(float, lines("W")[start + 1])
    expected = {
        row[0]: sum(w * float(x) for w, x in zip(weights, row[3], strict=True)) + intercept for row in parts(fragger)[1]
    }
    assert {row[0]: float(row[1]) for row in body("T", "D")} == pytest.approx(expected, abs=1e-4)


@pytest.fixture(scope="module")
def openms_input(corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("openms")
    run_program("IDFileConverter", "-in", corpus / "pepxml/comet_yeast475.pep.xml", "-out", "a.idXML", cwd=folder)
    run_program("PSMFeatureExtractor", "-in", "a.idXML", "-out", "b.idXML", cwd=folder)
    text = (folder / "b.idXML").read_text()
    (folder / "c.idXML").write_text(re.sub(r'(spectrum_reference=")[^"]*\.0*(\d+)\.\d+\.\d+"', r'\1scan=\2"', text))
    shutil.copy(Path(sys.executable).with_name("psmsift-percolator"), folder / "percolator")
    return folder


@pytest.mark.parametrize(
    ("extra", "hits"),
    [
        ("", [1425]),
        ("-post_processing_tdc -subset_max_train 300000 -score_type pep", [475]),  # quantms
        ("-post_processing_tdc -peptide_level_fdrs -seed 4711 -enzyme no_enzyme -weights w.tsv", range(465, 475)),
        ("-post_processing_tdc -peptide_level_fdrs -protein_level_fdrs -decoy_pattern DECOY_ -fasta", range(465, 475)),
    ],
)
def test_the_real_openms_adapter(corpus, openms_input, extra, hits):
    words = [*extra.split(), *[corpus / "fasta/yeast.fasta"] * extra.endswith("-fasta")]
    files = (
        "-percolator_executable",
        openms_input / "percolator",
        "-in",
        openms_input / "c.idXML",
        "-out",
        "out.idXML",
    )
    log = run_program("PercolatorAdapter", *files, "-trainFDR", 0.05, "-testFDR", 0.05, *words)
    assert int(re.search(r"(\d+) suitable PeptideHits of 475 PSMs were reannotated", log)[1]) in hits
    result = etree.parse("out.idXML")
    passing = "//PeptideHit[UserParam[@name='MS:1001491']/@value <= 0.05][UserParam[@value='target']]"
    assert len(result.xpath(passing)) > 85
    if "-fasta" in extra:
        assert len(result.xpath("//ProteinHit[@score <= 0.05][UserParam[@name='MS:1001493']]")) > 40


def test_the_banner_suits_every_parser():
    text = attempt("-h").log
    first = text.splitlines()[0]
    assert first.startswith("Percolator version 3.08.0") and "psmsift" in first.split(",")[0]  # nf-core and mhcquant
    assert re.findall(r"version (\d[\d.]*)", text) == ["3.08.0"]
    assert first[len("Percolator version ") : first.rindex(",")].split(".")[0] == "3"  # EncyclopeDIA


def test_openswath(corpus, fragger):
    header = lines(corpus / "percolator/input_openswath.head.pin")[0]
    width = len(header) - 5
    rows = [
        [
            (-1) ** at * (2**62 + at),
            label,
            at // 2,
            *(features + ["0"] * width)[:width],
            f".{peptide[2:8]}K(Label:13C(6)15N(2)).",
            "Prot1",
        ]
        for at, (_, label, _, features, peptide, _) in enumerate(parts(fragger)[1])
    ]
    assert (
        "Percolator's, since psmsift's default needs the peptides"
        in percolator("-U -m T -M D", save("a.pin", [header, *rows])).log
    )
    assert Counter((row[0], *row[4:]) for row in body("T", "D")) == Counter((str(row[0]), *row[-2:]) for row in rows)
    assert len(accepted("T", 0.05)) > 450


def test_the_nf_core_module_keeps_every_row(comet):
    options = "--num-threads 2 --only-psms --post-processing-tdc --search-input concatenated"
    percolator(options, "--results-psms T --decoy-results-psms D", comet)
    assert len(body("T", "D")) == len(body(comet)) == 1425


@pytest.mark.parametrize(("mode", "count"), [("-y", 1425), ("-Y", 475)])
def test_galaxy(comet, mode, count):
    tuning = "-p 1 -n 2 -t 0.05 -F 0.05 -i 5 -S 3 -V -lnExpect -x -u -O -U"
    percolator("-j", comet, "-X out.xml --decoy-xml-output", mode, tuning)
    assert len(etree.parse("out.xml").findall(".//{*}psm")) == count
    percolator("-j", comet, "-J out.pin", mode)
    table = pd.DataFrame([row[:27] for row in body("out.pin")], columns=lines("out.pin")[0][:27])
    assert table["Label"].astype(int).is_monotonic_decreasing and len(table) == 1425
    assert (table["Xcorr"].astype(float).mean(), table["Xcorr"].astype(float).std()) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.long
def test_ms2rescore_gets_every_row_back_through_psm_utils(fragger):
    names, rows = parts(fragger)
    rows = [
        [f"mzspec:None:r:scan:{row[0]}/2_1", row[1], at, *row[3], f".{row[4][2:-2]}.", *row[5]]
        for at, row in enumerate(rows)
    ]
    save("a.pin", [["SpecId", "Label", "ScanNr", *names, "Peptide", "Proteins"], *rows])
    proteins = "--results-proteins P --decoy-results-proteins PD"
    assert not percolator(
        FOUR_TABLES, proteins, "--weights W --verbose 0 --num-threads 2 --post-processing-tdc a.pin"
    ).log
    found = by_other_reader(
        "from psm_utils.io import read_file\n"
        "found = [(psm.spectrum_id, psm.qvalue) for name in 'TD' for psm in read_file(name, filetype='percolator')]"
    )
    assert sorted(name for name, _ in found) == sorted(row[0] for row in rows)
    assert sum(q_value <= 0.05 for _, q_value in found) > 500 and not Path("P").exists()


@pytest.mark.parametrize("crosslinks", [False, True])
def test_oktoberfest(fragger, crosslinks):
    names, rows = parts(fragger)
    rows = [
        [*row[:3], "raw file", at // 2, *row[3], f"_.{row[4][2:-2]}._", ";".join(row[5])] for at, row in enumerate(rows)
    ]
    save("a.tab", [["SpecId", "Label", "ScanNr", "filename", "ExpMass", *names, "Peptide", "Proteins"], *rows])
    usual = (
        f"--num-threads 3 --subset-max-train 500000 --post-processing-tdc --testFDR 0.01 --trainFDR 0.01 {FOUR_TABLES}"
    )
    log = percolator(
        "--weights W", "--results-psms T --decoy-results-psms D --only-psms" if crosslinks else usual, "a.tab"
    ).log
    assert "ExpMass tells spectra apart, but is not used as a mass" in log
    table = pd.concat(pd.read_csv(name, sep="\t") for name in "TD")
    assert list(table) == [HEADER[0], "filename", *HEADER[1:]] and set(table["filename"]) == {"raw file"}
    assert sorted(table["proteinIds"]) == sorted(row[-1] for row in rows)


def test_ursgal(corpus, comet):
    names, rows = parts(comet)
    rows = [[*row[:3], *row[3], f"{row[4][:-2]}#Oxidation:3{row[4][-2:]}", *row[5]] for row in rows]
    save("a.pin", [["PSMId", "Label", "ScanNr", *names, "Peptide", "Proteins"], *rows])
    percolator("--only-psms a.pin --results-psms T --decoy-results-psms D -Y")
    assert all("#Oxidation:3" in row[0] for row in by_name("T", "peptide"))
    proteins = "-P DECOY_ --protein-enzyme trypsin --results-proteins P --decoy-results-proteins PD"
    percolator(comet, FOUR_TABLES, "-Y --picked-protein", corpus / "fasta/yeast.fasta", proteins)
    found = by_name("P", "ProteinId", "ProteinGroupId", "q-value", "posterior_error_prob")
    assert {row[0] for row in found if float(row[2]) < 0.05} & {name for row in rows for name in row[-1:]}
    assert all("," not in name and int(group) > 0 for name, group, *_ in found)


@pytest.mark.parametrize("mode", ["-y", "-Y"])
def test_encyclopedia(fragger, mode):
    names, rows = parts(fragger)
    rows = [[row[0], row[1], at // 3, *row[3], f"-.{row[4][2:-2]}.-", *row[5]] for at, row in enumerate(rows)]
    save("a.pin", [["id", "TD", "ScanNr", *names, "sequence", "protein"], *rows])
    options = (
        f"--results-peptides T --decoy-results-peptides D {mode} --no-terminate -N 500000 --testFDR 0.05 --trainFDR 0.0"
    )
    log = percolator(options, "--weights W a.pin").log
    assert 0 < float(re.search(r"(?m)^Selecting pi_0=(\S+)$", log)[1]) <= 1
    assert not re.search(r"(?m)^Error : |^Exception caught: |bad allocation", log)
    assert Path("T").read_text().endswith("\n") and lines("T")[0] == HEADER
    first = len(accepted("T", 0.05))
    percolator(options, "--weights W2 --init-weights W --maxiter 0 a.pin")
    assert len(accepted("T", 0.05)) > 0.9 * first > 100


def test_mascot_server(fragger):
    names, rows = parts(fragger)
    rows = [
        [f"query:{at};rank:1", row[1], at, *row[3], f"X.{row[4][2:-2]}.X", " ".join(row[5])]
        for at, row in enumerate(rows)
    ]
    save("a.pip", [["id", "label", "ScanNr", *names, "peptide", "proteins"], *rows])
    for options, count in (("-i 10 -D 14 -v 0", None), ("-U", len(rows))):
        Path("T").write_text(percolator(options, "-B D a.pip").out)
        assert lines("T")[0] == lines("D")[0] == HEADER and count in (None, len(body("T", "D")))
        assert {(row[0], *row[5:]) for row in body("T", "D")} <= {(row[0], row[-1]) for row in rows}


def test_skyline_finds_the_literal_prefix(comet):
    percolator("-Y -X out.xml -Z", comet)
    found = re.findall(r'<psm p:psm_id="\S+_\d+_\d_\d" p:decoy="\w+">\n.*\n<q_value>', Path("out.xml").read_text())
    assert len(found) == 475


@pytest.mark.long
def test_triqler_and_picked_group_fdr(comet, fragger):
    percolator("-U -Y -m T", comet)
    found = by_other_reader(
        "from triqler.convert.percolator import parsePsmsPout\n"
        "found = [(psm.id, psm.svm_score, psm.proteins) for psm in parsePsmsPout('T')]"
    )
    assert found == [[row[0], float(row[1]), row[5:]] for row in body("T")]
    assert found == sorted(found, key=lambda psm: -psm[1])
    percolator(FRAGPIPE, fragger)  # picked_group_fdr tells decoys by their prefix, and reads by name
    assert lines("D")[0] == HEADER and all(name.startswith("rev_") for row in body("D") for name in row[5:])
