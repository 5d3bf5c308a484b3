"""A column of dates -> the order of its days and months, and an axis in days or years."""

import calendar
import re
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

from fitting.errors import InputError
from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable
from fitting.tables.recognition import names
from fitting.tables.recognition.dates import parse_date
from fitting.tables.remarks import Remarks, quoted

_ORDER_NAMES = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_SHORTEST_MONTH_DAYS = 28


def date_order(
    table: DataTable,
    column: int,
    texts: dict[str, Row],
    others: Iterable[str],
    order: str | None,
    remarks: Remarks,
) -> str:
    """The one order of day and month that suits the texts, and as many `others` as can be."""
    orders = [order] if order else ["dmy", "mdy"]
    known = dict.fromkeys([*others, *texts])
    parsed = {name: _dates_among(known, name) for name in orders}
    best = max(orders, key=lambda name: len(parsed[name]))
    for text, row in texts.items():
        if text not in parsed[best]:
            suits = [name for name in _ORDER_NAMES if all(parse_date(other, name) for other in texts)]
            fix = (
                f", or give --dates {suits[0]} ([data] dates) if they are {_ORDER_NAMES[suits[0]]}"
                if suits
                else ""
            )
            raise InputError(
                f"{table.place(row, column)}: {quoted(text)} is not a date like the others. Correct it{fix}."
            )
    if (
        not order
        and len(parsed["dmy"]) == len(parsed["mdy"])
        and any(parsed["mdy"].get(text) not in (None, parsed["dmy"][text]) for text in texts)
    ):
        best = _settle_order(table, column, texts, parsed, remarks)
    short = next((text for text in texts if not re.search(r"\d{4}", text)), None)
    if short:
        remarks.warn(
            "two_digit_years",
            f"The dates have no four-digit year: {quoted(short)} was read as {parsed[best][short].date()}.",
            "If that is wrong, give --dates or write the years in full.",
            numbers={"line": texts[short].line, "column": column + 1},
        )
    elif all(re.fullmatch(r"\d{6}", text) for text in texts):
        message = f"Times such as {next(iter(texts))} were read as year and month."
        if "month" in names.time_units_in(table.header[column]):
            remarks.notes.append(message)
        else:
            remarks.warn(
                "year_and_month_guessed",
                message,
                "If they are year and week, name the column 'week'.",
                numbers={"column": column + 1},
            )
    return best


def _dates_among(texts: Iterable[str], order: str) -> dict[str, datetime]:
    dates = {text: parse_date(text, order) for text in texts}
    return {text: date for text, date in dates.items() if date is not None}


def _settle_order(
    table: DataTable,
    column: int,
    texts: dict[str, Row],
    parsed: dict[str, dict[str, datetime]],
    remarks: Remarks,
) -> str:
    """Where day and month could be either way round, the one order in which the dates run forward."""
    text = next(text for text in texts if parsed["mdy"].get(text) not in (None, parsed["dmy"][text]))
    in_order = [name for name, dates in parsed.items() if all(a <= b for a, b in pairwise(dates.values()))]
    if len(in_order) != 1:
        raise InputError(
            f"{table.place(texts[text], column)}: {quoted(text)} could be {parsed['dmy'][text].date()} or "
            f"{parsed['mdy'][text].date()}. Give --dates dmy or --dates mdy ([data] dates)."
        )
    remarks.warn(
        "date_order_guessed",
        f"Dates such as {quoted(text)} were read as {_ORDER_NAMES[in_order[0]]}, the only way in which "
        "they run forward.",
        "If that is wrong, give --dates.",
        numbers={"line": texts[text].line, "column": column + 1},
    )
    return in_order[0]


def date_axis(dates: Iterable[datetime], remarks: Remarks) -> tuple[Callable[[datetime], float], str]:
    """What makes a date a number, and the unit: years for monthly or sparser counts, otherwise days."""
    ordered = sorted(set(dates))
    if len(ordered) > 1 and median((b - a).days for a, b in pairwise(ordered)) >= _SHORTEST_MONTH_DAYS:
        remarks.notes.append("Dates became decimal years.")
        return decimal_year, "year"
    remarks.notes.append(f"Dates became days since {str(ordered[0]).removesuffix(' 00:00:00')}.")
    return lambda date: (date - ordered[0]) / timedelta(days=1), "day"


def decimal_year(date: datetime) -> float:
    length = timedelta(days=366 if calendar.isleap(date.year) else 365)
    return date.year + (date - datetime(date.year, 1, 1)) / length
