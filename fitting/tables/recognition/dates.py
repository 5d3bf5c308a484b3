"""Calendar dates as people write them -> moments."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from fitting.tables.recognition.cells import CLEAR_MAJORITY, LONGEST_VALUE, is_number
from fitting.tables.recognition.months import month_number

_CLOCK = re.compile(
    r"[T ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er|[º°年月日])|\b(de|del|of|den|le|el)\b", re.IGNORECASE)
_INTERVAL = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")  # its first and last day, as in ISO 8601
_ISO_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_QUARTER = re.compile(r"(\d{4})[- ]?[qQ]([1-4])")
_SAMPLE_CELLS = 50  # few, since each is parsed in three orders


def parse_date(text: str, order: str) -> datetime | None:
    """The moment that the text names. `order` matters only where the text leaves it open."""
    if len(text) > LONGEST_VALUE:
        return None
    interval = _INTERVAL.fullmatch(text)
    if interval:
        text = interval[1]
    try:
        if _ISO_DAY.fullmatch(text):
            return datetime.fromisoformat(text)
        clock = _CLOCK.search(text)
        day = _parse_day(_WEEKDAY.sub("", text[: clock.start()] if clock else text), order)
        return day + _time_of_day(clock) if clock else day
    except (ValueError, OverflowError):
        return None


def end_of_period(text: str, first_day: datetime) -> datetime | None:
    """When the month, quarter or interval that the text names is over. None if it names a day or a moment."""
    interval = _INTERVAL.fullmatch(text)
    if interval:
        last_day = parse_date(interval[2], "ymd")
        return last_day + timedelta(days=1) if last_day else None
    if _QUARTER.fullmatch(text):
        months = 3
    elif re.fullmatch(r"\d{6}", text) or len(re.findall(r"\d+|[^\W\d]+", _FILLER.sub(" ", text))) == 2:
        months = 1
    else:
        return None
    years, month = divmod(first_day.month - 1 + months, 12)
    return datetime(first_day.year + years, month + 1, 1)


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups("")
    hour = int(hours)
    if half:
        hour %= 12
        if half.lower() == "pm":
            hour += 12
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    local = timedelta(hours=hour, minutes=int(minutes), seconds=float(seconds or 0))
    return local + zone if sign == "-" else local - zone


def _parse_day(text: str, order: str) -> datetime:
    """Raises ValueError if the text is no date. A month or a quarter is read as its first day."""
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text)
    if compact:
        return datetime(int(compact[1]), int(compact[2]), int(compact[3] or 1))
    quarter = _QUARTER.fullmatch(text)
    if quarter:
        return datetime(int(quarter[1]), 3 * int(quarter[2]) - 2, 1)
    parts = re.findall(r"\d+|[^\W\d]+", _FILLER.sub(" ", text.replace("-feira", "")))
    if len(parts) == 4 and parts[0].isalpha() and any(map(month_number, parts[1:])):
        del parts[0]  # the day of the week
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) == len(numbers) + 1:
        month = str(month_number(next(part for part in parts if not part.isdecimal())) or 0)
        year_first = len(numbers) == 2 and (len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4))
        if len(numbers) == 1:
            day = "1"
            year = numbers[0]
        elif year_first:
            year, day = numbers
        else:
            day, year = numbers[::-1] if year_first else numbers
    elif len(parts) != len(numbers):
        raise ValueError(text)
    elif len(parts) == 2 and max(map(len, parts)) == 4:
        day = "1"
        month, year = sorted(parts, key=len)
    else:
        first, second, third = parts
        fields = dict(zip("ymd" if len(first) == 4 else order, (first, second, third), strict=True))
        day, month, year = fields["d"], fields["m"], fields["y"]
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(text)
    return datetime(int(year) if len(year) == 4 else _recent_year(int(year)), int(month), int(day))


def _recent_year(last_digits: int) -> int:
    """Counts are not from the future."""
    now = datetime.now(UTC).year
    return now - (now - last_digits) % 100


def holds_dates(cells: Sequence[str]) -> bool:
    """Whether most of a column's cells are dates, in any order of day, month and year."""
    sample = cells[:_SAMPLE_CELLS]
    dates = [cell for cell in sample if any(parse_date(cell, order) for order in ("dmy", "mdy", "ymd"))]
    if all(map(is_number, dates)):  # 20240131 is a date only if all have its form
        compact = all(re.fullmatch(r"(1[6-9]|20)\d{4}(\d\d)?", cell) for cell in cells)
        return compact and len(dates) > CLEAR_MAJORITY * len(sample)
    return 2 * len(dates) > len(sample)
