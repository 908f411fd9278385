"""The PSM table, and the search results that carry it."""

import os
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import polars as pl

from .masses import PROTON
from .parameters import SearchParameters

if TYPE_CHECKING:
    from .spectra import AnySpectra

# One row per candidate. A null means that the file does not say.
PSM_COLUMNS: dict[str, pl.DataType] = {
    "run": pl.String(),
    "spectrum_id": pl.String(),  # candidates with the same run and spectrum_id compete
    "native_id": pl.String(),  # how a peak list knows the spectrum: scan=5, index=4, a vendor's id
    "title": pl.String(),
    "scan": pl.Int64(),
    "charge": pl.Int64(),
    "retention_time": pl.Float64(),  # seconds
    "observed_mass": pl.Float64(),  # neutral
    "calculated_mass": pl.Float64(),  # neutral, as the engine computed it
    "peptide": pl.String(),  # ProForma, fixed modifications included
    "sequence": pl.String(),
    "before": pl.String(),  # the flanking residues; "-" is a protein end
    "after": pl.String(),
    "proteins": pl.List(pl.String()),
    "is_decoy": pl.Boolean(),
    "hit_list": pl.Int64(),  # candidates that the engine ranked together; separate searches have separate lists
    "engine_rank": pl.Int64(),
    "engine_score": pl.Float64(),  # higher is better; an E-value is given as -log10
    "spectrum_row": pl.Int64(),  # in SearchResults.spectra
    "line": pl.Int64(),  # in the input, for messages
}
SPECTRUM_KEY = ("run", "spectrum_id")

# Further columns: the engine's scores as it wrote them, and the features to learn from.
SCORE = "score:"
FEATURE = "feature:"
DETAIL = "detail:"  # what only the format's own writer needs
CHARGE_INDICATOR = re.compile(r"(?i)(charge[ _-]?|z=)\d+")  # the name of a one-hot feature
ION_MOBILITY = DETAIL + "ion_mobility"  # in the input's own unit, where it has one
VOLTAGE = DETAIL + "compensation_voltage"  # of FAIMS
DISSOCIATION = DETAIL + "dissociation"  # such as HCD

# With spectra, lists of four ions a bond, as core.features.ladders makes them. No output has these.
LADDER = "ladder"  # the root of each b and y ion's share of the intensity
ELECTRON_LADDER = "electron_ladder"  # the same for c and z ions, in a search for those
ION_EVIDENCE = "ion_evidence"  # for each ion, how much likelier its peaks are if it formed than by chance
MINOR_IONS = "minor_ions"  # counts by class, as core.features.minor_ions makes them
LADDERS = (LADDER, ELECTRON_LADDER, ION_EVIDENCE, MINOR_IONS)

Risk = Literal["inconclusive", "failed"]  # the best verdict that a result can get after some warning


def prefixed(table: pl.DataFrame, prefix: str) -> list[str]:
    """List the names, without the prefix, of the columns that have it."""
    return [name.removeprefix(prefix) for name in table.columns if name.startswith(prefix)]


def conform(table: pl.DataFrame) -> pl.DataFrame:
    """Give a reader's table every column of the PSM table, in order, and drop its working columns."""
    standard = [(pl.col(n) if n in table.columns else pl.lit(None)).cast(t).alias(n) for n, t in PSM_COLUMNS.items()]
    extra = [pl.col(name).cast(pl.Float64) for name in table.columns if name.startswith((SCORE, FEATURE))]
    return table.with_columns(standard + extra).select(*PSM_COLUMNS, *extra, pl.col(f"^{DETAIL}.*$"))


def scan_and_charge_id(native_id: pl.Expr, charge: pl.Expr) -> pl.Expr:
    """Make the spectrum id in formats where the charges of one scan do not compete."""
    return pl.concat_str(native_id, pl.format("charge={}", charge), separator=" ", ignore_nulls=True)


def precursor_mz() -> pl.Expr:
    """Compute the observed m/z from the neutral mass and the charge."""
    return pl.col("observed_mass") / pl.col("charge").abs() + PROTON * pl.col("charge").sign()


