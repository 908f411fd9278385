"""Find each hit's ion mobility, wherever the input keeps it."""

import re
from dataclasses import replace

import polars as pl

from ...schemas.results import FEATURE, ION_MOBILITY, SCORE, SearchResults

_NAMED_COLUMN = re.compile(f"(?i)({FEATURE}|{SCORE})ion[ _]?mobility")
_IN_TITLE = r"1/K0=\s*(\d+\.?\d*)"


def find_ion_mobility(results: SearchResults) -> SearchResults:
    """Take the mobility from the reader, a column of that name, the spectrum or its title, in that order.

    Engines write 0 where there is none. Results without any get no column.
    """
    psms = results.psms
    sources = [psms[name] for name in psms.columns if name == ION_MOBILITY or _NAMED_COLUMN.fullmatch(name)]
    if results.spectra and "ion_mobility" in results.spectra.table:
        sources.append(results.spectra.table["ion_mobility"].gather(psms["spectrum_row"]))
    if psms["title"].drop_nulls().head(1).str.contains(_IN_TITLE).any():
        sources.append(psms["title"].str.extract(_IN_TITLE).cast(pl.Float64))
    if not sources:
        return results
    mobility = pl.select(pl.coalesce(pl.when(each.is_finite() & (each > 0)).then(each) for each in sources)).to_series()
    if not mobility.count():
        return replace(results, psms=psms.drop(ION_MOBILITY, strict=False))
    return results.with_columns(**{ION_MOBILITY: mobility})
