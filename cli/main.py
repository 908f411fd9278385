"""The ``psmsift`` command. Numerical libraries load inside the commands, so that ``--help`` is instant."""

import json
import os
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ..schemas import options as choices
from ..schemas.options import ReadOptions, RescoreOptions
from . import options as shared
from . import terminal
from .help import GroupedCommand
from .options import PATH


@click.group(context_settings=shared.CONTEXT)
@click.version_option(__version__, prog_name="psmsift")
def main() -> None:
    """Convert and rescore proteomics search results.

    \b
    Example:
      psmsift rescore search.sqt -o results
    """


@main.command(cls=GroupedCommand)
@shared.inputs
@shared.output_folder
@shared.flags(ReadOptions)
@shared.flags(RescoreOptions)
@shared.barista
@shared.writing
def rescore(inputs: tuple[Path, ...], output: Path, **typed: Any) -> None:
    """Find more peptides in a search engine's results, at an error rate that you choose.

    INPUT is the engine's own result file, unfiltered and with its decoy hits. Several inputs are several runs of one
    experiment, and get one list of peptides and proteins. Searches of the same spectra by several engines are
    recognised, and combined.

    \b
    Examples:
      psmsift rescore search.pep.xml --spectra run.mzML -o results
      psmsift rescore target.sqt --decoy reverse.sqt --spectra run.ms2 -o results
    """
    with terminal.running(typed["threads"]):
        from ..adapters.stored.result_folder import check_folder
        from ..workflows.rescore.run import run
        from ..workflows.rescore.sources import readers, too_many_for_memory
        from ..workflows.rescore.writing import require_xml_for_runs

        work_folder = output if typed["scheduler"] or too_many_for_memory(inputs, bool(typed["spectra"])) else None
        options = shared.rescore_options(typed, work_folder=work_folder)
        sources = readers(inputs, shared.read_options(typed), absolute=bool(options.scheduler))
        check_folder(output, typed["overwrite"], (*inputs, *typed["decoy"], *filter(None, [typed["model"]])))
        require_xml_for_runs(typed["per_run"], options.formats)
        with closing(run(sources, options)) as rescored:
            files = rescored.write(output, options.formats, scheduler=options.scheduler, **shared.write_options(typed))
    terminal.show_outcome(rescored.summary, output, files)


@main.command(cls=GroupedCommand)
@click.argument("stages", nargs=-1, required=True, type=PATH, metavar="STAGE...")
@shared.output_folder
@click.option(
    "--min-accepted",
    "fewest",
    type=click.IntRange(1),
    default=choices.DEFAULT_FEWEST_PER_STAGE,
    show_default=True,
    metavar="K",
    help="Stop at the first stage that accepts fewer PSMs.",
)
@shared.flags(ReadOptions)
@shared.flags(RescoreOptions, without=("model", "rerank", "group_by", "scheduler", "proteins", "combine"))
@shared.choice("--proteins", ("picked", "none"), "picked", "How to score protein groups.")
@shared.writing
def cascade(stages: tuple[Path, ...], output: Path, **typed: Any) -> None:
    """Accept spectra stage by stage, from the likeliest peptides to the least likely.

    The stages are finished searches of the same spectra, or one TOML plan that can also run the searches.

    \b
    Examples:
      psmsift cascade tryptic.sqt semi.pep.xml modified.mzid -o results
      psmsift cascade plan.toml -o results
    """
    with terminal.running(typed["threads"]):
        from ..adapters.stored.result_folder import check_folder
        from ..workflows.cascade.run import run
        from ..workflows.cascade.searching import stages_from

        options = shared.rescore_options(typed)
        check_folder(output, typed["overwrite"], (*stages, *typed["decoy"]))
        rescored = run(
            stages_from(stages, output, shared.read_options(typed), options.by_p_value), options, typed["fewest"]
        )
        files = rescored.write(output, options.formats, **shared.write_options(typed))
    terminal.show_outcome(rescored.summary, output, files)


@main.command()
@click.argument("parameters", type=PATH, metavar="COMET_PARAMS")
@click.option("--spectra", required=True, type=PATH, metavar="FILE", help="The peak list to search.")
@click.option("-o", "--output", required=True, type=PATH, metavar="DIR", help="The folder for the plan.")
@click.option("--fasta", type=PATH, metavar="FILE", help="The database; by default the one in COMET_PARAMS.")
@click.option(
    "--modification",
    "modifications",
    multiple=True,
    default=["NQ=Deamidated"],
    show_default=True,
    metavar="MOD",
    help="Sought in a stage of its own, as in STY=Phospho or K+42.0106. May be repeated.",
)
@click.option("--comet", metavar="PROGRAM", help="Comet's name or path; by default it is sought on the PATH.")
@shared.overwrite
def plan(parameters: Path, output: Path, **options: Any) -> None:
    """Write a cascade plan for Comet: tryptic, then semi-tryptic, then modified peptides.

    \b
    Example:
      psmsift plan comet.params --spectra run.mzML -o plan
      psmsift cascade plan/plan.toml -o results
    """
    with terminal.running():
        from ..workflows.plan import write_plan

        written = write_plan(parameters, output, **options)
    terminal.say(f"Wrote {written}. Run it with: psmsift cascade {written} -o results")


