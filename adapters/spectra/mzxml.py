"""Stream through mzXML."""

from functools import partial
from pathlib import Path

import polars as pl

from ...schemas.spectra import DeferredSpectra
from ..parsing.fields import parse_integers, parse_numbers, refuse_rows
from ..parsing.xml_tags import Block, attribute, content, opens, record_blocks, tags_of, with_plain_attributes
from .arrays import CONVERT_AGAIN, INTENSITY, MZ, PAIRS, spooled
from .blocks import Tables, as_table, charges, collected
from .spool import Spool

_DURATION = r"^\s*P(?:0[YMD])*T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?\s*$"


def _read_block(block: Block, spool: Spool, path: Path) -> Tables:
    tags = with_plain_attributes(tags_of(block)).with_columns(position=opens("scan").cum_sum())
    scans = tags.filter(opens("scan")).select(
        "position", "line", number=attribute("num"), level=attribute("msLevel"), time=attribute("retentionTime")
    )
    precursors = tags.filter(opens("precursorMz")).filter(pl.col("position").is_first_distinct())
    precursors = precursors.select(
        "position",
        mz=content(),
        charge=attribute("precursorCharge"),
        possible=attribute("possibleCharges"),
        window=attribute("windowWideness"),
    )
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
    arrays = tags.filter(opens("peaks"), pl.col("position").is_in(scans.filter("is_kept")["position"].implode()))
    holds = pl.coalesce(attribute("contentType"), attribute("pairOrder"), pl.lit("m/z-int"))
    arrays = arrays.select(
        "position",
        "line",
        holds=holds.replace_strict({"m/z-int": PAIRS, "m/z": MZ, "intensity": INTENSITY}, default=None),
        type=attribute("precision").fill_null("32").replace_strict({"32": ">f4", "64": ">f8"}, default=None),
        is_zlib=attribute("compressionType").eq_missing("zlib"),
        length=pl.lit(None, pl.Int64),
        data=content(),
    )
    is_unknown = pl.col("holds").is_null() | pl.col("type").is_null()
    refuse_rows(arrays, is_unknown, path, lambda _: "the peaks are in an unknown layout", CONVERT_AGAIN)
    return scans, spooled(arrays, spool)


def read_mzxml(path: Path) -> DeferredSpectra:
    """Read the MS/MS scans of an mzXML file."""
    spectra, peaks = collected(partial(_read_block, path=path), record_blocks(path, "scan", "offset"), path)
    return DeferredSpectra(as_table(spectra), peaks)
