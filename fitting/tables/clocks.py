"""Which columns give the time."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from fitting.tables import names
from fitting.tables.cells import any_number, is_number, is_value, listed
from fitting.tables.dates import month_number, parse_date
from fitting.tables.grid import Remarks
from fitting.tables.options import ReadOptions
from fitting.tables.table import Table

# The columns that together give a row's time: usually one, none for row numbers, or such as year and month.
Clock = tuple[int, ...]

CLOCK_TIME = re.compile(r"(\d{1,6}):(\d\d)(?::(\d\d))?( ?[ap]m)?", re.IGNORECASE)
WITH_UNIT = re.compile(r"([a-z]*) ?(-?\d{1,15}(?:\.\d+)?(?:e-?\d\d?)?) ?([a-z]*)", re.IGNORECASE)


def time_columns(table: Table) -> list[int]:
    """The columns that are named as times and hold them."""
    return [
        column
        for column, name in enumerate(table.header)
        if names.is_time_name(name)
        and any(is_value(cell) or month_number(cell) or unit_in(cell) for cell in table.samples[column])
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
    dates = [column for column in named if holds_dates(table.samples[column])]
    hours = [column for column in named if all(map(CLOCK_TIME.fullmatch, table.samples[column]))]
    return (dates[0], hours[0]) if dates and hours else ()


def _rises(table: Table, column: int) -> bool:
    if holds_dates(table.samples[column]):
        return True
    numbers = [number for cell in table.samples[column] if (number := any_number(cell)) is not None]
    ups, downs = sum(a < b for a, b in pairwise(numbers)), sum(a > b for a, b in pairwise(numbers))
    return ups > 0 and downs <= ups / 8


def _unnamed_time(table: Table, taken: Collection[int], remarks: Remarks) -> int:
    free = [c for c in table.columns if c not in taken and not names.role_of(table.header[c])]
    dates = [column for column in free if holds_dates(table.samples[column])]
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
    if not any(table.header) or (column > 0 and table.header[column]):
        return False
    if names.words(table.header[column]) not in ((), ("x",), ("unnamed",)):
        return False
    return table.rows[0].cells[column] in ("0", "1") and all(
        cell == str(number)
        for number, cell in enumerate(table.cells(column), int(table.rows[0].cells[column]))
    )


def holds_dates(cells: Sequence[str]) -> bool:
    sample = cells[:50]
    dates = [cell for cell in sample if any(parse_date(cell, order) for order in ("dmy", "mdy", "ymd"))]
    if all(map(is_number, dates)):  # 20240131 is a date only if all are
        return 0 < len(dates) == len(sample) and all(
            re.fullmatch(r"(1[6-9]|20)\d{4}(\d\d)?", c) for c in cells
        )
    return 2 * len(dates) > len(sample)


def unit_in(cell: str) -> str:
    """The unit of a cell such as "Day 3" or "12 h"."""
    match = WITH_UNIT.fullmatch(cell)
    return names.time_unit_of(f"time ({match[1]}{match[3]})") if match else ""
