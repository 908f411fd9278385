import csv
import gzip
import math
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pyopenms
import pytest
from click.testing import CliRunner
from lxml import etree
from pyteomics.mass import fast_mass
from support import SAMPLES, cli, dat, mascot_hit, posix_only, read_tsv, unavailable

import psmsift
from psmsift.cli.mascot_percolator import main

AUTO_AND_CONCATENATED = pytest.mark.parametrize("name", ["F015264.dat", "F016528.dat"])
HEADER = ["PSMId", "score", "q-value", "posterior_error_prob", "peptide", "proteinIds"]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def succeed(file, *options, decoy=None):
    result = run("-target", file, "-decoy", decoy or file, "-out", "P", *options)
    assert result.exit_code == 0, result.stderr
    return result


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.reader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def features():
    header, *body = rows("P.features.txt")
    return [dict(zip(header, row, strict=False)) for row in body]


def sections(path):
    parts = re.findall(
        rb'name="(\w+)"\r?\n(.*?)(?=--gc0p)', Path(path).read_bytes().split(b"MIME-Version", 1)[1], re.DOTALL
    )
    return {name.decode(): body for name, body in parts}


def assert_rewritten(source, prefix):
    """Read back by our adapter: scores from the PEPs, a right index, and every other byte as it was."""
    datp = Path(f"{prefix}.datp")
    peps = sorted(float(row[3]) for side in ("", "_decoy") for row in rows(f"{prefix}{side}.tab.txt")[1:])
    again = psmsift.read(datp, features="basic")
    assert sorted(10 ** (-again.psms["engine_score"].to_numpy() / 10)) == pytest.approx(peps, rel=1e-4)
    assert again.psms["score:identityscore"].unique().to_list() == [13]
    assert (
        len(
            again.psms.join(
                psmsift.read(source, features="basic").psms,
                ["spectrum_id", "peptide", "proteins", "before"],
                how="anti",
                nulls_equal=True,
            )
        )
        == 0
    )
    old, new, lines = sections(source), sections(datp), datp.read_bytes().splitlines()
    index = dict(line.decode().split("=") for line in new["index"].split())
    assert list(index) == [name for name in old if name != "index"]
    assert all(lines[int(line)].endswith(f'name="{name}"'.encode()) for name, line in index.items())
    for name in index:
        if name.endswith("summary"):
            assert new[name] == re.sub(rb"(q(?:match|plughole)\d+=)[^\r\n]*", rb"\g<1>1", old[name])
        elif name == "header":
            assert re.fullmatch(
                re.escape(old[name]) + rb"warn\d=Result file re-written by Mascot Percolator.*\n", new[name]
            )
        elif not name.endswith("peptides"):
            assert new[name] == old[name]


@AUTO_AND_CONCATENATED
def test_multiplierz_through_the_jar(corpus, name):
    if not shutil.which("javac"):
        unavailable("no JDK")
    assert cli("jar").exit_code == 0
    file = shutil.copy(corpus / "mascot" / name, "my search.dat")
    java = ["java", "-Xmx1g", "-cp", "MascotPercolator.jar", "cli.MascotPercolator"]
    arguments = ["-target", file, "-decoy", file, "-newDat", "-out", f"{file}.percolation"]
    first = subprocess.run([*java, *arguments], capture_output=True, text=True, check=True)
    assert "1000 queries processed. Done." in first.stdout
    assert_rewritten(Path(file), f"{file}.percolation")
    second = subprocess.run([*java, *arguments], capture_output=True, text=True, check=False)
    assert (second.returncode, "-overwrite" in second.stderr) == (1, True)


