"""Which columns give the time."""

from collections.abc import Collection
from itertools import pairwise

from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import CLEAR_MAJORITY, any_number, is_value, numbers_among
from fitting.tables.recognition.dates import holds_dates
from fitting.tables.recognition.durations import hours_in, is_time_of_day, is_time_point, split_word
from fitting.tables.recognition.months import month_number
from fitting.tables.recognition.seasons import holds_parts_of_year, holds_years_with_parts
from fitting.tables.recognition.weeks import holds_weeks
from fitting.tables.recognition.wells import is_well
from fitting.tables.remarks import Remarks, listed

# The columns that together give a row's time: usually one, none for row numbers, or such as year and month.
TimeColumns = tuple[int, ...]
_RISES_PER_FALL = 8  # times may fall back now and then, where an experiment starts; counts often do


def named_time_columns(table: DataTable) -> list[int]:
    """The columns that are named as times and hold them."""
    return [
        column
        for column, name in enumerate(table.header)
        if names.is_time_name(name)
        and (any(map(_could_be_time, table.samples[column])) or _spells_times(table, column))
        and not (names.role_of(name) and not _rises(table, column))
    ]


def _could_be_time(cell: str) -> bool:
    return bool(is_value(cell) or month_number(cell) or split_word(cell) or hours_in(cell))


def _spells_times(table: DataTable, column: int) -> bool:
    """Whether the cells are times whatever the column's name."""
    cells = table.samples[column]
    return (
        holds_dates(cells)
        or holds_weeks(table.header[column], cells)
        or holds_years_with_parts(cells)
        or (
            len(set(cells)) > 2
            and all((":" in c and hours_in(c) is not None) or is_time_point(c) for c in cells)
        )
    )


def shared_time_columns(
    table: DataTable, options: ReadOptions, taken: Collection[int], remarks: Remarks
) -> TimeColumns:
    """The time columns of every series that has none of its own. Those `taken` have another role."""
    if options.time is not None:
        if str(options.time).casefold() == "row" and not table.lookup(options.time):
            return ()
        return (table.find(options.time, "--time"),)
    named = [column for column in named_time_columns(table) if column not in taken]
    named = [column for column in named if column not in table.reserved] or named
    if not named:
        return (_unnamed_time(table, taken, remarks),)
    variety = {column: len(set(table.cells(column))) for column in named}
    best = max(
        named, key=lambda column: (variety[column], table.holds_numbers(column), _rises(table, column))
    )
    parts = _calendar_parts(table, named, taken)
    if parts and (best in parts or len(set(zip(*map(table.cells, parts), strict=True))) > variety[best]):
        return parts
    # A day or an hour that wraps round is no time axis while another column keeps rising.
    if not _rises(table, best):
        best = max(
            (c for c in named if _rises(table, c) and variety[c] > 2), key=variety.__getitem__, default=best
        )
    others = [c for c in named if names.words(table.header[c]) != names.words(table.header[best])]
    if others:
        remarks.warn(
            "time_column_chosen",
            f"Time was taken from {table.name(best)}, not {listed(map(table.name, others))}.",
            "To change that, give --time.",
            numbers={"column": best + 1},
        )
    return (best,)


def _calendar_parts(table: DataTable, named: list[int], taken: Collection[int]) -> TimeColumns:
    """Year with month, week, day or season; or a date or day with a time of day."""
    by_unit = {names.time_unit_of(table.header[column]): column for column in reversed(named)}
    free = [column for column in table.columns if column not in taken and table.samples[column]]
    for column in free:
        if all(map(month_number, table.samples[column])) and len(set(table.samples[column])) > 1:
            by_unit.setdefault("month", column)

    def within(unit: str, most: int) -> bool:
        """True despite a few slips, so that they are reported."""
        cells = table.samples[by_unit[unit]] if unit in by_unit else []
        in_range = sum(0 < (month_number(c) or any_number(c) or 0) <= most for c in cells)
        return in_range > CLEAR_MAJORITY * len(cells)

    def divides(whole: int, part: int) -> bool:
        """Whether some value of the column `whole` goes with several of the column `part`."""
        pairs = {(row.cells[whole], row.cells[part]) for row in table.rows if row.cells[part]}
        return len(pairs) > len({first for first, _ in pairs})

    year = by_unit.get("year")
    if year is not None and table.holds_numbers(year):
        if within("month", 12):
            return (year, by_unit["month"], *([by_unit["day"]] if within("day", 31) else []))
        for unit, most in (("day", 366), ("week", 53)):
            if within(unit, most) and 1 < len(set(table.samples[year])) < len(table.samples[year]):
                return (year, by_unit[unit])
        for column in free:
            # Seasons known by name always count; others only if they tell a year's rows apart.
            header = table.header[column] if column not in named and divides(year, column) else ""
            if holds_parts_of_year(header, table.samples[column]):
                return (year, column)
    dates = [column for column in named if holds_dates(table.samples[column])]
    hours = [column for column in named if all(map(is_time_of_day, table.samples[column]))]
    if hours and not dates and "day" in by_unit and all(map(str.isdecimal, table.samples[by_unit["day"]])):
        dates = [by_unit["day"]] if divides(by_unit["day"], hours[0]) else []
    return (dates[0], hours[0]) if dates and hours else ()


def _rises(table: DataTable, column: int) -> bool:
    """Whether the column mostly goes up, as times do."""
    if _spells_times(table, column):
        return True
    numbers = numbers_among(table.samples[column])
    ups = sum(a < b for a, b in pairwise(numbers))
    downs = sum(a > b for a, b in pairwise(numbers))
    return ups > 0 and downs <= ups / _RISES_PER_FALL


def _unnamed_time(table: DataTable, taken: Collection[int], remarks: Remarks) -> int:
    """A column of dates, or else one named "age", or else the first column of numbers if it rises."""
    free = [
        c for c in table.columns if c not in {*taken, *table.reserved} and not names.role_of(table.header[c])
    ]
    if table.is_plate:
        free = [column for column in free if not is_well(table.header[column])]
    dates = [
        column
        for column in free
        if _spells_times(table, column) and not names.is_group_name(table.header[column])
    ]
    numeric = [column for column in free if table.holds_numbers(column) and not is_row_counter(table, column)]
    ages = [column for column in numeric if names.split_unit(table.header[column])[0].casefold() == "age"]
    guess = dates or ages[:1] or [column for column in numeric[:1] if _rises(table, column)]
    if not guess:
        raise table.ask(
            "no column is named as the time, and the first does not rise like one",
            "Name it with --time COLUMN ([data] time) or, if there is none and the rows are evenly spaced in "
            "time, give --time row.",
        )
    remarks.warn(
        "time_column_guessed",
        f"No column is named as the time, so {table.name(guess[0])} was taken (--time).",
        numbers={"column": guess[0] + 1},
    )
    return guess[0]


def is_row_counter(table: DataTable, column: int) -> bool:
    """Whether this is the column of row numbers that R and pandas write."""
    if not any(table.header) or (column > 0 and table.header[column]):
        return False
    if names.words(table.header[column]) not in ((), ("x",), ("unnamed",)):
        return False
    return table.rows[0].cells[column] in ("0", "1") and all(
        cell == str(number)
        for number, cell in enumerate(table.cells(column), int(table.rows[0].cells[column]))
    )
