"""Which row names the columns, among titles, units and comments, and where the data begin."""

import re
from itertools import zip_longest

from fitting.tables.files.grid import Grid, Row, filled_cells
from fitting.tables.layout.blocks import Block, repeats_header
from fitting.tables.layout.table import SAMPLE_ROWS
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import any_number, is_missing, is_text, is_value
from fitting.tables.recognition.durations import is_time_point
from fitting.tables.recognition.months import month_number

_HEADER_LOOKAHEAD_ROWS = 3  # numbers this close above a header belong to the preamble
_MOST_HEADER_ROWS = 8  # between the names and the data there is room for units and a few remarks
_MOST_WORDS_IN_NAME = 3  # a lone cell with more is a title
_EARLIEST_YEAR = 1000  # a row "0,1,2" is data if a small time follows it, but not if a year does


def complete_header(block: Block, first: Block, first_line: list[str]) -> None:
    """Give a later block its row of units, or the first block's names if it only repeats them."""
    is_repeat = block.header in ([], first_line)
    repeated = block.header
    while block.header and block.rows and _could_be_units(block.rows[0]):
        block.header = _with_second_row(block.header, block.rows.pop(0).cells)
    has_own_units = any(
        name != bare and name not in first.header for name, bare in zip(block.header, repeated, strict=False)
    )
    if is_repeat and not has_own_units:
        block.header = first.header


def _could_be_units(row: Row) -> bool:
    return not any(map(is_value, row.cells)) and not _is_empty_time(row)


def value_columns(rows: list[Row]) -> list[int]:
    """The columns that hold mostly numbers or dates, in the rows that hold any."""
    sample = [row.cells for row in rows[:: 1 + len(rows) // SAMPLE_ROWS] if any(map(is_value, row.cells))]
    return [
        column
        for column, cells in enumerate(zip_longest(*sample, fillvalue=""))
        if sum(map(is_value, cells)) > sum(map(is_text, cells))
    ]


def count_values_and_texts(row: Row, columns: list[int]) -> tuple[int, int]:
    """How many values and how many texts the row has where values are expected."""
    cells = [row.cells[column] for column in columns if column < len(row.cells)]
    return sum(map(is_value, cells)), sum(map(is_text, cells))


def _first_data_row(rows: list[Row], columns: list[int]) -> int:
    counts = [count_values_and_texts(row, columns) for row in rows[:SAMPLE_ROWS]]
    enough = min(2, len(columns))
    for index, (values, texts) in enumerate(counts):
        # A line such as "Position,48.1,-88.7" may stand above the header.
        header_follows = any(
            counts[below][0] == 0 and counts[below][1] >= enough and counts[below + 1][0] > 0
            for below in range(index + 1, min(index + 1 + _HEADER_LOOKAHEAD_ROWS, len(counts) - 1))
            if any(map(names.is_time_name, rows[below].cells))
            and not any(repeats_header(rows[below], above.cells) for above in rows[:index])
        )
        if values >= enough and values > texts and not header_follows:
            return index
    return next((index for index, (values, _) in enumerate(counts) if values), 0)


def _header_score(row: Row, columns: list[int]) -> tuple[int, int, int]:
    """Higher for a likelier header: more names and familiar ones, then fewer values, then its place."""
    plain = {cell for cell in filled_cells(row) if is_text(cell) and not cell.startswith(("(", "["))}
    familiar = sum(map(names.is_familiar, plain))
    # Of two familiar rows the lower gives units; of two strange ones the upper is a title.
    return (
        familiar + len(plain),
        -count_values_and_texts(row, columns)[0],
        -row.line if familiar else row.line,
    )


def find_header(grid: Grid, columns: list[int]) -> tuple[list[str], int, int]:
    """The column names (none if there is no header), the index of their row, and that of the first data."""
    rows = grid.rows
    first = _first_data_row(rows, columns)
    width = len(rows[first].cells)
    fewest = 1 if len(filled_cells(rows[first])) <= 2 else 2
    candidates = [
        index
        for index in range(max(0, first - _MOST_HEADER_ROWS), first)
        if _could_be_header(rows[index], columns, fewest, width if grid.separator == " " else None)
    ]
    if not candidates:
        if _numbers_the_columns(rows):
            return [], 1, 1
        while first and is_value(filled_cells(rows[first - 1])[0]) and len(rows[first - 1].cells) == width:
            first -= 1
        return _header_from_comment(grid, rows[first]), first, first
    best = max(candidates, key=lambda index: _header_score(rows[index], columns))
    header = list(rows[best].cells)
    start = best + 1
    while (
        start < first
        and not count_values_and_texts(rows[start], columns)[0]
        and not _is_empty_time(rows[start])
    ):
        header = _with_second_row(header, rows[start].cells)
        start += 1
    if best - 1 in candidates and rows[best - 1].line == rows[best].line - 1:
        header = [name or above for name, above in zip_longest(header, rows[best - 1].cells, fillvalue="")]
    return header, best, start


def _is_empty_time(row: Row) -> bool:
    """Whether the row is a time such as T0 or March with no counts, which could pass for a row of units."""
    return all(map(is_missing, row.cells[1:])) and bool(
        is_time_point(row.cells[0]) or month_number(row.cells[0])
    )


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is the "0,1,2" that pandas writes for columns with no names."""
    top = filled_cells(rows[0])
    if len(rows) < 2 or len(top) < 2 or top != [str(number) for number in range(len(top))]:
        return False
    time = any_number(rows[1].cells[0])
    return time is not None and not 0 < time < _EARLIEST_YEAR


def _could_be_header(row: Row, columns: list[int], fewest: int, width: int | None) -> bool:
    """A header has at least `fewest` names. `width` is that of the data, if only spaces separate cells."""
    values, texts = count_values_and_texts(row, columns)
    if width is not None and len(row.cells) not in (width, width - 1):
        # Spaces split a title into words; a header of the wrong width is reported later.
        return 2 * sum(map(names.is_familiar, row.cells)) >= len(row.cells) > 1
    filled = filled_cells(row)
    if len(row.cells) == 1 and _reads_as_title(filled[0]):
        return False
    if is_value(filled[0]) or (filled[0].endswith(":") and len(filled) == 2):
        return False
    return len(filled) >= fewest and texts > 0 and (texts > values or any(map(names.is_time_name, filled)))


def _reads_as_title(text: str) -> bool:
    label = names.split_unit(text)[0]
    return len(label.split()) > _MOST_WORDS_IN_NAME or re.search(r"\b(1[6-9]|20)\d\d\b", text) is not None


def _header_from_comment(grid: Grid, first: Row) -> list[str]:
    for comment in reversed(grid.comments):
        for cells in (comment.cells, comment.cells[1:] if comment.cells[:1] == [""] else []):
            fits = comment.line < first.line and len(cells) == len(first.cells)
            if fits and not any(map(is_value, cells)) and any(map(names.is_familiar, cells)):
                return cells
    return []


def _with_second_row(header: list[str], below: list[str]) -> list[str]:
    """The header joined with a row of units, or of the names that it left out."""
    if sum(map(bool, below)) == 1 and below[0] and not names.time_unit_of(below[0]):
        return header
    joined = []
    for name, unit in zip_longest(header, below, fillvalue=""):
        if is_missing(unit):
            joined.append(name)
        elif name:
            joined.append(f"{name} ({unit.strip('()[]')})")
        else:
            joined.append(unit)
    return joined
