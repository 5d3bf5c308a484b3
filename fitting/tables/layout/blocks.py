"""Tables stacked one under another -> one table, with a column that says which each row came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from fitting.tables import limits
from fitting.tables.files.grid import Grid, Row
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import is_count, is_text, is_value, numbers_among
from fitting.tables.remarks import Remarks, listed, quoted

_MOST_TITLES = 4  # a line that tells blocks apart stands close above its block


@dataclass
class Block:
    """One of the stacked tables."""

    titles: list[str]  # the lines above it, the nearest first
    header: list[str]  # empty if it only has a title
    rows: list[Row]


def repeats_header(row: Row, header: Sequence[str]) -> bool:
    """Whether the row names the same time column, or else the same columns, in any order."""
    if row.cells[-1].isdecimal() or any(map(is_count, row.cells)):
        return row.cells == header
    own, first = ({names.split_unit(c)[0].casefold() for c in cells if c} for cells in (row.cells, header))
    # One may say "hours" where the other says "minutes".
    differ_in_time = len(own) == len(first) and own & first and all(map(names.is_time_name, own ^ first))
    return len(own) > 1 and bool(differ_in_time or any(map(names.is_time_name, own & first)))


def split_blocks(grid: Grid, header: list[str], top: int, start: int) -> list[Block]:
    """The rows from `start` on, cut at each further header or title. The first header is at `top`."""
    rows = grid.rows
    # The first title may stand below the header.
    lines = rows[:top] + [row for row in rows[top + 1 : start] if not any(row.cells[1:])]
    blocks = [Block(_titles(grid, lines, 0, rows[min(start, len(rows) - 1)].line), header, [])]
    has_title = bool(blocks[0].titles)
    for row, below in zip_longest(rows[start:], rows[start + 1 :]):
        above = blocks[-1].rows
        if above and repeats_header(row, header):
            lines = []
            while above and _is_title(above[-1], len(header), grid.separator):
                lines.insert(0, above.pop())
            blocks.append(
                Block(_titles(grid, lines, above[-1].line if above else 0, row.line), row.cells, [])
            )
        elif has_title and above and below and _restarts_under_title(grid, row, below, blocks[0]):
            blocks.append(Block([_text(row)], [], []))
        else:
            above.append(row)
    return blocks


def _text(row: Row) -> str:
    return " ".join(filter(None, row.cells))


def _is_title(row: Row, width: int, separator: str) -> bool:
    filled = list(filter(None, row.cells))
    is_short = len(filled) < max(width, 2) or (separator == " " and len(filled) > width)
    counts = sum(map(is_value, filled))
    if len(row.cells) == 1:  # such as a year
        return True
    return is_text(filled[0]) and (not counts or (counts == 1 and (is_short or width == 2)))


def _restarts_under_title(grid: Grid, row: Row, below: Row, first: Block) -> bool:
    """Whether a line of text is followed by the first time again, with no header between."""
    is_alone = not any(row.cells[1:]) or (grid.separator == " " and not any(map(is_count, row.cells[2:])))
    begins = first.rows[0].cells[0] if first.rows else ""
    return is_alone and is_text(row.cells[0]) and is_value(begins) and below.cells[0] == begins


def _titles(grid: Grid, rows: list[Row], after: int, before: int) -> list[str]:
    """The titles and comments between two line numbers, the lowest first."""
    # A comment is held in several splittings, of which the first will do.
    lines = {row.line: _text(row) for row in [*reversed(grid.comments), *rows] if after < row.line < before}
    return [lines[line].rstrip(":") for line in sorted(lines, reverse=True)[:_MOST_TITLES]]


def join_blocks(grid: Grid, blocks: list[Block], remarks: Remarks) -> tuple[list[str], list[Row]]:
    """One header and its rows. Each block's rows are as wide as its own header."""
    if len(blocks) == 1:
        return blocks[0].header, blocks[0].rows
    columns: dict[tuple[str, int], str] = {}
    keys = [_column_keys(block.header) for block in blocks]
    for block, own in zip(blocks, keys, strict=True):
        columns |= {key: name for key, name in zip(own, block.header, strict=True) if key not in columns}
    header = list(columns.values())
    labels = _labels(blocks)
    rows = []
    limits.check_shape(grid.source, sum(len(block.rows) for block in blocks), len(header))
    for index, (block, own) in enumerate(zip(blocks, keys, strict=True)):
        order = [own.index(key) if key in own else None for key in columns]
        rows += [row.rearranged(order, *labels[index : index + 1]) for row in block.rows]
    starts = listed(block.rows[0].line for block in blocks)
    remarks.notes.append(
        f"There are {len(blocks)} tables (from {grid.row_word} {starts}), each read by its header."
    )
    if labels:
        header.append(names.unused_name("experiment", header))
        remarks.notes.append(f"The tables are {listed(map(quoted, labels))} in column {quoted(header[-1])}.")
    return header, rows


def _column_keys(header: list[str]) -> list[tuple[str, int]]:
    """Each name with how often it came before, so that repeated names stay apart."""
    folded = [name.casefold() for name in header]
    return [(name, folded[:column].count(name)) for column, name in enumerate(folded)]


def _labels(blocks: list[Block]) -> list[str]:
    """What tells the blocks apart; nothing if they only continue each other, as pages do."""
    for depth in range(min(len(block.titles) for block in blocks)):
        if len({block.titles[depth] for block in blocks}) == len(blocks):
            return [block.titles[depth] for block in blocks]
    if not any(_goes_back(earlier, later) for earlier, later in pairwise(blocks)):
        return []
    return [str(number) for number in range(1, len(blocks) + 1)]


def _goes_back(earlier: Block, later: Block) -> bool:
    """Whether the later block covers times of the earlier one."""
    before, after = map(_times, (earlier, later))
    numbers = [numbers_among(cells[0] for cells in times) for times in (before, after)]
    if all(numbers) and len(before[0]) == len(after[0]) == 1:
        return min(numbers[1]) < max(numbers[0]) and min(numbers[0]) < max(numbers[1])
    return len(set(before) & set(after)) > 1


def _times(block: Block) -> list[tuple[str, ...]]:
    """Each row's cells in the columns named as times, or else in the first column."""
    named = sorted((name, c) for c, name in enumerate(block.header) if names.is_time_name(name))
    columns = [column for _, column in named] or [0]
    return [tuple(row.cells[column] for column in columns) for row in block.rows]
