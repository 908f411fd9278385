"""Read FASTA."""

import re
from io import BytesIO, TextIOWrapper
from pathlib import Path

import polars as pl

from ...schemas.errors import InputError
from ..parsing.fields import accession, shortened
from ..parsing.files import text_blocks

_REMEDY = "Each entry is a line that starts with > and an accession, then lines of residues."
_COMMENT = re.compile(r"(?m)^[ \t]*[;#].*")
_COMMENT_AFTER_LINE = re.compile(r"\n[ \t]*[;#]")  # several times quicker to look for
# pyteomics reads past each of these without a word, and would merge or misread proteins.
_FAULTS = (
    (re.compile(r"\A\s*(?P<text>[^>\s].*)"), "expected a FASTA header, found {quoted}"),
    (re.compile(r"\n(?P<text>(?![ \t]*>)[A-Za-z* \t-]*+[^A-Za-z*\s-].*)"), "{quoted} is no sequence"),
    (re.compile(r"(?:\A|\n)[ \t]*(?P<text>>)[ \t]*(?:\n|\Z)"), "the header has no accession"),
    (re.compile(r"(?:\A|\n)[ \t]*>[ \t]*(?P<text>\S+).*+\s*+(?:>|\Z)"), "{text} has no sequence"),
)


def read_fasta(path: Path) -> pl.DataFrame:
    """Read a row per protein: ``accession``, ``header`` and ``sequence``, in capitals and without stop marks."""
    from pyteomics import fasta

    text = "\n".join(block for _, block in text_blocks(path))
    if not text.lstrip().startswith(">") or _COMMENT_AFTER_LINE.search(text):
        text = _COMMENT.sub("", text)
    if not text.strip():
        raise InputError("holds no proteins", _REMEDY, path)
    if not text.lstrip().startswith(">"):
        _refuse_faults(text, path)

    lines = TextIOWrapper(BytesIO(text.encode(errors="replace")), "utf-8")  # a quarter of StringIO's memory
    entries = list(fasta.FASTA(lines))
    lines.close()
    proteins = pl.DataFrame(
        {"header": [entry.description for entry in entries], "sequence": [entry.sequence for entry in entries]},
        {"header": pl.String, "sequence": pl.String},
    ).select(
        accession=accession(pl.col("header")),
        header=pl.col("header").str.strip_chars(),
        sequence=pl.col("sequence").str.to_uppercase().str.replace_all(r"[*\s-]", ""),
    )
    is_plain = not proteins["accession"].has_nulls() and proteins["sequence"].str.contains("^[A-Z]+$").all()
    if not is_plain or len(proteins) != text.count("\n>") + int(text.startswith(">")):
        _refuse_faults(text, path)
    distinct = proteins.with_row_index().unique(["accession", "sequence"], keep="first", maintain_order=True)
    reused = distinct.filter(~pl.col("accession").is_first_distinct())
    if len(reused):
        header = list(re.finditer(r"(?m)^[ \t]*>", text))[reused["index"][0]]
        raise InputError(
            f"the accession {reused['accession'][0]} is used again for another sequence",
            "Give each protein its own accession, which ends at the first blank.",
            path,
            _line_at(text, header.start()),
        )
    return distinct.drop("index")


def _refuse_faults(text: str, path: Path) -> None:
    """Raise an error about the first kind of fault that the text has, if it has any."""
    for pattern, problem in _FAULTS:
        if found := pattern.search(text):
            described = problem.format(text=found["text"], quoted=shortened(found["text"].strip()))
            raise InputError(described, _REMEDY, path, _line_at(text, found.start("text")))


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
