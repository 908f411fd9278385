"""Write FlashLFQ's generic table of identifications."""

from collections.abc import Iterable, Mapping
from pathlib import Path, PureWindowsPath

import polars as pl

from ...schemas.errors import InputError
from ...schemas.peptidoform import peptide_masses
from ...schemas.results import SearchResults
from ..writing import peak_lists
from ..writing.export import one_field

NAME = "flashlfq.tsv"
NEEDED = ("retention_time", "charge")


def require(results: SearchResults) -> None:
    """Refuse a search whose hits have no times or no charges."""
    if results.psms.drop_nulls(NEEDED).is_empty():
        problem = "FlashLFQ needs each hit's retention time and charge, which this file lacks"
        raise InputError(problem, "Give a peak list that has them with `spectra`.", results.path)


def losses(accepted: pl.DataFrame) -> list[str]:
    """Warn if some of the accepted PSMs lack what FlashLFQ needs."""
    lost = len(accepted) - len(accepted.drop_nulls(NEEDED))
    lacking = " or a ".join(name.replace("_", " ") for name in NEEDED if accepted[name].has_nulls())
    warning = (
        f"{lost:,} of {len(accepted):,} accepted PSMs are left out of {NAME}, since they lack a {lacking}. "
        "Give a peak list that has it for every spectrum, such as the run's mzML file."
    )
    return [warning] if lost else []


def file_name(results: SearchResults, run: str) -> str:
    """Name a run's peak list. FlashLFQ cuts off what follows the last dot, so the name needs a suffix."""
    name = PureWindowsPath(peak_lists.as_path(peak_lists.location_of(results, run))).name
    return name if peak_lists.suffix_of(name) else f"{name}.mzML"


def write(batches: Iterable[pl.DataFrame], file_names: Mapping[str, str], folder: Path) -> None:
    """Write rows of ``psms.tsv``, given each run's peak list. They must be accepted: FlashLFQ takes all."""
    with (folder / NAME).open("wb") as file:
        for hits in batches:
            hits = hits.drop_nulls(NEEDED)
            # FlashLFQ drops a row whose mass differs at all from that of the same peptide before, as an engine's may.
            masses = pl.Series(peptide_masses(hits["peptide"])).fill_nan(None).fill_null(hits["calculated_mass"])
            columns = {
                "File Name": pl.col("run").replace(dict(file_names)),
                "Base Sequence": pl.col("sequence"),
                "Full Sequence": pl.col("peptide"),
                "Peptide Monoisotopic Mass": masses.round(6),
                "Scan Retention Time": (pl.col("retention_time") / 60).round(5),
                "Precursor Charge": pl.col("charge"),
                "Protein Accession": pl.coalesce("protein_group", pl.col("proteins").list.join(";")),
            }
            hits.select(**columns).with_columns(one_field(pl.col(pl.String))).write_csv(
                file, separator="\t", quote_style="never", float_scientific=False, include_header=file.tell() == 0
            )
