"""The number that each row's time becomes, and where the user's start lies among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from fitting.errors import InputError
from fitting.tables.files.grid import Row
from fitting.tables.options import ReadOptions
from fitting.tables.recognition.cells import any_number, tidy
from fitting.tables.recognition.dates import parse_date
from fitting.tables.recognition.durations import hours_in, is_time_of_day
from fitting.tables.remarks import Remarks, quoted
from fitting.tables.roles.groups import runs_of_rows
from fitting.tables.roles.selection import Selection
from fitting.tables.times.dates import date_axis, decimal_year
from fitting.tables.times.notations import Notation, Time, find_notation, time_text
from fitting.tables.times.wrapping import periods_passed
from fitting.tables.values.counts import Counts
from fitting.tables.values.numbers import NumberReader

_ROW_NUMBERS = Notation(any_number, "a number")


@dataclass(frozen=True)
class Times:
    """`unit`, `start` and `origin` are as in `Observations`. Rows with no count keep their times too."""

    of_series: list[dict[int, float]]  # for each series: the time of each of its rows, by `id(row)`
    of_inputs: list[dict[int, float]]  # likewise
    unit: str
    start: float | None
    origin: datetime | None


class TimeReader:
    """Reads the times of all series together, so that dates share one origin and unit."""

    def __init__(self, numbers: NumberReader, options: ReadOptions, remarks: Remarks) -> None:
        self.table = numbers.table
        self.numbers = numbers
        self.options = options
        self.remarks = remarks

    def read(self, series: Sequence[Counts], inputs: Sequence[Counts]) -> Times:
        notations = self._notations([*series, *inputs])
        # The series of a wide table share their rows and times, which are read only once.
        known: dict[tuple[int, tuple[int, ...]], dict[int, Time]] = {}
        every = []
        for selection in (one.selection for one in (*series, *inputs)):
            key = (id(selection.rows), selection.time_columns)
            if key not in known:
                known[key] = self._times(selection, notations[selection.time_columns])
            every.append(known[key])
        required = [
            [
                self._required(times, row, one.selection, notations[one.selection.time_columns])
                for row in one.rows
            ]
            for one, times in zip((*series, *inputs), every, strict=True)
        ]
        found = required[: len(series)]
        dates = [time for times in found for time in times if isinstance(time, datetime)]
        units = {notation.unit for notation in notations.values()}
        if len(units - {""}) > 1 or 0 < len(dates) < sum(map(len, found)):
            raise self.table.ask("the series' time columns are in different units", "Write them in one unit.")
        # Only the counts set the origin and the unit, so that empty rows and a start move nothing.
        from_date, unit = date_axis(dates, self.remarks) if dates else (decimal_year, max(units))

        def number(time: Time) -> float:
            return from_date(time) if isinstance(time, datetime) else float(time)

        first = min(number(min(times)) for times in found)
        start = self._start(list(notations.values()), dates, unit, number, first)
        of_rows = [{key: number(time) for key, time in times.items()} for times in every]
        origin = min(dates) if dates and unit == "day" else None
        return Times(of_rows[: len(series)], of_rows[len(series) :], unit, start, origin)

    def _notations(self, series: Sequence[Counts]) -> dict[tuple[int, ...], Notation]:
        """The notation of each set of time columns, judged from all the series that share it."""
        rows: dict[tuple[int, ...], list[Row]] = {}
        for one in series:
            rows.setdefault(one.selection.time_columns, []).extend(one.rows)
            for row in one.rows:
                for column in one.selection.time_columns:
                    if self.numbers.is_missing(row.cells[column]):
                        raise InputError(
                            f"{self.table.place(row, column)}: there is a count but no time. "
                            "Fill in the time, or remove the row."
                        )
        order = self.options.dates
        return {
            time_columns: find_notation(self.numbers, time_columns, own, order, self.remarks)
            if time_columns
            else _ROW_NUMBERS
            for time_columns, own in rows.items()
        }

    def _times(self, selection: Selection, notation: Notation) -> dict[int, Time]:
        """The time of each row that has a readable one, by the row's identity: replicates share a line."""
        if not selection.time_columns:
            lines: dict[tuple[str, ...], dict[int, int]] = {}  # each experiment counts from 1
            own = [lines.setdefault(self.table.group_of(row), {}) for row in selection.rows]
            return {
                id(row): seen.setdefault(row.line, len(seen) + 1)
                for row, seen in zip(selection.rows, own, strict=True)
            }
        texts = {id(row): time_text(row, selection.time_columns) for row in selection.rows}
        read = {
            text: notation.read(text) for text in set(texts.values()) if not self.numbers.is_missing(text)
        }
        readable = {text: time for text, time in read.items() if time is not None}
        times = {key: readable[text] for key, text in texts.items() if text in readable}
        if notation.period:
            self._unwrap(times, selection, notation)
        return times

    def _unwrap(self, times: dict[int, Time], selection: Selection, notation: Notation) -> None:
        """Add a day or a year, in place, wherever an experiment's times start again."""
        plain = {key: time for key, time in times.items() if not isinstance(time, datetime)}
        if all(a <= b for a, b in pairwise(plain.values())):
            return
        timed = [row for row in selection.rows if id(row) in plain]
        for run in runs_of_rows(self.table, timed, selection.time_columns[0]):
            passed = periods_passed([plain[id(row)] for row in run], notation.period, notation.is_cyclic)
            times |= {
                id(row): plain[id(row)] + periods * notation.period
                for row, periods in zip(run, passed, strict=True)
            }
            if any(passed):
                self._warn_of_wrapping(run[passed.index(1)], selection.time_columns[0], notation)

    def _warn_of_wrapping(self, row: Row, column: int, notation: Notation) -> None:
        if notation.unit != "hour":
            event = "the new year"
        elif notation.period == 24:
            event = "midnight"
        else:
            event = "12:59"
        self.remarks.warn(
            "times_unwrapped",
            f"The times were taken to pass {event} before {quoted(row.cells[column])}, so "
            f"{notation.period:g} {notation.unit}s were added from there on.",
            "If they do not, sort the rows or write full dates.",
            numbers={"period": notation.period, "line": row.line},
        )

    def _required(self, times: dict[int, Time], row: Row, selection: Selection, notation: Notation) -> Time:
        """The time of a row that has a count, and so must have one."""
        if id(row) in times:
            return times[id(row)]
        text = time_text(row, selection.time_columns)
        column = selection.time_columns[-1]
        if notation.read == self.numbers.parse and any_number(text) is not None:
            self.numbers.number(row, column)  # says what is wrong with the number
        raise InputError(
            f"{self.table.place(row, column)}: {quoted(text)} is not {notation.what}. "
            "Correct it or, if the times are in another column, give --time ([data] time)."
        )

    def _start(
        self,
        notations: Sequence[Notation],
        dates: Sequence[datetime],
        unit: str,
        number: Callable[[Time], float],
        first: float,
    ) -> float | None:
        """The user's start on the axis that `number` gives, where the first count is at `first`."""
        if self.options.start is None:
            return None
        text = tidy(str(self.options.start)).removesuffix(".0")
        plain = any_number(text)
        readings = [notation.read(text) for notation in notations]
        if plain is not None and not isinstance(self.options.start, str):
            # The file's decimal mark does not apply to it, but 202040 may still be a week.
            readings = [time for time in readings if isinstance(time, datetime)]
        readings.append(plain)
        if dates and is_time_of_day(text):
            readings.append(datetime(*min(dates).timetuple()[:3]) + timedelta(hours=hours_in(text) or 0))
        if (dates or unit == "year") and text[:4].isdecimal():
            readings.append(parse_date(text, "ymd"))
        start = next((number(time) for time in readings if time is not None), None)
        place = f"{self.table.source}: --start ([data] start): {quoted(text)}"
        axis = f"{first:.10g}{f' (in {unit}s)' if unit else ''}"
        if start is None or abs(start) == float("inf"):
            raise InputError(
                f"{place} is not a time. Write it as the file writes its times, or as a number on their "
                f"axis, where the first count is at {axis}."
            )
        if start > first:
            raise InputError(
                f"{place} is after the first count, which is at {axis}. "
                "Give that time or an earlier one, or remove the earlier counts."
            )
        self.remarks.notes.append(f"The start {quoted(text)} is at time {start:.10g}.")
        return start
