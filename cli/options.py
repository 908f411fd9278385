"""Turn the declarations of `schemas.options` into flags, and what the user typed back into options."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from ..schemas.declarations import Declaration, declarations
from ..schemas.options import Barista, ReadOptions, RescoreOptions

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

PATH = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a path
CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
_BARISTA = "barista_"


def _several(decorators: Sequence[Decorator]) -> Decorator:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _comma_separated(choices: Sequence[str]) -> Callable[..., list[str] | None]:
    known = click.Choice(choices, case_sensitive=False)

    def parse(context: click.Context, option: click.Parameter, text: str | None) -> list[str] | None:
        return None if text is None else [known.convert(name.strip(), option, context) for name in text.split(",")]

    return parse


def _flag(name: str, declared: Declaration, default: Any) -> Decorator:
    settings: dict[str, Any] = {"help": declared.help, "metavar": declared.metavar, "default": default}
    if declared.kind is bool:
        settings |= {"is_flag": True, "show_default": bool(default)}
    elif declared.kind is list:
        settings["callback"] = _comma_separated(declared.choices)
    else:
        kind = PATH if declared.kind is Path else declared.kind
        settings["type"] = click.Choice(declared.choices) if declared.choices else kind
        settings["multiple"] = isinstance(default, tuple)
        settings["show_default"] = bool(default)
    flag = str(declared.flag)
    return click.option(f"{flag}/--no-{flag[2:]}" if default is True else flag, name, **settings)


def flags(options: type, *, without: Collection[str] = ()) -> Decorator:
    """Give a command a flag for each option of this class that has one."""
    return _several(
        [
            _flag(name, declared, getattr(options, name))
            for name, declared in declarations(options).items()
            if declared.flag and name not in without
        ]
    )


def choice(flag: str, among: tuple[str, ...], default: str, text: str) -> Decorator:
    """Give a command a flag of its own that takes one of a few words."""
    return click.option(flag, type=click.Choice(among), default=default, show_default=True, help=text)


inputs = click.argument("inputs", nargs=-1, required=True, type=PATH, metavar="INPUT...")
output_folder = click.option(
    "-o", "--output", required=True, type=PATH, metavar="DIR", help="The folder for the results."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
barista = _several(
    [
        _flag(_BARISTA + name, each._replace(flag=f"--barista{str(each.flag)[1:]}"), getattr(Barista, name))
        for name, each in declarations(Barista).items()
    ]
)
writing = _several(
    [
        click.option("--accepted-only", is_flag=True, help="Write only the accepted hits. Otherwise all are written."),
        click.option(
            "--all-levels",
            is_flag=True,
            help="With --accepted-only, keep a PSM only if its peptide and one of its protein groups pass too.",
        ),
        click.option("--per-run", is_flag=True, help="Write one mzIdentML or pepXML file for each run."),
        click.option(
            "--mzid-q-value-only", is_flag=True, help="Give mzIdentML no score but the q-value, as OpenMS needs."
        ),
        click.option("--overwrite", is_flag=True, help="Replace all earlier results in the output folder."),
    ]
)


def _values_for(options: type, typed: dict[str, Any]) -> dict[str, Any]:
    return {entry.name: typed[entry.name] for entry in fields(options) if entry.name in typed}


def write_options(typed: dict[str, Any]) -> dict[str, Any]:
    """Collect the arguments of `Rescored.write` from a command's values."""
    return {name: typed[name] for name in ("overwrite", "mzid_q_value_only", "accepted_only", "all_levels", "per_run")}


def read_options(typed: dict[str, Any]) -> ReadOptions:
    """Collect the reading options from a command's values. ``decoy`` holds the decoy files of all inputs."""
    return ReadOptions(**_values_for(ReadOptions, typed))


def rescore_options(typed: dict[str, Any], **others: Any) -> RescoreOptions:
    """Collect the rescoring options from a command's values, Barista's among them."""
    context = click.get_current_context()
    settings = {
        name.removeprefix(_BARISTA): value
        for name, value in typed.items()
        if name.startswith(_BARISTA) and context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT
    }
    if settings and typed["proteins"] != "barista":
        raise click.UsageError("The --barista options need --proteins barista.")
    if settings:
        others["proteins"] = Barista(**settings)
    return RescoreOptions(**_values_for(RescoreOptions, typed) | others)