def test_without_a_jdk_the_jar_command_says_so(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("JAVA_HOME", raising=False)
    assert "needs a JDK" in cli("jar").stderr


@AUTO_AND_CONCATENATED
def test_the_galaxy_pipeline(corpus, name):
    file = corpus / "mascot" / name
    assert (
        run(
            "-features", "-chargefeature", "-rankdelta", "1", "-u", "-target", file, "-decoy", file, "-out", "P"
        ).exit_code
        == 0
    )
    results = {
        (row[0], label): (float(row[2]), float(row[3]))
        for label, side in (("1", ""), ("-1", "_decoy"))
        for row in rows(f"P{side}.tab.txt")[1:]
    }
    header, *table = rows("P.features.txt")
    assert [header[at] for at in (0, 1, 2, 4, 13, 46, 47)] == [
        "id",
        "label",
        "mScore",
        "mrCalc",
        "varMods",
        "peptide",
        "proteins",
    ]
    assert {(row[0], row[1]) for row in table} == set(results)
    assert any(row[0].endswith("rank:2") for row in table)
    psms = psmsift.read(file, features="basic").psms
    hits = set(psms.select("spectrum_id", "engine_score", "calculated_mass", "sequence").rows())
    for row in table:
        assert (row[0].split(";")[0].replace(":", "="), float(row[2]), float(row[4]), row[46][2:-2]) in hits
        assert 0 <= float(row[13]) <= 1
        assert row[47]
        assert row[-1] == ""
    # The ion score alone accepts 144 of the first without competition, and 115 of the second.
    assert sum(q <= 0.01 for (_, label), (q, _) in results.items() if label == "1") >= 0.95 * (
        144 if "5264" in name else 115
    )


@AUTO_AND_CONCATENATED
def test_openms(corpus, name):
    file, decoy = corpus / "mascot" / name, "TARGET" if "6528" in name else corpus / "mascot" / name
    options = ["-i1", "-newDat", "-overwrite", "-summary", "-u", "-target", file, "-decoy", decoy, "-out", "P"]
    assert run(*options, "-decoypattern", "_SHUFFLED").exit_code == 0
    assert_rewritten(file, "P")
    model, ours = rows(corpus / "mascot/IDFileConverter_12_input.psms"), rows("P.psms")
    assert ours[0] == model[0] == rows("P_decoy.psms")[0] == HEADER
    for row in model[1:] + ours[1:]:
        assert re.fullmatch(r"query:\d+;rank:\d+;spectrum:\S+;rt:[\d.]*;mz:[\d.]+;charge:\d", row[0])
        assert re.fullmatch(r"X\.\S+\.X", row[4])
    assert len(read_tsv("P.summary.txt")) == len(ours) - 1
    assert len(read_tsv("P.summary_decoy.txt")) == len(rows("P_decoy.psms")) - 1


@pytest.fixture
def simulated(write):
    return write("F001234.dat", gzip.decompress((SAMPLES / "run.dat.gz").read_bytes()))


def test_pyopenms_reads_the_long_ids(simulated):
    # It takes time, m/z and charge only from an id whose title names a scan, as the titles that OpenMS writes do.
    simulated.write_bytes(simulated.read_bytes().replace(b"title=run%2e", b"title=run_scan%3d"))
    succeed(simulated, "-i1")
    reader = pyopenms.PercolatorOutfile()
    proteins, peptides = pyopenms.ProteinIdentification(), pyopenms.PeptideIdentificationList()
    reader.load(
        "P.psms", proteins, peptides, pyopenms.SpectrumMetaDataLookup(), pyopenms.PercolatorOutfile.ScoreType.QVALUE
    )
    found = [
        (p.getHits()[0].getSequence().toString(), p.getHits()[0].getScore(), p.getRT(), p.getHits()[0].getCharge())
        for p in peptides
    ]
    ids = [
        (row[4][2:-2], float(row[2]), *re.search(r"rt:(.*);mz:.*;charge:(.*)", row[0]).groups())
        for row in rows("P.psms")[1:]
    ]
    assert found == [(peptide, q, float(time), int(charge)) for peptide, q, time, charge in ids]
    assert any("(Oxidation)" in row[0] for row in found)


@pytest.mark.parametrize("options", [(), ("-psmsift",)])
def test_error_rates_hold_and_rescoring_gains_on_simulated_truth(simulated, options):
    succeed(simulated, "-summary", *options)
    table = read_tsv("P.summary.txt").join(read_tsv(SAMPLES / "truth.tsv"), "scan")
    accepted = table.filter(pl.col("q_value") <= 0.05)
    false = accepted["peptide"].str.replace_all("I", "L") != accepted["peptide_right"].str.replace_all("I", "L")
    assert false.mean() < 0.065
    assert (table["q_value"] <= 0.01).sum() > 1200  # the ion score accepts about 1,100
    assert table.sort("score", descending=True)["q_value"].is_sorted()


def test_the_separate_search_estimate_and_the_other_outputs(simulated):
    succeed(simulated, "-xml", "-rt", "-features", "-validate", SAMPLES / "proteome.fasta")
    log = Path("P.log.txt").read_text()
    pi0 = float(re.search(r"Selecting pi_0=(\S+)", log)[1])
    assert 0.4 < pi0 < 0.65  # 42% of the spectra cannot be found, and some more are too weak
    (scores, q_values), (decoys, _) = (
        np.array([row[1:3] for row in rows(f"P{side}.tab.txt")[1:]], float).T for side in ("", "_decoy")
    )
    fdr = [pi0 * len(scores) / len(decoys) * (decoys >= score).sum() / (scores >= score).sum() for score in scores]
    assert q_values == pytest.approx(np.minimum.accumulate(fdr[::-1])[::-1].clip(0, pi0), abs=1e-3)
    assert "search title = Simulated" in log
    assert f"merged list gives {(q_values <= 0.01).sum()} PSMs" in log
    psm = etree.parse("P.xml").findall("psm")
    assert len(psm) == len(scores)
    assert [child.tag for child in psm[0]][:6] == [
        "svm_score",
        "q_value",
        "pep",
        "retentionTime",
        "peptide",
        "protein_id",
    ]
    assert rows("P.features.txt")[0][:5] == ["id", "label", "rt", "dM", "mScore"]
    validation = rows("P.fdr.txt")
    assert (len(validation), validation[1], validation[-1]) == (111, ["0.0", "NaN"], ["0.218", "0.0"])


def small(*hits, query="num_vals=16", **extra):
    """Query 1 with these target hits and one decoy hit."""
    summary = "qmass1=400 qexp1=201,2+ qmatch1=9 qplughole1=7"
    parts = {
        "summary": summary,
        "decoy_summary": summary,
        "peptides": "".join(hits),
        "decoy_peptides": mascot_hit("q1_p1", "WWK", 5),
    }
    return dat(header="Warn0=x", **(parts | extra), query1=query)


def test_the_features_of_a_worked_spectrum(write):
    shift = 15.994915
    a1, b2, y1, y2 = (
        fast_mass("G", "a", 1),
        fast_mass("GM", "b", 1) + shift,
        fast_mass("K", "y", 1),
        fast_mass("MK", "y", 1),
    )
    peaks = f"{a1}:20,{b2 + 0.1}:30,{y1 - 0.2}:10,{y2 + 0.3}:40,900:100"
    hits = (
        mascot_hit("q1_p1", "GMMK", 40, "001000", shift, -1.0),
        mascot_hit("q1_p2", "GMMQ", 39),
        mascot_hit("q1_p3", "MGMK", 22),
    )
    succeed(write("a.dat", small(*hits, query=f"num_vals=16 Ions1={peaks}")), "-features", "-a1Ion", "-highcharge")
    found, mass = features()[0], fast_mass("GMMK") + shift
    expected = {
        "mScore": 40, "deltaScore": 18, "mrCalc": mass, "charge1": 0, "charge2": 1, "charge3": 0, "charge4plus": 0,
        "dM": -1, "dMppm": -1e6 / mass, "absDM": 1, "absDMppm": 1e6 / mass, "isoDM": 1, "isoDMppm": 1e6 / mass,
        "mc": 0, "varMods": 0.5, "a1Ion": 0.2, "totInt": math.log(200.1), "intMatchedTot": math.log(80.1),
        "relIntMatchedTot": 80.1 / 200.1, "fragDeltaM_median": 0.1, "fragDeltaM_iqr": 0.5,
        "fragDeltaMPPM_median": 0.1e6 / b2, "fragDeltaMPPM_iqr": 0.3e6 / y2 + 0.2e6 / y1, "longestIonseries": 2,
        "fracIons_series_8": 33, "relIntMatched_series_8": 15, "fracIons_series_13": 67, "relIntMatched_series_13": 25,
    }  # fmt: skip
    assert list(found)[2 : 2 + len(expected)] == list(expected)
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, rel=1e-4)
    assert (found["mScore"], found["longestIonseries"], found["fracIons_4+series_13"], found["peptide"]) == (
        "40.0",
        "2",
        "0",
        "X.GMMK.X",
    )


