"""Which columns give the time, and the number that each row's time becomes."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from fitting.errors import InputError
from fitting.tables import names
from fitting.tables.cells import any_number, is_missing, is_number, is_value, listed, quoted
from fitting.tables.dates import dates_as_numbers, month_number, parse_date, read_dates
from fitting.tables.grid import Remarks, Row
from fitting.tables.numbers import NumberReader
from fitting.tables.options import ReadOptions
from fitting.tables.table import Table

# The columns that together give a row's time: usually one, none for row numbers, or such as year and month.
Clock = tuple[int, ...]
Time = float | datetime

_CLOCK_TIME = re.compile(r"(\d{1,6}):(\d\d)(?::(\d\d))?( ?[ap]m)?", re.IGNORECASE)
_SEASON = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
_WITH_UNIT = re.compile(r"([a-z]*) ?(-?\d{1,15}(?:\.\d+)?(?:e-?\d\d?)?) ?([a-z]*)", re.IGNORECASE)


def time_columns(table: Table) -> list[int]:
    """The columns that are named as times and hold them."""
    return [
        column
        for column, name in enumerate(table.header)
        if names.is_time_name(name)
        and any(is_value(cell) or month_number(cell) or _unit_in(cell) for cell in table.samples[column])
        and not (names.role_of(name) and not _rises(table, column))
    ]


def shared_clock(table: Table, options: ReadOptions, taken: Collection[int], remarks: Remarks) -> Clock:
    if options.time is not None:
        if str(options.time).casefold() == "row" and not table.lookup(options.time):
            return ()
        return (table.find(options.time, "--time"),)
    named = [column for column in time_columns(table) if column not in taken]
    if not named:
        return (_unnamed_time(table, taken, remarks),)
    variety = {column: len(set(table.cells(column))) for column in named}
    best = max(
        named, key=lambda column: (variety[column], table.holds_numbers(column), _rises(table, column))
    )
    parts = _calendar_parts(table, named)
    if parts and (best in parts or len(set(zip(*map(table.cells, parts), strict=True))) > variety[best]):
        return parts
    # A day or an hour that wraps round is no time axis while another column keeps rising.
    if not _rises(table, best):
        best = max(
            (c for c in named if _rises(table, c) and variety[c] > 2), key=variety.__getitem__, default=best
        )
    if others := [c for c in named if names.words(table.header[c]) != names.words(table.header[best])]:
        remarks.warnings.append(
            f"Time was taken from {table.name(best)}, not {listed(map(table.name, others))}. "
            "To change that, give --time."
        )
    return (best,)


def _calendar_parts(table: Table, named: list[int]) -> Clock:
    """Year with month, week or day; or a date with a time of day."""
    by_unit = {names.time_unit_of(table.header[column]): column for column in reversed(named)}

    def within(unit: str, most: int) -> bool:
        return unit in by_unit and all(
            0 < (month_number(cell) or any_number(cell) or 0) <= most for cell in table.samples[by_unit[unit]]
        )

    if "year" in by_unit and table.holds_numbers(year := by_unit["year"]):
        if within("month", 12):
            return (year, by_unit["month"], *([by_unit["day"]] if within("day", 31) else []))
        for unit, most in (("day", 366), ("week", 53)):
            if within(unit, most) and 1 < len(set(table.samples[year])) < len(table.samples[year]):
                return (year, by_unit[unit])
    dates = [column for column in named if _holds_dates(table.samples[column])]
    hours = [column for column in named if all(map(_CLOCK_TIME.fullmatch, table.samples[column]))]
    return (dates[0], hours[0]) if dates and hours else ()


def _rises(table: Table, column: int) -> bool:
    if _holds_dates(table.samples[column]):
        return True
    numbers = [number for cell in table.samples[column] if (number := any_number(cell)) is not None]
    ups, downs = sum(a < b for a, b in pairwise(numbers)), sum(a > b for a, b in pairwise(numbers))
    return ups > 0 and downs <= ups / 8


def _unnamed_time(table: Table, taken: Collection[int], remarks: Remarks) -> int:
    free = [c for c in table.columns if c not in taken and not names.role_of(table.header[c])]
    dates = [column for column in free if _holds_dates(table.samples[column])]
    numeric = [column for column in free if table.holds_numbers(column) and not is_row_counter(table, column)]
    guess = dates or [column for column in numeric[:1] if _rises(table, column)]
    if not guess:
        raise table.ask(
            "no column is named as the time, and the first does not rise like one",
            "Name it with --time COLUMN ([data] time), or number the rows with --time row; "
            "name the species with --prey and --predator ([data] columns).",
        )
    remarks.warnings.append(f"No column is named as the time, so {table.name(guess[0])} was taken (--time).")
    return guess[0]


def is_row_counter(table: Table, column: int) -> bool:
    """Whether this is the column of row numbers that R and pandas write."""
    if column > 0 or not any(table.header) or names.words(table.header[0]) not in ((), ("x",), ("unnamed",)):
        return False
    return table.rows[0].cells[0] in ("0", "1") and all(
        cell == str(number) for number, cell in enumerate(table.cells(0), int(table.rows[0].cells[0]))
    )


def _holds_dates(cells: Sequence[str]) -> bool:
    sample = cells[:50]
    dates = [cell for cell in sample if any(parse_date(cell, order) for order in ("dmy", "mdy", "ymd"))]
    if all(map(is_number, dates)):  # 20240131 is a date only if all are
        return 0 < len(dates) == len(sample) and all(
            re.fullmatch(r"(1[6-9]|20)\d{4}(\d\d)?", c) for c in cells
        )
    return 2 * len(dates) > len(sample)


def _unit_in(cell: str) -> str:
    """The unit of a cell such as "Day 3" or "12 h"."""
    match = _WITH_UNIT.fullmatch(cell)
    return names.time_unit_of(f"time ({match[1]}{match[3]})") if match else ""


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
        if _holds_dates(self.table.samples[column]) or (self.options.dates and not is_number(cells[0])):
            return self._dates(clock, rows), ""
        if len(clock) > 1:
            return [self._from_calendar_parts(row, clock) for row in rows], ""
        return self._elapsed(column, rows)

    def _elapsed(self, column: int, rows: list[Row]) -> tuple[list[Time], str]:
        cells = [row.cells[column] for row in rows]
        clocks = [match for cell in cells if (match := _CLOCK_TIME.fullmatch(cell)) and not match[4]]
        if len(clocks) == len(cells):
            return [int(m[1]) + int(m[2]) / 60 + int(m[3] or 0) / 3600 for m in clocks], "hour"
        if (unit := _unit_in(cells[0])) and all(_unit_in(cell) == unit for cell in cells):
            return [float(match[2]) for cell in cells if (match := _WITH_UNIT.fullmatch(cell))], unit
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
