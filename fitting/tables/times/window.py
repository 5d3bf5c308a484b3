"""The time window: the part of the series, between the options `since` and `until`, that is fitted."""

import math
from dataclasses import dataclass

from fitting.errors import InputError
from fitting.tables.options import ReadOptions
from fitting.tables.remarks import quoted
from fitting.tables.times.axis import Axis

_ROUNDING = 1e-12  # of a time's size: 0.1 + 0.2 hours are within a window that ends at 0.3


@dataclass(frozen=True)
class TimeWindow:
    """Both ends are within it."""

    first: float
    last: float
    words: str  # such as "from '1845' to '1900'"

    def __contains__(self, time: float) -> bool:
        return self.first <= time <= self.last


def time_window(axis: Axis, options: ReadOptions) -> TimeWindow | None:
    """A year, month, week or day that is given as `until` lies within the window to its end."""
    first = -math.inf
    last = math.inf
    words = []
    if options.since is not None:
        first = axis.locate("since", options.since).begins
        first -= _ROUNDING * abs(first)
        words.append(f"from {quoted(options.since)}")
    if options.until is not None:
        begins, ends = axis.locate("until", options.until)
        last = math.nextafter(ends, -math.inf) if ends > begins else ends + _ROUNDING * abs(ends)
        words.append(f"up to {quoted(options.until)}")
    if first > last:
        raise InputError(
            f"{axis.source}: --since {quoted(options.since)} is after --until {quoted(options.until)}. "
            "Exchange them."
        )
    return TimeWindow(first, last, " ".join(words)) if words else None
