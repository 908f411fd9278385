"""MascotPercolator's command line."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Job:
    """The options of one run, mostly under the original's names."""

    target: str
    decoy: str
    out: str
    command_line: str = ""
    overwrite: bool = False
    rankdelta: float = -1
    validate: Path | None = None
    new_dat: bool = False
    rt: bool = False
    xml: bool = False
    features: bool = False
    chargefeature: bool = False
    highcharge: bool = False
    nofilter: bool = False
    a1_ion: bool = False
    internal_1: bool = False
    i1: bool = False
    summary: bool = False
    decoy_pattern: str | None = None
    psmsift: bool = False

    @property
    def suffixes(self) -> dict[str, bool]:
        """Of every output, and whether this job writes it."""
        always = (".tab.txt", "_decoy.tab.txt", ".psms", "_decoy.psms", ".log.txt")
        optional = {
            ".features.txt": self.features,
            ".xml": self.xml,
            ".fdr.txt": bool(self.validate),
            ".datp": self.new_dat,
        }
        return (
            dict.fromkeys(always, True) | optional | dict.fromkeys((".summary.txt", ".summary_decoy.txt"), self.summary)
        )
