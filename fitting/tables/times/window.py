"""The time window: the part of the series, between the options `since` and `until`, that is fitted."""

import math
from dataclasses import dataclass

from fitting.errors import InputError
from fitting.tables.options import ReadOptions
from fitting.tables.recognition.cells import any_number
from fitting.tables.remarks import quoted
from fitting.tables.times.axis import Axis, Span

_ROUNDING = 1e-12  # of a time's size: 0.1 + 0.2 hours are within a window that ends at 0.3


@dataclass(frozen=True)
class TimeWindow:
    """Both ends are within it. With the option `own_clocks`, they are times since each experiment's start."""

    first: float
    last: float
    words: str  # such as "from '1845' to '1900'"


def time_window(axis: Axis, options: ReadOptions) -> TimeWindow | None:
    """A year, month, week or day that is given as `until` lies within the window to its end."""
    first = -math.inf
    last = math.inf
    words = []
    if options.since is not None:
        first = _locate(axis, options, "since", options.since).begins
        first -= _ROUNDING * abs(first)
        words.append(f"from {quoted(options.since)}")
    if options.until is not None:
        begins, ends = _locate(axis, options, "until", options.until)
        last = math.nextafter(ends, -math.inf) if ends > begins else ends + _ROUNDING * abs(ends)
        words.append(f"up to {quoted(options.until)}")
    if first > last:
        raise InputError(
            f"{axis.source}: --since {quoted(options.since)} is after --until {quoted(options.until)}. "
            "Exchange them."
        )
    return TimeWindow(first, last, " ".join(words)) if words else None


def _locate(axis: Axis, options: ReadOptions, option: str, given: str | float) -> Span:
    if not options.own_clocks:
        return axis.locate(option, given)
    time = any_number(str(given))
    if time is None:
        raise InputError(
            f"{axis.source}: --{option} ([data] {option}): with --own-clocks it is a time since each "
            f"experiment's start, and {quoted(given)} is not. Give a number."
        )
    margin = _ROUNDING * max(abs(axis.first), abs(axis.last))  # what taking away the start may cost
    return Span(time - margin, time + margin)
