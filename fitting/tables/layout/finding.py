"""A grid -> a table: find the header and the data among titles, units, totals and footnotes."""

from fitting.errors import InputError
from fitting.tables.files.grid import Grid
from fitting.tables.layout.blocks import Block, join_blocks, split_blocks
from fitting.tables.layout.body import data_rows, fit_widths, has_row_names
from fitting.tables.layout.header import complete_header, find_header, value_columns
from fitting.tables.layout.plates import find_plate
from fitting.tables.layout.sideways import time_row, transposed
from fitting.tables.layout.table import DataTable
from fitting.tables.recognition.cells import is_value
from fitting.tables.remarks import Remarks


def find_table(grid: Grid, remarks: Remarks) -> DataTable:
    """The grid's one table. Stacked tables are joined, and one on its side is turned."""
    plate = find_plate(grid)
    if plate:
        return _plate_table(*plate, remarks)
    across = time_row(grid.rows)
    if across is not None:
        grid = transposed(grid, across)
        remarks.notes.append("Time runs across the table, so its rows were read as columns.")
    columns = value_columns(grid.rows)
    if not columns:
        problem = "no rows of numbers were found" if grid.rows else "there is no data"
        fix = "A table needs a column of times and one of counts."
        if any(any(map(is_value, row.cells)) for row in grid.commented_out):
            fix += " If the lines that start with # or % are not comments, give --comments none."
        raise InputError(f"{grid.source}: {problem}. {fix}")
    header, top, start = find_header(grid, columns)
    first, *later = split_blocks(grid, grid.rows[top].cells if top < start else header, top, start)
    first.header = header
    for block in later:
        complete_header(block, first, grid.rows[top].cells)
    for block in (first, *later):
        own = columns if block.header == header else value_columns(block.rows)
        block.rows = data_rows(grid, block.rows, block.header, own, remarks)
    blocks = [block for block in (first, *later) if block.rows]
    if not blocks:
        raise InputError(f"{grid.source}: there are no rows of data below the header.")
    for block in blocks:
        if block.header and has_row_names(block.header, block.rows):
            block.header = ["", *block.header]
        block.header = fit_widths(grid, block.header, block.rows, remarks)
    header, rows = join_blocks(grid, blocks, remarks)
    return DataTable(grid.source, header, rows, grid.separator, grid.row_word, frozenset(grid.merged))


def _plate_table(grid: Grid, blocks: list[Block], remarks: Remarks) -> DataTable:
    for block in blocks:
        block.rows = (
            data_rows(grid, block.rows, block.header, value_columns(block.rows), remarks) or block.rows
        )
        block.header = fit_widths(grid, block.header, block.rows, remarks)
    header, rows = join_blocks(grid, blocks, remarks)
    return DataTable(grid.source, header, rows, grid.separator, grid.row_word, is_plate=True)
