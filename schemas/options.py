"""Choices and defaults that the library and the command line share. Importing this loads nothing heavy."""

from dataclasses import dataclass

from .errors import UsageError

FEATURE_SETS = ("basic", "extended")

METHODS = ("auto", "percolator", "kall2007", "reset", "engine")
LEARNERS = ("svm", "boosting")
DEFAULT_LEARNER = "svm"
DEFAULT_METHOD = "auto"
PROTEIN_METHODS = ("picked", "barista", "none")
DEFAULT_PROTEINS = "picked"
GROUP_KEYS = ("termini", "modification", "charge", "run")
PROTEIN_KEY = "protein:"
DEFAULT_FEWEST_PER_STAGE = 20
DEFAULT_FDR = 0.01
DEFAULT_SEED = 1
ENTRAPMENT_PREFIX = "ENTRAP_"

OUTPUT_FORMATS = ("tsv", "mzid", "pepxml", "pin", "parquet", "html")
DEFAULT_OUTPUTS = ("tsv", "mzid", "html")
LEVEL_TITLES = {"psms": "PSMs", "peptides": "Peptides", "proteins": "Protein groups"}


@dataclass(frozen=True, kw_only=True)
class Barista:
    """The settings of Barista, for ``rescore(proteins=...)``.

    Attributes:
        hidden_units: Of the tanh network that scores a PSM; 0 for a linear score.
        multitask: Train on the peptide loss as well as the protein loss.
        parsimonious: In the final ranking, a shared peptide counts only for its best group.
        alpha: A group's sum of peptide scores is divided by N to this power.
        normalise_by: N counts predicted or observed peptides; by default predicted if there is a FASTA file.
    """

    hidden_units: int = 3
    multitask: bool = False
    parsimonious: bool = False
    alpha: float = 0.3
    normalise_by: str | None = None

    def __post_init__(self) -> None:
        if not (
            0 <= self.hidden_units <= 100
            and 0 <= self.alpha <= 1
            and self.normalise_by in (None, "predicted", "observed")
        ):
            raise UsageError(
                f"{self} is out of range", "Give 0 to 100 units, an alpha from 0 to 1, and predicted or observed."
            )
        for name, kind in (("hidden_units", int), ("alpha", float), ("multitask", bool), ("parsimonious", bool)):
            object.__setattr__(self, name, kind(getattr(self, name)))  # NumPy's numbers are not JSON
