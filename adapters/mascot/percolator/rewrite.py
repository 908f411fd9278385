"""A copy of a dat file with new scores. It works on bytes, so that whatever is not rescored stays as it was."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from ...parsing.files import byte_blocks, text_chunks
from ..container import SECTION_START
from ..reader import HIT_KEY

NewScores = Mapping[tuple[int, int], float]  # by query and rank

_WARNING = b"Result file re-written by Mascot Percolator using scores derived from Percolator PEP values"
_HIT_KEY = re.compile(HIT_KEY.encode(), re.IGNORECASE)
_BOUNDARY_LINE = re.compile(rb"(?:^|(?<=\r))(?=--\w{8,}(?:--)?[ \t]*(?:[\r\n]|$))", re.MULTILINE)
_SECTION_NAME = re.compile(SECTION_START.lstrip("^").encode())


def _rescored_hits(lines: list[bytes], scores: NewScores, newline: bytes) -> Iterator[bytes]:
    """Rewrite the lines of a peptides section.

    Hits without a new score go, and the rest are renumbered; their companion lines follow them.
    """
    queries: dict[int, dict[int, list[tuple[bytes, bytes]]]] = defaultdict(lambda: defaultdict(list))
    for line in lines:
        key, _, value = line.partition(b"=")
        if parts := _HIT_KEY.match(key):
            queries[int(parts[1])][int(parts[2])].append((parts[3] or b"", value))
        else:
            yield line
    for query, ranks in queries.items():
        kept = sorted(
            (rank for rank in ranks if (query, rank) in scores), key=lambda rank: (-scores[query, rank], rank)
        )
        if not kept:
            untouched = [value for suffix, value in ranks.get(1, ()) if not suffix and value.strip() == b"-1"]
            yield b"q%d_p1=%s" % (query, untouched[0] if untouched else b"-1" + newline)
        for new_rank, rank in enumerate(kept, 1):
            for suffix, value in ranks[rank]:
                if not suffix:
                    fields = value.split(b",", 8)
                    value = b",".join([*fields[:7], b"%.12f" % scores[query, rank], fields[8]])
                yield b"q%d_p%d%s=%s" % (query, new_rank, suffix, value)


def _with_warning(body: bytes, newline: bytes) -> bytes:
    number = max((int(found) + 1 for found in re.findall(rb"(?im)^warn(\d+)=", body)), default=0)
    return body + b"warn%d=%s%s" % (number, _WARNING, newline)


def _count_lines(content: bytes) -> int:
    return content.count(b"\n") + content.count(b"\r") - content.count(b"\r\n")


def rewrite(source: Path, destination: Path, targets: NewScores, decoys: NewScores | None) -> None:
    """Copy a dat file with new scores.

    Without scores for automatic decoys, their sections are left out. The error tolerant pass is not touched.
    """
    content = b"".join(byte_blocks(source))
    if b"\0" in content[:100]:  # UTF-16, which Mascot itself cannot read
        content = "".join(text_chunks(source)).encode()
    opening, *parts = _BOUNDARY_LINE.split(content)
    del content
    boundary = parts[0].splitlines(keepends=True)[0] if parts else b"--gc0p4Jq0M2Yt08jU534c0p\n"
    newline = boundary[len(boundary.rstrip(b"\r\n")) :]
    index = []
    line = _count_lines(opening)
    closing = boundary.rstrip() + b"--" + newline
    with destination.open("wb") as file:
        file.write(opening)
        for part in parts:
            found = _SECTION_NAME.search(part, 0, 300)
            name = found[1].lower() if found else b""
            if not found and part.split(None, 1)[0].endswith(b"--"):
                closing = part
                continue
            if name == b"index" or (decoys is None and name.startswith(b"decoy_")):
                continue
            part = part if part.endswith((b"\n", b"\r")) else part + newline
            if name == b"header":
                part = _with_warning(part, newline)
            elif name == b"parameters" and decoys is None:
                part = re.sub(rb"(?im)^(DECOY=)(1|ON)\b", rb"\g<1>0", part)
            elif name in (b"summary", b"decoy_summary"):  # a threshold of 13, which is a PEP of 0.05
                part = re.sub(rb"(?i)(?<=[\r\n])(q(?:match|plughole)\d+=)[^\r\n]*", rb"\g<1>1", part)
            elif name in (b"peptides", b"decoy_peptides"):
                scores = targets if name == b"peptides" else decoys or {}
                part = b"".join(_rescored_hits(part.splitlines(keepends=True), scores, newline))
            if found:
                index.append(b"%s=%d%s" % (found[1], line + _count_lines(part[: found.start()]), newline))
            file.write(part)
            line += _count_lines(part)
        file.write(b'%sContent-Type: application/x-Mascot; name="index"%s%s' % (boundary, newline, newline))
        file.write(b"".join(index) + closing)
