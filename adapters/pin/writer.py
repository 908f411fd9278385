"""Write PIN for Percolator or mokapot: masses as [M+H]+, times in seconds, modifications as Unimod accessions."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...core.features.matrix import finite_column
from ...schemas.masses import PROTON
from ...schemas.results import FEATURE, prefixed
from ..writing.export import (
    Export,
    Part,
    Piece,
    append,
    in_file_order,
    in_pieces,
    one_field,
    stream,
    with_calculated_mass,
)
from ..writing.modifications import in_percolators_notation
from . import columns
from .reader import identify_spectra

DROPS_SIGN = True  # of the charge

_OPTIONAL = {"ExpMass": "observed_mass", "CalcMass": "calculated_mass", "rt": "retention_time"}


def _flanked(peptides: pl.Series) -> pl.Expr:
    before, after = (pl.col(name).fill_null("X") for name in ("before", "after"))
    return pl.concat_str(before, in_percolators_notation(peptides), after, separator=".")


def _features(psms: pl.DataFrame) -> dict[str, pl.Series]:
    return {name: pl.Series(finite_column(psms[FEATURE + name])) for name in prefixed(psms, FEATURE)}


class _Layout(NamedTuple):
    """The columns of the file, or of one part if it stood alone."""

    optional: list[str]
    features: list[str]
    repeats_of_score: set[str]  # features that equal the engine's score
    shows_score: bool  # a reader would take the right column for the engine's score

    @property
    def written_features(self) -> list[str]:
        """Where a reader would take another column for the engine's score, that gets a name that comes first."""
        others = [name for name in self.features if name not in (*self.repeats_of_score, "engine_score")]
        return self.features if self.shows_score else ["engine_score", *others]


def _layout_of(piece: Piece, _: Export) -> _Layout:
    psms = with_calculated_mass(piece.part.load())
    features = _features(psms)
    main = columns.main_score(list(features))
    return _Layout(
        [name for name, column in _OPTIONAL.items() if psms[column].count()],
        list(features),
        {name for name, values in features.items() if (values == psms["engine_score"]).all()},
        bool(main and (main.sign * features[main.column] == psms["engine_score"]).all()),
    )


def _write_piece(layout: _Layout, piece: Piece, export: Export) -> None:
    psms = with_calculated_mass(in_file_order(piece.part.load(), export))
    spectra = psms.select("run", "native_id", "scan").unique()
    if spectra["scan"].has_nulls() or spectra.n_unique(["run", "scan"]) < len(spectra):
        psms = psms.with_columns(scan=pl.struct("run", "native_id").rle_id().cast(pl.Int64) + 1 + piece.start)
    implied = identify_spectra(psms.with_columns(native_id=pl.format("scan={}", "scan")))["spectrum_id"]
    own_id = pl.lit("") if implied.equals(psms["spectrum_id"]) else columns.SPECTRUM_MARK + pl.col("spectrum_id")
    features = _features(psms) | ({} if layout.shows_score else {"engine_score": psms["engine_score"]})
    optional = {
        "ExpMass": (psms["observed_mass"] + PROTON).round(7),
        "CalcMass": (psms["calculated_mass"] + PROTON).round(7),
        "rt": psms["retention_time"] / (60 if columns.times_in_minutes(layout.written_features) else 1),
    }
    charge = pl.col("charge").fill_null(0)
    table = psms.select(
        SpecId=one_field(pl.format("{}_{}_{}_{}{}", "run", "scan", charge, "rank", own_id)),
        Label=pl.when("is_decoy").then(-1).otherwise(1),
        ScanNr="scan",
        **{name: optional[name].fill_null(-1) for name in layout.optional},
        filename=one_field(pl.col("run")),
        **{name: features[name] for name in layout.written_features},
        Peptide=_flanked(psms["peptide"]),
        Proteins=pl.col("proteins").list.eval(one_field(pl.element())).list.join("\t"),
    )
    with piece.path.open("wb") as file:
        if not piece.start:
            file.write(("\t".join(table.columns) + "\n").encode())
        stream(file, table, pl.concat_str(pl.all(), separator="\t") + "\n")


def write(parts: Sequence[Part], export: Export, path: Path) -> None:
    """Write hits with their features as one PIN file. All parts must have the same features."""
    with in_pieces(parts, path) as pieces, path.open("wb") as file:
        layouts = export.each(_layout_of, pieces)
        layout = _Layout(
            [name for name in _OPTIONAL if any(name in each.optional for each in layouts)],
            layouts[0].features,
            set.intersection(*(each.repeats_of_score for each in layouts)),
            all(each.shows_score for each in layouts),
        )
        export.each(partial(_write_piece, layout), pieces)
        for piece in pieces:
            append(file, piece)
