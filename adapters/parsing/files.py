"""The one place where input files are opened: packing, encodings, line endings and size limits."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from ...core.progress import BYTES, step
from ...schemas.errors import InputError
from .packing import DAMAGE, PACKED_SUFFIXES, packing_of, require_modest_growth, unpacked

LONGEST_LINE = 16 * 2**20
_USUAL_EXPANSION = 30
_BLOCK = 2 * 2**20

_NOT_TEXT = {  # by the first bytes: problem and remedy
    b"SQLite format 3": ("is an SQLite database, such as a Mascot .msr", "Export the search as .dat or mzIdentML."),
}
_PACKED = "|".join(map(re.escape, PACKED_SUFFIXES))
_SUFFIXES = (
    r"(\.(pep|t))?\.(xml|pepxml|idxml|psmtsv|mzid|mzidentml|sqt|pin|dat|txt|tsv|csv|out|parquet|mgf|ms2|mzml|mzxml|raw)"
)


def _as_windows_latin(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.start + 1]
    return stray.decode("cp1252", "ignore") or stray.decode("latin-1"), error.start + 1


codecs.register_error("psmsift.latin", _as_windows_latin)


def run_name(location: str | Path) -> str:
    """Return a file's name without folders and known suffixes. The path may come from another operating system."""
    name = re.split(r"[\\/]", str(location).strip())[-1]
    return re.sub(rf"(?i)({_SUFFIXES})?({_PACKED})?$", "", name, count=1) or name


def run_names(locations: pl.Series) -> dict[str, str]:
    """Name the run of each of these files. Where two have one name, all keep their folders."""
    runs = {location: run_name(location) for location in locations.drop_nulls().unique()}
    return runs if len(set(runs.values())) == len(runs) else {location: location for location in runs}


def byte_blocks(path: Path, size: int = _BLOCK, is_rehearsal: bool = False) -> Iterator[bytes]:
    """Yield the file's content, unpacked if it is packed.

    One that grows unusually is first unpacked to its end without keeping anything, so that a refusal costs no memory.
    """
    is_rehearsed = is_rehearsal
    packing = None
    try:
        with path.open("rb") as raw, step(f"Reading {path.name}", path.stat().st_size, BYTES) as advance:
            packing = packing_of(raw)
            stream = unpacked(raw, packing, path)
            total = 0
            while block := stream.read(size):
                total += len(block)
                if packing:
                    require_modest_growth(total, raw.tell(), path)
                if packing and not is_rehearsed and total > max(_USUAL_EXPANSION * raw.tell(), _BLOCK):
                    deque(byte_blocks(path, is_rehearsal=True), maxlen=0)
                    is_rehearsed = True
                yield block
                advance(raw.tell() if raw.seekable() else 0)
    except (*DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # bz2 reports damage as an OSError without a number
            raise InputError(
                f"cannot be read ({error.strerror})", "Check the path and its permissions.", path
            ) from None
        raise InputError(
            f"the {packing} data is truncated or damaged ({error})", "Copy the file again.", path
        ) from None


@contextmanager
def as_plain_file(path: Path, suffix: str) -> Iterator[Path]:
    """Give a library that opens files itself an unpacked copy, if the file is packed."""
    if not is_packed(path):
        yield path
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder, f"unpacked{suffix}")
        with copy.open("wb") as file:
            file.writelines(byte_blocks(path))
        yield copy


def _encoding(start: bytes, path: Path) -> str:
    for magic, (problem, remedy) in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(problem, remedy, path)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(start) > 8 and 0 in start[:2] and start[:8].count(0) == 4:
        return "utf-16-le" if start[0] else "utf-16-be"
    # Declarations of Western encodings are often stale; UTF-8 with a Latin fallback reads them all.
    declared = re.match(
        rb"""<\?xml[^>]*encoding=["'](?!(?i:utf|iso-8859-1["']|windows-1252|us-|latin))([\w-]+)""", start
    )
    if declared:
        try:
            b"<".decode(declared[1].decode())
        except (LookupError, UnicodeError):
            raise InputError(
                f"declares the unknown encoding {declared[1].decode()}", "Save it as UTF-8.", path
            ) from None
        return declared[1].decode()
    return "utf-8-sig"


