"""Numbered weeks of a year -> dates, in whichever calendar of weeks the file keeps."""

import re
from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from functools import partial

from fitting.tables.recognition.weeks import match_week
from fitting.tables.remarks import Remarks

Week = tuple[int, int]  # year and number
FirstDay = Callable[[int], datetime]  # of a year's first week


def week_reader(texts: Collection[str], remarks: Remarks) -> Callable[[str], datetime | None]:
    """Reads a week as its first day. `texts`, the file's weeks, show which years have a week 53."""
    weeks = {(int(match["year"]), int(match["week"])) for match in filter(None, map(match_week, texts))}
    is_iso = all(re.search(r"\d-?W\d\d", text) for text in texts)
    name, first_day = _calendar(weeks, is_iso)
    remarks.notes.append(f"The times are years and weeks; each was read as the first day of {name}.")
    skipped = _skipped(weeks, first_day)
    if skipped:
        remarks.warn(
            "week_53_absent",
            f"{skipped[0]} has a week 53 that the file lacks, so its week 52 is 14 days before the next "
            "week 1.",
            "If the weeks were counted otherwise, write their dates.",
            numbers={"year": skipped[0]},
        )

    def read(text: str) -> datetime | None:
        match = match_week(text)
        if not match:
            return None
        year, week = int(match["year"]), int(match["week"])
        days = 7 * (week - 1) + int(match.groupdict().get("day") or 1) - 1
        return first_day(year) + timedelta(days=days) if 0 < week <= _length(year, first_day) else None

    return read


def _iso(year: int) -> datetime:
    """The Monday of the week that holds 4 January (ISO 8601)."""
    return datetime.fromisocalendar(year, 1, 1)


def _mmwr(year: int) -> datetime:
    """The Sunday that starts the week of 4 January, as in the CDC's epidemiological weeks."""
    fourth = datetime(year, 1, 4)
    return fourth - timedelta(days=fourth.isoweekday() % 7)


def _counted(weeks: set[Week], year: int) -> datetime:
    """Years of 52 weeks, and of 53 where the file has one."""
    first = min(weeks)[0]
    extra = sum(week == 53 and long_year < year for long_year, week in weeks)
    return _iso(first) + timedelta(weeks=52 * (year - first) + extra)


def _length(year: int, first_day: FirstDay) -> int:
    return (first_day(year + 1) - first_day(year)).days // 7


def _skipped(weeks: set[Week], first_day: FirstDay) -> list[int]:
    """The years in which the file goes from week 52 to week 1, past a week 53."""
    ends = (year for year, week in sorted(weeks) if week == 52 and (year + 1, 1) in weeks)
    return [year for year in ends if _length(year, first_day) == 53 and (year, 53) not in weeks]


def _calendar(weeks: set[Week], is_iso: bool) -> tuple[str, FirstDay]:
    """The calendar whose years of 53 weeks best match the file's, and its name for a note."""
    long_years = [year for year, week in weeks if week == 53]
    known: dict[str, FirstDay] = {"its ISO week": _iso, "its epidemiological (MMWR) week": _mmwr}
    possible = [item for item in known.items() if all(_length(year, item[1]) == 53 for year in long_years)]
    if possible:
        best = possible[0] if is_iso else min(possible, key=lambda item: len(_skipped(weeks, item[1])))
        # One absent week 53 may be a gap in the counts; if all are absent, the years have 52 weeks.
        if is_iso or long_years or len(_skipped(weeks, best[1])) < 2:
            return best
    return "a week that follows the last by 7 days", partial(_counted, weeks)
