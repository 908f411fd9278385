"""Read large XML files on every core, in bounded memory, with lxml doing all the parsing.

Such a file is mostly a long row of *records*, such as spectra. Its text is cut just before a record, about every
256 KiB. Nearly every block is then a row of whole records, which any thread can parse by itself.

The other blocks, such as the first and the last, are parsed in order, inside the elements that are open at their start.
So is any block that lxml refuses by itself. A bad cut, as in a comment, therefore costs time but changes nothing.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from lxml import etree  # pyright: ignore[reportAttributeAccessIssue]

from ...core.parallel import threaded_map
from ...schemas.errors import InputError
from .files import count_lines
from .xml_input import PARSER_OPTIONS, Element, Handlers, handle, local_name, refusing_bad_xml, xml_chunks

Result = TypeVar("Result")

REOPENED = "psmsift-reopened"  # an attribute of each element that began in an earlier block

_BLOCK_SIZE = 2**18  # its tree fits into the processor's cache, which halves the time of parsing
_LONGEST_BLOCK = 256 * 2**20  # bounds the memory
# An array of peaks can be longer than libxml2's usual limit. Blanks between tags would double the size of the tree.
_OPTIONS = PARSER_OPTIONS | {"huge_tree": True, "remove_blank_text": True}
_END_MARK = "psmsift-end-of-block"


def map_blocks(
    path: Path, records: Sequence[str], read: Callable[[Element, int], Result], handlers: Handlers
) -> Iterator[Result]:
    """Parse a file a block at a time, and yield what ``read`` makes of each, in order.

    Args:
        path: The file.
        records: The names of the elements before which the text may be cut; outer ones first.
        read: Is given a block's tree, without namespaces, and its first line. It is called on several threads.
        handlers: For elements outside the records. They are called in the order of the file.
    """
    return _Reading(path, records, read, handlers).results()


class _Text(NamedTuple):
    first_line: int
    data: bytes
    is_last: bool = False


class _Reading(Generic[Result]):
    """One pass through a file."""

    def __init__(
        self, path: Path, records: Sequence[str], read: Callable[[Element, int], Result], handlers: Handlers
    ) -> None:
        self.path = path
        self.records = records
        self.read = read
        self.handlers = handlers
        self.open_tags = b""  # the start tags of the elements that are open after the last block

    def results(self) -> Iterator[Result]:
        """Yield the result of each block, in order."""
        unfinished = None
        for text, result in threaded_map(lambda text: (text, self._read_standalone(text)), self._cut()):
            if unfinished:
                text = self._bounded(_Text(unfinished.first_line, unfinished.data + text.data, text.is_last))
            if unfinished or result is None:
                result = self._read_in_context(text)
            unfinished = text if result is None else None
            if result is not None:
                yield result

    def _cut(self) -> Iterator[_Text]:
        rest = _Text(1, b"")
        new = bytearray()
        for chunk in xml_chunks(self.path, _BLOCK_SIZE):
            new += chunk
            if len(new) < len(rest.data):  # or a very long record would be searched again for every chunk
                continue
            data = rest.data + new
            new.clear()
            cut = _last_start(data, self.records)
            if cut:
                yield _Text(rest.first_line, data[:cut])
            rest = self._bounded(_Text(rest.first_line + count_lines(memoryview(data)[:cut]), data[cut:]))
        yield _Text(rest.first_line, rest.data + new, is_last=True)

    def _bounded(self, text: _Text) -> _Text:
        if len(text.data) > _LONGEST_BLOCK:
            problem = f"has over {_LONGEST_BLOCK >> 20} MiB without a new {self.records[0]} element"
            raise InputError(problem, "Check that the file is undamaged.", self.path, text.first_line)
        return text

    def _read_standalone(self, text: _Text) -> Result | None:
        """Read a block that is a row of whole records; None for any other."""
        # Records may depend on the file's head, so that is read first.
        if not self.open_tags or text.is_last or b"xmlns" in text.data:
            return None
        try:
            root = etree.fromstring(b"<block>%b</block>" % text.data, etree.XMLParser(**_OPTIONS))
            if all(each.tag in self.records for each in root):
                return self.read(root, text.first_line)
        except etree.XMLSyntaxError:
            pass  # if the fault is real, it is met again in order
        return None

    def _read_in_context(self, text: _Text) -> Result | None:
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
            root = parser.close()
        for element in root.iter("{*}*"):
            element.tag = local_name(element)
        for element in root.iter(*self.handlers) if self.handlers else ():
            handle(element, self.handlers, self.path, text.first_line - 1 + element.sourceline)
        self.open_tags = b"".join(start for start, _ in reversed(still_open))
        return self.read(root, text.first_line)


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
    empty = etree.Element(element.tag, {**element.attrib, REOPENED: ""}, element.nsmap)
    empty.text = ""
    start, mark, end = etree.tostring(empty, encoding="utf-8").rpartition(b"</")
    return start, mark + end