@main.command(cls=GroupedCommand)
@shared.inputs
@click.option(
    "-o", "--output", required=True, type=PATH, metavar="FILE", help="Ends in .pin, .mzid, .pep.xml, .tsv or .parquet."
)
@shared.flags(ReadOptions)
@click.option(
    "--fasta", type=PATH, metavar="FILE", help="The database, for XML to place peptides and describe proteins."
)
@shared.overwrite
def convert(inputs: tuple[Path, ...], output: Path, fasta: Path | None, overwrite: bool, **typed: Any) -> None:
    """Write search results in another format, without rescoring.

    \b
    Example:
      psmsift convert target.sqt --decoy reverse.sqt -o search.pin
    """
    with terminal.running():
        from ..adapters.registry import format_for_output
        from ..adapters.writing.staging import check_writable
        from ..workflows import convert as workflow
        from ..workflows import describe as describing
        from ..workflows.rescore.sources import readers

        format_for_output(output)
        check_writable([output], overwrite, (*inputs, *typed["decoy"]))
        searches = [read() for read in readers(inputs, shared.read_options(typed))]
        warnings = workflow.convert(searches, output, fasta=fasta, overwrite=overwrite)
        descriptions = [describing.describe(each) for each in searches]
    terminal.show_inputs(descriptions)
    terminal.show_warnings(warnings)
    terminal.say(f"Wrote {sum(entry['rows_kept'] for entry in descriptions):,} hits to {output}")


@main.command(cls=GroupedCommand)
@shared.inputs
@shared.flags(ReadOptions)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list with one object per input.")
def describe(inputs: tuple[Path, ...], as_json: bool, **typed: Any) -> None:
    """Show what psmsift understands of each input, without training.

    \b
    Example:
      psmsift describe search.sqt
    """
    with terminal.running():
        from ..workflows.rescore.searches import describe_together
        from ..workflows.rescore.sources import readers

        descriptions = describe_together(read() for read in readers(inputs, shared.read_options(typed)))
    if as_json:
        click.echo(json.dumps(descriptions, indent=2))
    else:
        terminal.show_descriptions(descriptions)


@main.command(cls=GroupedCommand)
@click.argument("search", type=PATH, metavar="INPUT")
@click.option("-o", "--output", required=True, type=PATH, metavar="FILE", help="The picture; ends in .svg or .png.")
@click.option("--scan", type=int, metavar="N", help="The hit's scan number.")
@click.option("--spectrum-id", metavar="ID", help="Its spectrum_id, where it has no scan number.")
@click.option("--peptide", metavar="TEXT", help="Its peptide, as in the tables or as a plain sequence.")
@click.option("--run", metavar="NAME", help="Its run, if the input has several.")
@shared.flags(ReadOptions, without=("features", "unique_peps"))
@shared.overwrite
def plot(search: Path, output: Path, overwrite: bool, **typed: Any) -> None:
    """Draw one hit's annotated spectrum above its predicted intensities.

    INPUT is the search engine's file. Of the hits that fit, the one with the engine's best score is drawn.

    \b
    Example:
      psmsift plot search.pep.xml --spectra run.mzML --scan 1234 --peptide LVNELTEFAK -o hit.svg
    """
    with terminal.running():
        from ..workflows import plot as workflow
        from ..workflows.rescore.sources import readers

        (read,) = readers([search], shared.read_options(typed | {"features": "extended"}))
        choice = workflow.Choice(typed["scan"], typed["spectrum_id"], typed["peptide"], typed["run"])
        title = workflow.plot(read, choice, output, overwrite)
    terminal.say(f"Wrote {output}: {title}")


@main.command()
@click.argument("fasta", type=PATH)
@click.option("-o", "--output", required=True, type=PATH, metavar="FILE", help="The new database.")
@shared.choice("--method", ("shuffle", "reverse"), "shuffle", "What to do with the residues.")
@shared.choice("--by", ("peptide", "protein"), "peptide", "By peptide, each keeps its first and last residue.")
@click.option("--enzyme", default="trypsin", show_default=True, metavar="NAME", help="Where peptides end.")
@click.option("--prefix", default="DECOY_", show_default=True, help="For the decoys' accessions.")
@click.option("--decoys-only", is_flag=True, help="Leave out the targets, for a separate search.")
@click.option(
    "--entrapment",
    is_flag=True,
    help=f"Add a shuffled {choices.ENTRAPMENT_PREFIX} twin of each protein, to measure the error rate with.",
)
@click.option("--no-decoys", is_flag=True, help="With --entrapment: for an engine that makes its own decoys.")
@click.option("--seed", default=RescoreOptions.seed, show_default=True, metavar="N", help="Decides the shuffles.")
@shared.overwrite
def decoys(fasta: Path, output: Path, **options: Any) -> None:
    """Write a database with a decoy for each protein.

    \b
    Example:
      psmsift decoys human.fasta -o human_with_decoys.fasta
    """
    with terminal.running():
        from ..workflows.decoys import write_decoys

        counts = write_decoys(fasta, output, **options)
    terminal.say(f"Wrote {', '.join(f'{count:,} {kind}' for kind, count in counts.items())} to {output}")


@main.command()
@click.option("-o", "--output", default=".", show_default=True, type=PATH, metavar="DIR", help="Where to put the jar.")
@shared.overwrite
def jar(output: Path, overwrite: bool) -> None:
    """Write a MascotPercolator.jar that starts mascot-percolator. Needs a JDK.

    \b
    Example:
      psmsift jar -o tools
      java -cp tools/MascotPercolator.jar cli.MascotPercolator -target F1.dat -decoy F1.dat -out F1
    """
    with terminal.running():
        from ..workflows.mascot_percolator.launcher import write_launcher

        written = write_launcher(output, overwrite)
    terminal.say(f"Wrote {written}")


def script() -> None:
    """Run `main`, and after a success skip the interpreter's teardown, which is a tenth of a short run."""
    try:
        main()
    except SystemExit as ending:
        if ending.code:
            raise
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)
