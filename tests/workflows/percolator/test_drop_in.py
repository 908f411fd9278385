"""``psmsift-percolator`` against the real program's outputs and its specification."""

import gzip
import random
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from lxml import etree
from percolator_support import FRAGPIPE, HEADER, accepted, attempt, body, lines, percolator, save
from pyteomics import pepxml
from support import SAMPLES, posix_only, read_tsv

from psmsift.cli.percolator_options import parse
from psmsift.schemas.errors import UsageError

SAMPLE = SAMPLES / "run.pin.gz"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def small(*extra, rows=40, seed=1):
    """A header with these optional columns, and rows in which each scan has a target and a decoy."""
    rng = random.Random(seed)
    header = ["id", "label", *(name for name, _ in extra), "score", "noise", "peptide", "proteins"]
    table = [
        [
            f"r{at}",
            (-1) ** at,
            *(value(at) for _, value in extra),
            rng.gauss(1 - at % 2, 1),
            rng.random(),
            f"K.PEP{'ACDEFGH'[at % 7]}K.A",
            "P1",
        ]
        for at in range(rows)
    ]
    return [header, *table]


SCANS = ("ScanNr", lambda at: at // 2)


def test_every_output_has_the_real_programs_layout(corpus):
    tables = "-m target.psms -M decoy.psms -r target.peptides -B decoy.peptides -l target.proteins -L decoy.proteins"
    proteins = ("-f", corpus / "fasta/yeast.fasta", "-P DECOY_ -g -c")
    outcome = percolator(
        "--no-analytics -Y -t 0.05 -F 0.05",
        tables,
        *proteins,
        "-w weights -X pout.xml -Z -Q pep.xml",
        corpus / "pin/comet_yeast475.pin",
    )
    assert not outcome.out and "Final list yields" in outcome.log
    for name in tables.split()[1::2]:
        theirs = corpus / f"percolator/tdc.{name}.tsv"
        assert lines(name)[0] == lines(theirs)[0]
        assert len(body(name)) == pytest.approx(len(body(theirs)), rel=0.12)
        assert [float(row[2]) for row in body(name)] == sorted(float(row[2]) for row in body(name))
    assert len(body("target.psms", "decoy.psms")) == len(list(pepxml.PepXML("pep.xml", use_index=False))) == 475
    assert "FAIPAINVTSSSTAVAALEAAR " in {row[0]: row[4] for row in body("target.proteins")}["YKL060C"]
    weights = lines(corpus / "percolator/tdc.weights.tsv")
    assert [len(row) for row in lines("weights")] == [len(row) for row in weights] and lines("weights")[3] == weights[3]
    ours, theirs = etree.parse("pout.xml"), etree.parse(corpus / "percolator/tdc.pout.xml")
    for kind in ("process_info", "psm", "peptide", "protein"):
        layouts = [
            [*dict.fromkeys(child.tag for child in each), *each.attrib]
            for each in (root.find(f".//{{*}}{kind}") for root in (ours, theirs))
        ]
        assert layouts[0] == layouts[1]


def test_the_xml_is_valid_where_the_schema_can_express_the_peptide(corpus):
    header, *rows = lines(corpus / "pin/comet_yeast475.pin")
    save("a.pin", [header, *([f"{row[0]}&<", *row[1:]] for row in rows if "n[" not in row[header.index("Peptide")])])
    percolator("-X pout.xml -Z -f auto a.pin")
    schema = etree.XMLSchema(etree.parse(corpus / "xsd/percolator_out.xsd"))
    schema.assertValid(etree.parse("pout.xml"))


def test_percolators_weights_give_percolators_scores(corpus):
    weights = corpus / "percolator/fragpipe.weights.tsv"
    percolator(FRAGPIPE, "--init-weights", weights, "--static --override", corpus / "pin/msfragger_PXD022287.pin")
    ours, theirs = body("T"), body(corpus / "percolator/static.target.psms.tsv")
    assert [(row[0], *row[4:]) for row in ours] == [(row[0], *row[4:]) for row in theirs]
    for column in (1, 2):
        assert [float(row[column]) for row in ours] == pytest.approx(
            [float(row[column]) for row in theirs], abs=2e-5, rel=2e-5
        )


def test_weights_go_by_name_and_unfit_ones_are_refused():
    save("a.pin", small(SCANS))
    percolator("-U -m T --static -W", save("w", [["noise", "score", "m0"], [0, 0, 0], [0, 2, 1]]), "a.pin")
    scores = {row[0]: 2 * float(row[3]) + 1 for row in body("a.pin")}
    assert all(float(row[1]) == pytest.approx(scores[row[0]], abs=1e-4) for row in body("T"))
    assert "other, which the input lacks" in attempt("-W", save("w", [["other", "m0"], [1, 0], [1, 0]]), "a.pin").log
    assert "absent: cannot be read" in attempt("-W absent a.pin").log


@pytest.mark.parametrize(
    ("options", "rows", "estimate"),
    [
        ("", 40, "mix-max"),
        ("-y", 40, "mix-max"),
        ("-Y", 20, "(D"),
        ("-Y -I separate", 20, "(D"),
        ("-Y -I concatenated", 40, "(D"),
    ],
)
def test_which_statistics_apply(options, rows, estimate):
    log = percolator(options, "-U -m T -M D", save("a.pin", small(SCANS))).log
    assert len(body("T", "D")) == rows and f"q-values are by {estimate}" in log


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ([], 40),
        ([SCANS, ("ExpMass", lambda at: 1000 + 1e-9 * (at % 4 == 0))], 30),
        ([SCANS, ("filename", lambda at: ("target", "decoy")[at % 2])], 40),
        ([("ScanNr", lambda at: at // 10)], 4),
    ],
)
def test_competition_is_by_file_name_scan_and_exact_mass(columns, rows):
    percolator("-Y -U -m T -M D", save("a.pin", small(*columns)))
    assert len(body("T", "D")) == rows


def test_several_files_stay_apart_unless_they_are_halves():
    header, *rows = small(SCANS)
    percolator("-Y -U -m T -M D", save("a.pin", [header, *rows]), save("b.pin", [header, *rows]))
    assert len(body("T", "D")) == 40
    percolator("-Y -U -m T -M D", save("a.pin", [header, *rows[::2]]), save("b.pin", [header, *rows[1::2]]))
    assert len(body("T", "D")) == 20


@pytest.mark.parametrize("seed", range(4))
def test_texts_come_back_byte_for_byte(seed):
    rng = random.Random(seed)
    encoding = "cp1252" if seed % 2 else "utf-8"

    def text():
        return "x" + "".join(rng.choices([*"\"' ;,.=#&<>()[]é-+|\\", "PEP", "1e5"], k=rng.randint(0, 6)))

    header, *rows = small(SCANS, rows=60)
    rows = [
        [rng.choice(["", '"', "=", " "]) + text(), *row[1:-2], text(), *(text() for _ in range(rng.randint(1, 3)))]
        for row in rows
    ]
    Path("a.pin").write_bytes("".join("\t".join(map(str, row)) + "\t\r\n" for row in [header, *rows]).encode(encoding))
    percolator("-U -m T -M D a.pin")
    found = [line.split("\t") for name in "TD" for line in Path(name).read_text(encoding).splitlines()[1:]]
    assert Counter((row[0], *row[4:]) for row in found) == Counter((row[0], *row[5:]) for row in rows)


def test_routing_and_the_optional_columns():
    table = small(SCANS, ("rt", lambda at: 1.5), ("FileName", lambda at: "a.raw"))
    save("a.pin", [table[0], *([*row[:-1], "P1;P2", "lost"] for row in table[1:])])
    printed = [line.split("\t") for line in percolator("-RT -K ; a.pin").out.splitlines()]
    assert printed[0] == [HEADER[0], "filename", *HEADER[1:], "rt"] and len(printed) == 8
    assert printed[1][-2:] == ["P1;P2", "1.5"]
    assert not percolator("-U -r T -B D a.pin").out and len(body("T", "D")) == 40
    printed = percolator("-f auto --spectral-counting-fdr 1", save("b.pin", small(SCANS))).out.splitlines()
    assert (
        printed[8]
        == "ProteinId\tProteinGroupId\tq-value\tposterior_error_prob\tspec_count_unique\tspec_count_all\tpeptideIds"
    )


@pytest.mark.parametrize("labels", [[], [1, 1, -1, 1, -1], [1] * 300, [-1] * 30])
def test_a_hopeless_input_fails_or_gives_every_row_and_accepts_none(labels):
    header, *rows = small(("ScanNr", lambda at: at), rows=len(labels))
    save("a.pin", [header, *([row[0], label, *row[2:]] for row, label in zip(rows, labels, strict=True))])
    Path("T").write_text("of an earlier run")
    failed = attempt("-U -Y -m T a.pin")
    assert (failed.status, "Exception caught: " in failed.log, Path("T").read_text()) == (1, True, "")
    percolator("-o -Y -m T -M D -r TP -B DP -f auto -l P -L PD -w W -X x.xml -J j.pin a.pin")
    assert lines("T")[0] == HEADER and len(body("T", "D")) == len(labels)
    assert not accepted("T", 0.2) and not accepted("TP", 0.2) and not accepted("P", 0.2)


def test_bad_values_name_their_line():
    table = small(SCANS)
    table[5][3], table[7][1] = "inf", 0
    assert "a.pin, line 6: score is not a finite number" in attempt(save("a.pin", table)).log
    assert "1 rows are skipped" in percolator("-o -U -m T -M D a.pin").log and len(body("T", "D")) == 39
    table[9][4] = "n/0"
    assert "line 10: noise is 'n/0'" in attempt("-o", save("a.pin", table)).log
    assert attempt("-o", save("a.pin", [])).status == 1
    assert "is an input of this run" in attempt("-m a.pin a.pin").log


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-UY a", "no option -UY"),
        ("-S2 a", "no option -S2"),
        ("--version", "no option"),
        ("-", "no option -"),
        ("-S 0 a", "-S is '0'"),
        ("a -m", "lacks its value"),
        ("-y -Y a", "-y goes with neither"),
        ("--static a", "needs weights"),
        ("-A a", "Fido"),
        ("--fido-alpha 1 a", "Fido"),
        ("-k a.xml", "old XML"),
        ("-z pronase a", "-z is 'pronase'"),
        ("--stdinput-tab a", "cannot be combined"),
    ],
)
def test_what_is_refused(words, message):
    with pytest.raises(UsageError, match=message):
        parse(words.split(), None)
    assert attempt(words).status == 1


