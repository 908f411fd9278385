"""Error rates on real spectra, by entrapment: ``python benchmarks/entrapment.py [SHUFFLES]``. Needs Comet.

The corpus's Erwinia run is searched against its proteome plus an entrapment twin of it, once for each shuffle: with
decoys that are shuffled anew each time, and with Comet's own. The searches are cached, since each takes 40 seconds.
"""

import gzip
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import polars as pl
from data import CACHE, CORPUS, ROOT

sys.path.append(str(ROOT / "sample_data"))

import comet
from truth import mean_and_error

import psmsift

SOURCE = CORPUS / "runs" / "erwinia_tmt"
FOLDER = CACHE / "erwinia"
SHUFFLES = 24
LEVELS = ("psms", "peptides", "proteins")
RATES = (0.01, 0.05)
VARIANTS = {
    "engine": ("engine", False),
    "percolator": ("percolator", False),
    "auto": ("auto", False),
    "auto with spectra": ("auto", True),
}


def searched(shuffle: int, comets_decoys: bool) -> Path:
    """Search one entrapment database, and return Comet's PIN file."""
    spectra, result = FOLDER / "run.mzML", FOLDER / f"{'comet' if comets_decoys else 'fresh'}{shuffle}.pin"
    if not spectra.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        with gzip.open(SOURCE / "run.mzML.gz") as packed, spectra.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
    if not result.exists():
        parameters = (SOURCE / "comet.params").read_text()
        parameters = re.sub(r"(?m)^decoy_search = \d", f"decoy_search = {int(comets_decoys)}", parameters)
        (FOLDER / "comet.params").write_text(parameters)
        database = [Path(sys.executable).with_name("psmsift"), "decoys", SOURCE.absolute() / "proteome.fasta.gz"]
        database += ["-o", "db.fasta", "--entrapment", "--enzyme", "trypsin/p", "--seed", str(shuffle), "--overwrite"]
        if comets_decoys:
            database.append("--no-decoys")
        for command in (database, [comet.executable() or "comet", "-Pcomet.params", spectra.name]):
            subprocess.run(command, cwd=FOLDER, check=True, capture_output=True)
        (FOLDER / "run.pin").rename(result)
    return result


def known_wrong(rescored: psmsift.Rescored) -> Counter[str]:
    """Count the peptides at 5% that are surely wrong, by kind."""
    with tempfile.TemporaryDirectory() as folder:
        rescored.write(folder, "tsv")
        targets, decoys = (pl.read_csv(Path(folder, f"peptides{side}.tsv"), separator="\t") for side in ("", ".decoy"))
    is_entrapment = pl.col("proteins").str.split(";").list.eval(pl.element().str.contains("ENTRAP_")).list.all()
    kinds = {
        "entrapment": targets.filter(is_entrapment),
        "decoys of entrapment": decoys.filter(is_entrapment),
        "decoys of real proteins": decoys.filter(~is_entrapment),
    }
    return Counter({kind: int((peptides["q_value"] <= 0.05).sum()) for kind, peptides in kinds.items()})


def measure(shuffles: int, comets_decoys: bool) -> None:
    shares, wrong = defaultdict(list), Counter()
    for shuffle in range(1, shuffles + 1):
        path = searched(shuffle, comets_decoys)
        searches = {False: psmsift.read(path), True: psmsift.read(path, spectra=FOLDER / "run.mzML")}
        for variant, (method, with_spectra) in VARIANTS.items():
            rescored = psmsift.rescore(searches[with_spectra], method=method, entrapment="^ENTRAP_")
            for level, points in rescored.summary["entrapment"]["curves"].items():
                for point in points:
                    shares[variant, level, point["nominal"]].append(point["false_share"])
            if variant == "auto":
                wrong.update(known_wrong(rescored))
    columns = [(level, rate) for level in LEVELS for rate in RATES]
    decoys = "Comet's decoys" if comets_decoys else "Fresh decoys"
    print(f"\n{decoys}: false share in %, as mean and standard error of {shuffles} shuffles")
    print("| Method | " + " | ".join(f"{level} at {rate:.0%}" for level, rate in columns) + " |")
    for variant in VARIANTS:
        cells = (mean_and_error(shares[variant, level, rate]) for level, rate in columns)
        print(f"| {variant} | " + " | ".join(f"{100 * mean:.2f} ± {100 * error:.2f}" for mean, error in cells) + " |")
    print("Wrong peptides that auto accepts at 5%:", dict(wrong))


if __name__ == "__main__":
    for comets_decoys in (False, True):
        measure(int(sys.argv[1]) if sys.argv[1:] else SHUFFLES, comets_decoys)
