"""The ``psmsift`` command. Numerical libraries load inside the commands, so that ``--help`` is instant."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ..schemas.options import (
    DEFAULT_FDR,
    DEFAULT_LEARNER,
    DEFAULT_METHOD,
    DEFAULT_OUTPUTS,
    DEFAULT_SEED,
    FEATURE_SETS,
    LEARNERS,
    METHODS,
    OUTPUT_FORMATS,
)
from . import terminal

Command = Callable[..., Any]
_PATH = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a path


def _options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _formats(context: click.Context, option: click.Parameter, text: str | None) -> list[str] | None:
    if text is None:
        return None
    return [click.Choice(OUTPUT_FORMATS, False).convert(name.strip(), option, context) for name in text.split(",")]


_inputs = click.argument("inputs", nargs=-1, required=True, type=_PATH, metavar="INPUT...")
_overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
_reading = _options(
    click.option(
        "--decoy",
        "decoys",
        multiple=True,
        type=_PATH,
        metavar="FILE",
        help="The decoy half of a separate search; once for each input, in order.",
    ),
    click.option("--decoy-pattern", metavar="REGEX", help="What marks decoy accessions.  [default: detected]"),
    click.option(
        "--decoy-ratio", type=float, metavar="N", help="Decoys per target in the database.  [default: detected]"
    ),
    click.option(
        "--enzyme", metavar="NAME", help="trypsin, chymotrypsin, elastase, lys-c, none, ...  [default: detected]"
    ),
    click.option(
        "--spectra",
        multiple=True,
        type=_PATH,
        metavar="PATH",
        help="MGF, MS2, mzML or mzXML file, or a folder of them, for ion-matching features.",
    ),
    click.option("--features", type=click.Choice(FEATURE_SETS), help="[default: extended where there are spectra]"),
    click.option(
        "--fixed-mod",
        "fixed_modifications",
        multiple=True,
        metavar="MOD",
        help="One that the file omits: C+57.021464 or nK=TMT6plex.",
    ),
    click.option("--fragment-tolerance", metavar="TOL", help="0.5Da or 20ppm.  [default: detected]"),
    click.option(
        "--engine-score",
        metavar="NAME",
        help="Another score to stand for the engine's; for Mascot also identity or homology.",
    ),
    click.option("--unique-peps", is_flag=True, help="Add the uniquePeps feature, which can bias the FDR."),
)


def _readers(inputs: Sequence[Path], options: dict[str, Any]) -> list[Callable[[], Any]]:
    """Takes the options that belong to `read` out of the dictionary."""
    from ..adapters.loading import read
    from ..workflows.inputs import readers

    reading = {name: options.pop(name) for name in (read.__kwdefaults__ or {}).keys() & options}
    return readers(inputs, options.pop("decoys"), **reading)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="psmsift")
def main() -> None:
    """Convert and rescore proteomics search results.

    \b
    Example:
      psmsift rescore search.sqt -o results
    """


@main.command()
@_inputs
@click.option("-o", "--output", required=True, type=_PATH, metavar="DIR", help="The folder for the results.")
@_reading
@click.option("--method", type=click.Choice(METHODS), default=DEFAULT_METHOD, show_default=True, help="How to score.")
@click.option(
    "--learner",
    type=click.Choice(LEARNERS),
    default=DEFAULT_LEARNER,
    show_default=True,
    help="boosting blends gradient boosting into the linear model.",
)
@click.option("--model", type=_PATH, metavar="FILE", help="Apply the model.json of an earlier run instead of training.")
@click.option("--without-feature", "without_features", multiple=True, metavar="NAME", help="Leave a feature out.")
@click.option("--rerank", is_flag=True, help="With kall2007: rescore the top five hits, and keep up to two.")
@click.option(
    "--fdr",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=DEFAULT_FDR,
    show_default=True,
    help="The threshold for counts; tables are never filtered.",
)
@click.option("--seed", type=int, default=DEFAULT_SEED, show_default=True, metavar="N", help="For folds and ties.")
@click.option("--threads", type=click.IntRange(1), metavar="N", help="[default: one per core]")
@click.option(
    "--write",
    callback=_formats,
    metavar="LIST",
    help=f"Among {','.join(OUTPUT_FORMATS)}.  [default: {','.join(DEFAULT_OUTPUTS)}]",
)
@click.option("--mzid-q-value-only", is_flag=True, help="Write no other score term to mzIdentML, as OpenMS needs.")
@_overwrite
def rescore(
    inputs: tuple[Path, ...],
    output: Path,
    write: list[str] | None,
    mzid_q_value_only: bool,
    overwrite: bool,
    **options: Any,
) -> None:
    """Learn a better score, and report PSMs and peptides with q-values.

    Several inputs are several runs, trained together.

    \b
    Examples:
      psmsift rescore search.pin -o results
      psmsift rescore target.sqt --decoy reverse.sqt --write tsv,pepxml -o results
    """
    with terminal.running(options["threads"]):
        from ..workflows import rescore as workflow
        from ..workflows.rescored import check_folder

        check_folder(output, overwrite, (*inputs, *options["decoys"], *filter(None, [options["model"]])))
        sources = _readers(inputs, options)
        rescored = workflow.rescore(sources, formats=write, **options)
        files = rescored.write(output, write, overwrite=overwrite, mzid_q_value_only=mzid_q_value_only)
    terminal.show_outcome(rescored.summary, output, files)


@main.command()
@_inputs
@click.option(
    "-o", "--output", required=True, type=_PATH, metavar="FILE", help="Ends in .pin, .mzid, .pep.xml, .tsv or .parquet."
)
@_reading
@_overwrite
def convert(inputs: tuple[Path, ...], output: Path, overwrite: bool, **reading: Any) -> None:
    """Write search results in another format, without rescoring.

    \b
    Example:
      psmsift convert target.sqt --decoy reverse.sqt -o search.pin
    """
    with terminal.running():
        from ..adapters.registry import format_for_output
        from ..workflows import convert as workflow
        from ..workflows.describe import describe
        from ..workflows.staging import check_writable

        format_for_output(output)
        check_writable([output], overwrite, (*inputs, *reading["decoys"]))
        searches = [read() for read in _readers(inputs, reading)]
        warnings = workflow.convert(searches, output)
    terminal.show_inputs([describe(search) for search in searches])
    terminal.show_warnings(warnings)
    terminal.say(f"Wrote {sum(len(search.psms) for search in searches):,} hits to {output}")


@main.command()
@click.option("-o", "--output", default=".", show_default=True, type=_PATH, metavar="DIR", help="Where to put the jar.")
@_overwrite
def jar(output: Path, overwrite: bool) -> None:
    """Write a MascotPercolator.jar that starts mascot-percolator. Needs a JDK.

    \b
    Example:
      psmsift jar -o tools
      java -cp tools/MascotPercolator.jar cli.MascotPercolator -target F1.dat -decoy F1.dat -out F1
    """
    with terminal.running():
        from ..workflows.launcher import write_launcher

        written = write_launcher(output, overwrite)
    terminal.say(f"Wrote {written}")


@main.command()
@_inputs
@_reading
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list with one object per input.")
def describe(inputs: tuple[Path, ...], as_json: bool, **reading: Any) -> None:
    """Show what psmsift understands of each input, without training.

    \b
    Example:
      psmsift describe search.sqt
    """
    with terminal.running():
        from ..workflows import describe as workflow

        descriptions = [workflow.describe(read()) for read in _readers(inputs, reading)]
    if as_json:
        click.echo(json.dumps(descriptions, indent=2))
    else:
        terminal.show_descriptions(descriptions)
