"""The rows to rescore, in an order that depends on their content and the seed alone."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
import polars as pl

from ..schemas.peptidoform import ParsedPeptides
from ..schemas.results import FEATURE, SPECTRUM_KEY, prefixed
from .confidence.competition import winners
from .hashing import hash_text, mix


@dataclass(frozen=True)
class Candidates:
    """Rows of one spectrum are adjacent and shuffled by a hash that cannot see the label, which settles ties."""

    psms: pl.DataFrame
    decoy_ratio: float = 1.0

    @classmethod
    def arrange(cls, psms: pl.DataFrame, decoy_ratio: float, seed: int) -> "Candidates":
        spectrum_hash, peptide_hash = hash_text(psms["spectrum_id"]), hash_text(psms["peptide"])
        lot = mix(spectrum_hash ^ mix(peptide_hash), seed)
        keys = psms.select("run", "engine_score", "charge", "observed_mass")
        keys = keys.with_columns(spectrum_id=psms["spectrum_id"], spectrum_hash=mix(spectrum_hash, seed), lot=lot)
        # The later keys only order repeats of one peptide in one spectrum, which share their label.
        by = ["run", "spectrum_hash", "spectrum_id", "lot", "engine_score", "charge", "observed_mass"]
        one_run = keys["run"].n_unique() == 1  # a first key that always ties makes the sort slow
        order = keys.select(pl.arg_sort_by(by[one_run:])).to_series()
        arranged = psms.with_columns(
            spectrum_hash=spectrum_hash, peptide_key=peptide_hash ^ psms["is_decoy"].to_numpy(), lot=lot
        )[order]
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
    def peptide(self) -> np.ndarray:
        """A number for each modified peptide; one that is both a target and a decoy has two."""
        return np.unique(self.psms["peptide_key"].to_numpy(), return_inverse=True)[1]

    @cached_property
    def peptide_count(self) -> int:
        return int(self.peptide.max(initial=-1)) + 1

    @cached_property
    def parsed(self) -> ParsedPeptides:
        return ParsedPeptides.of(self.psms["peptide"])

    def take(self, rows: np.ndarray) -> "Candidates":
        """These rows, which must be in ascending order."""
        if len(rows) == len(self):
            return self
        return Candidates(self.psms[rows].with_columns(pl.col("spectrum").rle_id()), self.decoy_ratio)

    def runs(self) -> list[tuple[slice, "Candidates"]]:
        sizes = self.psms["run"].rle().struct.field("len").to_list()
        if len(sizes) == 1:
            return [(slice(None), self)]
        spans = [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]
        return [(span, self.take(np.arange(span.start, span.stop))) for span in spans]

    @property
    def feature_names(self) -> list[str]:
        return prefixed(self.psms, FEATURE)

    def feature(self, name: str) -> np.ndarray:
        return self.psms[FEATURE + name].to_numpy()

    def best_per_spectrum(self, scores: np.ndarray) -> np.ndarray:
        return winners(scores, self.spectrum)
