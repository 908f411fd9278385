import json
import sys

import pytest
from lxml import etree
from support import SAMPLES, cli, openms_share, posix_only, read_tsv, schema, summary_of

SEMI, PHOSPHO = SAMPLES / "cascade/semi.sqt.gz", SAMPLES / "cascade/phospho.sqt.gz"


def assert_sound(folder, stages):
    psms = read_tsv(folder / "psms.tsv")
    assert psms["stage"].unique().to_list() == stages
    assert psms["q_value"].max() <= summary_of(folder)["options"]["fdr"]
    assert psms["run"].n_unique() == 1
    assert psms["scan"].is_unique().all()
    assert read_tsv(folder / "peptides.tsv")["peptide"].is_unique().all()
    return psms


@pytest.mark.long
@pytest.mark.parametrize("first", ["run.sqt", "run.mzid.gz", "run.dat.gz"])
def test_finished_searches_in_any_mix_of_formats(tmp_path, first):
    result = cli(
        "cascade",
        SAMPLES / first,
        SEMI,
        PHOSPHO,
        "--fdr",
        0.05,
        "--write",
        "tsv,mzid,pepxml,parquet,pin",
        "-o",
        tmp_path,
    )
    assert "All 3 stages" in result.stdout
    psms = assert_sound(tmp_path, [1, 2, 3]).join(read_tsv(SAMPLES / "truth.tsv"), "scan")
    assert [kinds["kind"].mode()[0] for kinds in psms.sort("stage").partition_by("stage")] == [
        "tryptic",
        "semi-tryptic",
        "phospho",
    ]
    schema(openms_share() / "SCHEMAS" / "mzIdentML1.2.0.xsd").assertValid(etree.parse(tmp_path / "results.mzid"))
    summary = summary_of(tmp_path)
    assert summary["rows_read"] == summary["rows_kept"] + sum(summary["rows_dropped"].values())


@pytest.mark.long
def test_a_format_that_only_counts_spectra_is_matched_to_one_with_scans(tmp_path):
    arguments = "cascade", SAMPLES / "run.inspect.txt.gz", SEMI, "--fdr", 0.05, "-o", tmp_path / "out"
    assert "shares no spectra" in cli(*arguments).output  # only the peak list can say which scan a position is
    assert cli(*arguments, "--spectra", SAMPLES / "run.mgf.gz").exit_code == 0
    psms = read_tsv(tmp_path / "out" / "psms.tsv")
    assert psms["stage"].n_unique() == 2
    assert psms["scan"].is_unique().all()


@pytest.mark.long
def test_the_stage_that_accepts_too_few_stops_the_cascade_and_is_not_kept(tmp_path):
    assert cli("cascade", SAMPLES / "cascade/plan.toml", "--fdr", 0.05, "-o", tmp_path / "all").exit_code == 0
    second = summary_of(tmp_path / "all")["stages"][1]["accepted"]
    assert (
        cli(
            "cascade",
            SAMPLES / "cascade/plan.toml",
            "--fdr",
            0.05,
            "--min-accepted",
            second + 1,
            "-o",
            tmp_path / "cut",
        ).exit_code
        == 0
    )
    assert_sound(tmp_path / "cut", [1])
    assert (
        f"stage 2 of 3 (semi-tryptic), which accepted {second} PSMs, fewer than {second + 1}"
        in summary_of(tmp_path / "cut")["stop_reason"]
    )


def test_a_first_stage_that_accepts_too_few_leaves_empty_tables(tmp_path):
    assert cli("cascade", SAMPLES / "run.sqt", SEMI, "--min-accepted", 5000, "-o", tmp_path).exit_code == 0
    assert len(read_tsv(tmp_path / "psms.tsv")) == len(read_tsv(tmp_path / "proteins.tsv")) == 0


def test_stages_that_share_no_spectra_are_refused(write, tmp_path):
    lines = (SAMPLES / "run.sqt").read_text().splitlines(keepends=True)
    other = write("other.sqt", "".join(line.replace("S\t", "S\t1", 1) if line[0] == "S" else line for line in lines))
    result = cli("cascade", SAMPLES / "run.sqt", other, "-o", tmp_path / "out")
    assert (result.exit_code, "other.sqt: shares no spectra with run.sqt" in result.stderr) == (1, True)


