"""Read chosen elements of a large XML file into tables of text.

A loop over millions of elements would hold Python's interpreter lock, and leave all cores but one idle. So an XSLT
sheet, which lxml runs without that lock, writes a row of values for each element, and Polars splits those into columns.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from threading import local
from xml.sax.saxutils import quoteattr

import numpy as np
import polars as pl
from lxml import etree  # pyright: ignore[reportAttributeAccessIssue]

from ...core.parallel import threaded_map
from ...schemas.errors import InputError
from .fields import UNDAMAGED
from .xml_blocks import map_blocks
from .xml_input import Element, Handlers

# For each kind of element, given as an XSLT pattern such as "Modification/cvParam", an XPath expression for each
# column, such as "@value". An element is of the first kind that fits it.
Layout = Mapping[str, Mapping[str, str]]
LINE = "$before + saxon:line-number()"  # the expression for a column named line

# Some tables, and for each of their columns that numbers elements from 1, how many of those there are.
Content = tuple[Sequence[pl.DataFrame], Mapping[str, int]]

_BATCH = 4 * 2**20  # bytes of rows; Polars is slow on much less
# These mark the start of a row and of a value. Unicode reserves them for such use, so no sound text has them.
_ROW, _VALUE = "\ufdd0", "\ufdd1"
_SHEET = """<stylesheet version="1.0" xmlns="http://www.w3.org/1999/XSL/Transform" xmlns:saxon="http://icl.com/saxon">
<output method="text" encoding="utf-8"/><param name="before"/>
<template match="/"><apply-templates select="descendant::*"/></template><template match="*"/>{}</stylesheet>"""


class Batch:
    """The chosen elements of some whole records, in the order of the file."""

    def __init__(self, text: bytes, layout: Layout, path: Path) -> None:
        self.path = path
        self._layout = layout
        rows = pl.Series([text]).cast(pl.String).str.split(_ROW).explode().slice(1)
        kinds = rows.str.head(1).cast(pl.Enum(_letters(layout)), strict=False).to_physical()
        self._kinds = kinds.to_numpy()
        self._values = rows.str.slice(2)
        widths = np.array([len(columns) for columns in layout.values()])
        # A mark inside a value would show as a row of no kind, or as too many values.
        if kinds.has_nulls() or text.count(_VALUE.encode()) != widths[self._kinds].sum():
            raise InputError("holds a character that Unicode reserves", UNDAMAGED, path)

    def count(self, kind: str) -> int:
        """Count the elements of a kind."""
        return len(self._places(kind))

    def table(self, kind: str, /, **owners: str) -> pl.DataFrame:
        """Make a row of each element of a kind, with the layout's columns. A value that is absent or empty is null.

        Args:
            kind: As in the layout.
            owners: Further columns, each with a kind. They count the elements of that kind up to the row, and so
                number the one that the row lies in.
        """
        places = self._places(kind)
        names = list(self._layout[kind])
        numbers = [pl.Series(key, np.searchsorted(self._places(own), places, "right")) for key, own in owners.items()]
        if not names:
            return pl.DataFrame(numbers)
        table = self._values[places].str.splitn(_VALUE, len(names)).struct.rename_fields(names).struct.unnest()
        values = (
            pl.col(name).cast(pl.Int64) if name == "line" else pl.when(pl.col(name) != "").then(name) for name in names
        )
        return table.select(values).hstack(numbers)

    def _places(self, kind: str) -> np.ndarray:
        return np.flatnonzero(self._kinds == list(self._layout).index(kind))


def read_tables(
    path: Path,
    records: Sequence[str],
    layout: Layout,
    read: Callable[[Batch], Content],
    handlers: Handlers,
    prepare: Callable[[Element], None] | None = None,
) -> list[pl.DataFrame]:
    """Read a file a batch at a time, and join the batches' tables. Numbers that start anew in each then run on.

    Args:
        path: The file.
        records: The names of the elements that make up its bulk; outer ones first.
        layout: The elements to read.
        read: Makes the tables of one batch.
        handlers: For elements outside the records. They are called in the order of the file.
        prepare: May change each parsed block before it is read.
    """
    sheets = local()  # lxml would copy a sheet for each use on another thread

    def rows(root: Element, first_line: int) -> bytes:
        if not hasattr(sheets, "own"):
            sheets.own = _sheet(layout)
        if prepare:
            prepare(root)
        return bytes(sheets.own(root, before=str(first_line - 1)))

    texts = _batched(map_blocks(path, records, rows, handlers))
    parts = []
    before: Counter[str] = Counter()
    for tables, counts in threaded_map(lambda text: read(Batch(text, layout, path)), texts):
        parts.append([each.with_columns(pl.col(key) + before[key] for key in counts if key in each) for each in tables])
        before.update(counts)
    return [pl.concat(tables, how="diagonal", rechunk=True) for tables in zip(*parts, strict=True)]


def _letters(layout: Layout) -> list[str]:
    """Give each kind the letter that starts its rows."""
    return [chr(ord("A") + number) for number in range(len(layout))]


def _sheet(layout: Layout) -> etree.XSLT:
    templates = []
    for place, (letter, (kind, columns)) in enumerate(zip(_letters(layout), layout.items(), strict=True)):
        values = "".join(f"{_VALUE}<value-of select={quoteattr(column)}/>" for column in columns.values())
        start = f'<template match={quoteattr(kind)} priority="{len(layout) - place}">'
        templates.append(f"{start}{_ROW}{letter}{values}</template>")
    sheet = etree.XML(_SHEET.format("".join(templates)))
    return etree.XSLT(sheet, access_control=etree.XSLTAccessControl.DENY_ALL, regexp=False)


def _batched(texts: Iterable[bytes]) -> Iterator[bytes]:
    batch = bytearray()
    for text in texts:
        batch += text
        if len(batch) >= _BATCH:
            yield bytes(batch)
            batch.clear()
    yield bytes(batch)
