"""The number that each row's time becomes."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from fitting.errors import InputError
from fitting.tables import names
from fitting.tables.cells import is_missing, is_number, quoted
from fitting.tables.clocks import CLOCK_TIME, WITH_UNIT, Clock, holds_dates, unit_in
from fitting.tables.dates import dates_as_numbers, month_number, parse_date, read_dates
from fitting.tables.grid import Remarks, Row
from fitting.tables.numbers import NumberReader
from fitting.tables.options import ReadOptions
from fitting.tables.table import Table

Time = float | datetime
_SEASON = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")


class TimeReader:
    """Reads the times of all series together, so that dates share one origin and unit."""

    def __init__(self, numbers: NumberReader, options: ReadOptions, remarks: Remarks) -> None:
        self.table = numbers.table
        self.numbers = numbers
        self.options = options
        self.remarks = remarks

    def read(self, series: Sequence[tuple[Clock, list[Row], list[Row]]]) -> tuple[list[list[float]], str]:
        """The times and their unit, given each series' clock, rows with a count, and rows in all."""
        found: list[list[Time]] = []
        units = set()
        for clock, rows, all_rows in series:
            times, unit = self._times(clock, rows) if clock else (_row_numbers(rows, all_rows), "")
            found.append(times)
            units.add(unit)
        dates = [time for times in found for time in times if isinstance(time, datetime)]
        if len(units - {""}) > 1 or 0 < len(dates) < sum(map(len, found)):
            raise self.table.ask("the series' time columns are in different units", "Write them in one unit.")
        as_number, unit = dates_as_numbers(dates, self.remarks) if dates else ({}, max(units))
        return [[as_number[t] if isinstance(t, datetime) else t for t in times] for times in found], unit

    def _times(self, clock: Clock, rows: list[Row]) -> tuple[list[Time], str]:
        for row in rows:
            for column in clock:
                cell = row.cells[column]
                if self.numbers.is_missing(cell):
                    raise InputError(
                        f"{self.table.place(row, column)}: there is a count but no time. "
                        "Fill in the time, or remove the row."
                    )
        column = clock[0]
        cells = [row.cells[column] for row in rows]
        if all(map(_is_season, cells)):
            self.remarks.notes.append(f"A season such as {quoted(cells[0])} counts as its first year.")
            return [float(cell[:4]) for cell in cells], "year"
        if holds_dates(self.table.samples[column]) or (self.options.dates and not is_number(cells[0])):
            return self._dates(clock, rows), ""
        if len(clock) == 1 and _holds_day_serials(self.table, column):
            start = datetime(1899, 12, 30)
            dates: list[Time] = [start + timedelta(days=self.numbers.number(row, column)) for row in rows]
            self.remarks.warnings.append(
                f"The dates are numbers and were read as a spreadsheet's: {cells[0]} is {str(dates[0])[:10]}."
            )
            return dates, ""
        if len(clock) > 1:
            return [self._from_calendar_parts(row, clock) for row in rows], ""
        return self._elapsed(column, rows)

    def _elapsed(self, column: int, rows: list[Row]) -> tuple[list[Time], str]:
        cells = [row.cells[column] for row in rows]
        clocks = [match for cell in cells if (match := CLOCK_TIME.fullmatch(cell)) and not match[4]]
        if len(clocks) == len(cells):
            return [int(m[1]) + int(m[2]) / 60 + int(m[3] or 0) / 3600 for m in clocks], "hour"
        if (unit := unit_in(cells[0])) and all(unit_in(cell) == unit for cell in cells):
            return [float(match[2]) for cell in cells if (match := WITH_UNIT.fullmatch(cell))], unit
        for row, cell in zip(rows, cells, strict=True):
            if not is_number(cell):
                raise InputError(
                    f"{self.table.place(row, column)}: {quoted(cell)} is not a number or a full date. "
                    "Correct it, or choose another column with --time ([data] time)."
                )
        return [self.numbers.number(row, column) for row in rows], names.time_unit_of(
            self.table.header[column]
        )

    def _dates(self, clock: Clock, rows: list[Row]) -> list[Time]:
        def text(row: Row) -> str:
            return " ".join(row.cells[column] for column in clock)

        # Rows that are filtered out still show which of day and month comes first.
        wanted = {row.line for row in rows}
        texts: dict[str, Row] = {}
        for row in self.table.rows:
            order = self.options.dates
            if row.line in wanted or (
                not order
                and not is_missing(cell := text(row))
                and (parse_date(cell, "dmy") or parse_date(cell, "mdy"))
            ):
                texts.setdefault(text(row), row)
        dates = read_dates(self.table, clock[0], texts, self.options.dates, self.remarks)
        return [dates[text(row)] for row in rows]

    def _from_calendar_parts(self, row: Row, clock: Clock) -> Time:
        parts = {
            names.time_unit_of(self.table.header[c]): month_number(row.cells[c])
            or self.numbers.number(row, c)
            for c in clock
        }
        try:
            if "month" in parts:
                return datetime(int(parts["year"]), int(parts["month"]), int(parts.get("day", 1)))
            days = parts["day"] - 1 if "day" in parts else 7 * (parts["week"] - 1)
            return datetime(int(parts["year"]), 1, 1) + timedelta(days=days)
        except (ValueError, OverflowError, KeyError):
            shown = quoted(" ".join(row.cells[column] for column in clock))
            raise InputError(
                f"{self.table.place(row, clock[-1])}: {shown} is not a date. "
                "Correct it, or choose one column with --time ([data] time)."
            ) from None


def _is_season(cell: str) -> bool:
    match = _SEASON.fullmatch(cell)
    return match is not None and str(int(match[1]) + 1).endswith(match[2])


def _row_numbers(rows: list[Row], all_rows: list[Row]) -> list[Time]:
    numbers = {row.line: float(number) for number, row in enumerate(all_rows, 1)}
    return [numbers[row.line] for row in rows]


def _holds_day_serials(table: Table, column: int) -> bool:
    """Whether a column of dates has lost its format and shows a spreadsheet's count of days."""
    return names.mentions(table.header[column], frozenset({"date", "datum", "fecha"})) and all(
        is_missing(cell) or re.fullmatch(r"[1-5]\d{4}([.,]\d+)?", cell) for cell in table.cells(column)
    )
