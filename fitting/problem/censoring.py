"""Counts that are only known to lie below or above a limit.

Such a count enters the likelihood as the probability of lying past its limit, as in Tobin (1958), "Estimation
of relationships for limited dependent variables". Among the data it has a stand-in: any value past the limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitting.arrays import Floats
from fitting.tables import Series


@dataclass(frozen=True, eq=False)
class Limits:
    """For each observation, the range in which it would be recorded exactly."""

    low: Floats
    high: Floats
    below: Floats  # what stands for a count below the range
    detection: float = 0.0  # the limit that zeros are below; 0 if they are not censored

    @cached_property
    def any(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    def __getitem__(self, rows: np.ndarray | slice) -> "Limits":
        return Limits(self.low[rows], self.high[rows], self.below[rows], self.detection)

    def passed(self, y: Floats) -> Floats:
        """The limit that each count is beyond, or 0."""
        return np.select([y < self.low, y > self.high], [self.low, self.high], 0)

    def recorded(self, y: Floats, rows: np.ndarray | slice = slice(None)) -> Floats:
        """True counts [..., observation] as they would be recorded, with stand-ins past the limits."""
        if not self.any:
            return y
        low, high = self.low[rows], self.high[rows]
        return np.where(y < low, self.below[rows], np.where(y > high, np.nextafter(high, np.inf), y))


def censor(series: Series, logarithmic: bool, detection_limit: float | None) -> tuple[Series, Limits]:
    """The series with a stand-in for each censored count, and its limits. A log scale censors zeros too."""
    values = series.values
    below, above, exact = series.censored < 0, series.censored > 0, series.censored == 0
    undetected = (values == 0) & (below | logarithmic)
    detection = 0.0
    if undetected.any():
        detection = detection_limit or float(np.abs(values[values != 0]).min())
        undetected |= exact & (values < detection)  # a count cannot be both measured and below that limit

    # An exact count would have been censored past the series' own limits, unless it lies past them.
    floor = values[below & ~undetected].min(initial=detection or np.inf)
    ceiling = values[above].max(initial=-np.inf)
    low = np.select([undetected, below, values >= floor], [detection, values, floor], -np.inf)
    high = np.select([above, (values <= ceiling) & (low < ceiling)], [values, ceiling], np.inf)

    halfway = np.where(low == detection, 0.0, low - np.abs(low) / 2)
    limits = Limits(low, high, halfway, detection)
    beyond = np.select([undetected | below, above], [-np.inf, np.inf], values)
    return replace(series, values=limits.recorded(beyond)), limits
