"""Times that need no calendar: clock times, elapsed times, and numbers with a unit or a label."""

import re
from datetime import date

from fitting.tables.recognition import names
from fitting.tables.recognition.cells import LONGEST_VALUE

_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,4})(?: ?(?:d|days?),? ?|[.: -](?=\d\d?:\d\d:\d\d))|(?P<date>190[04]-0[1-6]-\d\d)[ T])?"
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"(\d{1,9}(?:[.,]\d+)?) ?([a-z]+)\.?,? ?", re.IGNORECASE)
_WITH_WORD = re.compile(
    r"([^\W\d_]*)(?:[ _.]|(?<=[^\W\d_]{2})-)?(-?\d{1,15}(?:[.,]\d+)?(?:e-?\d\d?)?) ?([^\W\d_]*)",
    re.IGNORECASE,
)
_HOURS = {"week": 168, "day": 24, "hour": 1, "minute": 1 / 60, "second": 1 / 3600}


def hours_in(cell: str) -> float | None:
    """The hours in '36:00', '2:30 pm', '1.12:00:00', '1 day, 12:00:00' or '1 h 30 min'."""
    if len(cell) > LONGEST_VALUE:
        return None
    is_spreadsheet_midnight = cell.startswith(("1900-", "1904-")) and ":" not in cell
    clock = _CLOCK.fullmatch(f"{cell} 0:00" if is_spreadsheet_midnight else cell)
    if clock:
        return _clock_hours(clock)
    text = re.sub(r"(?<=\d)( ?h ?\d\d) ?m?$", r"\1min", cell)  # 14h30
    amounts = [(float(n.replace(",", ".")), _unit(word)) for n, word in _AMOUNT.findall(text)]
    if not amounts or _AMOUNT.sub("", text) or any(unit not in _HOURS for _, unit in amounts):
        return None
    return sum(number * _HOURS[unit] for number, unit in amounts)


def _clock_hours(clock: re.Match[str]) -> float | None:
    hours = int(clock["hours"])
    if clock["half"]:
        hours %= 12
        if clock["half"].lower() == "p":
            hours += 12
    days = _spreadsheet_days(clock["date"]) if clock["date"] else int(clock["days"] or 0)
    if days is None:
        return None
    seconds = float((clock["seconds"] or "0").replace(",", "."))
    return 24 * days + hours + int(clock["minutes"]) / 60 + seconds / 3600


def _spreadsheet_days(text: str) -> int | None:
    """A spreadsheet shows a time past 24 hours as a date just after the first of its calendar."""
    try:
        day = date.fromisoformat(text)
    except ValueError:
        return None
    if day.year == 1904:
        return (day - date(1904, 1, 1)).days
    days = (day - date(1899, 12, 31)).days
    if day.month > 2:  # it takes 1900 for a leap year
        days += 1
    return days


def is_time_of_day(cell: str) -> bool:
    clock = _CLOCK.fullmatch(cell) or re.fullmatch(r"\d\d?h\d\d", cell)
    has_days = clock is not None and any(clock.groupdict().get(key) for key in ("days", "date"))
    return clock is not None and not has_days and (hours_in(cell) or 0) <= 24


def _unit(word: str) -> str:
    return names.time_unit_of(f"time ({word})")


def split_word(cell: str) -> tuple[str, float] | None:
    """'Day 3', '12 h' or 'T3' as its word and its number. A word that is a unit is given as that unit."""
    match = _WITH_WORD.fullmatch(cell)
    if not match or not (match[1] or match[3]):
        return None
    before = "" if match[1].casefold() in ("a", "s") else match[1]  # S1 is a sample, not a second
    word = _unit(match[3]) or _unit(before) or (match[1] + match[3]).casefold()
    return word, float(match[2].replace(",", "."))


def unit_in(cell: str) -> str:
    """The unit of a cell such as "Day 3" or "12 h"."""
    split = split_word(cell)
    return _unit(split[0]) if split and len(split[0]) > 1 else ""


def is_time_point(cell: str) -> bool:
    """Whether the cell is a label such as T0 or TP3."""
    split = split_word(cell)
    return split is not None and (split[0] == "tp" or names.is_time_name(split[0]))
