"""The MIME sections of a dat file, as tables of keys and values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ...core.parallel import threaded_map
from ...schemas.errors import InputError
from ..parsing.fields import detached
from ..parsing.files import line_table, text_blocks
from ..spectra.peaks import parse_peaks
from ..spectra.spool import PeakSpool

SECTION_START = r'^Content-Type: *application/x-Mascot; *name="([^"]*)"'
_BOUNDARY = r"^--\w{8,}(--)?\s*$"
_QUERY_KEYS = ("title", "index", "scans", "rawscans", "rtinseconds", "num_vals")
_UNREAD = ("unimod", "quantitation", "taxonomy", "index", "mixture", "decoy_mixture")


@dataclass(frozen=True)
class Container:
    """The content of a dat file."""

    entries: dict[str, pl.DataFrame]  # by section: line, key (in lower case, but for enzyme and proteins), value
    queries: pl.DataFrame  # the same of all query sections, with their number as query
    sections: dict[str, int]  # every name but those of the queries, with its line
    peaks: PeakSpool  # by query
    last_line: int
    closed: bool  # the final boundary is there

    def section(self, name: str) -> pl.DataFrame:
        """Return the entries of one section."""
        return self.entries.get(name, self.queries.clear().drop("query"))

    def settings(self, name: str) -> dict[str, str]:
        """Return one section's values by key."""
        return {key: (value or "").strip() for key, value in self.section(name).select("key", "value").iter_rows()}

    def settings_only(self) -> "Container":
        """Let go of the hits and the spectra."""
        entries = {name: detached(self.section(name)) for name in ("parameters", "masses", "header", "enzyme")}
        return replace(self, entries=entries, queries=self.queries.clear(), peaks=PeakSpool())


def _blocks(path: Path) -> Iterator[tuple[str | None, int, str]]:
    """Yield blocks of lines, each with the section that is open at its start."""
    section = None
    for first, text in text_blocks(path):
        yield section, first, text
        start = text.rfind("Content-Type:")
        if found := re.match(SECTION_START, text[start : start + 200]) if start >= 0 else None:
            section = found[1].lower()


class _Part(NamedTuple):
    """What one block of lines holds."""

    entries: dict[str, pl.DataFrame]
    queries: pl.DataFrame
    marks: pl.DataFrame  # the lines that start a section or are a boundary
    peaks: tuple[np.ndarray, np.ndarray, np.ndarray]  # query, m/z, intensity
    last_line: int | None


def _entries(lines: pl.DataFrame, keeps_case: bool = False) -> pl.DataFrame:
    key, value = lines["text"].str.splitn("=", 2).struct.unnest()
    key = key.str.strip_chars()
    return lines.drop("text", "part").with_columns(key=key if keeps_case else key.str.to_lowercase(), value=value)


def _queries(lines: pl.DataFrame, path: Path) -> tuple[pl.DataFrame, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Split the lines of query sections into the entries that describe a spectrum, and its peaks."""
    entries = _entries(lines)
    ions = entries.filter(pl.col("key").is_in(["ions1", "ions2", "ions3"]))
    pairs = ions.select("line", "query", text=pl.col("value").str.replace("^[by]-", "").str.split(","))
    pairs = pairs.explode("text").filter(pl.col("text").str.len_bytes() > 0)
    described = entries.filter(pl.col("key").is_in([*_QUERY_KEYS, "ions1"]))
    described = described.with_columns(value=pl.when(pl.col("key") != "ions1").then("value"))
    return detached(described), (pairs["query"].to_numpy(), *parse_peaks(pairs, ":", path))


def _split(section: str | None, first: int, text: str, path: Path) -> _Part:
    lines = line_table(first, text)
    start = pl.col("text").str.head(100)
    marks = lines.filter(pl.col("text").str.starts_with("Content-Type:") | pl.col("text").str.starts_with("--"))
    marks = marks.select(
        "line",
        name=start.str.extract(SECTION_START).str.to_lowercase(),
        is_boundary=start.str.contains(_BOUNDARY),
        is_final=start.str.contains(r"\w--\s*$"),
    ).filter(pl.col("name").is_not_null() | pl.col("is_boundary"))
    starts = marks.drop_nulls("name")
    names = pl.concat([pl.Series("name", [section], pl.String), starts["name"]])
    numbers = names.str.extract(r"^query(\d{1,9})$").cast(pl.Int64)
    last_line = lines["line"][-1] if len(lines) else None
    lines = lines.filter(~pl.col("line").is_in(marks["line"].implode()))
    lines = lines.with_columns(part=starts["line"].search_sorted(lines["line"]))
    entries: dict[str, list[pl.DataFrame]] = {}
    for part in (numbers.is_null() & ~names.is_in(_UNREAD)).arg_true():
        own = _entries(lines.filter(part=part), keeps_case=names[part] in ("enzyme", "proteins"))
        entries.setdefault(names[part], []).append(own)
    queries, peaks = _queries(lines.with_columns(query=numbers.gather(lines["part"])).drop_nulls("query"), path)
    return _Part({name: pl.concat(tables) for name, tables in entries.items()}, queries, marks, peaks, last_line)


def read_container(path: Path) -> Container:
    """Split a dat file into its sections.

    Text around the MIME parts, such as the HTML of a saved page, is ignored. The index is never trusted.
    """
    entries: dict[str, list[pl.DataFrame]] = {}
    queries, marks = [], []
    peaks = PeakSpool()
    last_line = 1
    for part in threaded_map(lambda block: _split(*block, path), _blocks(path)):
        for name, table in part.entries.items():
            entries.setdefault(name, []).append(table)
        queries.append(part.queries)
        marks.append(part.marks)
        peaks.add(*part.peaks)
        last_line = part.last_line or last_line
    if not marks:
        raise InputError("has no Mascot sections", "Give a Mascot results file.", path)
    found = pl.concat(marks)
    names = found.filter(~pl.col("name").str.contains(r"^query\d+$"))
    return Container(
        {name: pl.concat(tables) for name, tables in entries.items()},
        pl.concat(queries),
        dict(names.select("name", "line").iter_rows()),
        peaks,
        last_line,
        closed=(found["is_boundary"] & found["is_final"]).any(),
    )
