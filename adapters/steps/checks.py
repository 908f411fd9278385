"""The checks that every reader's table passes, whatever its format."""

from dataclasses import replace

import polars as pl

from ...schemas.results import FEATURE, SearchResults, conform, prefixed
from ..parsing.fields import refuse_many_features, refuse_rows
from ..parsing.files import is_parquet, is_read_as_latin

HIGHEST_CHARGE = 200


def standardise_and_check(results: SearchResults) -> SearchResults:
    """Give a reader's table the standard columns, and apply the checks that all formats share."""
    path = results.path
    refuse_many_features(len(prefixed(results.psms, FEATURE)), path)
    psms = conform(results.psms).with_columns(pl.col("proteins").fill_null([]), pl.col("charge").replace(0, None))
    psms = psms.with_columns(pl.col("retention_time").fill_nan(None))
    masses = pl.col("observed_mass", "calculated_mass")
    psms = psms.with_columns(pl.when((masses > 0) & (masses < 1e7)).then(masses))
    refuse_rows(
        psms,
        pl.col("charge").abs() > HIGHEST_CHARGE,
        path,
        lambda row: f"the charge is {row['charge']}, over the limit of {HIGHEST_CHARGE}",
        "Check that no field of this line is missing, extra or damaged.",
    )
    texts = (psms["proteins"].explode(), psms["title"], psms["run"].unique())
    if (
        any((text.str.len_bytes() != text.str.len_chars()).any() for text in texts)
        and path.is_file()
        and not is_parquet(path)
        and is_read_as_latin(path)
    ):
        results = results.with_warning(
            "The file is not UTF-8, so names are read as Latin-1. If they look wrong, save it as UTF-8."
        )
    unscored = ~pl.col("engine_score").is_finite().fill_null(False)
    return replace(results, psms=psms.rechunk()).without(unscored, f"no value for {results.score_name}")
