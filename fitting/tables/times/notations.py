"""How a file writes its times. Most cells decide, so that an odd one can be blamed."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise
from typing import Any

from fitting.tables.files.grid import Row
from fitting.tables.layout.table import SAMPLE_ROWS
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import MISSING, is_number
from fitting.tables.recognition.dates import end_of_period, holds_dates, parse_date
from fitting.tables.recognition.durations import hours_in, is_time_of_day, split_word, unit_in
from fitting.tables.recognition.months import month_number
from fitting.tables.recognition.seasons import first_of_two_years, holds_parts_of_year, holds_years_with_parts
from fitting.tables.recognition.weeks import holds_weeks, match_week
from fitting.tables.remarks import Remarks, quoted
from fitting.tables.roles.time_columns import TimeColumns
from fitting.tables.times.dates import date_order
from fitting.tables.times.seasons import season_reader
from fitting.tables.times.weeks import week_reader
from fitting.tables.values.numbers import NumberReader

Time = float | datetime
# A spreadsheet's count of days since 1900, for dates from 1927 to 2064.
_DAY_SERIAL = re.compile(r"[1-5]\d{4}([.,]\d+)?")


def _no_end(_text: str, _time: Any) -> None:
    return None


def _after(length: float, _text: str, time: float) -> float:
    return time + length


def _end_of_week(text: str, first_day: datetime) -> datetime | None:
    match = match_week(text)
    return None if not match or match.groupdict().get("day") else first_day + timedelta(weeks=1)


@dataclass(frozen=True)
class Notation:
    """One way of writing times. `read` gives None for a text that is not written that way."""

    read: Callable[[str], Time | None]
    what: str  # in words, for a cell that is not one
    unit: str = ""  # none for dates, whose spacing decides
    period: float = 0  # after which the times may start again
    is_cyclic: bool = False  # whether they are bound to
    # From a text and its time: when the period that it names is over. None if it names a moment.
    end: Callable[[str, Any], Time | None] = _no_end
    divides_years: bool = False  # as seasons do
    reads_order: bool = False  # whether the order of day, month and year bears on it


def time_text(row: Row, time_columns: TimeColumns) -> str:
    if len(time_columns) == 1:
        return row.cells[time_columns[0]]
    return " ".join(row.cells[column].removesuffix(".0") for column in time_columns)


def time_texts(rows: Sequence[Row], time_columns: TimeColumns) -> list[str]:
    if len(time_columns) == 1:
        return [row.cells[time_columns[0]] for row in rows]
    return [time_text(row, time_columns) for row in rows]


def _most(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    return 2 * sum(bool(test(text)) for text in texts) > len(texts)


def find_notation(
    numbers: NumberReader, time_columns: TimeColumns, rows: list[Row], order: str | None, remarks: Remarks
) -> Notation:
    """The notation of the rows, which are those that have counts."""
    table = numbers.table
    column = time_columns[0]
    header = table.header[column]
    texts = time_texts(rows, time_columns)
    sample = texts[:: 1 + len(texts) // SAMPLE_ROWS]
    # Rows that are filtered out still show which calendar the file keeps.
    timed = table.rows
    for part in time_columns:
        timed = [row for row in timed if row.cells[part].casefold() not in MISSING]
    whole = time_texts(timed, time_columns)
    if len(time_columns) > 1 and not holds_dates(table.samples[column]):
        return _in_parts(numbers, time_columns, whole, remarks)
    if holds_weeks(header, table.samples[column]):
        return Notation(week_reader(whole, remarks), "a week of its year", end=_end_of_week)
    if all(map(first_of_two_years, texts)):
        remarks.notes.append(f"A season such as {quoted(texts[0])} counts as its first year.")
        return Notation(first_of_two_years, "a season", "year", end=partial(_after, 1))
    if _holds_hours(sample):
        return _hours(header, texts)
    if holds_dates(table.samples[column]) or (order and not is_number(texts[0])):
        found = date_order(table, column, dict(zip(texts, rows, strict=True)), whole, order, remarks)
        return Notation(partial(parse_date, order=found), "a date", end=end_of_period, reads_order=True)
    if names.mentions(header, names.DATE_COLUMN) and all(map(_DAY_SERIAL.fullmatch, table.samples[column])):
        remarks.warn(
            "spreadsheet_serial_dates",
            "The dates are numbers and were read as a spreadsheet's: "
            f"{texts[0]} is {str(_from_serial(texts[0]))[:10]}.",
            numbers={"column": column + 1},
        )
        return Notation(_from_serial, "a date")
    if holds_years_with_parts(sample):
        return _parts_of_years(header, whole, remarks)
    if _most(month_number, sample):
        remarks.notes.append("Months were numbered from 1 for January.")
        return Notation(month_number, "a month", "month", 12, is_cyclic=True, end=partial(_after, 1))
    if not _most(is_number, sample) and _most(split_word, sample):
        return _with_word(header, texts, remarks)
    unit = names.time_unit_of(header)
    return Notation(
        numbers.parse, "a number or a full date", unit, _period(unit, map(numbers.parse, reversed(whole)))
    )


def _holds_hours(texts: Sequence[str]) -> bool:
    """Cells that all have one unit, such as '3 days', stay in it; and 1900-01-01 alone is a date."""
    timed = [text for text in texts if hours_in(text) is not None]
    if 2 * len(timed) <= len(texts) or all(map(re.compile(r"\d{4}-").match, timed)):
        return False
    units = set(map(unit_in, timed))
    return len(units) > 1 or units == {""}


def _hours(header: str, texts: Sequence[str]) -> Notation:
    """Times with a colon: minutes if the header says mm:ss, and otherwise elapsed hours or times of day."""

    def read(text: str) -> float | None:
        return 0.0 if text == "0" else hours_in(text)

    if re.search(r"(?<![:\w])m+(in)?:s", header, re.IGNORECASE):
        return Notation(read, "a time", "minute")
    if not all(map(is_time_of_day, texts)):
        return Notation(read, "a time", "hour")
    hours = {int(read(text) or 0) for text in texts}
    has_no_pm = {12, 1} <= hours <= set(range(1, 13)) and not any("m" in text.lower() for text in texts)
    return Notation(read, "a time", "hour", 12 if has_no_pm else 24, is_cyclic=True)


def _with_word(header: str, texts: Sequence[str], remarks: Remarks) -> Notation:
    """Numbers that share a word: a unit, as in 'Day 3', or a label, as in 'T3'."""
    word = Counter(split[0] for split in filter(None, map(split_word, texts))).most_common(1)[0][0]

    def read(text: str) -> float | None:
        split = split_word(text)
        if split and split[0] == word:
            return split[1]
        return 0.0 if text == "0" else None

    example = next(text for text in reversed(texts) if text != "0" and read(text) is not None)
    unit = unit_in(example)
    if unit:
        return Notation(read, f"a time in {unit}s", unit, _period(unit, map(read, texts)))
    remarks.warn(
        "times_from_labels",
        f"The times are labels, and their numbers were taken: {quoted(example)} is {read(example):g}. That "
        "assumes that consecutive numbers are evenly spaced in time.",
        "If they are not, write the real times.",
    )
    return Notation(read, f"a label such as {quoted(example)}", names.time_unit_of(header))


def _period(unit: str, times: Iterable[float | None]) -> float:
    """The length of the year or day, if numbers in that unit could be counted within it."""
    periods = {"hour": (24,), "day": (365, 366), "week": (52, 53), "month": (12,)}.get(unit, ())
    if not periods:
        return 0
    last = 0.0
    for time in filter(None, times):
        last = max(last, time)
        if last > periods[-1]:
            break
    return next((period for period in periods if last <= period), 0)


def _from_serial(text: str) -> datetime | None:
    if not _DAY_SERIAL.fullmatch(text):
        return None
    return datetime(1899, 12, 30) + timedelta(days=float(text.replace(",", ".")))


def _in_parts(
    numbers: NumberReader, time_columns: TimeColumns, texts: list[str], remarks: Remarks
) -> Notation:
    """A year with its season, month, week or day; or the number of a day with a time of day."""
    table = numbers.table
    header = table.header[time_columns[1]]
    unit = names.time_unit_of(header)
    if names.time_unit_of(table.header[time_columns[0]]) == "day":
        return Notation(partial(_day_and_hour, numbers), "a day with a time of day", "day")
    if holds_parts_of_year(header, table.samples[time_columns[1]]):
        return _parts_of_years(header, texts, remarks)
    if unit == "week":
        return Notation(week_reader(texts, remarks), "a week of its year", end=_end_of_week)
    if unit == "day":
        return Notation(partial(_calendar_date, numbers, by_month=False), "a date")
    return Notation(partial(_calendar_date, numbers, by_month=True), "a date", end=end_of_period)


def _parts_of_years(header: str, texts: list[str], remarks: Remarks) -> Notation:
    """Each part is taken to last until the next one that the file has anywhere."""
    read = season_reader(header, texts, remarks)
    times = sorted({time for time in map(read, set(texts)) if time is not None})
    length = min((b - a for a, b in pairwise(times)), default=1.0)
    return Notation(read, "a year with a part of it", "year", end=partial(_after, length), divides_years=True)


def _day_and_hour(numbers: NumberReader, text: str) -> float | None:
    first, _, rest = text.partition(" ")
    day, hours = numbers.parse(first), hours_in(rest)
    return None if day is None or hours is None else day + hours / 24


def _calendar_date(numbers: NumberReader, text: str, by_month: bool) -> datetime | None:
    parts = [month_number(part) or numbers.parse(part) or 0 for part in text.split()]
    try:
        year, within, *day = parts
        if by_month:
            return datetime(int(year), int(within), int(day[0]) if day else 1)
        return datetime(int(year), 1, 1) + timedelta(days=within - 1) if within else None
    except (ValueError, OverflowError):
        return None
