"""What spectrum titles and native ids reveal, where a file has no field for it."""

import polars as pl

from ...schemas.results import scan_and_charge_id

NATIVE_ID = r"^\w+=\S+( \w+=\S+)*$"  # such as scan=5, or a vendor's longer one
UNPAIRED = "unpaired:"  # before the id of a hit without a spectrum, so that no program takes it for another's


def scan_in(text: pl.Expr) -> pl.Expr:
    """Find the scan number in ``scan=5``, ``Scan 5``, ``scans:5`` or ``name.5.5.2``."""
    named = text.str.extract(r"(?i)\bscan(?:s[:=]|[ :=])\s*(\d+)")
    dotted = text.str.extract(r"\.(\d+)\.\d+\.\d{0,2}(?:\.dta)?(?:\s|$)")
    return pl.coalesce(named, dotted).cast(pl.Int64, strict=False)


def seconds_in(title: pl.Expr) -> pl.Expr:
    """Find a time that stands with its unit, as in ``, 7.8 min``, or that is called RTINSECONDS."""
    minutes = title.str.extract(r"[,:=] ?(\d+\.\d+) ?min\b").cast(pl.Float64) * 60
    seconds = pl.coalesce(title.str.extract(r"[,:=] ?(\d+\.\d+) s\b"), title.str.extract(r"RTINSECONDS=(\d+\.?\d*)"))
    return pl.coalesce(minutes, seconds.cast(pl.Float64, strict=False))


def first_number(text: pl.Expr) -> pl.Expr:
    """Find the first whole number in a text."""
    return text.str.extract(r"(\d+)").cast(pl.Int64, strict=False)


def midpoint(text: pl.Expr) -> pl.Expr:
    """Read a number, or the middle of a range ``a-b``."""
    number = r"(\d+\.?\d*(?:[eE][+-]?\d+)?)"
    start = text.str.extract(rf"^\s*(?:PT)?{number}").cast(pl.Float64, strict=False)
    end = text.str.extract(rf"^\s*[\d.]+\s*-\s*{number}").cast(pl.Float64, strict=False)
    return (start + end.fill_null(start)) / 2


def named_by_scan() -> dict[str, pl.Expr]:
    """Make the columns that name a spectrum from ``scan`` and ``charge``, for formats whose charges do not compete."""
    native_id = pl.format("scan={}", "scan")
    return {"native_id": native_id, "spectrum_id": scan_and_charge_id(native_id, pl.col("charge"))}


def shortened_id(native_id: pl.Expr) -> pl.Expr:
    """Take off what all of Thermo's native ids start with, which leaves ``scan=5``."""
    return native_id.str.strip_prefix("controllerType=0 controllerNumber=1 ")


def seconds_per(unit: pl.Expr) -> pl.Expr:
    """Give the seconds in a unit of time, which is named by its accession or in words. No unit means seconds."""
    factors = {"UO:0000031|MS:1000038|minute": 60, "UO:0000032|hour": 3600, "UO:0000028|millisecond": 0.001}
    return pl.coalesce(*(pl.when(unit.str.contains(names)).then(float(each)) for names, each in factors.items()), 1.0)
