"""Open a packed file, known by its first bytes: gzip, bzip2, xz, zstd, or a zip archive of one file."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from io import BufferedReader
from pathlib import Path
from typing import Any, cast

import zstandard
from isal import igzip, isal_zlib

from ...schemas.errors import InputError

PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")
INFLATE_ERROR = cast(type[Exception], isal_zlib.error)  # its type hints call it an instance
DAMAGE = (
    EOFError,
    zlib.error,
    INFLATE_ERROR,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zstandard.ZstdError,
)

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04",
}
MOST_EXPANSION = 300  # real files unpack to under 50 times their size
_EXPANSION_GRACE = 32 * 2**20
_ZSTD_STEP = 4_096  # packed bytes at a time, which bounds what one step can unpack to


def require_modest_growth(size: int, packed_size: int, path: Path) -> None:
    """Refuse a file that unpacks to far more than any search result does, before it fills the memory."""
    if size > MOST_EXPANSION * packed_size + _EXPANSION_GRACE:
        problem = f"unpacks to over {MOST_EXPANSION} times its size, which no search result does"
        raise InputError(problem, "If you trust the file, unpack it first.", path)


def packing_of(raw: BufferedReader) -> str | None:
    """Name the way that an open file is packed; None if it is not."""
    start = raw.peek(8)
    return next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)


class _ZstdFile:
    """A reader that notices a cut, which the library's own does not."""

    def __init__(self, raw: BufferedReader) -> None:
        self._raw = raw
        self._frame = zstandard.ZstdDecompressor().decompressobj()
        self._ready = bytearray()

    def read(self, size: int) -> bytes:
        while len(self._ready) < size:
            packed = (self._frame.unused_data if self._frame.eof else b"") or self._raw.read(_ZSTD_STEP)
            if not packed:
                if not self._frame.eof:
                    raise EOFError("it ends inside a frame")
                break
            if self._frame.eof:
                self._frame = zstandard.ZstdDecompressor().decompressobj()
            self._ready += self._frame.decompress(packed)
        block = bytes(self._ready[:size])
        del self._ready[:size]
        return block


def _only_member(raw: BufferedReader, path: Path) -> Any:
    archive = zipfile.ZipFile(raw)
    members = [each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX/")]
    if len(members) != 1:
        raise InputError(
            "is a spreadsheet workbook, or a zip archive of several files",
            "Unpack it, or save it as tab-separated text.",
            path,
        )
    require_modest_growth(members[0].file_size, members[0].compress_size, path)
    try:
        return archive.open(members[0])
    except (RuntimeError, NotImplementedError):
        raise InputError("is a zip archive that is encrypted, or packed in a rare way", "Unpack it.", path) from None


def unpacked(raw: BufferedReader, packing: str | None, path: Path) -> Any:
    """Wrap an open file in an object whose ``read(size)`` gives its unpacked content."""
    if packing == "zip":
        return _only_member(raw, path)
    return {"gzip": igzip.open, "bzip2": bz2.open, "xz": lzma.open, "zstd": _ZstdFile}[packing](raw) if packing else raw
