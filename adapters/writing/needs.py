"""What a format needs of the search results, checked before any long work."""

from collections.abc import Iterable
from pathlib import PureWindowsPath
from types import ModuleType

import polars as pl

from ...schemas.errors import InputError
from ...schemas.results import SearchResults
from . import peak_lists
from .export import Fasta

COLUMNS = ("run", "native_id", "charge", "observed_mass", "line")


def require(searches: Iterable[SearchResults], writer: ModuleType, fasta: Fasta | None = None) -> list[str]:
    """Refuse searches that lack what the writer's format demands, and warn about what it will have to do without.

    The hits need `COLUMNS`.
    """
    warnings: dict[str, list[str]] = {}
    for results in searches:
        if results.psms.is_empty():
            raise InputError("holds no peptide matches to write", "Check that the search found hits.", results.path)
        found = []
        if getattr(writer, "DROPS_SIGN", False) and (results.psms["charge"] < 0).any():
            found.append(
                "this format has no negative charges, so they lose their sign. Neutral masses stay right, but an m/z "
                "computed from them does not. mzIdentML keeps the sign."
            )
        if getattr(writer, "NEEDS_PRECURSOR", False):
            found += [*_precursor_warnings(results, writer.TITLE), *_peak_list_warnings(results)]
        if getattr(writer, "NEEDS_POSITIONS", False) and fasta is None and not _has_positions(results):
            found.append(
                f"{writer.TITLE} will not say where peptides lie in their proteins. Skyline does not need that, but "
                "the format's validator does. If you have the database that was searched, give it with --fasta."
            )
        for text in found:
            warnings.setdefault(text, []).append(results.path.name)
    return [f"{_first_of(names)}: {text}" for text, names in warnings.items()]


def _first_of(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")


def _has_positions(results: SearchResults) -> bool:
    return results.loci is not None and bool(results.loci.lazy().select(pl.col("start").count()).collect().item())


def _precursor_warnings(results: SearchResults, title: str) -> list[str]:
    psms = results.psms
    if absent := psms["charge"].null_count():
        raise InputError(
            f"{title} needs the precursor charge, which {absent:,} of {len(psms):,} hits lack",
            "Add it to the input, or write another format such as tsv.",
            results.path,
            psms["line"].filter(psms["charge"].is_null())[0],
        )
    if not (absent := psms["observed_mass"].null_count()):
        return []
    return [
        f"{title} needs the observed precursor mass, which {absent:,} hits lack; the calculated mass stands in. Give "
        "the peak list with --spectra to write the measured one."
    ]


def _peak_list_warnings(results: SearchResults) -> list[str]:
    """Say if the XML cannot lead a program to the spectra. Single hits without one were reported when pairing."""
    remedy = "Give the peak list with --spectra."
    for (run,), hits in results.psms.select("run", "native_id").partition_by("run", as_dict=True).items():
        location = peak_lists.location_of(results, run)
        if not peak_lists.suffix_of(location) and not results.states_native_ids:
            return [f"the peak list is not named, so programs that read the XML will not find the spectra. {remedy}"]
        name = PureWindowsPath(location).name
        if hits.select(peak_lists.is_own_id(results, location).mean()).item() < 0.5:
            return [
                f"the ids of the spectra in {name} are not known, so programs that read the XML may take the wrong "
                f"spectra. {remedy}"
            ]
        if peak_lists.file_format(location) is None:
            return [f"{name} has no suffix that tells other programs which kind of peak list it is. {remedy}"]
    return []
