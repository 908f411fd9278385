"""Read large XML files on every core, in bounded memory, with lxml doing all the parsing.

Such a file is mostly a long row of *records*, such as spectra. Its text is cut just before a record, about every
2 MiB. Nearly every block is then a row of whole records, which any thread can parse by itself.

The other blocks, such as the first and the last, are parsed in order, inside the elements that are open at their start.
So is any block that lxml refuses by itself. A bad cut, as in a comment, therefore costs time but changes nothing.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl
from lxml import etree  # pyright: ignore[reportAttributeAccessIssue]

from ...core.parallel import threaded_map
from ...schemas.errors import InputError
from .files import count_lines
from .xml_input import PARSER_OPTIONS, Element, Handlers, handle, local_name, refusing_bad_xml, xml_chunks

# What a block holds, and for each column that numbers its elements from 1, how many of them it has.
Content = tuple[Sequence[pl.DataFrame], Mapping[str, int]]

_BLOCK_SIZE = 2 * 2**20  # libxml2 keeps exact line numbers up to 65,535, which is more than this size holds
_LONGEST_BLOCK = 256 * 2**20
# An array of peaks can be longer than libxml2's usual limit. Blanks between tags would double the size of the tree.
_OPTIONS = PARSER_OPTIONS | {"huge_tree": True, "remove_blank_text": True}
_REOPENED = "psmsift-reopened"
_END_MARK = "psmsift-end-of-block"


class Block(NamedTuple):
    """A parsed stretch of a file, and the line that it starts on."""

    root: Element
    first_line: int

    def find(self, *names: str) -> list[Element]:
        """List the elements with these names, in any namespace, in the order of the file."""
        return list(self.root.iter(*(f"{{*}}{name}" for name in names)))

    def line(self, element: Element) -> int:
        """Give the line of the file that an element is on."""
        return self.first_line - 1 + element.sourceline

    def continues(self, element: Element) -> bool:
        """Tell whether an element began in an earlier block."""
        return element.get(_REOPENED) is not None

    def table(self, elements: Sequence[Element], **attributes: str) -> pl.DataFrame:
        """Make a row of each element: its ``line``, and a column of text for each of these attributes."""
        lines = pl.Series("line", [each.sourceline for each in elements], pl.Int64) + (self.first_line - 1)
        return pl.DataFrame([lines, *(values_of(elements, name).alias(key) for key, name in attributes.items())])


def values_of(elements: Sequence[Element], attribute: str) -> pl.Series:
    """Read one attribute of each element; null where it has none."""
    name = attribute.encode()  # or lxml would do so for each element
    return pl.Series([each.get(name) for each in elements], dtype=pl.String)


def owners_of(elements: Sequence[Element], owners: Sequence[Element]) -> pl.Series:
    """Tell which of the owners each element lies in, counting from 1; null if it lies in none."""
    numbers = {owner: number for number, owner in enumerate(owners, 1)}
    found = [numbers.get(element.getparent()) for element in elements]
    if None in found:  # some lie deeper
        for at, element in enumerate(elements):
            while found[at] is None and (element := element.getparent()) is not None:
                found[at] = numbers.get(element)
    return pl.Series(found, dtype=pl.Int64)


def read_blocks(
    path: Path, records: Sequence[str], read: Callable[[Block], Content], handlers: Handlers
) -> list[pl.DataFrame]:
    """Read each block of a file into tables, and join these. The numbers that start anew in each block then run on.

    Args:
        path: The file.
        records: The names of the elements before which the text may be cut; outer ones first.
        read: Makes the tables of one block. It is called on several threads.
        handlers: For elements outside the records. They are called in the order of the file.
    """
    parts = []
    before: Counter[str] = Counter()
    for tables, counts in _Reading(path, records, read, handlers).contents():
        parts.append([each.with_columns(pl.col(key) + before[key] for key in counts if key in each) for each in tables])
        before.update(counts)
    return [pl.concat(tables, how="diagonal", rechunk=True) for tables in zip(*parts, strict=True)]


class _Text(NamedTuple):
    first_line: int
    data: bytes
    is_last: bool = False


class _Reading:
    """One pass through a file."""

    def __init__(
        self, path: Path, records: Sequence[str], read: Callable[[Block], Content], handlers: Handlers
    ) -> None:
        self.path = path
        self.records = records
        self.read = read
        self.handlers = handlers
        self.open_tags = b""  # the start tags of the elements that are open after the last block

    def contents(self) -> Iterator[Content]:
        """Yield the content of each block, in order."""
        unfinished = None
        for text, content in threaded_map(lambda text: (text, self._alone(text)), self._cut()):
            if unfinished:
                text = self._bounded(_Text(unfinished.first_line, unfinished.data + text.data, text.is_last))
            if unfinished or content is None:
                content = self._in_order(text)
            unfinished = text if content is None else None
            if content is not None:
                yield content

    def _cut(self) -> Iterator[_Text]:
        rest = _Text(1, b"")
        for chunk in xml_chunks(self.path, _BLOCK_SIZE):
            data = rest.data + chunk
            cut = _last_start(data, self.records)
            if cut:
                yield _Text(rest.first_line, data[:cut])
            rest = self._bounded(_Text(rest.first_line + count_lines(memoryview(data)[:cut]), data[cut:]))
        yield rest._replace(is_last=True)

    def _bounded(self, text: _Text) -> _Text:
        if len(text.data) > _LONGEST_BLOCK:
            problem = f"has over {_LONGEST_BLOCK >> 20} MiB without a new {self.records[0]} element"
            raise InputError(problem, "Check that the file is undamaged.", self.path, text.first_line)
        return text

    def _alone(self, text: _Text) -> Content | None:
        """Read a block that is a row of whole records; None for any other."""
        if not self.open_tags or text.is_last:  # records may depend on the file's head, so that is read first
            return None
        try:
            root = etree.fromstring(b"<block>%b</block>" % text.data, etree.XMLParser(**_OPTIONS))
            if all(local_name(each) in self.records for each in root):
                return self.read(Block(root, text.first_line))
        except (etree.XMLSyntaxError, InputError):
            pass  # if the fault is real, it is met again in order
        return None

    def _in_order(self, text: _Text) -> Content | None:
        """Read a block inside the open elements; None if it ends where no element can start, as in a comment."""
        parser = etree.XMLPullParser(["start"], tag=f"{{*}}{_END_MARK}", **_OPTIONS)
        with refusing_bad_xml(self.path, text.first_line):
            parser.feed(self.open_tags + text.data)
            still_open = []
            if not text.is_last:
                parser.feed(f"<{_END_MARK}/>".encode())
                marks = [mark for _, mark in parser.read_events()]
                if not marks:
                    return None
                still_open = [_tags_of(element) for element in marks[-1].iterancestors()]
                parser.feed(b"".join(end for _, end in still_open))
            block = Block(parser.close(), text.first_line)
        for element in block.find(*self.handlers) if self.handlers else ():
            handle(element, self.handlers, self.path, block.line(element))
        self.open_tags = b"".join(start for start, _ in reversed(still_open))
        return self.read(block)


def _last_start(data: bytes, names: Iterable[str]) -> int:
    """Find what looks like the last start tag of the first of these elements that the text has; 0 if it has none."""
    for name in map(str.encode, names):
        start = re.compile(rb"<(?:[^\s<>/:]+:)?%b[\s>/]" % name)
        at = len(data)
        while (at := data.rfind(name, 0, at)) > 0:
            opening = data.rfind(b"<", max(at - 200, 0), at)
            if opening >= 0 and start.match(data, opening):
                return opening
    return 0


def _tags_of(element: Element) -> tuple[bytes, bytes]:
    """Write the tags that open an element again in the next block, and that close it in this one."""
    empty = etree.Element(element.tag, {**element.attrib, _REOPENED: ""}, element.nsmap)
    empty.text = ""
    start, mark, end = etree.tostring(empty, encoding="utf-8").rpartition(b"</")
    return start, mark + end