def test_a_tolerance_in_ppm_is_not_taken_for_daltons(write):
    text = small(
        mascot_hit("q1_p1", "GMMK", 40, error=0.0001), query=f"num_vals=16 Ions1={fast_mass('K', 'y', 1) + 0.1}:5"
    )
    succeed(write("a.dat", text.replace("ITOL=0.5\nITOLU=Da", "ITOL=20\nITOLU=ppm")), "-features")
    assert (features()[0]["fracIons_series_13"], features()[0]["dM"]) == ("0", "1.0E-4")


@pytest.mark.parametrize(("delta", "ranks"), [("-1", 1), ("0", 2), ("5", 3), ("99", 10), ("-2", 2)])
def test_rankdelta(write, delta, ranks):
    scores = [("AIK", 40), ("ALK", 40), ("GGK", 36), *[("AIK", 20)] * 7]
    succeed(
        write("a.dat", small(*(mascot_hit(f"q1_p{n}", *hit) for n, hit in enumerate(scores, 1)))), "-rankdelta", delta
    )
    table = {row[0]: row for row in rows("P.tab.txt")[1:]}
    assert len(table) == ranks
    if ranks > 2:  # it lost to another sequence of its query
        assert table["query:1;rank:3"][2:4] == ["1", "1"]


def test_the_rewritten_file_follows_its_hits(write):
    hits = [
        "q1_p1_db=01 " + mascot_hit("q1_p1", "AMK", 40, "00100", 15.994915, protein="a;b~c") + "q1_p1_terms=K,A ",
        "q1_p2_db=01 " + mascot_hit("q1_p2", "GGK", 9) + "q1_p2_terms=R,A ",
        "q2_p1_db=01 " + mascot_hit("q2_p1", "VVK", 30) + "q3_p1=-1",
    ]
    second_pass = mascot_hit("q1_p1", "AAK", 77)
    text = small(*hits, query="num_vals=16 title=a%20b", et_peptides=second_pass, query2="num_vals=15")
    succeed(write("a.dat", text.replace("\n", "\r\n")), "-newDat", "-internal_1")
    new = sections("P.datp")
    keys = [line.split(b"=")[0] for line in new["peptides"].split(b"\r\n") if line]
    assert keys == [b"q1_p1_db", b"q1_p1", b"q1_p1_terms", b"q2_p1", b"q3_p1"]
    assert b'"a;b c":0:1:9:1\r\n' in new["peptides"]
    assert b"q2_p1=-1\r\n" in new["peptides"]
    assert b"-0.0" not in new["peptides"] + new["decoy_peptides"]
    assert b",77," in new["et_peptides"]
    assert b"warn1=" in new["header"]
    assert [rows("P.tab.txt")[1][at] for at in (0, 4, 5)] == ["a b;query:1;rank:1", "X.AM[Oxidation(M)]K.X", "a;b c"]


