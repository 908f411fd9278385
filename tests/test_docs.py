"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest
from click.testing import CliRunner
from percolator_support import percolator
from polars.testing import assert_frame_equal
from support import ROOT, cli, read_tsv

from psmsift.adapters.stored.plan import read_plan
from psmsift.cli import mascot_percolator
from psmsift.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {"psmsift": main, "mascot-percolator": mascot_percolator.main}


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, checkout, write):
    for language, code in blocks(page):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            assert read_plan(write("plan.toml", code)).stages
        else:
            commands = [shlex.split(line, comments=True) for line in code.splitlines()]
            for arguments in (words[1:] for words in commands if words[:1] == ["psmsift-percolator"]):
                percolator(*arguments)
            for program, *arguments in (words for words in commands if words and words[0] in PROGRAMS):
                result = CliRunner().invoke(PROGRAMS[program], arguments, catch_exceptions=False)
                assert result.exit_code == 0, result.output


def test_three_lines_of_python_give_the_commands_table(checkout):
    code = blocks(ROOT / "docs/library.md")[0][1]
    assert len([line for line in code.splitlines() if line]) == 3
    exec(code, {})
    assert cli("rescore", "sample_data/run.sqt", "-o", "command").output.endswith("command/report.html\n")
    assert_frame_equal(read_tsv(checkout / "results/psms.tsv"), read_tsv(checkout / "command/psms.tsv"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