def test_old_and_odd_spellings():
    Path("more").write_text("# a note\n--seed 7 -U  # another\n")
    words = "-D -V -lnExpect --results=a --seed=2 --doc 3 -K --no-analytics -x --parameter-file more in.pin"
    job, ignored = parse(words.replace("--no-analytics -x", "-x --no-analytics").split(), None)
    assert (job.default_direction, job.results_peptides, job.seed, job.only_psms) == ("-lnExpect", Path("a"), 7, True)
    assert (job.inputs, ignored) == ((Path("in.pin"),), ["-D", "--doc", "--klammer", "-x"])
    assert parse(["-K", "in.pin"], None)[0].inputs == parse(["-K", ";", "in.pin"], None)[0].inputs == (Path("in.pin"),)


@posix_only
def test_under_percolators_name_from_standard_input_and_into_a_device(tmp_path):
    (tmp_path / "percolator").symlink_to(Path(sys.executable).with_name("psmsift-percolator"))
    command = [tmp_path / "percolator", "--stdinput-tab", "-N", "5000", "-Y", "-U", "-M", "/dev/null"]
    done = subprocess.run(command, input=gzip.decompress(SAMPLE.read_bytes()), capture_output=True, check=True)
    assert done.stdout == percolator("-N 5000 -Y -U", SAMPLE).out.encode() and Path("/dev/null").is_char_device()


