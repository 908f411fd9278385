"""The rows to rescore, in an order that depends on their content and the seed alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
import polars as pl

from ..schemas.peptidoform import ParsedPeptides
from ..schemas.results import FEATURE, SPECTRUM_KEY, prefixed
from .confidence.competition import winners
from .features.gaps import folded_sequence, ranks_in_lists
from .hashing import hash_text, mix

_ORDER = ("run", "spectrum_hash", "spectrum_id", "tie_breaker")
_DETAILS = ("engine_score", "charge", "observed_mass", "calculated_mass", "retention_time", "before", "after")


def in_top_ranks(psms: pl.DataFrame, top_ranks: int) -> np.ndarray:
    """Tell for each row whether it is among this many best of its hit list.

    The rank is by score alone, since an engine may list targets first among equals.
    """
    lists = psms.select(pl.struct(*SPECTRUM_KEY, "hit_list").hash()).to_series().to_numpy()
    return ranks_in_lists(psms["engine_score"].to_numpy(), lists) <= top_ranks


def _order_of_repeats(rows: pl.DataFrame) -> np.ndarray:
    """Order the rows in which a spectrum lists one peptide twice.

    All else that they say decides, and accessions only by their hash.
    """
    keys = rows.select(*_ORDER, pl.selectors.by_name(_DETAILS, require_all=False))
    keys = keys.with_columns(rows[FEATURE + name] for name in sorted(prefixed(rows, FEATURE)))
    if "proteins" in rows:
        keys = keys.with_columns(
            proteins=mix(hash_text(rows["proteins"].list.join(";")) ^ rows["tie_breaker"].to_numpy())
        )
    return keys.select(pl.arg_sort_by(keys.columns)).to_series().to_numpy()


@dataclass(frozen=True)
class Candidates:
    """The PSM table, arranged for learning.

    The rows of a spectrum are adjacent, and ordered by a ``tie_breaker``: a hash that cannot see the label. The table
    also has ``spectrum``, which numbers the spectra, their ``spectrum_hash``, and a ``peptide_key`` for each modified
    peptide and label.

    Attributes:
        decoy_ratio: Decoys per target in the databases.
        is_training_decoy: For a method that sets decoys aside to train on, which rows those are. They are not counted.
        are_separate: Whether such a method found that targets and decoys were searched apart.
    """

    psms: pl.DataFrame
    decoy_ratio: float = 1.0
    is_training_decoy: np.ndarray | None = None
    are_separate: bool = False

    @classmethod
    def arrange(cls, psms: pl.DataFrame, decoy_ratio: float, seed: int) -> "Candidates":
        """Sort a PSM table into an order that its content and the seed decide, and add the keys."""
        spectrum_hash = hash_text(psms["spectrum_id"])
        peptide_hash = hash_text(psms["peptide"])
        tie_breaker = mix(spectrum_hash ^ mix(peptide_hash), seed)
        psms = psms.with_columns(
            spectrum_hash=spectrum_hash, peptide_key=peptide_hash ^ psms["is_decoy"].to_numpy(), tie_breaker=tie_breaker
        )
        keyed = psms.with_columns(spectrum_hash=mix(spectrum_hash, seed))
        keys = _ORDER if psms["run"].n_unique() > 1 else _ORDER[1:]  # a first key that always ties slows the sort
        order = keyed.select(pl.arg_sort_by(keys)).to_series().to_numpy(writable=True)
        same = np.diff(tie_breaker[order]) == 0
        if same.any():
            repeats = np.r_[same, False] | np.r_[False, same]
            order[repeats] = order[repeats][_order_of_repeats(keyed[order[repeats]])]
        arranged = psms[order]
        return cls(arranged.with_columns(spectrum=pl.struct(SPECTRUM_KEY).rle_id()), decoy_ratio)

    def __len__(self) -> int:
        return len(self.psms)

    @cached_property
    def is_decoy(self) -> np.ndarray:
        return self.psms["is_decoy"].to_numpy()

    @cached_property
    def spectrum(self) -> np.ndarray:
        return self.psms["spectrum"].to_numpy()

    @cached_property
    def engine_score(self) -> np.ndarray:
        return self.psms["engine_score"].to_numpy()

    @cached_property
    def engine_winners(self) -> np.ndarray:
        """The best row of each spectrum by the engine's score."""
        return self.best_per_spectrum(self.engine_score)

    @cached_property
    def peptide(self) -> np.ndarray:
        """A number for each modified peptide; one that is both a target and a decoy has two."""
        return np.unique(self.psms["peptide_key"].to_numpy(), return_inverse=True)[1]

    @cached_property
    def peptide_count(self) -> int:
        return int(self.peptide.max(initial=-1)) + 1

    @cached_property
    def folded_sequence(self) -> np.ndarray:
        """A number for each sequence, with I taken as L and K as Q."""
        return self.psms.select(folded_sequence().hash()).to_series().to_numpy()

    @cached_property
    def parsed(self) -> ParsedPeptides:
        return ParsedPeptides.of(self.psms["peptide"])

    def take(self, rows: np.ndarray) -> "Candidates":
        """Keep these rows, which must be in ascending order."""
        if len(rows) == len(self):
            return self
        set_aside = None if self.is_training_decoy is None else self.is_training_decoy[rows]
        return replace(
            self, psms=self.psms[rows].with_columns(pl.col("spectrum").rle_id()), is_training_decoy=set_aside
        )

    def runs(self) -> list[tuple[slice, "Candidates"]]:
        """Split the candidates by run, and give each part's place among all rows."""
        sizes = self.psms["run"].rle().struct.field("len").to_list()
        if len(sizes) == 1:
            return [(slice(None), self)]
        spans = [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]
        return [(span, self.take(np.arange(span.start, span.stop))) for span in spans]

    @property
    def feature_names(self) -> list[str]:
        return prefixed(self.psms, FEATURE)

    def feature(self, name: str) -> np.ndarray:
        """Return one feature's values, with NaN for missing ones."""
        return self.psms[FEATURE + name].to_numpy()

    def best_per_spectrum(self, scores: np.ndarray) -> np.ndarray:
        """Find the row of each spectrum that has the highest of these scores."""
        return winners(scores, self.spectrum)
