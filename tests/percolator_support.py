"""Running ``psmsift-percolator`` in the test's own process and folder, and reading its tables as text."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

from support import ROOT, run_program, unavailable

from psmsift.cli.percolator import main

HEADER = ["PSMId", "score", "q-value", "posterior_error_prob", "peptide", "proteinIds"]
FRAGPIPE = "--only-psms --no-terminate --post-processing-tdc --num-threads 2 --results-psms T --decoy-results-psms D"


class Outcome(NamedTuple):
    status: int
    out: str
    log: str


def attempt(*arguments):
    """Run the command. A text stands for its words, and a path for itself."""
    words = [word for each in arguments for word in (each.split() if isinstance(each, str) else [str(each)])]
    out, log = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with redirect_stdout(out), redirect_stderr(log):
        status = main(words)
    return Outcome(status, out.buffer.getvalue().decode(), log.buffer.getvalue().decode())


def percolator(*arguments):
    outcome = attempt(*arguments)
    assert outcome.status == 0, outcome.log
    return outcome


def lines(path):
    """The fields of every line, the header's too."""
    return [line.split("\t") for line in Path(path).read_text(encoding="utf-8").splitlines()]


def body(*paths):
    return [row for path in paths for row in lines(path)[1:]]


def accepted(path, fdr=0.01):
    at = lines(path)[0].index("q-value")
    return [row for row in body(path) if float(row[at]) <= fdr]


def save(path, rows):
    Path(path).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return Path(path)


def other_python(environment, *arguments, cwd=None):
    """Run Python with only the packages of one of the environments that the Makefile installs apart."""
    found = next(ROOT.glob(f".venv*/{environment}/.installed"), None) or unavailable(f"{environment} is not installed")
    return run_program(sys.executable, "-S", "-W", "ignore", *arguments, cwd=cwd, env={"PYTHONPATH": str(found.parent)})


def by_other_reader(code):
    """Evaluate code that may import psm_utils and Triqler. It sets ``found``."""
    return json.loads(other_python("readers", "-c", f"{code}\nimport json; print(json.dumps(found))"))
