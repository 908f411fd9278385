"""Tables with a header line, also after a spreadsheet has saved them with commas, semicolons or quotes."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import polars as pl

from ..schemas.errors import InputError
from .files import line_tables

_MOST_TITLE_LINES = 50


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return text.split(delimiter)


def _with_tabs(lines: pl.DataFrame, delimiter: str) -> pl.DataFrame:
    text = lines["text"]
    quoted = text.str.contains(rf'(^|{re.escape(delimiter)}) *"').arg_true()
    unquoted = ["\t".join(_cells(line, delimiter)) for line in text.gather(quoted)]
    if delimiter != "\t":
        text = text.str.replace_all(delimiter, "\t", literal=True)
    return lines.with_columns(text.scatter(quoted, unquoted) if unquoted else text)


def read_delimited(path: Path, is_header: Callable[[list[str]], bool]) -> tuple[list[str], Iterator[pl.DataFrame]]:
    """The header's names, and the lines below it as tab-separated text in blocks.

    ``is_header`` sees lower-case names. Without a header the names are empty and every line is data.
    Repeats of the header, as left by joining files, are skipped.
    """
    blocks = (block for block in line_tables(path) if len(block))
    first = next(blocks, None)
    if first is None:
        raise InputError("holds only blank lines", "Check that the program that wrote it finished.", path)
    for position, text in enumerate(first["text"].head(_MOST_TITLE_LINES)):
        for delimiter in "\t,;|":
            names = [cell.strip() for cell in _cells(text, delimiter)]
            if is_header([name.lower() for name in names]):
                while not names[-1]:
                    names.pop()
                body = chain([first.slice(position + 1)], blocks)
                data = pl.col("text").str.strip_prefix("\ufeff") != text
                return names, (_with_tabs(block.filter(data), delimiter) for block in body)
    return [], chain([first], blocks)
