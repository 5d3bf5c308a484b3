"""Counts over time, in the one form that the rest of the package sees."""

from dataclasses import dataclass, replace

import numpy as np

from fitting.arrays import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """One observed quantity. Times are sorted and may repeat; missing values are left out."""

    name: str  # its role, as a model's [observe] table names it
    times: Floats
    values: Floats
    label: str = ""  # the user's own word for it, such as the column's header
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Observations:
    """Every series that has at least one value, and how they were read."""

    series: tuple[Series, ...]
    time_label: str = "time"
    time_unit: str = ""  # singular, such as "year"; empty when unknown
    notes: tuple[str, ...] = ()  # how the file was read, in whole sentences
    warnings: tuple[str, ...] = ()  # guesses and oddities that the user should check

    @property
    def times(self) -> Floats:
        """Every time at which something was observed, once each."""
        return np.unique(np.concatenate([series.times for series in self.series]))

    def until(self, time: float) -> "Observations":
        """The observations made up to and including `time`."""
        kept = (
            replace(series, times=series.times[early], values=series.values[early])
            for series in self.series
            if (early := series.times <= time).any()
        )
        return replace(self, series=tuple(kept))