def test_log_ids_switches_and_two_files(write):
    write("data/20090330/F011026.dat", small(mascot_hit("q1_p1", "AAK", 40), parameters="DECOY=1"))
    write("data/20090331/F011027.dat", small(mascot_hit("q1_p1", "AKA", 10)))
    write(
        "config.properties",
        "# note\ndatfiles_path = data\nexecutable=C:\\\\p\nmassMr = false\nfracIonsMatched:false\namt=true",
    )
    assert run("-target", "11026", "-decoy", "11027", "-out", "P", "-features", "-newDat").exit_code == 0
    assert [(row["label"], row["peptide"]) for row in features()] == [("1", "X.AAK.X"), ("-1", "X.AKA.X")]
    assert not {"mrCalc", "longestIonseries", "fracIons_series_8"} & set(features()[0])
    assert not any("decoy" in name for name in sections("P.datp"))
    assert b"DECOY=0" in sections("P.datp")["parameters"]
    write("search.idXML", '<IdXML><UserParam type="string" name="SearchNumber" value="011026"/></IdXML>')
    succeed("search.idXML", "-overwrite")


def test_a_separate_search_keeps_mascots_accessions_and_leftovers_do_not_block_it(write):
    target, decoy = (write(f"{name}.dat", small(mascot_hit("q1_p1", name, 40))) for name in ("AAK", "AKA"))
    write("P.features.txt", "left by the original")
    succeed(target, "-features", decoy=decoy)
    assert [row["proteins"] for row in features()] == ["P1", "P1"]
    assert rows("P_decoy.tab.txt")[1][5] == "P1"


