"""Read the MS/MS spectra of a peak list, in file order."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from ...core.parallel import threaded_map
from ...schemas.errors import InputError
from ...schemas.spectra import Spectra
from ..parsing.fields import refuse_rows
from ..parsing.files import as_plain_file, line_table, opening_text, refuse_doctype, text_blocks
from ..parsing.titles import first_number, midpoint, scan_in, seconds_in
from .peaks import parse_peaks

SUFFIXES = (".mgf", ".ms2", ".mzml", ".mzxml")


def read_spectra(path: Path) -> Spectra:
    """Read an MGF, MS2, mzML or mzXML file, whichever its content shows it to be."""
    text = opening_text(path)
    if kind := re.search(r"<(?:\w+:)?(?:indexed)?(mzML|mzXML)", text):
        return _read_xml(path, kind[1])
    if re.search(r"(?im)^\s*BEGIN IONS", text):
        return _read_mgf(path)
    if re.search(r"(?m)^S\s+\d+\s+\d+\s+[\d.]+\s*$", text):
        return _read_ms2(path)
    raise InputError("is no peak list that psmsift knows", "Give MGF, MS2, mzML or mzXML with `spectra`.", path, 1)


def _lines_and_peaks(path: Path) -> tuple[pl.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """Split a text file into the lines that are not peaks, and the line, m/z and intensity of those that are."""

    def split(block: tuple[int, str]) -> tuple[pl.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
        lines = line_table(*block).with_columns(pl.col("text").str.strip_chars())
        is_peak = lines["text"].str.contains(r"^\.?\d")
        peaks = lines.filter(is_peak)
        if "\t" in block[1] or "  " in block[1]:
            peaks = peaks.with_columns(pl.col("text").str.replace_all(r"\s+", " "))
        return lines.filter(~is_peak), peaks["line"].to_numpy(), *parse_peaks(peaks, " ", path)

    lines, *arrays = zip(*threaded_map(split, text_blocks(path)), strict=True)
    peak_lines, mz, intensity = map(np.concatenate, arrays)
    return pl.concat(lines), peak_lines, mz, intensity


def _per_spectrum(lines: pl.DataFrame, is_start: pl.Expr, **patterns: str) -> pl.DataFrame:
    """Collect each spectrum's first ``line``, and a list of what each pattern captures in its lines."""
    lines = lines.with_columns(
        number=is_start.cum_sum(), **{name: pl.col("text").str.extract(p) for name, p in patterns.items()}
    )
    groups = lines.filter(pl.col("number") > 0).group_by("number", maintain_order=True)
    return groups.agg(pl.col("line").first(), pl.col(*patterns).drop_nulls())


def _assemble(
    table: pl.DataFrame, peak_lines: np.ndarray, mz: np.ndarray, intensity: np.ndarray, path: Path
) -> Spectra:
    refuse_rows(
        table,
        pl.col("precursor_mz").is_null(),
        path,
        lambda _: "the spectrum has no readable precursor m/z",
        "Check that the file is undamaged.",
    )
    return Spectra(
        table.drop("line"), mz, intensity, np.r_[np.searchsorted(peak_lines, table["line"].to_numpy()), len(mz)]
    )


def _header_charge(lines: pl.DataFrame) -> str:
    """Find the CHARGE above the first spectrum, which holds for those that have none."""
    header = lines["text"].filter(lines["text"].str.contains("(?i)^BEGIN IONS").cum_sum() == 0)
    return "".join(header.str.extract("(?i)^CHARGE=(.+)").drop_nulls().tail(1))


def _charges(text: pl.Expr) -> pl.Expr:
    """Read a list such as ``2+ and 3+``, where a minus may stand on either side."""
    signed = pl.element().str.replace(r"^-?(\d+)-$", "-$1").cast(pl.Int64)
    return text.str.extract_all(r"(?:\B-)?\d{1,3}(?:-\B)?").list.eval(signed)


def _read_mgf(path: Path) -> Spectra:
    lines, *peaks = _lines_and_peaks(path)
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
    return _assemble(table, *peaks, path)  # pyright: ignore[reportCallIssue]


def _read_ms2(path: Path) -> Spectra:
    lines, *peaks = _lines_and_peaks(path)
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
    return _assemble(table, *peaks, path)  # pyright: ignore[reportCallIssue]


def _read_xml(path: Path, kind: str) -> Spectra:
    import pyopenms

    refuse_doctype(path)
    experiment = pyopenms.MSExperiment()
    file = pyopenms.MzMLFile() if kind == "mzML" else pyopenms.MzXMLFile()
    try:
        with as_plain_file(path, f".{kind}", unless=("gzip",)) as plain:
            file.load(str(plain), experiment)
    except RuntimeError as error:
        raise InputError(
            f"cannot be read as {kind} ({str(error)[:200]})", "Convert the raw file again.", path
        ) from None
    rows = []
    peaks = []
    mobilities = []
    for position, spectrum in enumerate(experiment.getSpectra()):
        if spectrum.getMSLevel() > 1 and (precursors := spectrum.getPrecursors()):
            native_id = str(spectrum.getNativeID())
            charge = precursors[0].getCharge()
            scan = re.search(r"\b(?:scan|spectrum)=(\d+)", native_id)
            time = spectrum.getRT() if spectrum.getRT() >= 0 else None
            rows.append(
                (
                    native_id,
                    None,
                    int(scan[1]) if scan else None,
                    precursors[0].getMZ(),
                    [charge] if charge else list(precursors[0].getPossibleChargeStates()),
                    time,
                    position,
                )
            )
            peaks.append(np.column_stack(spectrum.get_peaks()))
            is_voltage = spectrum.getDriftTimeUnit() == pyopenms.DriftTimeUnit.FAIMS_COMPENSATION_VOLTAGE
            mobilities.append(None if is_voltage else max(spectrum.getDriftTime(), precursors[0].getDriftTime()))
    spectra = Spectra.collect(rows, peaks)
    return replace(spectra, table=spectra.table.with_columns(ion_mobility=pl.Series(mobilities, dtype=pl.Float64)))