def test_the_environment_and_the_options_choose_the_method(monkeypatch):
    counts = {}
    for options in ("", "-i 0", "--reset-algorithm"):
        log = percolator("-Y -U -m T", options, SAMPLE).log
        counts[log.split("Method of learning: ")[1].split()[0]] = len(accepted("T"))
    monkeypatch.setenv("PSMSIFT_METHOD", "percolator")
    tables = {
        percolator("-Y -U", options, SAMPLE).out
        for options in ("", "-i 1", "-F 0.1", "--train-fdr-initial 0.1", "-V Sp -i 1")
    }
    assert len(tables) == 5 and "PSMSIFT_METHOD asks" in percolator("-U", SAMPLE).log
    assert counts["psmsift's"] > 1.1 * counts["none,"] and counts["RESET,"] > 300
    assert "-V is 'absent'" in attempt("-V absent", SAMPLE).log


def test_a_cap_on_training_gives_no_scores_from_rows_that_were_trained_on(monkeypatch):
    """With 150 columns of noise, scores from a model that saw the rows would set targets above decoys."""
    monkeypatch.setenv("PSMSIFT_METHOD", "percolator")
    rng = random.Random(1)
    rows = [
        [
            at,
            1 if at % 2 or at < 400 else -1,
            at,
            rng.gauss(4 * (at < 400), 1),
            *(rng.gauss(0, 1) for _ in range(150)),
            f"P{at}",
            "P",
        ]
        for at in range(1600)
    ]
    save("a.pin", [["id", "label", "ScanNr", "score", *(f"n{at}" for at in range(150)), "peptide", "proteins"], *rows])
    percolator("-U -F 0.1 -O -N 1500 -m T a.pin")
    found = [int(row[0]) for row in accepted("T", 0.1)]
    assert len(found) > 100 and sum(number >= 400 for number in found) < 0.15 * len(found)


