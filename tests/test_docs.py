"""The manual's examples run, and its links lead somewhere."""

import ast
import doctest
import re
import runpy
import shlex
import subprocess
import sys

import pytest
from click.testing import CliRunner
from percolator_support import percolator
from polars.testing import assert_frame_equal
from support import ROOT, cli, read_tsv

import psmsift
from psmsift.adapters.stored.plan import read_plan
from psmsift.cli import mascot_percolator
from psmsift.cli.main import main

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {"psmsift": main, "mascot-percolator": mascot_percolator.main}
RUN = ("sh", "console", "python", "toml")


def blocks(page, languages=RUN):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in found if languages is None or language in languages]


def run(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "psmsift-percolator":
        return percolator(*arguments)
    result = CliRunner().invoke(PROGRAMS[program], arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def assert_alike(found, shown):
    """The same words, and counts that differ no more than another processor's rounding can make them."""
    number = r"\d[\d,]*"
    assert re.sub(number, "0", found).replace("\\", "/").split() == re.sub(number, "0", shown).split()
    values = ([int(each.replace(",", "")) for each in re.findall(number, text)] for text in (found, shown))
    assert next(values) == pytest.approx(next(values), rel=0.02, abs=2)


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, checkout, write):
    for language, code in blocks(page):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            assert read_plan(write("plan.toml", code)).stages
        elif language == "console":
            command, _, shown = code.removeprefix("$ ").partition("\n")
            assert_alike(run(command), shown)
        else:
            for line in code.splitlines():
                run(line)


def test_the_examples_of_the_functions_run(checkout):
    code = "\n".join(code for _, code in blocks(ROOT / "docs/functions.md", ["pycon"]))
    examples = doctest.DocTestParser().get_doctest(code, {"psmsift": psmsift}, "functions", None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert (outcome.failed, outcome.attempted > 10) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_other_example_says_that_it_is_not_run(page):
    for language, code in blocks(page, None):
        is_run = language in RUN or (language == "pycon" and page.name == "functions.md")
        assert is_run or language == "plain" or "not run" in code.lower(), code


def test_the_generated_pages_are_up_to_date():
    for path, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "run make docs"


def test_the_site_builds_with_no_broken_link(tmp_path):
    built = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "-d", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    assert "<table>" in (tmp_path / "commands.html").read_text(encoding="utf-8")


def texts_in(node):
    return [each.value for each in ast.walk(node) if isinstance(each, ast.Constant) and isinstance(each.value, str)]


def test_the_page_of_warnings_matches_the_code():
    rows = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/warnings.md").read_text(encoding="utf-8"))
    listed = [words for row in rows for words in re.findall("`(.*?)`", row)]
    paths = [path for layer in ("adapters", "core", "workflows") for path in (ROOT / layer).rglob("*.py")]
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in paths]
    source = "\n".join(text for tree in trees for text in texts_in(tree))
    assert [words for words in listed if words not in source] == []
    calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    warnings = [
        "\n".join(texts_in(call.args[0]))
        for call in calls
        if re.search(r"(with_warning|warnings\.append)$", ast.unparse(call.func))
    ]
    assert len(warnings) > 25
    unlisted = [text for text in warnings if len(text) > 30 and not any(words in text for words in listed)]
    assert unlisted == []


def test_every_paper_that_the_manual_cites_is_among_the_references():
    references = (ROOT / "docs/references.md").read_text(encoding="utf-8")
    text = " ".join(" ".join(page.read_text(encoding="utf-8").split()) for page in [*PAGES, ROOT / "report/methods.py"])
    cited = set(re.findall(r"[A-Z][\w-]+ (?:et al\.|and [A-Z]\w+) (?:19|20)\d\d", text))
    assert len(cited) > 10
    assert [paper for paper in cited if not re.search(f"{paper.split()[0]}.*{paper[-4:]}", references)] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {psmsift.__version__}\n" in (ROOT / "CITATION.cff").read_text()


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
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]
