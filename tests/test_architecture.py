import ast
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.util import resolve_name
from pathlib import Path

import pytest
from support import ROOT, SAMPLES

from psmsift.adapters.registry import FORMATS
from psmsift.cli.main import main
from psmsift.core.learning.methods import METHODS
from psmsift.schemas import options

LAYERS = {"cli": 4, "workflows": 3, "adapters": 2, "report": 2, "core": 1, "schemas": 0}
SOURCES = sorted(path for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))
ADAPTERS = {path.stem for path in (ROOT / "adapters").iterdir() if not path.name.startswith("__")}
# Peak lists, databases, our own tables and the shared code belong to no engine, so any adapter may use them.
ENGINES = ADAPTERS - {"spectra", "fasta", "tables", "parsing", "steps", "writing", "stored", "registry", "loading"}


def imports(path):
    package = ".".join(("psmsift", *path.relative_to(ROOT).parent.parts))
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_run_one_way_and_no_adapter_imports_another():
    checked = 0
    for path in SOURCES:
        layer, folder, *_ = path.relative_to(ROOT).parts
        for name in imports(path):
            if name[0] == "psmsift" and name[1] in LAYERS:
                checked += 1
                assert name[1] == layer or LAYERS[name[1]] < LAYERS[layer], f"{path} imports {name}"
                if layer == name[1] == "adapters" and name[2] in ENGINES:
                    assert name[2] == folder.removesuffix(".py"), f"{path} imports {name}"
    assert checked > 100


def test_adapters_holds_only_formats_and_what_they_share():
    assert {entry.package.lstrip(".") for entry in FORMATS} ^ ENGINES == {"tables", "msgf"}


def test_workflows_holds_only_jobs_and_where_they_run():
    entries = {path.stem for path in (ROOT / "workflows").iterdir() if not path.name.startswith("__")}
    assert entries == {*main.commands, "mascot_percolator", "percolator", "execution"} - {"jar"}


def test_no_module_touches_what_is_private_to_another():
    for path in SOURCES:
        assert not [name for name in imports(path) if name[0] == "psmsift" and re.match("_[a-zA-Z]", name[-1])], path
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and re.match("_(?!replace|asdict|exit)[a-z]", node.attr):
                assert ast.unparse(node.value) == "self", f"{path} uses {ast.unparse(node)}"


def test_core_opens_no_file_and_names_no_engine():
    for path in (ROOT / "core").rglob("*.py"):
        assert not {"pathlib", "os", "io"} & {name[0] for name in imports(path)}, path
        assert not [name for name in imports(path) if name[1:3] == ["schemas", "engines"]], path


def test_every_method_that_can_be_chosen_exists():
    assert {*METHODS, "engine"} == set(options.METHODS)


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert all((ROOT / folder).is_dir() for folder in folders)
    assert {path.parent.relative_to(ROOT) for path in ROOT.glob("[cw]o*/*/__init__.py")} <= folders


def test_the_root_has_one_python_file():
    assert [path.name for path in ROOT.glob("*.py")] == ["__init__.py"]


@pytest.mark.parametrize("program", ["psmsift", "mascot-percolator", "psmsift-percolator"])
def test_help_and_import_load_no_numerical_library(program):
    command = [sys.executable, "-X", "importtime", Path(sys.executable).with_name(program), "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "Example" in result.stdout + result.stderr and "psmsift" in loaded
    assert not loaded & {"numpy", "polars", "scipy", "sklearn", "pyopenms", "pandas", "lxml", "plotly"}


def test_the_wheel_holds_every_source_file_and_runs_elsewhere(tmp_path):
    source = tmp_path / "source"
    data = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.*") if path.suffix != ".pyc"]
    files = [ROOT / name for name in ("__init__.py", "py.typed", "pyproject.toml", "README.md", "LICENSE")] + data
    for path in files:
        (source / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        (source / path.relative_to(ROOT)).write_bytes(path.read_bytes())
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name.removeprefix("psmsift/") for name in wheel.namelist() if name.startswith("psmsift/")}
        wheel.extractall(tmp_path / "site")
    assert packed == {"__init__.py", "py.typed", *(path.relative_to(ROOT).as_posix() for path in data)}

    module = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["psmsift"].split(":")[0]
    script = f"import {module} as cli; print(cli.__file__); cli.main()"
    command = [sys.executable, "-c", script, "rescore", SAMPLES / "run.sqt", "-o", "out"]
    run = subprocess.run(command, cwd=tmp_path / "site", capture_output=True, text=True, check=True)
    assert run.stdout.startswith(str(tmp_path / "site"))
    assert (tmp_path / "site" / "out" / "psms.tsv").is_file()


def test_nothing_needs_posix_to_be_imported():
    """What runs when a module loads, decorators included, must exist on Windows."""
    modules = {"pty", "resource", "fcntl", "termios", "tty", "pwd", "grp"}
    names = {"SIGKILL", "SIGHUP", "SIGALRM", "geteuid", "getuid", "killpg", "fork", "mkfifo", "openpty", "uname"}
    for path in (*SOURCES, *(ROOT / "tests").rglob("*.py")):
        waiting = list(ast.parse(path.read_text(encoding="utf-8")).body)
        while waiting:
            node = waiting.pop()
            waiting += node.decorator_list if isinstance(node, ast.FunctionDef) else ast.iter_child_nodes(node)
            assert not (isinstance(node, ast.alias) and node.name in modules), path
            assert not (isinstance(node, ast.ImportFrom) and node.module in modules), path
            assert not (isinstance(node, ast.Attribute) and node.attr in names), path
