"""Tables in which time runs across the page, turned so that it runs down."""

from dataclasses import replace
from itertools import pairwise, zip_longest

from fitting.tables.files.grid import Grid, Row, filled_cells
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import is_text, is_value, numbers_among
from fitting.tables.recognition.durations import is_time_point
from fitting.tables.recognition.months import month_number

_MOST_ROWS = 50  # a table on its side has a row for each series, so a long one is taken to be upright
_FEWEST_TIMES = 3  # a row with fewer after its label is a title or a setting


def time_row(rows: list[Row]) -> int | None:
    """The index of the row across which time runs, if it does."""
    body = [index for index, row in enumerate(rows[:_MOST_ROWS]) if len(filled_cells(row)) > _FEWEST_TIMES]
    if len(body) > 2 and not rows[body[0]].cells[0] and names.is_time_name(rows[body[1]].cells[0]):
        del body[0]  # the columns' numbers, as R writes them
    if (
        len(rows) >= _MOST_ROWS
        or len(body) < 2
        or not all(is_text(rows[index].cells[0]) for index in body[1:])
    ):
        return None
    corner, *times = rows[body[0]].cells
    times = list(filter(None, times))
    is_named = names.is_time_name(corner)
    if is_value(corner) or not all(
        is_value(c) or (is_named and (is_time_point(c) or month_number(c))) for c in times
    ):
        return None
    numbers = numbers_among(times)
    rises = len(times) > len(body) and all(a < b for a, b in pairwise(numbers))
    return body[0] if is_named or rises else None


def transposed(grid: Grid, top: int) -> Grid:
    """The rows from `top` on as columns."""
    body = [row for row in grid.rows[top:] if any(row.cells[1:])]
    rows = as_columns(body)
    if not names.is_time_name(rows[0].cells[0]):
        rows[0].cells[0] = "time"
    return replace(grid, rows=[row for row in rows if any(row.cells)], comments=[], row_word="position")


def as_columns(rows: list[Row]) -> list[Row]:
    """A row for each column. Its line is its position across the page."""
    columns = zip_longest(*(row.cells for row in rows), fillvalue="")
    return [
        Row(column + 1, list(cells), [row.address(column) for row in rows])
        for column, cells in enumerate(columns)
    ]
