"""Numbered weeks of a year as people write them, such as 2020-W42."""

import re
from collections.abc import Sequence

from fitting.tables.recognition import names

_WORD = r"(?:w|wk|week|kw|ew|se|s|v|uge|uke|vko)\.? ?"
_YEAR = r"(?P<year>(?:1[6-9]|20)\d\d)"
_MARKED = (
    re.compile(rf"{_YEAR}[-/_ ]?{_WORD}(?P<week>\d\d?)(?:-?(?P<day>[1-7]))?", re.IGNORECASE),
    re.compile(rf"{_WORD}(?P<week>\d\d?)[-/_, ]+{_YEAR}", re.IGNORECASE),
)
_BARE = (
    re.compile(rf"{_YEAR}(?:[-/_ ]|\.?(?=\d\d))(?P<week>\d\d?)"),
    re.compile(rf"(?P<week>\d\d?)[-/_ ]{_YEAR}"),
)


def match_week(text: str, patterns: Sequence[re.Pattern[str]] = _MARKED + _BARE) -> re.Match[str] | None:
    """A match with the groups `year` and `week`, and perhaps `day`."""
    return next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)


def _matches(cells: Sequence[str], patterns: Sequence[re.Pattern[str]]) -> list[re.Match[str]]:
    return list(filter(None, (match_week(cell, patterns) for cell in cells)))


def holds_weeks(header: str, cells: Sequence[str]) -> bool:
    """2020-W42 is a week. So is 202042, if the header says so or if it cannot be a month."""
    marked = [match[0] for match in _matches(cells, _MARKED)]
    # 2020-S1 and 2020-S2 alone are semesters.
    if 2 * len(marked) > len(cells):
        return not all(re.search(r"s ?[12]\b", cell, re.IGNORECASE) for cell in marked)
    numbers = [int(match["week"]) for match in _matches(cells, _BARE)]
    units = names.time_units_in(header)
    if 2 * len(numbers) <= len(cells) or "week" in units:
        return 2 * len(numbers) > len(cells)
    compact = all(len(cell) == 6 and cell.isdecimal() for cell in cells) and len(numbers) == len(cells)
    return compact and not units and min(numbers) > 0 and 12 < max(numbers) <= 53
