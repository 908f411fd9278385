"""Tables with a header line, also after a spreadsheet has saved them with commas, semicolons or quotes."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...schemas.errors import InputError
from ...schemas.ragged import offsets_within
from .fields import refuse_rows, split_fields
from .files import ends_mid_line, line_table, text_blocks

_MOST_TITLE_LINES = 50
_SPILL = "\x1f"  # stands in for the tabs between surplus fields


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


class Block(NamedTuple):
    """Whole lines below the header."""

    first_line: int
    text: str
    delimiter: str = "\t"
    header: str = ""
    is_verbatim: bool = False  # a quote is a letter like any other, and the last field may be absent

    def lines(self) -> pl.DataFrame:
        """Return the lines as tab-separated ``text`` with ``line`` numbers.

        Repeats of the header, from joined files, are skipped.
        """
        lines = line_table(self.first_line, self.text)
        lines = lines.filter(pl.col("text").str.strip_prefix("\ufeff") != self.header)
        return lines.with_columns(pl.col("text") + "\t") if self.is_verbatim else _with_tabs(lines, self.delimiter)

    def regular_rows(self, schema: Mapping[str, Any]) -> pl.DataFrame | None:
        """Parse a block in which every line is a complete and plain row, which is several times faster.

        The last column takes all surplus fields. None means that the block needs the careful way, through `lines`.
        """
        if self.delimiter != "\t" or ('"' in self.text and not self.is_verbatim) or _SPILL in self.text:
            return None
        content = np.append(np.frombuffer(self.text.encode(), np.uint8), np.uint8(ord("\n")))
        separators = np.flatnonzero(content <= ord("\n"))
        ends = np.flatnonzero(content[separators] == ord("\n"))
        surplus = np.diff(ends, prepend=-1) - len(schema)
        if surplus.min() < 0:
            return None
        content[separators[np.repeat(ends - surplus, surplus) + offsets_within(surplus)]] = ord(_SPILL)
        try:
            rows = pl.read_csv(content.tobytes(), has_header=False, separator="\t", quote_char=None, schema=schema)
        except pl.exceptions.PolarsError:
            return None
        if len(rows) != len(ends) or any(rows.null_count().row(0)):
            return None
        spilled = pl.nth(-1).str.replace_all(_SPILL, "\t", literal=True)
        return rows.select(
            pl.int_range(self.first_line, self.first_line + pl.len()).alias("line"), *list(schema)[:-1], spilled
        )


def read_delimited(path: Path, is_header: Callable[[list[str]], bool]) -> tuple[list[str], Iterator[Block]]:
    """Read the header's names and the blocks below it. Without a header the names are empty and every line is data.

    ``is_header`` sees lower-case names.
    """
    blocks = text_blocks(path)
    first_line, text = next(blocks, (1, ""))
    opening = text.split("\n", _MOST_TITLE_LINES)
    for position, line in enumerate(opening[:_MOST_TITLE_LINES]):
        for delimiter in "\t,;|":
            names = [cell.strip() for cell in _cells(line, delimiter)]
            if is_header([name.lower() for name in names]):
                while not names[-1]:
                    names.pop()
                body = chain([(first_line + position + 1, "\n".join(opening[position + 1 :]))], blocks)
                return names, (Block(*block, delimiter, line) for block in body)
    return [], (Block(*block) for block in chain([(first_line, text)], blocks))


def read_columns(
    path: Path,
    needed: Sequence[str],
    program: str,
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> pl.DataFrame:
    """Read a table as text columns with lower-case names, and ``line``. Empty fields are null.

    Args:
        path: The file.
        needed: The columns that it must have.
        program: What writes it, for messages.
        optional: Columns that are all null if it lacks them.
        aliases: Our name for each column that some version of the program calls otherwise.
    """

    def ours(names: list[str]) -> list[str]:
        renamed = {theirs: name for theirs, name in (aliases or {}).items() if name not in names}
        return [renamed.get(name, name) for name in names]

    header, blocks = read_delimited(path, lambda names: len(set(needed) & set(ours(names))) > len(needed) / 2)
    names = ours([name.lower() for name in header])
    if missing := [name for name in needed if name not in names]:
        raise InputError(f"the header has no column {missing[0]}", f"Give the file that {program} wrote.", path, 1)
    taken = ["line", "text", "surplus"]
    names = [f"{name} {at}" if name in (*taken, *names[:at]) else name for at, name in enumerate(names)]
    rows = split_fields(pl.concat(block.lines() for block in blocks), [*names, "surplus"])
    last = max(needed, key=names.index) if _is_trimmed(rows, names, path) else names[-1]
    refuse_rows(
        rows,
        pl.col(last).is_null() | pl.col("surplus").str.contains(r"\S").fill_null(False),
        path,
        lambda _: f"expected {len(names)} fields as in the header",
        "Mend or remove the line; if it is the last line, the file may be truncated.",
    )
    absent = (pl.lit(None, pl.String).alias(name) for name in optional if name not in names)
    return rows.select("line", *(pl.col(name).str.strip_chars().replace("", None) for name in names), *absent)


def _is_trimmed(rows: pl.DataFrame, names: Sequence[str], path: Path) -> bool:
    """Tell whether rows are short because empty last cells were left off, as some editors and programs do.

    One short row among whole ones has rather lost a cell, and so has a last line that is shorter than all others.
    """
    is_short = rows[names[-1]].is_null()
    if not is_short.any() or (is_short.sum() == 1 < len(rows)):
        return False
    absent = rows.select(pl.sum_horizontal(pl.col(names).is_null())).to_series().to_numpy()
    return not (len(rows) > 1 and ends_mid_line(path) and absent[-1] > absent[:-1].max())