@dataclass(frozen=True)
class SearchResults:
    """One search as psmsift understood it. ``psms`` is the PSM table, with a row per candidate.

    Example:
        >>> results = psmsift.read("sample_data/run.pin.gz")
        >>> results.psms.select("run", "spectrum_id").n_unique()
        2994
    """

    psms: pl.DataFrame = field(repr=False)
    path: Path
    format: str
    score_name: str  # what engine_score is
    parameters: SearchParameters = field(default_factory=SearchParameters, repr=False)
    spectra: "AnySpectra | None" = field(default=None, repr=False)
    spectra_files: dict[str, str] = field(default_factory=dict, repr=False)  # by run, as the search saw them
    decoy_rule: str = ""
    decoy_pattern: str = ""  # matches the decoy accessions, where one is known
    decoy_ratio: float = 1.0
    start_weights: dict[str, float] = field(default_factory=dict, repr=False)
    omits_fixed_modifications: bool = field(default=False, repr=False)  # and has no masses that would reveal them
    # Where spectrum ids depend on all rows, this names them again after a decoy file has joined.
    identify_spectra: Callable[[pl.DataFrame], pl.DataFrame] | None = field(default=None, repr=False)
    dropped: Counter[str] = field(default_factory=Counter)  # rows by reason
    notes: tuple[str, ...] = ()  # what was inferred
    warnings: tuple[str, ...] = ()
    # The rest is only carried through to the outputs. The tables may wait on disk.
    loci: pl.DataFrame | pl.LazyFrame | None = field(default=None, repr=False)  # sequence, protein, start, flanks
    descriptions: pl.DataFrame | pl.LazyFrame | None = field(default=None, repr=False)  # protein, description
    states_native_ids: bool = field(default=False, repr=False)  # they are the peak list's own, not made from scans
    origins: tuple[tuple[str, str], ...] = field(default=(), repr=False)  # location and format, if not this file
    has_peak_lists: bool = field(default=False, repr=False)  # the spectra were read from spectra_files
    omits_isobaric_label: bool = field(default=False, repr=False)  # from its peptides and from both their masses
    reporter_channels: int = field(default=0, repr=False)  # how many reporter ions it lists
    declares_score: bool = field(
        default=False, repr=False
    )  # it says which score ranks its hits, and in which direction
    decoy_prefix: str = field(default="", repr=False)  # how the decoys' accessions start, if that is their mark
    risks: tuple[tuple[Risk, str], ...] = field(default=(), repr=False)  # the warnings that bear on the error rate
    has_decoy_files: bool = field(default=False, repr=False)  # several, which the column decoy_file numbers
    has_guessed_charges: bool = field(default=False, repr=False)  # rows with one guessed_precursor compete at the end

    def with_columns(self, *columns: pl.Expr | pl.Series, **named: pl.Expr | pl.Series) -> "SearchResults":
        """Return a copy whose table has these columns added or replaced."""
        return replace(self, psms=self.psms.with_columns(*columns, **named))

    def without(self, unwanted: pl.Expr, reason: str) -> "SearchResults":
        """Drop rows, and count them under the reason."""
        mask = self.psms.select(unwanted.fill_null(False)).to_series()
        if not mask.any():
            return self
        return replace(self, psms=self.psms.filter(~mask), dropped=self.dropped + Counter({reason: int(mask.sum())}))

    def with_note(self, note: str) -> "SearchResults":
        """Return a copy with one more note on what was inferred, unless that is empty or there already."""
        return replace(self, notes=(*self.notes, note)) if note and note not in self.notes else self

    def with_warning(self, warning: str, verdict: Risk | None = None) -> "SearchResults":
        """Return a copy with one more warning. One that bears on the error rate names the verdict that it leads to."""
        risks = (*self.risks, (verdict, warning)) if verdict else self.risks
        return replace(self, warnings=(*self.warnings, warning), risks=risks)

    noting = with_note  # the names of the first release
    warning = with_warning


def origins_of(results: SearchResults) -> tuple[tuple[str, str], ...]:
    """List the engine's own files that the results came from, each with the name of its format."""
    return results.origins or ((os.path.abspath(results.path), results.format),)  # noqa: PTH100 (it keeps links)
