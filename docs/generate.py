"""Write the pages that come from the code: ``python docs/generate.py``."""

import inspect
import re
from pathlib import Path

import click

import psmsift
from psmsift.cli import mascot_percolator
from psmsift.cli.help import GroupedCommand, grouped_options
from psmsift.cli.main import main
from psmsift.core.features.meanings import MEANINGS

ORIGIN = "<!-- Written by docs/generate.py. Change the code, and run make docs. -->"


def cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|").replace("``", "`")


def table(titles: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    lines = [titles, ("---", "---"), *rows]
    return "\n".join(f"| {cell(name)} | {cell(text)} |" for name, text in lines)


def command_section(name: str, command: click.Command) -> list[str]:
    context = click.Context(command, info_name=name)
    about, _, examples = inspect.cleandoc(command.help or "").partition("\b")
    groups = grouped_options(command, context)
    if not isinstance(command, GroupedCommand):
        groups = {"Option": [record for records in groups.values() for record in records]}
    lines = "\n".join(line.strip() for line in examples.splitlines() if line.startswith("  "))
    return [
        f"## {name}",
        f"`{name} {' '.join(command.collect_usage_pieces(context))}`",
        about.strip(),
        f"```text\n# Not run: the names stand for your own files\n{lines}\n```",
        *(
            table(
                (title, ""), [(f"`{flag.replace('|', ' or ')}`", text) for flag, text in records if "-help" not in flag]
            )
            for title, records in groups.items()
        ),
    ]


def commands() -> list[str]:
    listed = {f"psmsift {name}": command for name, command in main.commands.items()}
    listed["mascot-percolator"] = mascot_percolator.main
    return [
        "# Commands",
        "`--help` after a command prints the same. `psmsift-percolator` takes [Percolator's options](percolator.md).",
        *(part for name, command in listed.items() for part in command_section(name, command)),
    ]


def documented(name: str, thing: object) -> list[str]:
    """Turn a docstring into Markdown: its text, a table of its arguments, and its example."""
    text, *sections = re.split(r"(?m)^(Args|Attributes|Example):\n", inspect.cleandoc(thing.__doc__ or ""))
    parts = [f"{'###' if '.' in name else '##'} {name}"]
    if inspect.isfunction(thing):
        arguments = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in arguments])
        parts.append(f"`{name}{bare}`")
    parts.append(text.strip().replace("``", "`"))
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = inspect.cleandoc("\n" + body)
        if title == "Example":
            parts.append(f"```pycon\n{body}\n```")
        else:
            entries = re.findall(r"(?ms)^(\w+): (.*?)(?=^\w+: |\Z)", body)
            parts.append(table(("Name", "Meaning"), [(f"`{key}`", meaning) for key, meaning in entries]))
    return parts


def functions() -> list[str]:
    parts = ["# Functions", "Every public name, after `import psmsift`. [The library](library.md) shows them at work."]
    for name in sorted(psmsift.__all__, key=lambda name: (name[0].isupper(), name)):
        parts += documented(name, getattr(psmsift, name))
        if name == "Rescored":
            for member, thing in vars(psmsift.Rescored).items():
                parts += [] if member.startswith("_") else documented(f"{name}.{member}", thing)
    return parts


def features() -> list[str]:
    parts = [
        "# Features",
        "These are the numbers that a new score is learned from. `psmsift describe` lists those of your file, and the "
        "report shows their weights. A `*` stands for any text. Any other name is a score of the engine, or a column "
        "of the input. [Methods](methods.md#calibrated-features) says how the calibrated ones are fitted.",
    ]
    for title, group in MEANINGS.items():
        rows = [(", ".join(f"`{name}`" for name in names.split()), text) for names, text in group.items()]
        parts += [f"## {title}", table(("Name", "Meaning"), rows)]
    return parts


def pages() -> dict[Path, str]:
    """Make the text of each page, by its path."""
    folder = Path(__file__).parent
    return {
        folder / f"{page.__name__}.md": "\n\n".join([*page(), ORIGIN]) + "\n"
        for page in (commands, functions, features)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
