"""Find the readings in a plate reader's export, among its settings, layout grids and summaries.

Wells may be columns under a row of their names, or rows beside a column of them. Either way they come out
as columns beside the time, and `roles/replicates.py` makes an experiment of each. A list with a row
for each well and time is only cut from what follows it.
"""

import re
from dataclasses import replace
from itertools import pairwise, takewhile, zip_longest

from fitting.tables.files.grid import Grid, Row, filled_cells
from fitting.tables.layout.blocks import Block
from fitting.tables.layout.sideways import as_columns
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import any_number, is_count, is_missing, is_value
from fitting.tables.recognition.durations import hours_in
from fitting.tables.recognition.wells import is_well, wells_among

_FEWEST_WELLS = 3  # with fewer, such names are more likely those of species or replicates
_FEWEST_TIMES = 3
_SEARCHED_ROWS = 2000  # the first readings begin within these, however long the preamble
_MOST_HEADING_ROWS = 6  # above the first well's row: cycles, times, temperatures and the like
_MOST_LABEL_COLUMNS = 3  # a row's well is named in one of its first cells
_SETTING = re.compile(r"(?i)cycle|plate|barcode|repeat")


def find_plate(grid: Grid) -> tuple[Grid, list[Block]] | None:
    """Each block of readings, and the grid that describes them. None if the file is no such export."""
    blocks = _wells_as_rows(grid.rows) or _wells_with_no_times(grid.rows)
    if blocks:
        return replace(grid, row_word="position"), blocks
    blocks = _wells_as_columns(grid.rows) or _wells_in_a_list(grid.rows)
    return (grid, blocks) if blocks else None


def _is_time(cell: str) -> bool:
    return is_value(cell) or hours_in(cell) is not None


def _title_above(rows: list[Row], top: int, after: int) -> list[str]:
    """The line just above a block, if it is a lone cell such as "OD600" and lies past the row `after`."""
    if top - 1 <= after or len(filled_cells(rows[top - 1])) > 1:
        return []
    return filled_cells(rows[top - 1])


def _names_wells(row: Row) -> bool:
    """Whether the row is a header of mostly wells, after a time or an empty corner."""
    if len(row.cells) <= _FEWEST_WELLS or not any(map(is_well, row.cells[:_MOST_HEADING_ROWS])):
        return False
    wells = wells_among(row.cells)
    others = [cell for cell in filled_cells(row) if not is_well(cell)]
    has_time = any(map(names.is_time_name, others)) or (not others and wells[:1] == [1])
    return has_time and len(wells) >= max(_FEWEST_WELLS, len(others))


def _wells_as_columns(rows: list[Row]) -> list[Block]:
    if not any(map(_names_wells, rows[:_SEARCHED_ROWS])):
        return []
    tops = [index for index, row in enumerate(rows) if _names_wells(row)]
    blocks = []
    for above, (top, end) in zip([-1, *tops], pairwise([*tops, len(rows)]), strict=False):
        header = list(rows[top].cells)
        below = rows[top + 1 : end]
        if below and not any(map(_is_time, below[0].cells)):
            header = _with_time_unit(header, below[0].cells)
        body = _readings_below(rows[top], below)
        if body:
            blocks.append(Block(_title_above(rows, top, above), header, body))
    return blocks


def _with_time_unit(header: list[str], below: list[str]) -> list[str]:
    """The header with the unit that the row below gives its time. That row may also name the samples."""
    return [
        f"{name} ({unit.strip('()[]')})" if unit and names.is_time_name(name) else name
        for name, unit in zip_longest(header, below[: len(header)], fillvalue="")
    ]


def _readings_below(header: Row, rows: list[Row]) -> list[Row]:
    """The rows that have a time, and any with counts but no time that adjoin them, so as to be reported."""
    time = next((column for column, name in enumerate(header.cells) if names.is_time_name(name)), 0)
    wells = wells_among(header.cells)
    body: list[Row] = []
    for row in rows:
        cells = row.cells + [""] * (len(header.cells) - len(row.cells))
        counts = sum(is_count(cells[column]) for column in wells)
        adjoins = row.line == (body[-1] if body else header).line + 1
        if _is_time(cells[time]):
            # A run that is stopped early leaves rows at time 0 with no readings.
            is_padding = bool(body) and not counts and hours_in(cells[time]) == 0
            if not is_padding and (counts or adjoins):
                body.append(row)
        elif adjoins and 2 * counts > len(wells):
            body.append(row)
    return body


def _wells_in_a_list(rows: list[Row]) -> list[Block]:
    """A row for each well and time, if other tables follow, as the same readings in grids may."""
    for top, header in enumerate(rows[:_SEARCHED_ROWS]):
        if "Well" in header.cells and any(map(names.is_time_name, header.cells)):
            column = header.cells.index("Well")
            below = rows[top + 1 :]
            end = max((index + 1 for index, row in enumerate(below) if _has_well(row, column)), default=0)
            is_set_off = 0 < end < len(below) and below[end].line > below[end - 1].line + 1
            if is_set_off and all(row.cells != header.cells for row in below):
                return [Block([], list(header.cells), below[:end])]
    return []


