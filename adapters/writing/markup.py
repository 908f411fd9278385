"""XML text built a column at a time, which is many times faster than an element at a time."""

import re
from typing import Any

import polars as pl

_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_FORBIDDEN = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"  # XML 1.0 has no way to write these

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


def escape(value: Any) -> str:
    """Make one value safe for XML."""
    text = str(value).encode(errors="replace").decode()
    return re.sub(_FORBIDDEN, "\ufffd", text).translate(str.maketrans(_ESCAPES))


def escaped(text: pl.Expr | str) -> pl.Expr:
    """Make a column of text safe for XML."""
    text = pl.col(text) if isinstance(text, str) else text
    return text.str.replace_all(_FORBIDDEN, "\ufffd").str.replace_many(_ESCAPES)


def tag(element: str, /, *children: str, **attributes: Any) -> str:
    """Build one element as text. Attributes that are None are left out."""
    pairs = "".join(f' {key}="{escape(value)}"' for key, value in attributes.items() if value is not None)
    return f"<{element}{pairs}>\n{''.join(children)}</{element}>\n" if children else f"<{element}{pairs}/>\n"


def fill(template: str, *values: pl.Expr | str) -> pl.Expr:
    """Replace each ``{}`` of the template by a column; null if any of them is null. Escape text first."""
    first, *rest = template.split("{}")
    parts = [pl.lit(first)]
    for value, text in zip(values, rest, strict=True):
        parts += [pl.col(value) if isinstance(value, str) else value, pl.lit(text)]
    return pl.concat_str(parts)


def joined(*parts: pl.Expr | str) -> pl.Expr:
    """Join columns and constant text, end to end. Null parts are left out."""
    return pl.concat_str([pl.lit(part) if isinstance(part, str) else part for part in parts], ignore_nulls=True)


def constant(text: str) -> str:
    """Make text safe to stand inside a template."""
    return escape(text).replace("{}", "&#123;}")


def finite(column: str) -> pl.Expr:
    """Print a number without a needless ``.0``; null if it is not finite."""
    return pl.when(pl.col(column).is_finite()).then(pl.col(column).cast(pl.String).str.strip_suffix(".0"))
