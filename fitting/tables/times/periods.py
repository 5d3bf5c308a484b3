"""The window over which each value of a change() was gathered, where its row's time opens that window.

A row such as 2021-W05, March 2021 or 1990 names a period, and is read as that period's first moment. The
model gives a change at its window's end, so such a count moves to the end of its period.
"""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from fitting.tables.layout.table import DataTable
from fitting.tables.remarks import Remarks, quoted
from fitting.tables.roles.groups import indices_by_group
from fitting.tables.roles.selection import Selection
from fitting.tables.times.axis import Axis
from fitting.tables.times.notations import Notation, Time, time_text

_EARLIEST_YEAR = 1000  # smaller numbers count the years since some start


def window_ends(
    table: DataTable,
    selection: Selection,
    times: Mapping[int, Time],
    notation: Notation,
    axis: Axis,
    time_marks: str | None,
    has_inputs: bool,
    remarks: Remarks,
) -> dict[int, float] | None:
    """When each row's window ends, by the row's identity. None if the row's own time is that end."""
    if time_marks == "end" or not times:
        return None
    rows = [row for row in selection.rows if id(row) in times]
    texts = {id(row): time_text(row, selection.time_columns) for row in rows}
    example = quoted(texts[id(rows[0])])
    named = {key: notation.end(text, times[key]) for key, text in texts.items()}
    ends = {key: axis.number(end) for key, end in named.items() if end is not None}
    if len(ends) < len(named):
        ends = _ends_of_numbered_periods(times, notation, time_marks, has_inputs, example, remarks)
    if not ends and time_marks == "start":
        ends = _next_times(table, selection, {key: axis.number(time) for key, time in times.items()})
    if ends:
        remarks.notes.append(
            f"Each {selection.name} count is the change over the period that its row opens, such as "
            f"{example}, and stands at the end of that period."
        )
        return ends
    if all(isinstance(time, datetime) and time.day == 1 for time in times.values()):
        remarks.warn(
            "window_may_follow_date",
            f"Each {selection.name} count was taken as the change up to its date, such as {example}.",
            "If the date stands for the month or year that it opens, give --time-marks start; if not, "
            "--time-marks end.",
            names=[selection.name],
        )
    return None


def _ends_of_numbered_periods(
    times: Mapping[int, Time],
    notation: Notation,
    time_marks: str | None,
    has_inputs: bool,
    example: str,
    remarks: Remarks,
) -> dict[int, float]:
    """For whole numbers of years, months or weeks. Nothing if they are better read as time elapsed."""
    numbers = {key: float(time) for key, time in times.items() if not isinstance(time, datetime)}
    is_whole = len(numbers) == len(times) and all(number.is_integer() for number in numbers.values())
    if not is_whole or notation.unit not in ("year", "month", "week") or time_marks == "start":
        return {}
    if notation.unit != "year" or min(numbers.values()) < _EARLIEST_YEAR:
        # Week 5 may as well be the one that ends at time 5. Only an input in week 5 needs it to begin there.
        if not has_inputs:
            return {}
        remarks.warn(
            "numbered_periods_guessed",
            f"A time such as {example} was taken to name the {notation.unit} that begins then, so that a "
            "change and the inputs in its row cover the same period.",
            "If each change runs up to its row's time, give --time-marks end; if not, --time-marks start.",
        )
    return {key: number + 1 for key, number in numbers.items()}


def _next_times(table: DataTable, selection: Selection, times: Mapping[int, float]) -> dict[int, float]:
    """Each window ends at the experiment's next row, and the last is as long as the median of the others."""
    ends: dict[int, float] = {}
    rows = [row for row in selection.rows if id(row) in times]
    for part in indices_by_group(table, rows).values():
        keys = [id(rows[index]) for index in part]
        distinct = sorted({times[key] for key in keys})
        if len(distinct) < 2:
            raise table.ask(
                f"--time-marks start: {selection.name} has only one time from {table.row_word} "
                f"{rows[part[0]].line} on, so its window has no end",
                "Add a row with the time at which it ends, and no count.",
            )
        last_end = distinct[-1] + float(np.median(np.diff(distinct)))
        following = dict(zip(distinct, [*distinct[1:], last_end], strict=True))
        ends |= {key: following[times[key]] for key in keys}
    return ends
