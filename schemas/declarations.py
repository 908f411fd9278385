"""How an option is declared, so that its flag, its help and its line in a docstring all come from one place."""

from collections.abc import Callable
from dataclasses import field, fields
from textwrap import fill
from typing import Any, NamedTuple, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class Declaration(NamedTuple):
    """How an option is shown and parsed.

    Attributes:
        help: For the command line and for the library's docstrings.
        kind: The type of one value. An option whose default is a tuple can be given several times.
        metavar: What stands for the value in the command's help.
        flag: By default the option's name with dashes; None if the command line has no such flag.
        library_help: What only the library's docstring adds.
    """

    help: str
    kind: type = str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    flag: str | None = ""
    library_help: str = ""


def option(default: Any, *declaration: Any, **named: Any) -> Any:
    """Make a dataclass field with this default. The other arguments are those of `Declaration`."""
    return field(default=default, metadata={"declaration": Declaration(*declaration, **named)})


def declarations(options: type) -> dict[str, Declaration]:
    """List the options of one of these classes by name, each with its flag spelled out."""
    found = {}
    for entry in fields(options):
        declared = entry.metadata["declaration"]
        found[entry.name] = (
            declared if declared.flag != "" else declared._replace(flag="--" + entry.name.replace("_", "-"))
        )
    return found


def documents(options: type) -> Callable[[Function], Function]:
    """Make a decorator that lists these options in a docstring, in place of ``{options}``."""

    def decorate(function: Function) -> Function:
        indent = " " * 8
        entries = (
            fill(
                f"{name}: {each.help} {each.library_help}",
                120,
                initial_indent=indent,
                subsequent_indent=indent + "    ",
            )
            for name, each in declarations(options).items()
        )
        function.__doc__ = (function.__doc__ or "").replace("{options}", "\n".join(entries).lstrip())
        return function

    return decorate
