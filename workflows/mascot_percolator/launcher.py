"""Build ``MascotPercolator.jar``, for callers that start Java."""

import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from ...adapters.writing.staging import check_writable, staged
from ...schemas.errors import OutputError

_NAME = "MascotPercolator"
# -P keeps a folder called psmsift in the caller's working directory from being imported.
_COMMAND = (sys.executable, "-P", "-m", "psmsift.cli.mascot_percolator")


def write_launcher(folder: Path, overwrite: bool) -> Path:
    """Compile the launcher, write its jar into the folder, and return its path."""
    jar = folder / f"{_NAME}.jar"
    check_writable([jar], overwrite)
    home = os.environ.get("JAVA_HOME")
    compiler = shutil.which("javac") or (home and shutil.which("javac", path=Path(home) / "bin"))
    if not compiler:
        raise OutputError(
            "Writing the jar needs a JDK, and there is no javac on the PATH",
            "Install one, such as Debian's default-jdk-headless.",
        )
    with tempfile.TemporaryDirectory() as classes:
        # Java 8's format, so that the old runtimes of old pipelines can load it.
        command = [
            compiler,
            "-source",
            "8",
            "-target",
            "8",
            "-nowarn",
            "-d",
            classes,
            Path(__file__).with_name(f"{_NAME}.java"),
        ]
        compiled = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if compiled.returncode:
            raise OutputError(f"javac failed ({compiled.stderr.strip()})", "Use a JDK of version 8 or later.")
        with staged(folder) as stage, zipfile.ZipFile(stage / jar.name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("META-INF/MANIFEST.MF", f"Manifest-Version: 1.0\nMain-Class: cli.{_NAME}\n")
            archive.writestr("cli/command.txt", "\n".join(_COMMAND))
            archive.write(Path(classes, "cli", f"{_NAME}.class"), f"cli/{_NAME}.class")
    return jar
