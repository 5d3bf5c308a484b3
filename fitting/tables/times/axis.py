"""The one axis of a reading, and where on it lie the times that the user gives as options."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from fitting.errors import InputError
from fitting.tables.recognition.cells import any_number, tidy
from fitting.tables.recognition.dates import end_of_period, parse_date
from fitting.tables.recognition.durations import hours_in, is_time_of_day
from fitting.tables.remarks import quoted
from fitting.tables.times.notations import Notation, Time

_YEARS_AROUND = 200  # a number this near the file's years, and past its last day, is a year


class Span(NamedTuple):
    """The stretch of the axis that a text names. A moment, unlike a year or a day, ends where it begins."""

    begins: float
    ends: float


@dataclass(frozen=True)
class Axis:
    source: str
    notations: Sequence[Notation]
    dates: Sequence[datetime]  # of the rows; none if their times are numbers
    from_date: Callable[[datetime], float]
    unit: str
    first: float  # the time of the first row
    last: float

    def number(self, time: Time) -> float:
        return self.from_date(time) if isinstance(time, datetime) else float(time)

    def describe(self, time: float) -> str:
        return f"{time:.10g} (in {self.unit}s)" if self.unit else f"{time:.10g}"

    def locate(self, option: str, given: str | float) -> Span:
        """An option's time, written as the file writes its own, as a date, or as a number on the axis."""
        span = self._span(option, given)
        period = self.notations[0].period
        # Where the times go on counting past the new year or midnight, so do the ends of a window.
        if option != "start" and span.begins < self.first and period < span.begins + period <= self.last:
            return Span(span.begins + period, span.ends + period)
        return span

    def _span(self, option: str, given: str | float) -> Span:
        text = tidy(str(given)).removesuffix(".0")
        plain = any_number(text)
        for notation in self.notations:
            time = notation.read(text)
            # The file's decimal mark does not apply to a true number, but 202040 may still be a week.
            is_true_number = plain is not None and not isinstance(given, str)
            if isinstance(time, datetime):
                return self._span_of_date(text, time, notation.end(text, time))
            if time is not None and not is_true_number and not (plain and self._is_year(plain)):
                return Span(time, time)
        if plain is not None and self._is_year(plain):
            year = int(plain)
            return Span(self.from_date(datetime(year, 1, 1)), self.from_date(datetime(year + 1, 1, 1)))
        if plain is not None and abs(plain) < float("inf"):
            return Span(plain, plain)
        if self.dates and is_time_of_day(text):
            midnight = datetime(*min(self.dates).timetuple()[:3])
            moment = self.from_date(midnight + timedelta(hours=hours_in(text) or 0))
            return Span(moment, moment)
        date = parse_date(text, "ymd") if text[:4].isdecimal() else None
        if date and (self.dates or self.unit == "year"):
            return self._span_of_date(text, date, end_of_period(text, date))
        raise InputError(
            f"{self.source}: --{option} ([data] {option}): {quoted(text)} is not a time. Write it as the "
            f"file writes its times, or as a number on their axis, which begins at "
            f"{self.describe(self.first)}."
        )

    def _span_of_date(self, text: str, date: datetime, end: Time | None) -> Span:
        if end is None:
            end = date if ":" in text else date + timedelta(days=1)
        return Span(self.from_date(date), self.number(end))

    def _is_year(self, number: float) -> bool:
        """Whether the number is a whole year, beside times that are dates or parts of years."""
        if not number.is_integer() or not 1000 <= number < 9999:
            return False
        if not self.dates:
            return any(notation.divides_years for notation in self.notations)
        earliest = min(self.dates).year
        latest = max(self.dates).year
        is_near = earliest - _YEARS_AROUND <= number <= latest + _YEARS_AROUND
        return self.unit == "year" or earliest <= number <= latest or (is_near and number > self.last)
