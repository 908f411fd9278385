"""The MIME sections of a dat file, as tables of keys and values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from ...core.parallel import threaded_map
from ...schemas.errors import InputError
from ..parsing.files import line_table, text_blocks
from ..spectra.peaks import parse_peaks

SECTION_START = r'^Content-Type: *application/x-Mascot; *name="([^"]*)"'
_BOUNDARY = r"^--\w{8,}(--)?\s*$"
_QUERY_KEYS = ("title", "index", "scans", "rawscans", "rtinseconds", "num_vals")
_UNREAD = ("unimod", "quantitation", "taxonomy", "index", "mixture", "decoy_mixture")


@dataclass(frozen=True)
class Container:
    """The content of a dat file."""

    entries: pl.DataFrame  # line, section, key (in lower case, but for enzyme and proteins), value
    sections: dict[str, int]  # every name but those of the queries, with its line
    peaks: tuple[np.ndarray, np.ndarray, np.ndarray]  # query, m/z, intensity
    last_line: int
    closed: bool  # the final boundary is there

    def section(self, name: str) -> pl.DataFrame:
        """Return the entries of one section."""
        return self.entries.filter(pl.col("section") == name)

    def settings(self, name: str) -> dict[str, str]:
        """Return one section's values by key."""
        return {key: (value or "").strip() for key, value in self.section(name).select("key", "value").iter_rows()}


def _blocks(path: Path) -> Iterator[tuple[str | None, int, str]]:
    """Yield blocks of lines, each with the section that is open at its start."""
    section = None
    for first, text in text_blocks(path):
        yield section, first, text
        start = text.rfind("Content-Type:")
        if found := re.match(SECTION_START, text[start : start + 200]) if start >= 0 else None:
            section = found[1].lower()


def _split(
    section: str | None, first: int, text: str, path: Path
) -> tuple[pl.DataFrame, pl.DataFrame, tuple[np.ndarray, ...]]:
    lines = line_table(first, text)
    start = pl.col("text").str.head(100)
    lines = lines.with_columns(
        name=start.str.extract(SECTION_START).str.to_lowercase(), boundary=start.str.contains(_BOUNDARY)
    )
    lines = lines.with_columns(section=pl.col("name").forward_fill().fill_null(pl.lit(section, pl.String)))
    is_mark = pl.col("name").is_not_null() | pl.col("boundary")
    entries = lines.filter(~is_mark, ~pl.col("section").is_in(_UNREAD)).select(
        "line", "section", pl.col("text").str.splitn("=", 2).struct.rename_fields(["key", "value"]).struct.unnest()
    )
    key = pl.col("key").str.strip_chars()
    is_query = pl.col("section").str.contains(r"^query\d{1,9}$")
    entries = entries.with_columns(
        key=pl.when(pl.col("section").is_in(["enzyme", "proteins"])).then(key).otherwise(key.str.to_lowercase())
    )
    ions = entries.filter(is_query, pl.col("key").is_in(["ions1", "ions2", "ions3"]))
    pairs = ions.select(
        "line",
        query=pl.col("section").str.slice(5).cast(pl.Int64),
        text=pl.col("value").str.replace("^[by]-", "").str.split(","),
    )
    pairs = pairs.explode("text").filter(pl.col("text").str.len_bytes() > 0)
    wanted = ~is_query | pl.col("key").is_in(_QUERY_KEYS)
    described = entries.filter(wanted | (pl.col("key") == "ions1")).with_columns(value=pl.when(wanted).then("value"))
    peaks = (pairs["query"].to_numpy(), *parse_peaks(pairs, ":", path))
    return (
        described,
        lines.filter(is_mark | (pl.col("line") == pl.col("line").max())).with_columns(pl.col("text").str.head(100)),
        peaks,
    )


def read_container(path: Path) -> Container:
    """Split a dat file into its sections.

    Text around the MIME parts, such as the HTML of a saved page, is ignored. The index is never trusted.
    """
    parts = list(threaded_map(lambda block: _split(*block, path), _blocks(path)))
    if not parts:
        raise InputError("has no Mascot sections", "Give a Mascot results file.", path)
    entries = pl.concat(part[0] for part in parts)
    marks = pl.concat(part[1] for part in parts)
    names = marks.filter(~pl.col("name").str.contains(r"^query\d+$"))
    query, mz, intensity = (np.concatenate([part[2][at] for part in parts]) for at in range(3))
    return Container(
        entries,
        dict(names.select("name", "line").iter_rows()),
        (query, mz, intensity),
        marks["line"][-1] if len(marks) else 1,
        closed=marks.filter("boundary")["text"].str.contains(r"\w--\s*$").any(),
    )
