"""Cascade plans, in TOML. Paths in one are relative to the plan."""

import json
import re
import tomllib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...schemas.errors import InputError
from ..parsing.files import text_chunks

FORMAT_VERSION = 1


class PlannedStage(NamedTuple):
    """One stage, as the plan states it."""

    name: str
    results: str
    decoy: str | None
    command: list[str] | None  # without one, the results are those of a finished search


class Plan(NamedTuple):
    """The stages of a cascade, and the peak list that they search."""

    path: Path
    spectra: Path | None
    stages: list[PlannedStage]


def _checked(table: Any, kinds: dict[str, type], where: str, path: Path) -> dict[str, Any]:
    remedy = f"The keys here are: {', '.join(kinds)}."
    if not isinstance(table, dict):
        raise InputError(f"{where} is no table", "Start each stage with [[stage]].", path)
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"{where} has the unknown key {key!r}", remedy, path)
        if type(value) is not kinds[key]:
            hint = (
                'Write it as a list of arguments, such as ["comet", "{spectra}"]; no shell is used.'
                if key == "command"
                else remedy
            )
            raise InputError(f"{key} in {where} must be a {kinds[key].__name__}", hint, path)
    return table


def _stage(table: Any, number: int, path: Path) -> PlannedStage:
    where = f"stage {number}"
    table = _checked(table, {"name": str, "results": str, "decoy": str, "command": list}, where, path)
    if "results" not in table:
        raise InputError(f"{where} has no results", 'Name its result file, as in results = "{output}.sqt".', path)
    command = table.get("command")
    if command is not None and not (command and all(isinstance(word, str) and "\0" not in word for word in command)):
        raise InputError(f"the command of {where} must be a list of strings", "Put each argument in quotes.", path)
    if command and not any("{spectra}" in word for word in command):
        raise InputError(
            f"the command of {where} does not use {{spectra}}", "Put that where the engine takes its peak list.", path
        )
    return PlannedStage(table.get("name", where), table["results"], table.get("decoy"), command)


def plan_text(spectra: Path, stages: Sequence[PlannedStage]) -> str:
    """Write a plan whose stages all run a command. A JSON string is also a TOML one."""
    quoted = partial(json.dumps, ensure_ascii=False)
    lines = [f"format_version = {FORMAT_VERSION}", f"spectra = {quoted(str(spectra))}"]
    for stage in stages:
        lines += [
            "",
            "[[stage]]",
            *(f"{key} = {quoted(getattr(stage, key))}" for key in ("name", "command", "results")),
        ]
    return "\n".join(lines) + "\n"


def read_plan(path: Path) -> Plan:
    """Read and check a plan."""
    try:
        content = tomllib.loads("".join(text_chunks(path)))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        raise InputError(f"is not valid TOML ({error})", "Correct it.", path, int(line[1]) if line else None) from None
    if isinstance(version := content.get("format_version"), int) and version != FORMAT_VERSION:
        raise InputError(
            f"has format version {content['format_version']}, which this psmsift does not know",
            "Upgrade psmsift.",
            path,
        )
    content = _checked(content, {"format_version": int, "spectra": str, "stage": list}, "the plan", path)
    stages = [_stage(table, number, path) for number, table in enumerate(content.get("stage", ()), 1)]
    if not stages:
        raise InputError("has no stage", "Start each stage with [[stage]].", path)
    if "spectra" not in content and any(stage.command for stage in stages):
        raise InputError(
            "runs a search but names no spectra", 'Add a line such as spectra = "run.mgf" at the top.', path
        )
    return Plan(path, path.parent / content["spectra"] if "spectra" in content else None, stages)