def count_lines(text: str | memoryview) -> int:
    """Count the line feeds of a text, several times faster than ``str.count``."""
    data = text.encode(errors="replace") if isinstance(text, str) else text
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def text_chunks(path: Path, size: int = _BLOCK) -> Iterator[str]:
    """Yield the decoded content. Bytes that are not valid UTF-8 are read as Windows Latin-1."""
    decoder = None
    for number, block in enumerate(byte_blocks(path, size)):
        decoder = decoder or codecs.getincrementaldecoder(_encoding(block, path))("psmsift.latin")
        text = decoder.decode(block)
        if "\0" in text:
            earlier = chain(islice(text_chunks(path, size), number), [text[: text.index("\0")]])
            line = 1 + sum(map(count_lines, earlier))
            raise InputError("holds binary data, not text", "Check that it is an undamaged result file.", path, line)
        yield text
    if decoder is None:
        raise InputError("is empty", "Check that the program that wrote it finished.", path)
    yield decoder.decode(b"", final=True)


def is_read_as_latin(path: Path) -> bool:
    """Tell whether `text_chunks` has to guess the code page of some bytes."""
    decoder = None
    try:
        for block in byte_blocks(path):
            decoder = decoder or codecs.getincrementaldecoder(_encoding(block, path))()
            decoder.decode(block)
    except UnicodeError:
        return True
    return False


def is_packed(path: Path) -> bool:
    """Tell by its first bytes whether a file is packed."""
    with path.open("rb") as raw:
        return packing_of(raw) is not None


def is_parquet(path: Path) -> bool:
    """Tell by its first bytes whether a file is Parquet."""
    return next(byte_blocks(path, 4), b"") == b"PAR1"


def read_parquet(path: Path, rows: int | None = None) -> tuple[pl.DataFrame, dict[str, str]]:
    """Read a Parquet file, or its first rows, and its metadata."""
    try:
        with as_plain_file(path, ".parquet") as plain, plain.open("rb") as file:
            metadata = pl.read_parquet_metadata(file)
            file.seek(0)
            return pl.read_parquet(file, n_rows=rows), metadata
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
        raise InputError(
            f"cannot be read as Parquet ({error})", "The file is truncated or damaged; copy it again.", path
        ) from None


def opening_text(path: Path) -> str:
    """Read enough of the start to recognise the format by."""
    return next(text_chunks(path, 2**16)).replace("\r\n", "\n").replace("\r", "\n")


def text_blocks(path: Path) -> Iterator[tuple[int, str]]:
    """Yield blocks of whole lines joined by line feeds, each with the number of its first line."""
    line = 1
    rest = ""
    for chunk in text_chunks(path):
        text = rest + chunk
        held = "\r" if text.endswith("\r") else ""  # its line feed may start the next chunk
        if "\r" in text:
            text = re.sub(r"\r+\n|\r", "\n", text.removesuffix("\r"))
        block, newline, rest = text.rpartition("\n")
        if newline:
            yield line, block
            line += count_lines(block) + 1
        if len(rest) > LONGEST_LINE:
            raise InputError(
                f"the line is over {LONGEST_LINE >> 20} MiB long", "Check that the file is undamaged.", path, line
            )
        rest += held
    if rest := rest.rstrip("\r\x1a"):
        yield line, rest


def line_table(first: int, block: str) -> pl.DataFrame:
    """List the lines of a block that are not blank, as the columns ``line`` and ``text``."""
    texts = pl.Series("text", block.split("\n"), pl.String)
    numbered = pl.DataFrame({"line": np.arange(first, first + len(texts)), "text": texts})
    return numbered.filter(texts.str.contains(r'[^\s,;"\x1a]'))


def ends_mid_line(path: Path) -> bool:
    """Tell whether a plain file lacks its last line end. A packed one shows a cut by itself."""
    if not path.is_file() or path.stat().st_size < 2:
        return False
    with path.open("rb") as file:
        if packing_of(file):
            return False
        file.seek(-2, 2)
        return not set(file.read()) & set(b"\r\n\x1a")  # two bytes, for UTF-16
