"""The ``mascot-percolator`` command, with MascotPercolator's options."""

import shlex
from pathlib import Path
from typing import Any

import click

from . import terminal


class _SingleDashCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse unknown options by their whole name.

        Click would take an unknown word apart into one-letter options, and complain about the first letter.
        """
        options = {name: option for option in self.get_params(ctx) for name in option.opts}
        words = iter(args)
        for word in words:
            if word not in options:
                raise click.NoSuchOption(
                    word, ctx=ctx, possibilities=[name for name in options if name.lower() == word.lower()]
                )
            if not getattr(options[word], "is_flag", False):
                next(words, None)
        ctx.meta["command_line"] = shlex.join(args)
        return super().parse_args(ctx, args)


@click.command(
    cls=_SingleDashCommand,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-help", "-h", "--help"], "max_content_width": 110},
)
@click.option("-target", required=True, metavar="X", help="Path or log ID of the target results.")
@click.option(
    "-decoy",
    required=True,
    metavar="X",
    help="Likewise for the decoys; the same file, or the word TARGET, if it holds them.",
)
@click.option("-out", required=True, metavar="PREFIX", help="What the name of every output starts with.")
@click.option("-overwrite", is_flag=True, help="Replace earlier outputs.")
@click.option(
    "-rankdelta",
    type=float,
    default=-1,
    metavar="D",
    help="Admit lower ranks within D of the top score; -2 for those with its sequence.",
)
@click.option("-validate", type=click.Path(path_type=Path), metavar="FILE", help="Known sequences, for PREFIX.fdr.txt.")
@click.option("-newDat", "new_dat", is_flag=True, help="Write PREFIX.datp, a Mascot file with scores from the PEPs.")
@click.option("-rt", is_flag=True, help="Use retention times.")
@click.option("-xml", is_flag=True, help="Write PREFIX.xml.")
@click.option("-features", is_flag=True, help="Write PREFIX.features.txt.")
@click.option("-chargefeature", is_flag=True, help="One charge column in place of four.")
@click.option("-highcharge", is_flag=True, help="Match 3+ and 4+ fragments too.")
@click.option("-nofilter", is_flag=True, help="Keep spectra with 15 or fewer peaks.")
@click.option("-a1Ion", "a1_ion", is_flag=True, help="Add the a1 ion as a feature.")
@click.option("-internal_1", is_flag=True, help="Titles in the ids, modifications in the peptides.")
@click.option("-i1", is_flag=True, help="The long ids and modified peptides that OpenMS reads.")
@click.option("-u", is_flag=True, expose_value=False, help="Report every PSM, which is always done.")
@click.option("-summary", is_flag=True, help="Write PREFIX.summary.txt and PREFIX.summary_decoy.txt.")
@click.option(
    "-decoypattern", "decoy_pattern", metavar="TEXT", help="What marks decoy accessions in a concatenated search."
)
@click.option("-psmsift", is_flag=True, help="Use psmsift's default method, with competition.")
@click.pass_context
def main(context: click.Context, **options: Any) -> None:
    """Rescore Mascot results as MascotPercolator does, without Java, Mascot Parser or Percolator.

    \b
    Example:
      mascot-percolator -target F011026.dat -decoy F011027.dat -out 11026-11027
    """
    with terminal.running():
        from ..adapters.mascot.percolator.job import Job
        from ..workflows.mascot_percolator.run import run

        lines = run(Job(**options, command_line=context.meta["command_line"]))
    terminal.say("\n".join(lines))


if __name__ == "__main__":
    main(prog_name="mascot-percolator")
