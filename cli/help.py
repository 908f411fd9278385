"""Show a command's options in groups, the common ones first."""

import click

GROUPS = {
    "Common options": ("output", "spectra", "fasta", "fdr", "formats", "accepted_only", "overwrite", "help"),
    "Decoys": ("decoy", "decoy_pattern", "decoy_ratio"),
    "What the search file does not say": (
        "enzyme",
        "fixed_modifications",
        "fragment_tolerance",
        "ion_series",
        "engine_score",
    ),
    "Scoring": (
        "method",
        "learner",
        "model",
        "features",
        "without_features",
        "unique_peps",
        "rerank",
        "combine",
        "seed",
    ),
    "Error rates": ("group_by", "estimate", "entrapment", "entrapment_ratio"),
    "Proteins": ("proteins", "i_equals_l", "contaminants", "barista_"),
    "For other programs": ("all_levels", "per_run", "mzid_q_value_only"),
    "Speed": ("threads", "scheduler"),
}


def _place(option: click.Parameter) -> tuple[int, int]:
    """Find an option's group and its place in it. One that is not listed is the command's own, and so a common one."""
    name = "help" if "--help" in option.opts else option.name or ""
    for group, names in enumerate(GROUPS.values()):
        for place, listed in enumerate(names):
            if name == listed or (listed.endswith("_") and name.startswith(listed)):
                return group, place
    return 0, 0


def grouped_options(command: click.Command, context: click.Context) -> dict[str, list[tuple[str, str]]]:
    """List the flags and help texts of a command's options, under the titles of their groups."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for option in sorted(command.get_params(context), key=_place):
        if isinstance(option, click.Option) and (record := option.get_help_record(context)):
            groups.setdefault(list(GROUPS)[_place(option)[0]], []).append(record)
    return groups


class GroupedCommand(click.Command):
    """A command with too many options for one list."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write a section for each group."""
        for title, records in grouped_options(self, ctx).items():
            with formatter.section(title):
                formatter.write_dl(records)
