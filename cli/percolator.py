"""The ``psmsift-percolator`` command, which stands in for Percolator. Standard output carries tables only."""

import os
import signal
import sys
from collections.abc import Sequence

from .. import __version__
from ..schemas.errors import PsmsiftError
from .percolator_options import help_text, parse
from .process import tuned
from .terminal import say

# Callers take the text between "version " and the line's last comma, so there is one of each.
BANNER = f"Percolator version 3.08.0-psmsift-{__version__}, a compatible command: this is psmsift and not Percolator"
_USAGE = """
Usage: psmsift-percolator [OPTIONS] PIN...

Rescore PIN files with Percolator's options and outputs. It learns by psmsift's default method where it can;
set PSMSIFT_METHOD=percolator for Percolator's.

Example:
  psmsift-percolator -Y -m psms.tsv -r peptides.tsv search.pin
"""


def _threads(asked: int) -> int:
    cap = os.environ.get("OMP_NUM_THREADS", "")
    return min(asked, os.cpu_count() or 1, int(cap) if cap.isdigit() and int(cap) else asked)


def _rescore(words: Sequence[str]) -> None:
    job, ignored = parse(words, os.environ.get("PSMSIFT_METHOD") or None)
    if job.verbose:
        say(f"{BANNER}\nIssued command: {job.command_line}", error=True)
    if ignored:
        say(f"Note: these options have no effect here: {' '.join(ignored)}", error=True)
    threads = _threads(job.num_threads)
    with tuned(threads):
        from ..workflows.percolator.run import run

        lines = run(job, threads, sys.stdin.buffer if job.stdinput_tab else None, sys.stdout.buffer)
    for line in lines:
        if job.verbose or line.startswith("Warning"):
            say(line, error=True)


def main(words: Sequence[str]) -> int:
    """Run the command, and return its exit status: as in Percolator, 1 for every failure."""
    if {"-h", "--help"} & {*words}:
        say(f"{BANNER}\n{_USAGE}\n{help_text()}", error=True)
        return 0
    try:
        _rescore(words)
    except (PsmsiftError, MemoryError) as error:
        say(f"Exception caught: {str(error) or 'Out of memory (bad allocation).'}", error=True)
        return 1
    except KeyboardInterrupt:
        say("Exception caught: Interrupted.", error=True)
        return 1
    return 0


def script() -> None:
    """Run `main` on the real command line, and skip the interpreter's teardown."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a polite kill cleans up as Ctrl-C does
    status = main(sys.argv[1:])
    sys.stderr.flush()
    os._exit(status)


if __name__ == "__main__":
    script()
