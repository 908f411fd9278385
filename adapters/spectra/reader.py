"""Read the MS/MS spectra of a peak list, in file order. Their peaks wait in a temporary file."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from ...core.parallel import threaded_map
from ...schemas.errors import InputError
from ...schemas.spectra import DeferredSpectra
from ..parsing.fields import detached, refuse_rows
from ..parsing.files import line_table, opening_text, text_blocks
from ..parsing.titles import first_number, midpoint, scan_in, seconds_in
from .peaks import parse_peaks
from .spool import PeakSpool

SUFFIXES = (".mgf", ".ms2", ".mzml", ".mzxml")


def read_spectra(path: Path) -> DeferredSpectra:
    """Read an MGF, MS2, mzML or mzXML file, whichever its content shows it to be."""
    text = opening_text(path)
    if kind := re.search(r"<(?:[\w.-]+:)?(?:indexed)?(mzML|mzXML)", re.sub(r"(?s)<!--.*?-->", "", text)):
        from .mzml import read_mzml  # only now, since most runs need no XML parser
        from .mzxml import read_mzxml

        return read_mzml(path) if kind[1] == "mzML" else read_mzxml(path)
    if re.search(r"(?im)^\s*BEGIN IONS", text):
        return _read_mgf(path)
    if re.search(r"(?m)^S\s+\d+\s+\d+\s+[\d.]+\s*$", text):
        return _read_ms2(path)
    raise InputError("is no peak list that psmsift knows", "Give MGF, MS2, mzML or mzXML with `spectra`.", path, 1)


def _lines_and_peaks(path: Path) -> tuple[pl.DataFrame, PeakSpool]:
    """Split a text file into the lines that are not peaks, and the peaks under the line that precedes them."""

    def split(block: tuple[int, str]) -> tuple[pl.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
        lines = line_table(*block).with_columns(pl.col("text").str.strip_chars())
        is_peak = lines["text"].str.contains(r"^\.?\d")
        above = pl.when(~is_peak).then("line").forward_fill().fill_null(block[0])
        peaks = lines.with_columns(above=above).filter(is_peak)
        if "\t" in block[1] or "  " in block[1]:
            peaks = peaks.with_columns(pl.col("text").str.replace_all(r"\s+", " "))
        return detached(lines.filter(~is_peak)), peaks["above"].to_numpy(), *parse_peaks(peaks, " ", path)

    spool = PeakSpool()
    others = []
    for lines, *peaks in threaded_map(split, text_blocks(path)):
        others.append(lines)
        spool.add(*peaks)
    return pl.concat(others), spool


def _per_spectrum(lines: pl.DataFrame, is_start: pl.Expr, **patterns: str) -> pl.DataFrame:
    """Collect each spectrum's first ``line``, and a list of what each pattern captures in its lines."""
    lines = lines.with_columns(
        number=is_start.cum_sum(), **{name: pl.col("text").str.extract(p) for name, p in patterns.items()}
    )
    groups = lines.filter(pl.col("number") > 0).group_by("number", maintain_order=True)
    return groups.agg(pl.col("line").first(), pl.col(*patterns).drop_nulls())


def _assemble(table: pl.DataFrame, spool: PeakSpool, path: Path) -> DeferredSpectra:
    refuse_rows(
        table,
        pl.col("precursor_mz").is_null(),
        path,
        lambda _: "the spectrum has no readable precursor m/z",
        "Check that the file is undamaged.",
    )
    return spool.spectra(table.drop("line"), np.searchsorted(table["line"].to_numpy(), spool.keys, "right") - 1)


def _header_charge(lines: pl.DataFrame) -> str:
    """Find the CHARGE above the first spectrum, which holds for those that have none."""
    header = lines["text"].filter(lines["text"].str.contains("(?i)^BEGIN IONS").cum_sum() == 0)
    return "".join(header.str.extract("(?i)^CHARGE=(.+)").drop_nulls().tail(1))


def _charges(text: pl.Expr) -> pl.Expr:
    """Read a list such as ``2+ and 3+``, where a minus may stand on either side."""
    signed = pl.element().str.replace(r"^-?(\d+)-$", "-$1").cast(pl.Int64)
    return text.str.extract_all(r"(?:\B-)?\d{1,3}(?:-\B)?").list.eval(signed)


def _read_mgf(path: Path) -> DeferredSpectra:
    lines, spool = _lines_and_peaks(path)
    table = _per_spectrum(
        lines,
        pl.col("text").str.contains("(?i)^BEGIN IONS"),
        title=r"(?i)^TITLE=\s*(.+)",
        mass=r"(?i)^PEPMASS=\s*(\S+)",
        charge=r"(?i)^CHARGE=(.+)",
        charge_of_mass=r"(?i)^PEPMASS=\s*\S+\s+\S+\s+(\d+[+-])",
        scans=r"(?i)^SCANS(?:\[0\])?=(.+)",
        time=r"(?i)^RTINSECONDS(?:\[0\])?=(.+)",
        mobility=r"(?i)^ION_MOBILITY=(?:.*\s)?(\S+)",  # the precursor's m/z may stand before it
        end=r"(?i)^(END IONS)",
    ).with_columns(pl.col("title", "mass", "charge", "charge_of_mass", "scans", "time", "mobility", "end").list.first())
    refuse_rows(
        table,
        pl.col("end").is_null(),
        path,
        lambda _: "the spectrum has no END IONS",
        "The file is truncated or damaged; copy it again.",
    )
    table = table.select(
        "line",
        native_id=pl.format("index={}", pl.col("number") - 1),
        title="title",
        scan=pl.coalesce(first_number(pl.col("scans")), scan_in(pl.col("title"))),
        precursor_mz=pl.col("mass").cast(pl.Float64, strict=False),
        charges=_charges(pl.coalesce("charge_of_mass", "charge", pl.lit(_header_charge(lines)))),
        retention_time=pl.coalesce(midpoint(pl.col("time")), seconds_in(pl.col("title"))),
        ion_mobility=pl.col("mobility").cast(pl.Float64, strict=False),
    )
    return _assemble(table, spool, path)


def _read_ms2(path: Path) -> DeferredSpectra:
    lines, spool = _lines_and_peaks(path)
    table = _per_spectrum(
        lines,
        pl.col("text").str.contains(r"^S\s"),
        scan=r"^S\s+(\d+)",
        mz=r"^S\s+\d+\s+\d+\s+(\S+)",
        charges=r"^Z\s+(\d{1,3})",
        minutes=r"^I\s+R(?:et)?Time\s+(\S+)",
    )
    scan = pl.col("scan").list.first().cast(pl.Int64, strict=False)
    table = table.select(
        "line",
        native_id=pl.format("scan={}", scan),
        title=pl.lit(None, pl.String),
        scan=scan,
        precursor_mz=pl.col("mz").list.first().cast(pl.Float64, strict=False),
        charges=pl.col("charges").cast(pl.List(pl.Int64)),
        retention_time=pl.col("minutes").list.first().cast(pl.Float64, strict=False) * 60,
    )
    return _assemble(table, spool, path)
