"""Options that several commands share. Their defaults are the library's."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..schemas import options as choices

Command = Callable[..., Any]
PATH = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a path
CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 110}


def _several(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def choice(flag: str, among: tuple[str, ...], default: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, type=click.Choice(among), default=default, show_default=True, help=text)


def _formats(context: click.Context, option: click.Parameter, text: str | None) -> list[str] | None:
    known = click.Choice(choices.OUTPUT_FORMATS, case_sensitive=False)
    return None if text is None else [known.convert(name.strip(), option, context) for name in text.split(",")]


inputs = click.argument("inputs", nargs=-1, required=True, type=PATH, metavar="INPUT...")
output_folder = click.option(
    "-o", "--output", required=True, type=PATH, metavar="DIR", help="The folder for the results."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
seed = click.option(
    "--seed",
    type=int,
    default=choices.DEFAULT_SEED,
    show_default=True,
    metavar="N",
    help="For all that is drawn by lot.",
)

reading = _several(
    click.option(
        "--decoy",
        "decoys",
        multiple=True,
        type=PATH,
        metavar="FILE",
        help="The decoy half of a separate search; once for each input, in order.",
    ),
    click.option("--decoy-pattern", metavar="REGEX", help="What marks decoy accessions.  [default: detected]"),
    click.option("--decoy-ratio", type=float, metavar="N", help="Decoys per target.  [default: detected]"),
    click.option("--enzyme", metavar="NAME", help="trypsin, chymotrypsin, elastase, none, ...  [default: detected]"),
    click.option(
        "--spectra",
        multiple=True,
        type=PATH,
        metavar="PATH",
        help="MGF, MS2, mzML or mzXML file, or a folder of them, for ion-matching features.",
    ),
    click.option("--features", type=click.Choice(choices.FEATURE_SETS), help="[default: extended, given spectra]"),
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

scoring = _several(
    choice("--method", choices.METHODS, choices.DEFAULT_METHOD, "How to score."),
    choice("--learner", choices.LEARNERS, choices.DEFAULT_LEARNER, "boosting blends trees into the linear model."),
    click.option("--without-feature", "without_features", multiple=True, metavar="NAME", help="Leave a feature out."),
    click.option("--fasta", type=PATH, metavar="FILE", help="The database, to map peptides to all their proteins."),
    click.option("--i-equals-l", is_flag=True, help="In that mapping, take I and L as the same."),
    click.option("--entrapment", metavar="REGEX", help="What marks entrapment proteins, to measure the error rate by."),
    click.option(
        "--entrapment-ratio", type=float, metavar="R", help="Their database's size over the real one's.  [default: 1]"
    ),
    click.option(
        "--fdr",
        type=float,
        default=choices.DEFAULT_FDR,
        show_default=True,
        metavar="Q",
        help="The q-value at which hits are accepted; 0.01 is 1%.",
    ),
    seed,
    click.option("--threads", type=click.IntRange(1), metavar="N", help="[default: one per core]"),
)

barista = _several(
    click.option("--barista-hidden-units", type=int, metavar="N", help="0 for a linear PSM score.  [default: 3]"),
    click.option("--barista-multitask", is_flag=True, default=None, help="Train on the peptide loss too."),
    click.option("--barista-parsimonious", is_flag=True, default=None, help="Count a peptide for its best group only."),
    click.option("--barista-alpha", type=float, metavar="A", help="The power of N.  [default: 0.3]"),
    click.option(
        "--barista-normalise-by",
        type=click.Choice(["predicted", "observed"]),
        help="The peptides that N counts.  [default: predicted, given --fasta]",
    ),
)

writing = _several(
    click.option(
        "--write",
        "formats",
        callback=_formats,
        metavar="LIST",
        help=f"Among {','.join(choices.OUTPUT_FORMATS)}.  [default: {','.join(choices.DEFAULT_OUTPUTS)}]",
    ),
    click.option("--mzid-q-value-only", is_flag=True, help="Write no other score term to mzIdentML, as OpenMS needs."),
    click.option("--overwrite", is_flag=True, help="Replace earlier results, and remove those in other formats."),
)


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Take the options that belong to `read`, and ``decoys``, out of the dictionary."""
    from ..adapters.loading import read

    return {name: options.pop(name) for name in {"decoys", *(read.__kwdefaults__ or ())} & set(options)}


def take_barista(options: dict[str, Any]) -> None:
    """Replace the ``--barista-`` options by the settings that the library takes."""
    taken = {name.removeprefix("barista_"): options.pop(name) for name in list(options) if name.startswith("barista_")}
    if settings := {name: value for name, value in taken.items() if value is not None}:
        if options["proteins"] != "barista":
            raise click.UsageError("The --barista options need --proteins barista.")
        options["proteins"] = choices.Barista(**settings)