@posix_only
def test_a_log_id_is_found_behind_a_link(write, tmp_path):
    write("archive/F001234.dat", small(mascot_hit("q1_p1", "AAK", 40), parameters="DECOY=1"))
    write("config.properties", "datfiles_path = data")
    (tmp_path / "data").mkdir()
    (tmp_path / "data/0").symlink_to(tmp_path / "data")
    (tmp_path / "data/20200101").symlink_to(tmp_path / "archive")
    succeed("1234")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("-target 99 -decoy 99 -out P", 1, "99: is neither a file nor a log ID"),
        ("-target a.dat -decoy other.dat -out P", 1, "only 0 of 1 spectra"),
        ("-target a.dat -decoy a.dat -out old", 1, "old.tab.txt: already exists"),
        ("-target a.dat -decoy a.dat -out P -newdat", 2, "-newDat"),
        ("-target a.dat -decoy a.dat -out P -rankdelta x", 2, "-rankdelta"),
        ("-target a.dat -out P", 2, "-decoy"),
        ("-target a.dat -decoy TARGET -out P", 1, "no decoy accessions"),
        ("-target a.dat -decoy a.dat -out nowhere/P", 1, "is no folder"),
        ("-target a.dat -decoy a.dat -out P -validate none.fasta", 1, "none.fasta: cannot be read"),
        ("-target config.properties -decoy TARGET -out P", 1, "config.properties"),
    ],
)
def test_mistakes_get_one_message_and_leave_nothing(write, tmp_path, arguments, status, message):
    write("a.dat", small(mascot_hit("q1_p1", "AAK", 40)))
    write("other.dat", small(mascot_hit("q1_p1", "WWWK", 40)))
    write("old.tab.txt", "")
    write("config.properties", "datfiles_path=.")
    before = set(tmp_path.iterdir())
    result = run(*arguments.split())
    assert (result.exit_code, result.stderr.count("Error")) == (status, 1)
    assert message in result.stderr
    assert set(tmp_path.iterdir()) == before


def test_the_psmsift_option_finds_what_rescore_finds(corpus, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = corpus / "mascot/F016528.dat"
    succeed(path, "-summary", "-psmsift")
    ours = psmsift.rescore(psmsift.read(path)).psms["q_value"]
    found = (
        read_tsv("P.summary.txt").group_by("query").min()["q_value"]
    )  # a rank 1 with the same sequence is listed too
    assert sorted(found.filter(found <= 0.1)) == pytest.approx(ours.filter(ours <= 0.1).to_list(), rel=1e-4)
    assert (found <= 0.05).sum() > 100
