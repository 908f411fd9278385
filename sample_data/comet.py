"""Run the Comet search engine on a simulated experiment."""

import re
import shutil
import subprocess
from pathlib import Path

SETTINGS = {
    "database_name": "proteome.fasta",
    "decoy_search": 1,
    "num_threads": 2,
    "peptide_mass_tolerance": 50,
    "peptide_mass_tolerance_upper": 50,
    "peptide_mass_tolerance_lower": -50,
    "isotope_error": 1,
    "num_output_lines": 3,
    "output_pepxmlfile": 0,
    "peptide_length_range": "7 35",
}

# The stages that follow the tryptic search.
CASCADE = {
    "semi": {"num_enzyme_termini": 1},
    "phospho": {"variable_mod02": "79.966331 ST 0 1 -1 0 0 0.0"},
}


def executable() -> str | None:
    return shutil.which("comet-ms") or shutil.which("comet")


def _run(folder: Path, *arguments: str) -> None:
    if not (comet := executable()):
        raise SystemExit("Comet is not on the PATH. On Debian: apt-get install comet-ms")
    subprocess.run([comet, *arguments], cwd=folder, capture_output=True, check="-p" not in arguments)


def write_parameters(folder: Path, name: str, **settings: object) -> Path:
    """The installed Comet's defaults, with the simulation's settings and then these. A name may be a pattern."""
    _run(folder, "-p")
    text = (folder / "comet.params.new").read_text()
    (folder / "comet.params.new").unlink()
    for key, value in (SETTINGS | settings).items():
        text = re.sub(rf"(?m)^({key}) =.*$", rf"\1 = {value}", text)
    (folder / f"{name}.params").write_text(text)
    return folder / f"{name}.params"


def search(folder: Path, name: str, **settings: object) -> None:
    """Search ``run.mgf``. The results are called ``name``, with a suffix for each output that is switched on."""
    parameters = write_parameters(folder, name, **settings)
    _run(folder, f"-P{parameters.name}", f"-N{name}", "run.mgf")
