"""Read bulky XML as tables of tags, which Polars takes apart on every core and without an object for each element.

libxml2 checks the whole text, so the patterns here meet only well-formed XML. A table has a row for each tag: its
``text`` from after the ``<`` up to the next one, and its ``line``.
"""

import html
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ...core.parallel import threaded_map
from ...schemas.errors import InputError
from .files import count_lines
from .xml_input import checked_chunks

Tables = Sequence[pl.DataFrame]
Counts = dict[str, int]

_LONGEST_RECORD = 256 * 2**20
_ASIDE = re.compile(r"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(.*?)\]\]>|(<[!?].*)", re.DOTALL)  # the last is not yet closed
_ESCAPES = {"&": "&amp;", "<": "&lt;", '"': "&quot;", "=": "&#61;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_MEANINGS = {escape: letter for letter, escape in _ESCAPES.items()} | {"&gt;": ">", "&apos;": "'"}
_UNUSUAL_ATTRIBUTE = r"""=['\s]|\s=|="[\s/>]|&#"""
CODED_BLANK = r"&#(?:0*(?:9|10|13|32)|x0*(?:[9aAdD]|20));"
_TEXT = pl.col("text")


class Block(NamedTuple):
    """A stretch of a file that cuts no record."""

    line: int
    text: str


def _without_asides(text: str) -> tuple[str, str]:
    """Drop comments and instructions but keep their line ends. One that is cut off is returned apart."""
    if "!" not in text and "?" not in text:
        return text, ""
    unclosed = []

    def blank(found: re.Match[str]) -> str:
        if found[2]:
            unclosed.append(found[2])
            return ""
        return "\n" * found[0].count("\n") if found[1] is None else html.escape(found[1])

    return _ASIDE.sub(blank, text), "".join(unclosed)


def _last_start(text: str, names: Sequence[str]) -> int:
    """Find the last start tag of the first of these elements that the text has; 0 if it has none."""
    for name in names:
        start = re.compile(rf"<(?:[^\s<>/:]+:)?{name}[\s>/]")
        at = len(text)
        while (at := text.rfind(name, 0, at)) > 0:
            opening = text.rfind("<", max(at - 200, 0), at)
            if opening >= 0 and start.match(text, opening):
                return opening
    return 0


def record_blocks(path: Path, *records: str) -> Iterator[Block]:
    """Cut a file into blocks, each of which but the first starts with one of these elements."""
    line = 1
    rest = ""
    for chunk in checked_chunks(path):
        text, unclosed = _without_asides(rest + chunk)
        cut = _last_start(text, records)
        rest = text[cut:] + unclosed
        if cut:
            block = Block(line, text[:cut])
            yield block
            line += count_lines(block.text)
        if len(rest) > _LONGEST_RECORD:
            problem = f"has over {_LONGEST_RECORD >> 20} MiB without a new {records[0]} element"
            raise InputError(problem, "Check that the file is undamaged.", path, line)
    yield Block(line, rest)


def read_blocks(read: Callable[[Block], tuple[Tables, Counts]], blocks: Iterable[Block]) -> list[pl.DataFrame]:
    """Read blocks on all threads, and join their tables.

    A block numbers its elements from 1, and says how many it has of each kind. Here those columns are made to run on.
    """
    parts = []
    before: Counter[str] = Counter()
    for tables, counts in threaded_map(read, blocks):
        parts.append([each.with_columns(pl.col(key) + before[key] for key in counts if key in each) for each in tables])
        before.update(counts)
    return [pl.concat(tables, how="diagonal", rechunk=True) for tables in zip(*parts, strict=True)]


def tags_of(block: Block) -> pl.DataFrame:
    """List a block's tags. Their names lose any namespace prefix, and are followed by a blank, ``/`` or ``>``."""
    tags = pl.Series("text", [block.text]).str.split("<").explode().to_frame()
    breaks = _TEXT.str.count_matches("\n", literal=True).cast(pl.Int64)
    tags = tags.with_columns(line=block.line + breaks.cum_sum() - breaks).slice(1)
    if tags["text"].str.contains(r"^[^ >]*[:\t\r\n]").any():
        tags = tags.with_columns(_TEXT.str.replace(r"^(/?)(?:[^\s>:]*:)?([^\s>/]*)(\s)?", "$1$2 $3"))
    return tags


def _plain_value(found: re.Match[str]) -> str:
    def escape(special: re.Match[str]) -> str:
        letter = chr(int(special[2], 16 if special[1] else 10)) if special[2] else special[0]
        return _ESCAPES.get(letter, letter)

    return '="' + re.sub(r'&#(x?)(\w+);|["=]', escape, found[1][1:-1]) + '"'


def with_plain_attributes(tags: pl.DataFrame) -> pl.DataFrame:
    """Rewrite the few tags whose attributes `attribute` could misread, such as those in single quotes."""
    rows = tags["text"].str.contains(_UNUSUAL_ATTRIBUTE).arg_true()
    if rows.is_empty():
        return tags
    plain = [re.sub(r"""\s*=\s*("[^"]*"|'[^']*')""", _plain_value, text) for text in tags["text"].gather(rows)]
    return tags.with_columns(tags["text"].clone().scatter(rows, plain))


def opens(name: str) -> pl.Expr:
    """Tell for each tag whether it starts an element of this name."""
    return pl.any_horizontal(_TEXT.str.starts_with(name + end) for end in " />")


def only(tags: pl.DataFrame, name: str) -> pl.DataFrame:
    """Keep the start tags of this name."""
    likely = tags.filter(tags["text"].str.starts_with(name))  # a cheaper test first
    return likely.filter(opens(name)) if len(likely) else likely


def within(tags: pl.DataFrame, name: str) -> pl.Series:
    """Tell for each tag whether it is part of an element of this name. Those must not be nested."""
    numbered = tags.select("text").with_row_index()
    starts = only(numbered, name)
    ends = numbered.filter(_TEXT.str.starts_with(f"/{name}")).filter(_TEXT.str.contains(rf"^/{name}[ >]"))
    steps = np.zeros(len(tags) + 1, np.int8)
    steps[starts["index"].to_numpy()] += 1
    steps[pl.concat([ends, starts.filter(_TEXT.str.contains(r"/>\s*$"))])["index"].to_numpy() + 1] -= 1
    return pl.Series(np.cumsum(steps[:-1]) > 0)


def numbers(tags: pl.DataFrame, name: str) -> np.ndarray:
    """Count, up to each tag, the elements of this name that have started."""
    steps = np.zeros(len(tags), np.int64)
    steps[only(tags.select("text").with_row_index(), name)["index"].to_numpy()] = 1
    return np.cumsum(steps)


def attribute(name: str) -> pl.Expr:
    """Read a number or a plain word from tags that `with_plain_attributes` gave; null where one has none."""
    return _TEXT.str.extract(rf'[ \t\r\n]{name}="([^"]*)"')


def unescaped(values: pl.Expr) -> pl.Expr:
    """Resolve the escapes in the values of an attribute."""
    return values.str.replace_many(_MEANINGS | dict.fromkeys("\t\r\n", " "))


def text_attribute(name: str) -> pl.Expr:
    """Read an attribute that can hold any text."""
    return unescaped(attribute(name))


def content() -> pl.Expr:
    """Read the text that follows each start tag, as it is written."""
    text = _TEXT.str.extract(r"""(?s)^(?:[^>"]|"[^"]*")*>(.*)""")  # a value may hold a > too
    return text.str.replace_all(CODED_BLANK, " ")


def as_document(tags: pl.DataFrame) -> Iterator[str]:
    """Turn tags back into XML for `handle_elements`, each on its own line of the file."""
    line = 1
    for text, start in tags.select("text", "line").iter_rows():
        yield "\n" * (start - line) + "<" + text
        line = max(start, line) + text.count("\n")
