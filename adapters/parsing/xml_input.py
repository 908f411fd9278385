"""Reading XML in bounded memory. No entity is expanded and no connection is opened."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl
from lxml import etree  # pyright: ignore[reportAttributeAccessIssue]

from ...schemas.errors import InputError
from .files import text_chunks

Element = Any  # lxml ships no types
Handlers = Mapping[str, Callable[[Element], None]]
DEEPEST_XML = 256  # libxml2's own limit
_BATCH = 20_000
_ASIDES = r"(?s:\s|<!--.*?-->|<\?.*?\?>)*+"
_PLAIN_DOCTYPE = r"""<!DOCTYPE(?:[^\["'>]|"[^"]*"|'[^']*')*+>"""
PARSER_OPTIONS = {
    "resolve_entities": False,
    "no_network": True,
    "load_dtd": False,
    "remove_comments": True,
    "remove_pis": True,
    "collect_ids": False,
}


def local_name(element: Element) -> str:
    """Return an element's name without its namespace."""
    return element.tag.rpartition("}")[2]


def _without_declarations(text: str, path: Path) -> str:
    """Take the XML declaration and any DOCTYPE off the start of a file, and keep their lines counted.

    The text is decoded already. A DOCTYPE is the only place where entities and outside files can be named.
    """
    text = re.sub(r"\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), text)
    if doctype := re.match(f"({_ASIDES}){_PLAIN_DOCTYPE}", text):
        text = doctype[1] + "\n" * doctype[0].count("\n", doctype.end(1)) + text[doctype.end() :]
    if re.match(f"{_ASIDES}<!", text):
        problem = "has a DOCTYPE that defines things of its own, which no proteomics program writes"
        raise InputError(problem, "Remove that declaration.", path)
    return text


def xml_chunks(path: Path, size: int) -> Iterator[bytes]:
    """Yield a file's content as UTF-8, without its declarations."""
    for number, text in enumerate(text_chunks(path, size)):
        yield (text if number else _without_declarations(text, path)).encode(errors="replace")


@contextmanager
def refusing_bad_xml(path: Path, first_line: int = 1) -> Iterator[None]:
    """Turn lxml's errors into ours, for a text that starts on this line of the file."""
    try:
        yield
    except etree.XMLSyntaxError as error:
        reason = re.sub(r",? (line \d+|use XML_PARSE_HUGE).*", "", error.msg or "", flags=re.DOTALL).strip()
        problem = (
            f"is nested over {DEEPEST_XML} levels deep" if "depth" in reason else f"is not well-formed XML ({reason})"
        )
        remedy = "The file is truncated or damaged; copy it again, or repeat the step that wrote it."
        raise InputError(problem, remedy, path, first_line - 1 + (error.lineno or 1)) from None


def handle(element: Element, handlers: Handlers, path: Path, line: int) -> None:
    """Give an element to its handler, and name the file and the line if that fails."""
    name = local_name(element)
    try:
        handlers[name](element)
    except (KeyError, ValueError, IndexError, OverflowError) as error:
        detail = f"lacks or refers to an unknown {error}" if isinstance(error, KeyError) else f"is malformed ({error})"
        raise InputError(f"the {name} element {detail}", "Check that the file is undamaged.", path, line) from None
    except InputError as error:
        raise InputError(error.problem, error.remedy, path, line) from None


def read_elements(path: Path, handlers: Handlers) -> None:
    """Give each element with one of these local names to its handler once it is complete, and then free it."""
    parser = etree.XMLPullParser(tag=[f"{{*}}{name}" for name in handlers], **PARSER_OPTIONS)

    def handle_complete() -> None:
        for _, element in parser.read_events():
            handle(element, handlers, path, element.sourceline)
            element.clear()
            previous = element.getprevious()
            if previous is not None and previous.tag == element.tag:
                element.getparent().remove(previous)

    with refusing_bad_xml(path):
        for chunk in xml_chunks(path, 2**18):
            parser.feed(chunk)
            handle_complete()
        parser.close()
        handle_complete()


class Rows:
    """Collects rows as dictionaries of text, and packs them into columns every few thousand."""

    def __init__(self, *required: str) -> None:
        self._schema = {
            **dict.fromkeys(required, pl.String),
            **dict.fromkeys(("line", "hit_list"), pl.Int64),
            "is_decoy": pl.Boolean,
            "proteins": pl.String,
        }
        self._waiting: list[dict[str, Any]] = []
        self._tables: list[pl.DataFrame] = []

    def add(self, row: dict[str, Any], proteins: list[str]) -> None:
        """Add one hit with its proteins."""
        row["proteins"] = "\0".join(dict.fromkeys(filter(None, proteins))) or None
        self._waiting.append(row)
        if len(self._waiting) >= _BATCH:
            self._pack()

    def _pack(self) -> None:
        names = sorted(set().union(*self._waiting) - set(self._schema))
        self._tables.append(pl.DataFrame(self._waiting, self._schema | dict.fromkeys(names, pl.String)))
        self._waiting = []

    def table(self) -> pl.DataFrame:
        """Return all rows as one table."""
        self._pack()
        return pl.concat(self._tables, how="diagonal", rechunk=True).with_columns(pl.col("proteins").str.split("\0"))