def plan(write, spectra, *commands):
    stages = (
        f'[[stage]]\ncommand = {json.dumps([*map(str, command)])}\nresults = "{{output}}.sqt"\n' for command in commands
    )
    return write("plan.toml", f"spectra = {json.dumps(str(spectra))}\n{''.join(stages)}")


ENGINE = """
import gzip, pathlib, re, sys
source, spectra, output = map(pathlib.Path, sys.argv[1:4])
with open("calls", "a") as calls:
    print(source.name, file=calls)
if pathlib.Path("broken").exists() and "semi" in source.name:
    sys.exit("no licence for semi-specific searches")
scans = set(re.findall(r"SCANS=(\\d+)", spectra.read_text()))
text = gzip.decompress(source.read_bytes()).decode() if source.suffix == ".gz" else source.read_text()
header, *blocks = text.split("\\nS\\t")
output.with_suffix(".sqt").write_text("\\nS\\t".join([header, *(b for b in blocks if b.split()[0] in scans)]))
"""


@pytest.mark.long
def test_a_failed_command_shows_its_output_and_a_second_run_resumes(write, tmp_path):
    engine, broken = write("engine; no shell.py", ENGINE), write("broken", "")
    path = plan(
        write,
        SAMPLES / "run.mgf.gz",
        *([sys.executable, engine, file, "{spectra}", "{output}"] for file in (SAMPLES / "run.sqt", SEMI)),
    )
    arguments = "cascade", path, "--fdr", 0.05, "--write", "tsv", "-o", tmp_path / "out"
    failed = cli(*arguments)
    assert (failed.exit_code, "no licence for semi-specific" in failed.stderr) == (1, True)
    assert not (tmp_path / "out/psms.tsv").exists()
    broken.unlink()
    assert cli(*arguments).exit_code == 0
    assert (tmp_path / "calls").read_text().split() == ["run.sqt", "semi.sqt.gz", "semi.sqt.gz"]
    first = len(assert_sound(tmp_path / "out", [1, 2]).filter(stage=1))
    decoys = len(read_tsv(tmp_path / "out/psms.decoy.tsv").filter(stage=1))
    assert (tmp_path / "out/stages/stage2/run.mgf").read_text().count("BEGIN IONS") == 3000 - first - decoys


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[stage]\n", "line 1: is not valid TOML"),
        ('[[stage]]\nresult = "a"', "unknown key 'result'"),
        ('[[stage]]\nresults = "a"\ncommand = "comet {spectra}"', "no shell is used"),
        ('[[stage]]\nresults = "a"\ncommand = ["comet", "{spectra}"]', "names no spectra"),
        ('[[stage]]\nresults = "a"', "its results a do not exist"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_mistakes_in_a_plan_are_named(write, tmp_path, text, message):
    result = cli("cascade", write("plan.toml", text), "-o", tmp_path / "out")
    assert (result.exit_code, message in result.stderr) == (1, True)


@pytest.mark.long
@pytest.mark.parametrize("method", ["reset", "kall2007"])
def test_a_cascade_counts_the_decoys_as_its_method_does(tmp_path, method):
    for command in ("rescore", "cascade"):
        arguments = ("--method", method, "--fdr", 0.05, "--write", "tsv", "-o", tmp_path / command)
        assert cli(command, SAMPLES / "run.dat.gz", "--features", "basic", *arguments).exit_code == 0
    assert summary_of(tmp_path / "cascade")["accepted_by"] == summary_of(tmp_path / "rescore")["accepted_by"]
    targets, decoys = (read_tsv(tmp_path / "cascade" / name) for name in ("proteins.tsv", "proteins.decoy.tsv"))
    assert targets["q_value"].max() == pytest.approx(2 * (len(decoys) + 1) / len(targets), rel=0.1)


@posix_only
@pytest.mark.parametrize("name", ["engine", "tools/engine"])
def test_a_plans_program_is_found_from_its_folder(write, tmp_path, name):
    write(name, f"#!{sys.executable}\n{ENGINE}").chmod(0o755)
    path = plan(write, SAMPLES / "run.mgf.gz", [name, SAMPLES / "run.sqt", "{spectra}", "{output}"])
    assert cli("cascade", path, "--method", "engine", "--write", "tsv", "-o", tmp_path / "out").exit_code == 0
