"""Remake the sample files: ``python sample_data/remake.py``. Needs Comet."""

import gzip
import re
import tempfile
from pathlib import Path

import comet
from experiment import write_experiment

SEED = 2007
HERE = Path(__file__).parent


def keep(source: Path, name: str) -> None:
    """Store a file without the scratch folder's path or the machine's name."""
    text = source.read_text().replace(f"{source.parent}/", "")
    content = re.sub(r"(?m)^(S(?:\t[^\t]*){4}\t)[^\t]*", r"\1host", text).encode()
    (HERE / name).parent.mkdir(exist_ok=True)
    (HERE / name).write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        write_experiment(folder, SEED)
        comet.search(folder, "run", output_sqtfile=1, output_percolatorfile=1, output_pepxmlfile=1)
        for name in ("proteome.fasta", "truth.tsv", "run.mgf.gz", "run.sqt", "run.pin.gz", "run.pep.xml.gz"):
            keep(folder / name.removesuffix(".gz"), name)


if __name__ == "__main__":
    main()
