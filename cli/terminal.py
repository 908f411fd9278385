"""What the commands print: progress, errors and results."""

import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from ..schemas.errors import PsmsiftError, UsageError
from ..schemas.options import LEVEL_TITLES
from .process import tuned


def say(text: str = "", *, error: bool = False) -> None:
    """Print, without letting text from a file send control codes to the terminal or fail to encode."""
    encoding = (sys.stderr if error else sys.stdout).encoding or "utf-8"
    safe = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    click.echo(safe.encode(encoding, "replace").decode(encoding), err=error)


def _with_flags(message: str) -> str:
    """Replace each argument that a message names, such as `decoy_pattern`, by the running command's flag for it."""
    context = click.get_current_context(silent=True)
    flags = {option.name: max(option.opts, key=len) for option in context.command.params} if context else {}
    return re.sub(r"`(\w+)`", lambda found: flags.get(found[1], found[0]), message)


@contextmanager
def running(threads: int | None = None) -> Iterator[None]:
    """Show progress during a command's work, and end a failure on a message, not a traceback."""
    try:
        with tuned(threads), ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # a polite kill cleans up as Ctrl-C does
                stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
            if sys.stderr.isatty():
                from .progress import showing_progress

                stack.enter_context(showing_progress())
            yield
    except PsmsiftError as error:
        say(f"Error: {_with_flags(str(error))}", error=True)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        say("Error: Out of memory. Give fewer inputs at a time, or use a larger machine.", error=True)
        sys.exit(1)


def show_warnings(warnings: Sequence[str]) -> None:
    """Print warnings to standard error."""
    for warning in warnings:
        say(f"Warning: {warning}", error=True)


def show_inputs(descriptions: Sequence[dict[str, Any]]) -> None:
    """Print what was read of each input, and what was inferred or dropped."""
    for entry in descriptions:
        say(f"{entry['path']}: {entry['format']}, {entry['spectra']:,} spectra, {entry['rows_kept']:,} candidates")
        say(f"  Decoys: {entry['decoy_rule']}")
        say(f"  Top hits: {entry['top_targets']:,} targets, {entry['top_decoys']:,} decoys")
        for note in entry["notes"]:
            say(f"  {note}")
        for reason, count in entry["rows_dropped"].items():
            say(f"  Dropped {count:,} of {entry['rows_read']:,} rows: {reason}")


def show_descriptions(descriptions: Sequence[dict[str, Any]]) -> None:
    """Print all that is known of each input."""
    shown = (
        "engine",
        "engine_score",
        "runs",
        "enzyme",
        "fixed_modifications",
        "variable_modifications",
        "precursor_tolerance",
        "fragment_tolerance",
        "features",
    )
    for entry in descriptions:
        show_inputs([entry])
        for key in filter(entry.get, shown):
            value = entry[key]
            say(f"  {key.replace('_', ' ').capitalize()}: {', '.join(value) if isinstance(value, list) else value}")
        show_warnings(entry["warnings"])


def _by_decoys(entry: dict[str, Any]) -> str:
    estimate = entry.get("decoy_estimate")
    return "" if estimate is None else f"; by the decoys, {estimate:.2%} are false"


def _show_details(summary: dict[str, Any]) -> None:
    proteins = summary.get("proteins", {})
    if "paired_decoy_groups" in proteins:
        paired, groups = proteins["paired_decoy_groups"], proteins["decoy_groups"]
        is_usual = 0 < paired < groups and not summary["options"]["fasta"]
        rest = " with a target that has a hit. It is normal that the others have none" * is_usual
        say(f"Picking: {paired:,} of {groups:,} decoy groups are paired{rest}")
    for engine in summary.get("engines", ()):
        alone = engine["alone"]
        say(f"{engine['name']}, rescored alone: {alone['psms']:,} PSMs, {alone['peptides']:,} peptides")
    if "combined_by" in summary:
        unshared = ", since they do not agree on decoys as they do on wrong targets"
        say(
            f"The engines are combined by the {summary['combined_by']}{unshared * ('lowest' in summary['combined_by'])}"
        )
    for name, counts in summary.get("groups", {}).items():
        accepted = f"{counts['accepted']:,} of {counts['targets']:,} target PSMs accepted"
        say(f"Group {name}: {accepted}{_by_decoys(counts)}")
    for stage in summary.get("stages", ()):
        counts = f"{stage['accepted']:,} of {stage['spectra']:,} spectra accepted"
        say(f"Stage {stage['stage']}, {stage['name']}: {counts}{_by_decoys(stage)}")
    if _by_decoys(summary):
        say(f"In all, {summary['accepted']['rescored']['psms']:,} PSMs are accepted by p-value{_by_decoys(summary)}")
    if "stop_reason" in summary:
        say(summary["stop_reason"])


def _show_entrapment(points: dict[str, dict[str, Any]]) -> None:
    say("\nFalse by entrapment (95% interval)")
    for level, point in points.items():
        measured = f"{point['false_share']:.2%} ({point['low']:.2%} to {point['high']:.2%})"
        say(f"{LEVEL_TITLES[level]:<16}{measured if point['accepted'] else 'none accepted'}")


def show_outcome(summary: dict[str, Any], folder: Path, files: Sequence[Path]) -> None:
    """Print a finished run: its inputs, warnings, counts, audit and files."""
    show_inputs(summary["inputs"])
    for note in summary["notes"]:
        say(note)
    show_warnings(summary["warnings"])
    before = summary["accepted"]["engine"]
    after = summary["accepted"]["rescored"]
    rows = [
        (
            f"At {100 * summary['options']['fdr']:g}% FDR",
            summary["inputs"][0]["engine_score"],
            "Cascade" if "stages" in summary else "Combined" if "engines" in summary else "Rescored",
            "",
        )
    ]
    for level, count in after.items():
        engine = before.get(level)
        rows.append(
            (
                LEVEL_TITLES[level],
                "" if engine is None else f"{engine:,}",
                f"{count:,}",
                f"{count / engine - 1:+.0%}" if engine else "",
            )
        )
    _show_details(summary)
    width = max(len(row[1]) for row in rows)
    say()
    for title, engine, rescored, change in rows:
        say(f"{title:<16}{engine:>{width}}{rescored:>11}{change:>8}".rstrip())
    for level, lowest in summary.get("lowest_fdr", {}).items():
        found = f"--fdr {lowest['fdr']:g}, with {lowest['accepted'][level]:,}"
        say(f"{LEVEL_TITLES[level]}: none is accepted. The lowest FDR that accepts any is {found}")
    if "entrapment" in summary:
        _show_entrapment(summary["entrapment"]["at_fdr"])
    say(f"\nAudit of the error rate: {summary['audit']['verdict']}. {summary['audit']['meaning']}")
    say(f"\nResults are in {folder}: {', '.join(path.name for path in files)}")
    if folder / "report.html" in files:
        say(f"Open the report: {folder / 'report.html'}")
