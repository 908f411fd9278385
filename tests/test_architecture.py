import ast
import subprocess
import sys
import tomllib
import zipfile
from importlib.util import resolve_name
from pathlib import Path

import pytest
from support import ROOT, SAMPLES

LAYERS = {"cli": 4, "workflows": 3, "adapters": 2, "report": 2, "core": 1, "schemas": 0}
SOURCES = sorted(path for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))
FORMAT_FOLDERS = {path.parent.name for path in (ROOT / "adapters").glob("*/__init__.py")}
# Peak lists and databases belong to no engine, so any adapter may use them.
ENGINE_FOLDERS = FORMAT_FOLDERS - {"spectra", "fasta", "parsing", "steps", "writing", "stored"}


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
                if layer == name[1] == "adapters" and name[2] in ENGINE_FOLDERS:
                    assert name[2] == folder, f"{path} imports {name}"
    assert checked > 100


def test_the_root_has_one_python_file():
    assert [path.name for path in ROOT.glob("*.py")] == ["__init__.py"]


@pytest.mark.parametrize("program", ["psmsift", "mascot-percolator"])
def test_help_and_import_load_no_numerical_library(program):
    command = [sys.executable, "-X", "importtime", Path(sys.executable).with_name(program), "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "Example" in result.stdout and "psmsift" in loaded
    assert not loaded & {"numpy", "polars", "scipy", "sklearn", "pyopenms", "pandas", "lxml", "plotly"}


def test_the_wheel_holds_every_source_file_and_runs_elsewhere(tmp_path):
    source = tmp_path / "source"
    data = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.*") if path.suffix != ".pyc"]
    files = [ROOT / name for name in ("__init__.py", "pyproject.toml", "README.md", "LICENSE")] + data
    for path in files:
        (source / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        (source / path.relative_to(ROOT)).write_bytes(path.read_bytes())
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name.removeprefix("psmsift/") for name in wheel.namelist() if name.startswith("psmsift/")}
        wheel.extractall(tmp_path / "site")
    assert packed == {"__init__.py", *(path.relative_to(ROOT).as_posix() for path in data)}

    module = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["psmsift"].split(":")[0]
    script = f"import {module} as cli; print(cli.__file__); cli.main()"
    command = [sys.executable, "-c", script, "rescore", SAMPLES / "run.sqt", "-o", "out"]
    run = subprocess.run(command, cwd=tmp_path / "site", capture_output=True, text=True, check=True)
    assert run.stdout.startswith(str(tmp_path / "site"))
    assert (tmp_path / "site" / "out" / "psms.tsv").is_file()