def test_a_feature_that_gives_the_label_away_is_left_out():
    header, *rows = [line.split("\t") for line in gzip.decompress(SAMPLE.read_bytes()).decode().splitlines()]
    save("a.pin", [[*header[:6], "tell", *header[6:]], *([*row[:6], row[1], *row[6:]] for row in rows)])
    assert "The feature tell is left out" in percolator("-Y -U -m T a.pin").log
    percolator("-Y -U -m honest", SAMPLE)
    assert len(accepted("T")) == pytest.approx(len(accepted("honest")), rel=0.02)


@pytest.mark.parametrize("mode", ["-Y", "-y", "-I concatenated"])
def test_entrapment_holds_on_a_real_run(corpus, mode):
    percolator(mode, "-m psms -r peptides", corpus / "runs/erwinia_tmt/search.pin.gz")
    for level in ("psms", "peptides"):
        for fdr in (0.01, 0.05):
            rows = accepted(level, fdr)
            caught = len({row[4] for row in rows if all(name.startswith("ENTRAP_") for name in row[5:])})
            all_caught = sum(all(name.startswith("ENTRAP_") for name in row[5:]) for row in rows)
            assert len(rows) > 1900
            assert 2 * all_caught * (1 - 2 / caught**0.5) / len(rows) <= fdr  # two standard errors


def test_a_separate_search_holds_its_error_rate_under_mix_max():
    """The sample's best target and best decoy of each spectrum, against the simulated truth."""
    header, *rows = [line.split("\t") for line in gzip.decompress(SAMPLE.read_bytes()).decode().splitlines()]
    best = {(row[1], *row[2:4]): row for row in reversed(rows)}
    pairs = [row for (label, *key), row in best.items() if (str(-int(label)), *key) in best]
    assert "each taken by itself" in percolator("-U -m T", save("a.pin", [header, *pairs])).log
    truth = dict(read_tsv(SAMPLES / "truth.tsv").select("scan", "peptide").iter_rows())
    scans = {row[0]: int(row[2]) for row in pairs}

    def residues(peptide):
        return re.sub(r"\[.*?\]|[^A-Z]", "", peptide or "").replace("I", "L")

    false = [residues(row[4][2:-2]) != residues(truth[scans[row[0]]]) for row in accepted("T", 0.05)]
    assert len(false) > 1000 and sum(false) / len(false) < 0.06


@pytest.mark.parametrize("seed", range(1, 11))
def test_weights_on_a_raw_e_value_accept_what_it_does_alone(corpus, tmp_path, seed):
    source = corpus / "cases/weights-collapse/skewed_evalue.pin.gz"
    percolator("-Y", "-S", seed, "-w", tmp_path / "w.tsv", "-m", tmp_path / "psms.tsv", "-U", source)
    q_values = [float(line.split("\t")[2]) for line in (tmp_path / "psms.tsv").read_text().splitlines()[1:]]
    assert sum(q <= 0.01 for q in q_values) >= 0.95 * 362
