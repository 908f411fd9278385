"""Stream through mzXML."""

from functools import partial
from pathlib import Path

import polars as pl

from ...schemas.spectra import DeferredSpectra
from ..parsing.fields import parse_integers, parse_numbers, refuse_rows
from ..parsing.xml_blocks import REOPENED
from ..parsing.xml_tables import LINE, Batch, Content, read_tables
from .arrays import CONVERT_AGAIN, INTENSITY, MZ, PAIRS
from .blocks import charges, deferred, only_kept
from .spool import Spool

_SCAN = f"scan[not(@{REOPENED})]"  # a survey scan may enclose its MS/MS scans, and so go on in the next block
_LAYOUT = {
    _SCAN: {
        "line": LINE,
        "num": "@num",
        "level": "@msLevel",
        "time": "@retentionTime",
        "mz": "precursorMz",
        "charge": "precursorMz[1]/@precursorCharge",
        "possible": "precursorMz[1]/@possibleCharges",
        "window": "precursorMz[1]/@windowWideness",
    },
    "peaks": {
        "line": LINE,
        "holds": "@contentType",
        "order": "@pairOrder",
        "bits": "@precision",
        "packing": "@compressionType",
        "data": "self::*[../precursorMz]",
    },
}
_HOLDS = {"m/z-int": PAIRS, "m/z": MZ, "intensity": INTENSITY}
_TYPES = {"32": ">f4", "64": ">f8"}
_DURATION = r"^\s*P(?:0[YMD])*T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?\s*$"


def _scans(batch: Batch) -> pl.DataFrame:
    scans = parse_numbers(batch.table(_SCAN, number=_SCAN), {"mz": "the m/z"}, batch.path)
    scans = parse_integers(scans, {"num": "num", "level": "msLevel", "charge": "precursorCharge"}, batch.path)
    hours, minutes, seconds = (
        pl.col("time").str.extract(_DURATION, part).cast(pl.Float64, strict=False).fill_null(0) for part in (1, 2, 3)
    )
    return scans.select(
        "number",
        native_id=pl.format("scan={}", "num"),
        precursor_mz="mz",
        charges=charges(pl.col("charge"), pl.col("possible").str.split(",")),
        retention_time=pl.when(pl.col("time").str.contains(_DURATION)).then(3600 * hours + 60 * minutes + seconds),
        ion_mobility=pl.lit(None, pl.Float64),
        reach=pl.col("window").cast(pl.Float64, strict=False) / 2,
        is_kept=pl.col("mz").is_not_null() & pl.col("level").ne_missing(1),
    )


def _read_batch(batch: Batch, spool: Spool) -> Content:
    arrays = batch.table("peaks", number=_SCAN).select(
        "number",
        "line",
        "data",
        holds=pl.coalesce("holds", "order", pl.lit("m/z-int")).replace_strict(_HOLDS, default=None),
        type=pl.col("bits").fill_null("32").replace_strict(_TYPES, default=None),
        is_zlib=pl.col("packing").eq_missing("zlib"),
        length=pl.lit(None, pl.Int64),
    )
    return only_kept(_scans(batch), arrays, spool)


def read_mzxml(path: Path) -> DeferredSpectra:
    """Read the MS/MS scans of an mzXML file."""
    spool = Spool()
    scans, arrays = read_tables(path, ["scan", "offset"], _LAYOUT, partial(_read_batch, spool=spool), {})
    is_unknown = pl.col("holds").is_null() | pl.col("type").is_null()
    refuse_rows(arrays, is_unknown, path, lambda _: "the peaks are in an unknown layout", CONVERT_AGAIN)
    return deferred(scans, arrays, spool, path)
