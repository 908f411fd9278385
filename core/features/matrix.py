"""From feature columns to a matrix that is safe to learn from. Labels play no part."""

from dataclasses import dataclass

import numpy as np
import polars as pl

_SAMPLE = 20_000  # values that the quantiles are taken from, which leaves 400 beyond each
# Round choices, wide so that only wild values are clipped. One of those would shrink all others to nearly 0.
_CENTRAL_RANGE = (0.02, 0.98)  # as quantiles
_FAR = 10  # values further out than this many times the central range are drawn in
_HUGE = 1e30  # within float32, and its square within float64


def finite_column(column: pl.Series) -> np.ndarray:
    """Replace missing values by the median, and infinite ones by the most extreme finite value."""
    values = column.to_numpy()
    finite = values[np.isfinite(values)]
    if len(finite) == len(values):
        return values
    if not len(finite):
        return np.zeros(len(values))
    return np.nan_to_num(values, nan=float(np.median(finite)), posinf=finite.max(), neginf=finite.min())


@dataclass(frozen=True)
class Scaling:
    """Clip a feature to [low, high], then standardise it. A missing value counts as the mean."""

    low: float
    high: float
    mean: float
    deviation: float  # 0 for a constant feature

    @classmethod
    def fit(cls, values: np.ndarray) -> "Scaling":
        """Measure a feature's range, mean and deviation, with far outliers clipped."""
        finite = np.clip(values[np.isfinite(values)], -_HUGE, _HUGE)
        if not len(finite):
            return cls(0.0, 0.0, 0.0, 0.0)
        low, high = np.quantile(finite[:: len(finite) // _SAMPLE + 1], _CENTRAL_RANGE, method="nearest")
        reach = _FAR * (high - low) or np.inf
        low = max(low - reach, finite.min())
        high = min(high + reach, finite.max())
        clipped = np.clip(finite, low, high)
        return cls(float(low), float(high), float(clipped.mean()), float(clipped.std()) if high > low else 0.0)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Clip and standardise values."""
        scaled = np.clip(values, self.low, self.high) - self.mean
        scaled /= self.deviation or np.inf
        scaled[np.isnan(scaled)] = 0
        return scaled
