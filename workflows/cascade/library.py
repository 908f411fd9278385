"""The cascade as the library offers it."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ...schemas.errors import UsageError
from ...schemas.options import DEFAULT_FEWEST_PER_STAGE, PathName, ReadOptions, RescoreOptions
from ...schemas.results import SearchResults
from ..rescore.result import Rescored
from .run import run
from .searching import stages_from
from .stages import finished_stages


def cascade(
    stages: Sequence[SearchResults] | PathName,
    *,
    min_accepted: int = DEFAULT_FEWEST_PER_STAGE,
    search_folder: PathName | None = None,
    method: str = RescoreOptions.method,
    learner: Any = RescoreOptions.learner,
    without_features: Sequence[str] = RescoreOptions.without_features,
    proteins: str = "picked",
    fasta: PathName | None = RescoreOptions.fasta,
    i_equals_l: bool = RescoreOptions.i_equals_l,
    estimate: str = RescoreOptions.estimate,
    entrapment: str | None = RescoreOptions.entrapment,
    entrapment_ratio: float | None = RescoreOptions.entrapment_ratio,
    fdr: float = RescoreOptions.fdr,
    seed: int = RescoreOptions.seed,
    threads: int | None = RescoreOptions.threads,
) -> Rescored:
    """Accept spectra stage by stage, from the likeliest peptides to the least likely.

    The arguments that are not listed here are those of `rescore`.

    Args:
        stages: What `read` returned for each search of the same spectra, in order; or the path of a TOML plan.
        min_accepted: Stop at the first stage that accepts fewer PSMs.
        search_folder: Where a plan's searches are kept, under ``stages``; by default the plan's folder.
        proteins: picked or none.

    Example:
        >>> searches = [psmsift.read(f"sample_data/{name}") for name in ("run.sqt", "cascade/semi.sqt.gz")]
        >>> psmsift.cascade(searches, fdr=0.05).psms["stage"].unique().sort().to_list()
        [1, 2]
    """
    own = ("stages", "min_accepted", "search_folder", "own")
    options = RescoreOptions(**{name: value for name, value in locals().items() if name not in own})
    if proteins not in ("picked", "none"):
        raise UsageError(f"A cascade has no `proteins` {proteins!r}", "Choose picked or none.")
    if min_accepted < 1:
        raise UsageError(f"`min_accepted` is {min_accepted}", "Give 1 or more.")
    if isinstance(stages, str | PathLike) and Path(stages).suffix.lower() == ".toml":
        folder = Path(stages).parent if search_folder is None else Path(search_folder)
        return run(stages_from([Path(stages)], folder, ReadOptions(), options.by_p_value), options, min_accepted)
    if (
        not isinstance(stages, list | tuple)
        or not stages
        or not all(isinstance(each, SearchResults) for each in stages)
    ):
        raise UsageError("There are no stages", "Pass a list of what psmsift.read returns, or the path of a TOML plan.")
    return run(finished_stages(stages, options.by_p_value), options, min_accepted)
