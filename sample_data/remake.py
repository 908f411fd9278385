"""Remake the sample files: ``python sample_data/remake.py``. Needs Comet."""

import gzip
import re
import tempfile
from pathlib import Path

import comet
import render
import render_tables
from experiment import write_experiment

SEED = 2007
HERE = Path(__file__).parent


def keep(source: Path, name: str) -> None:
    """Store a file without the scratch folder's path or the machine's name."""
    text = source.read_text().replace(f"{source.parent}/", "")
    content = re.sub(r"(?m)^(S(?:\t[^\t]*){4}\t)[^\t]*", r"\1host", text).encode()
    (HERE / name).parent.mkdir(exist_ok=True)
    (HERE / name).write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)


def by_charge(mgf: str) -> str:
    """Sort a peak list by charge, so that no reader can get by with taking positions for scan numbers."""
    entries = re.findall(r"(?s)BEGIN IONS.*?END IONS\n", mgf)
    return "".join(sorted(entries, key=lambda entry: re.findall(r"CHARGE=(\d)", entry), reverse=True))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        write_experiment(folder, SEED)
        comet.search(folder, "run", output_sqtfile=1, output_percolatorfile=1, output_pepxmlfile=1)
        comet.search(folder, "separate", output_sqtfile=1, decoy_search=2)
        spectra = by_charge((folder / "run.mgf").read_text())
        combined, targets, decoys = (
            render.read_search((folder / f"{name}.sqt").read_text(), spectra)
            for name in ("run", "separate", "separate.decoy")
        )
        render.write(folder / "run.dat", render.mascot_dat(*render.side_by_side(targets, decoys)))
        render.write(folder / "run.inspect.txt", render.inspect_txt(combined))
        render.write(folder / "run.t.xml", render.tandem_xml(combined))
        render.write(folder / "run.mzid", render.mzidentml(combined))
        for suffix, renderer in render_tables.BY_SUFFIX.items():
            render.write(folder / f"run.{suffix}", renderer(combined))
        for stage, settings in comet.CASCADE.items():
            comet.search(folder, stage, output_sqtfile=1, num_output_lines=2, **settings)
            keep(folder / f"{stage}.sqt", f"cascade/{stage}.sqt.gz")
        (folder / "run.mgf").write_text(spectra)
        for name in ("proteome.fasta", "truth.tsv", "run.sqt"):
            keep(folder / name, name)
        for suffix in ("mgf", "pin", "pep.xml", "dat", "inspect.txt", "t.xml", "mzid", *render_tables.BY_SUFFIX):
            keep(folder / f"run.{suffix}", f"run.{suffix}.gz")


if __name__ == "__main__":
    main()
