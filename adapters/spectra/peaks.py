"""Peaks written as text."""

from pathlib import Path

import numpy as np
import polars as pl

from ..parsing.fields import refuse_rows, shortened


def parse_peaks(pairs: pl.DataFrame, separator: str, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Read the m/z and intensity of each ``text``, which needs a ``line``. A peak without an intensity gets 1."""
    parts = pairs["text"].str.split_exact(separator, 1).struct.unnest()
    mz = parts[:, 0].cast(pl.Float64, strict=False)
    intensity = parts[:, 1].fill_null("1").cast(pl.Float64, strict=False)
    if mz.has_nulls() or intensity.has_nulls():
        mz, intensity = (parts[:, at].fill_null("1").str.strip_chars().cast(pl.Float64, strict=False) for at in (0, 1))
    refuse_rows(
        pairs,
        ~(mz.is_finite() & intensity.is_finite()).fill_null(False),
        path,
        lambda row: f"cannot read the peak {shortened(row['text'])}",
        "Expected an m/z and an intensity with decimal points; check that the file is undamaged.",
    )
    return mz.to_numpy(), intensity.to_numpy()
