"""Every option of reading and rescoring, declared once with its default, its help and its checks.

The library's keyword arguments and the command line's flags are shells over these classes. Errors name an option as
`fdr`, in backticks, and the command line turns that into its flag. Importing this loads nothing heavy.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from .declarations import declarations, documents, option
from .errors import UsageError

PathName = str | PathLike[str]

METHODS = ("auto", "percolator", "kall2007", "reset", "engine")
LEARNERS = ("svm", "boosting")
PROTEIN_METHODS = ("picked", "barista", "none")
COMBINATIONS = ("auto", "always", "never")
ESTIMATES = ("competition", "p-value")
GROUP_KEYS = ("termini", "modification", "charge", "run")
PROTEIN_KEY = "protein:"
OUTPUT_FORMATS = ("tsv", "mzid", "pepxml", "pin", "parquet", "html", "flashlfq", "percolator")
DEFAULT_OUTPUTS = ("tsv", "mzid", "html")
DEFAULT_FEWEST_PER_STAGE = 20  # as in Kertesz-Farkas et al. 2015
ENTRAPMENT_PREFIX = "ENTRAP_"
LEVEL_TITLES = {"psms": "PSMs", "peptides": "Peptides", "proteins": "Protein groups"}

_HIGHEST_RATIO = 1e6
_MOST_HIDDEN_UNITS = 100


def _require_choice(what: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise UsageError(f"There is no {what} {value!r}", f"Choose one of: {', '.join(choices)}.")


def _require_pattern(name: str, pattern: str, example: str) -> None:
    try:
        re.compile(pattern)
    except (re.error, TypeError) as error:
        raise UsageError(f"`{name}` {pattern!r} is not a regular expression ({error})", f"Try {example}.") from None


def _as_tuple(values: Any, kind: Callable[[Any], Any]) -> tuple[Any, ...]:
    """Take a single value for a list of one."""
    return tuple(map(kind, [values] if isinstance(values, str | PathLike) else values or ()))


def _settle(options: object, **values: Any) -> None:
    """Replace values of a frozen object by their plain forms. NumPy's numbers overflow in hashes, and are not JSON."""
    for name, value in values.items():
        object.__setattr__(options, name, value)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read one search result."""

    format: str | None = option(None, "The format's name; by default it is recognised by content.", flag=None)
    decoy: Any = option(
        (),
        "If decoys were searched separately, the results of that search. Give one for each input, in order.",
        Path,
        "FILE",
        library_help="Several files mean several decoys per target.",
    )
    decoy_pattern: str | None = option(
        None, "What marks a decoy protein's accession, such as ^DECOY_. By default it is detected.", metavar="REGEX"
    )
    decoy_ratio: float | None = option(
        None, "How many decoys the database has for each real protein. By default it is detected.", float, "N"
    )
    enzyme: str | None = option(
        None, "The enzyme of the digest, such as trypsin, lys-c or none. By default it is detected.", metavar="NAME"
    )
    spectra: Any = option(
        (),
        "The peak list that was searched (mzML, mzXML, MGF or MS2), or a folder of them. It finds more "
        "peptides, and lets the report and Skyline show spectra.",
        Path,
        "PATH",
    )
    features: str | None = option(
        None,
        "Whether to compare each hit with its spectrum (extended) or not (basic). Given spectra, it does.",
        choices=("basic", "extended"),
    )
    fixed_modifications: Sequence[str] = option(
        (),
        "A fixed modification of the search that its file leaves out, as in C+57.021464 or nK=TMT6plex.",
        metavar="MOD",
        flag="--fixed-mod",
    )
    fragment_tolerance: str | None = option(
        None, "How far a peak may lie from its ion, as in 0.5Da or 20ppm. By default it is detected.", metavar="TOL"
    )
    ion_series: str | None = option(
        None, "The fragment ions to look for, as in c,z+1 for ETD. By default they are the search's.", metavar="IONS"
    )
    engine_score: str | None = option(
        None, "Start from another of the engine's scores. For Mascot, identity and homology work too.", metavar="NAME"
    )
    unique_peps: bool = option(
        False, "Favour hits whose protein has other hits. This can make the stated error rate too low.", bool
    )

    def __post_init__(self) -> None:
        from .enzymes import enzyme_named
        from .parameters import parse_ion_series, parse_tolerance
        from .peptidoform import parse_fixed_modifications

        _settle(
            self,
            decoy=_as_tuple(self.decoy, Path),
            spectra=_as_tuple(self.spectra, Path),
            fixed_modifications=_as_tuple(self.fixed_modifications, str),
        )
        if self.features is not None:
            _require_choice("feature set", self.features, declarations(ReadOptions)["features"].choices)
        if self.decoy_pattern is not None:
            _require_pattern("decoy_pattern", self.decoy_pattern, "'^DECOY_'")
        if self.decoy_ratio is not None and not 0 < self.decoy_ratio < _HIGHEST_RATIO:
            raise UsageError(f"`decoy_ratio` is {self.decoy_ratio:g}", "Give the number of decoys per target, above 0.")
        if self.enzyme is not None:
            enzyme_named(self.enzyme)
        if self.fragment_tolerance is not None:
            parse_tolerance(self.fragment_tolerance)
        if self.ion_series is not None:
            parse_ion_series(self.ion_series)
        parse_fixed_modifications(self.fixed_modifications)


@dataclass(frozen=True, kw_only=True)
class Barista:
    """The settings of Barista, for ``rescore(proteins=...)``.

    Attributes:
        {options}

    Example:
        >>> psmsift.Barista(hidden_units=0, multitask=True).alpha
        0.3
    """

    hidden_units: int = option(3, "The size of Barista's neural network. With 0 its score is linear.", int, "N")
    multitask: bool = option(False, "Train Barista on peptides too, and let it rank them.", bool)
    parsimonious: bool = option(False, "Count a peptide that several proteins share for the best of them only.", bool)
    non_parsimonious: bool = option(
        False, "Count a shared peptide for all its proteins. This can make the stated error rate too low.", bool
    )
    alpha: float = option(
        0.3,
        "How much Barista holds long proteins back: scores are divided by the number of peptides to this power.",
        float,
        "A",
    )
    normalise_by: str | None = option(
        None,
        "Whether that number counts all peptides of the digest, as it does given a database, or those seen.",
        choices=("predicted", "observed"),
    )

    def __post_init__(self) -> None:
        known = (None, *declarations(Barista)["normalise_by"].choices)
        if not (0 <= self.hidden_units <= _MOST_HIDDEN_UNITS and 0 <= self.alpha <= 1 and self.normalise_by in known):
            raise UsageError(
                f"{self} is out of range",
                f"Give 0 to {_MOST_HIDDEN_UNITS} units, an alpha from 0 to 1, and predicted or observed.",
            )
        if self.parsimonious and self.non_parsimonious:
            raise UsageError("Barista cannot be both parsimonious and not", "Choose one, or neither.")
        _settle(self, non_parsimonious=bool(self.non_parsimonious))
        _settle(self, hidden_units=int(self.hidden_units), alpha=float(self.alpha))
        _settle(self, multitask=bool(self.multitask), parsimonious=bool(self.parsimonious))


documents(Barista)(Barista)


@dataclass(frozen=True, kw_only=True)
class RescoreOptions:
    """How to rescore, and what to report."""

    method: str = option(
        "auto",
        "How the new score is learned. auto finds the most, and engine keeps the engine's own score.",
        choices=METHODS,
    )
    learner: Any = option(
        "svm",
        "Learn a linear score (svm), or add decision trees to it (boosting), which is slower.",
        choices=LEARNERS,
        library_help="So does a scikit-learn classifier.",
    )
    model: PathName | None = option(
        None, "Score with the model.json of an earlier run, instead of learning from this one.", Path, "FILE"
    )
    without_features: Sequence[str] = option(
        (),
        "Keep one feature, named as in the report, out of the score. It may be repeated.",
        metavar="NAME",
        flag="--without-feature",
    )
    rerank: bool = option(
        False, "With the method kall2007, rescore each spectrum's top five hits and let it keep two.", bool
    )
    combine: str = option(
        "auto",
        "Whether the inputs are searches of the same spectra, which are combined. auto tells by their content.",
        choices=COMBINATIONS,
    )
    proteins: str | Barista = option(
        "picked",
        "How proteins are scored: by their best peptide (picked), by all (barista), or not at all.",
        choices=PROTEIN_METHODS,
        library_help="A `Barista` has settings.",
    )
    fasta: PathName | None = option(
        None,
        "The protein database that was searched, to find each peptide's proteins and its place in them.",
        Path,
        "FILE",
    )
    i_equals_l: bool = option(
        True,
        "Take I and L as the same when peptides are given their proteins, since no spectrum tells them apart.",
        bool,
    )
    contaminants: str | None = option(
        None,
        "What marks a contaminant's accession, besides the usual marks such as CON__ and contam_.",
        metavar="REGEX",
    )
    group_by: str | None = option(
        None,
        f"Hold the error rate within each kind of hit: by {', '.join(GROUP_KEYS)} or {PROTEIN_KEY}REGEX.",
        metavar="KEY",
    )
    estimate: str = option(
        "competition",
        "Estimate the error rate by counting decoys (competition), or from the engine's E-values or "
        "p-values, without rescoring.",
        choices=ESTIMATES,
    )
    entrapment: str | None = option(
        None,
        "What marks proteins that cannot be in the sample, such as ^ENTRAP_. Their hits then measure the "
        "true error rate.",
        metavar="REGEX",
    )
    entrapment_ratio: float | None = option(
        None, "How large those proteins' part of the database is against the real part. By default it is 1.", float, "R"
    )
    fdr: float = option(
        0.01, "The false discovery rate: the share of accepted hits that may be wrong. 0.01 is 1%.", float, "Q"
    )
    seed: int = option(1, "The start of all random choices. The same input and seed give the same result.", int, "N")
    threads: int | None = option(
        None, "How many processor cores to use. By default all are, and it changes no result.", int, "N"
    )
    scheduler: str | None = option(
        None,
        "Spread the runs over the Dask cluster that has this address.",
        metavar="ADDRESS",
        library_help="Needs ``work_folder``.",
    )
    work_folder: PathName | None = option(
        None, "Where tables wait on disk instead of in memory, until the result is closed or freed.", flag=None
    )
    formats: Sequence[str] | None = option(
        None,
        f"Which files to write, among {','.join(OUTPUT_FORMATS)}. By default they are {','.join(DEFAULT_OUTPUTS)}.",
        list,
        "LIST",
        OUTPUT_FORMATS,
        flag="--write",
        library_help="Here they are only checked against the input, before training.",
    )

    def __post_init__(self) -> None:
        if self.proteins == "barista":
            _settle(self, proteins=Barista())
        self._check_scoring()
        self._check_confidence()
        self._check_entrapment()
        self._settle_estimate()
        if not isinstance(self.seed, Integral):
            raise UsageError(f"`seed` is {self.seed!r}", "Give a whole number.")
        if self.threads is not None and self.threads < 1:
            raise UsageError(f"`threads` is {self.threads}", "Give 1 or more.")
        if self.scheduler and self.work_folder is None:
            raise UsageError("`scheduler` needs `work_folder`", "Give one that every worker can reach.")
        _settle(self, seed=int(self.seed), fdr=float(self.fdr), without_features=_as_tuple(self.without_features, str))

    def _check_scoring(self) -> None:
        _require_choice("method", self.method, METHODS)
        _require_choice("way to combine", self.combine, COMBINATIONS)
        if isinstance(self.learner, type):
            raise UsageError("`learner` is a class", f"Give an instance, as in {self.learner.__name__}().")
        can_score = hasattr(self.learner, "decision_function") or hasattr(self.learner, "predict_proba")
        if not (hasattr(self.learner, "fit") and can_score) and self.learner not in LEARNERS:
            remedy = "Choose svm, boosting or a scikit-learn classifier."
            raise UsageError(f"There is no learner {self.learner!r}", remedy)
        if self.learner != "svm" and (self.model or self.method in ("engine", "kall2007")):
            other = "`model`" if self.model else f"`method` {self.method}"
            raise UsageError(f"`learner` does not go with {other}", "Leave one of them out.")
        if self.model and self.method not in ("auto", "percolator"):
            raise UsageError(f"`model` does not go with `method` {self.method}", "Leave one of them out.")
        if self.rerank and self.method != "kall2007":
            raise UsageError("`rerank` is part of `method` kall2007", "Add that, or leave it out.")

    def _check_confidence(self) -> None:
        if not isinstance(self.proteins, Barista):
            _require_choice("protein method", self.proteins, PROTEIN_METHODS)
        elif self.proteins.normalise_by == "predicted" and self.fasta is None:
            raise UsageError("Counting predicted peptides needs the database", "Give it with `fasta`.")
        if self.contaminants is not None:
            _require_pattern("contaminants", self.contaminants, "'^KERATIN_'")
        if self.group_by is not None and self.group_by not in GROUP_KEYS:
            if not self.group_by.startswith(PROTEIN_KEY) or self.group_by == PROTEIN_KEY:
                remedy = f"Choose {', '.join(GROUP_KEYS)} or {PROTEIN_KEY}REGEX."
                raise UsageError(f"Cannot group by {self.group_by!r}", remedy)
            _require_pattern("group_by", self.group_by.removeprefix(PROTEIN_KEY), f"'{PROTEIN_KEY}^NOVEL_'")
        if not isinstance(self.fdr, Real) or not 0 < float(self.fdr) < 1:
            raise UsageError(f"`fdr` is {self.fdr!r}", "Give a fraction between 0 and 1, such as 0.01 for 1%.")

    def _settle_estimate(self) -> None:
        _require_choice("estimate", self.estimate, ESTIMATES)
        if not self.by_p_value:
            return
        learns = self.method not in ("auto", "engine") or self.model or self.learner != "svm"
        if learns or isinstance(self.proteins, Barista):
            remedy = "A learned score has no p-value. Leave out `method`, `model`, `learner` and Barista."
            raise UsageError("`estimate` p-value goes only with the engine's own score", remedy)
        _settle(self, method="engine")

    @property
    def by_p_value(self) -> bool:
        return self.estimate == "p-value"

    def _check_entrapment(self) -> None:
        if self.entrapment is not None:
            _require_pattern("entrapment", self.entrapment, f"'^{ENTRAPMENT_PREFIX}'")
        elif self.entrapment_ratio is not None:
            raise UsageError("`entrapment_ratio` needs `entrapment`", "Give the entrapment proteins' mark too.")
        if self.entrapment_ratio is not None and not 0 < self.entrapment_ratio < inf:
            remedy = "Give the entrapment database's size over the real one's."
            raise UsageError(f"`entrapment_ratio` is {self.entrapment_ratio}", remedy)