def _has_well(row: Row, column: int) -> bool:
    return column < len(row.cells) and is_well(row.cells[column])


def _well_of(row: Row) -> int | None:
    """The column in which the row names its well, if readings follow."""
    column = next((c for c, cell in enumerate(row.cells[:_MOST_LABEL_COLUMNS]) if is_well(cell)), None)
    if column is None or sum(map(is_count, row.cells[column + 1 :])) < _FEWEST_TIMES:
        return None
    return column


def _wells_as_rows(rows: list[Row]) -> list[Block]:
    blocks: list[Block] = []
    end = -1  # of the block before
    index = 1
    while index < len(rows) and (blocks or index < _SEARCHED_ROWS):
        if _heads_upright_table(rows[index - 1]):
            break  # wells that follow are its labels
        column = _well_of(rows[index])
        heading = range(max(index - _MOST_HEADING_ROWS, end + 1), index)
        time = None if column is None else _time_row([rows[above] for above in heading], column)
        if column is None or time is None:
            index += 1
            continue
        first = index
        while index < len(rows) and _continues(rows[index], rows[index - 1], column):
            index += 1
        wells = rows[first:index]
        if len(wells_among(list({row.cells[column] for row in wells}))) >= _FEWEST_WELLS:
            beside = [above for above in heading if len(filled_cells(rows[above])) >= _FEWEST_TIMES]
            titles = _title_above(rows, beside[0], end)
            blocks += _turned(time, [rows[above] for above in beside], wells, column, titles)
            end = index - 1
    return blocks


def _heads_upright_table(row: Row) -> bool:
    cells = filled_cells(row)
    if len(cells) <= _FEWEST_TIMES or any(map(_is_time, cells)):
        return False
    return any(map(names.is_time_name, cells))


def _wells_with_no_times(rows: list[Row]) -> list[Block]:
    """A file that opens with a row for each well. The user can have its readings numbered."""
    wells = list(takewhile(lambda row: _well_of(row) == 0, rows))
    header = [row.cells[0] for row in wells]
    if len(set(header)) < len(header) or len(wells_among(header)) < _FEWEST_WELLS:
        return []
    return [Block([], header, [row for row in as_columns(wells)[1:] if any(row.cells)])]


def _continues(row: Row, above: Row, column: int) -> bool:
    """Whether the row is a well's, or that of a blank or a temperature directly under one."""
    if len(row.cells) <= column or not row.cells[column] or names.is_time_name(row.cells[column]):
        return False
    has_readings = sum(map(is_count, row.cells)) >= _FEWEST_TIMES and not _SETTING.match(row.cells[column])
    return is_well(row.cells[column]) or (has_readings and row.line == above.line + 1)


def _label_and_times(row: Row, well_column: int) -> tuple[str, list[int]]:
    """A heading row's last label, and the columns after it if all hold times that rise."""
    labels = [c for c, cell in enumerate(row.cells) if not is_missing(cell) and not _is_time(cell)]
    after = max([well_column, *labels])
    if not labels and any(row.cells[: well_column + 1]):
        return "", []
    columns = [c for c, cell in enumerate(row.cells) if c > after and cell]
    label = row.cells[labels[-1]].rstrip(":") if labels else ""
    numbers = [any_number(row.cells[column]) for column in columns]
    rises = all(a is None or b is None or a < b for a, b in pairwise(numbers))
    is_time = names.is_time_name(label) or (rises and not is_well(label) and not _SETTING.match(label))
    is_time = is_time and not names.is_temperature(label)
    return label, columns if is_time and len(columns) >= _FEWEST_TIMES else []


def _time_row(heading: list[Row], well_column: int) -> Row | None:
    """The row named as the time, or else the nearest whose numbers rise."""
    timed = [row for row in heading if _label_and_times(row, well_column)[1]]
    named = [row for row in timed if names.is_time_name(_label_and_times(row, well_column)[0])]
    if any(_well_of(row) is not None for row in heading[-1:]):
        return None
    return next(iter(named or reversed(timed)), None)


def _turned(time: Row, heading: list[Row], wells: list[Row], column: int, titles: list[str]) -> list[Block]:
    """The wells' rows as columns. Where wells come round again, each round is a block: another channel."""
    label, positions = _label_and_times(time, column)
    header = [label if names.is_time_name(label) else "time"]
    shared = [time]
    for row in heading:
        name = filled_cells(row)[0]
        if names.is_temperature(name) and len(filled_cells(row)) > len(positions) / 2:
            header.append(name)
            shared.append(row)
    rounds: list[dict[str, Row]] = []
    for row in wells:
        free = next((one for one in rounds if row.cells[column] not in one), None)
        if free is None:
            free = {}
            rounds.append(free)
        free[row.cells[column]] = row
    blocks = []
    for one in rounds:
        turned = as_columns([*shared, *one.values()])
        # What all the wells of a round have in common before their readings names its channel.
        leading = zip(*(row.cells[: positions[0]] for row in one.values()), strict=False)
        common = [cells[0] for cells in leading if cells[0] and len(set(cells)) == 1]
        rows = [row for row in turned[positions[0] :] if any(row.cells)]
        blocks.append(Block([*reversed(common), *titles], [*header, *one], rows))
    return blocks
