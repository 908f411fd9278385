"""Stream through mzXML."""

from functools import partial
from itertools import compress
from pathlib import Path

import polars as pl

from ...schemas.spectra import DeferredSpectra
from ..parsing.fields import parse_integers, parse_numbers, refuse_rows
from ..parsing.xml_blocks import Block, owners_of, values_of
from .arrays import CONVERT_AGAIN, INTENSITY, MZ, PAIRS, spooled
from .blocks import Tables, as_table, charges, collected
from .spool import Spool

_HOLDS = {"m/z-int": PAIRS, "m/z": MZ, "intensity": INTENSITY}
_TYPES = {"32": ">f4", "64": ">f8"}
_DURATION = r"^\s*P(?:0[YMD])*T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?\s*$"


def _read_block(block: Block, spool: Spool, path: Path) -> Tables:
    # A survey scan may enclose its MS/MS scans, and come up again in the next block, where it is skipped.
    elements = [scan for scan in block.find("scan") if not block.continues(scan)]
    scans = block.table(elements, number="num", level="msLevel", time="retentionTime")
    scans = scans.with_columns(position=pl.int_range(len(elements)))
    found = block.find("precursorMz")
    precursors = block.table(found, charge="precursorCharge", possible="possibleCharges", window="windowWideness")
    precursors = precursors.drop("line").with_columns(
        position=owners_of(found, elements) - 1, mz=pl.Series([each.text or "" for each in found], dtype=pl.String)
    )
    precursors = precursors.filter(pl.col("position").is_first_distinct())
    scans = parse_numbers(
        scans.join(precursors, "position", how="left", maintain_order="left"), {"mz": "the m/z"}, path
    )
    scans = parse_integers(scans, {"number": "num", "level": "msLevel", "charge": "precursorCharge"}, path)
    hours, minutes, seconds = (
        pl.col("time").str.extract(_DURATION, group).cast(pl.Float64, strict=False).fill_null(0) for group in (1, 2, 3)
    )
    scans = scans.select(
        "position",
        native_id=pl.format("scan={}", "number"),
        precursor_mz="mz",
        charges=charges(pl.col("charge"), pl.col("possible").str.split(",")),
        retention_time=pl.when(pl.col("time").str.contains(_DURATION)).then(3600 * hours + 60 * minutes + seconds),
        ion_mobility=pl.lit(None, pl.Float64),
        reach=pl.col("window").cast(pl.Float64, strict=False) / 2,
        is_kept=pl.col("mz").is_not_null() & pl.col("level").ne_missing(1),
    )
    found = block.find("peaks")
    positions = owners_of(found, elements) - 1
    is_kept = scans["is_kept"].gather(positions).fill_null(False)
    found = list(compress(found, is_kept))
    holds = values_of(found, "contentType").fill_null(values_of(found, "pairOrder")).fill_null("m/z-int")
    precision = values_of(found, "precision").fill_null("32")
    arrays = block.table(found).with_columns(
        position=positions.filter(is_kept),
        holds=holds.replace_strict(_HOLDS, default=None, return_dtype=pl.String),
        type=precision.replace_strict(_TYPES, default=None, return_dtype=pl.String),
        is_zlib=values_of(found, "compressionType").eq_missing("zlib"),
        length=pl.lit(None, pl.Int64),
    )
    is_unknown = pl.col("holds").is_null() | pl.col("type").is_null()
    refuse_rows(arrays, is_unknown, path, lambda _: "the peaks are in an unknown layout", CONVERT_AGAIN)
    return scans, spooled(arrays, [each.text or "" for each in found], spool)


def read_mzxml(path: Path) -> DeferredSpectra:
    """Read the MS/MS scans of an mzXML file."""
    spectra, peaks = collected(path, ["scan", "offset"], partial(_read_block, path=path), {})
    return DeferredSpectra(as_table(spectra), peaks)
