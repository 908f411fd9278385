"""Several engines together: yield on real searches, and error rates by entrapment. Needs Comet, X!Tandem and OpenMS."""

import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from data import CORPUS
from entrapment import FOLDER, LEVELS, RATES, SOURCE, mean_and_error, searched
from small import counts

import psmsift

SHUFFLES = 5
SEARCHES = {
    "erwinia_tmt": ("comet.pep.xml.gz", "tandem.xml.gz", "results.sage.tsv.gz"),
    "yeast_cid": ("comet.pep.xml.gz", "tandem.xml.gz", "results.sage.tsv.gz", "msgf.mzid.gz", "inspect.txt.gz"),
}


def yields() -> None:
    """Print the mean count of peptides of each engine, and of all together."""
    for run, names in SEARCHES.items():
        searches = [psmsift.read(CORPUS / "engines" / run / name) for name in names]
        found = [np.mean(counts(psmsift.rescore(each).peptides)) for each in (*searches, searches)]
        print(run, dict(zip((*names, "combined"), np.round(found).tolist(), strict=True)), flush=True)


def searched_by_xtandem(shuffle: int) -> Path:
    """Search the entrapment database that Comet searches with fresh decoys."""
    folder = FOLDER / f"tandem{shuffle}"
    if not (FOLDER / "run.mgf").exists():
        subprocess.run(
            ["FileConverter", "-in", "run.mzML", "-out", "run.mgf"], cwd=FOLDER, check=True, capture_output=True
        )
    if not (folder / "tandem.xml").exists():
        folder.mkdir(exist_ok=True)
        shutil.copy(FOLDER / "run.mgf", folder)
        for name in ("tandem.params.xml", "taxonomy.xml"):
            shutil.copyfile(CORPUS / "engines/erwinia_tmt" / name, folder / name)
        database = [Path(sys.executable).with_name("psmsift"), "decoys", SOURCE.absolute() / "proteome.fasta.gz"]
        database += ["-o", "db.fasta", "--entrapment", "--enzyme", "trypsin/p", "--seed", str(shuffle), "--overwrite"]
        for command in (database, ["tandem", "tandem.params.xml"]):
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "tandem.xml"


def error_rates() -> None:
    """Print the false shares of Comet and X!Tandem together, with the same decoys and with each its own."""
    shares, rules = defaultdict(list), defaultdict(set)
    for shuffle in range(1, SHUFFLES + 1):
        comet = {"the same": searched(shuffle, False), "their own": searched(shuffle, True)}
        xtandem = psmsift.read(searched_by_xtandem(shuffle))
        for decoys, path in comet.items():
            summary = psmsift.rescore([psmsift.read(path), xtandem], entrapment="^ENTRAP_").summary
            rules[decoys].add(summary["combined_by"])
            for level, points in summary["entrapment"]["curves"].items():
                for point in points:
                    shares[decoys, level, point["nominal"]].append(point["false_share"])
    for decoys, used in rules.items():
        cells = (mean_and_error(shares[decoys, level, rate]) for level in LEVELS for rate in RATES)
        row = " | ".join(f"{100 * mean:.2f} ± {100 * error:.2f}" for mean, error in cells)
        print(f"| {decoys} | {row} |", sorted(used))


if __name__ == "__main__":
    error_rates()
    yields()
