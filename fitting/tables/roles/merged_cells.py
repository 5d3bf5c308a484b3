"""Copy down a label or a time that is written only on the first row of its block, as in merged cells.

Counts and inputs are never copied: an empty cell among them is a value that is missing.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.remarks import Remarks
from fitting.tables.roles.time_columns import named_time_columns

_LEAST_EMPTY_SHARE = 0.4  # blocks of two rows leave half empty, and a few blocks may have only one


def fill_merged_cells(
    table: DataTable, options: ReadOptions, asked: Collection[int], remarks: Remarks
) -> DataTable:
    """`asked` are the columns that the user gave as labels."""
    time_columns = table.lookup(options.time) if options.time is not None else named_time_columns(table)
    for column in table.columns:
        is_time = column in time_columns
        if not is_time and column not in asked and not _is_label(table, column, time_columns):
            continue
        cells = table.cells(column)
        if "" not in cells:
            continue
        merged = {id(row) for row in table.rows if row.address(column) in table.merged}
        message = f"Empty cells in {table.name(column)} take the value above them."
        if merged:
            table = _filled(table, column, merged)
            remarks.notes.append(f"Merged cells in {table.name(column)} apply to all their rows.")
        elif not _heads_blocks(cells):
            continue
        elif not is_time or (len(time_columns) > 1 and _is_coarser(table, column, time_columns)):
            table = _filled(table, column)
            remarks.notes.append(message)
        elif _has_even_blocks(cells):
            table = _filled(table, column)
            remarks.warn(
                "times_filled_down",
                message,
                "If those rows have other times, write them in.",
                numbers={"column": column + 1},
            )
    return table


def _is_label(table: DataTable, column: int, time_columns: Collection[int]) -> bool:
    """Named as a site or a species is, or else text that precedes the time or changes as that restarts."""
    name = table.header[column]
    if names.is_group_name(name) or names.mentions(name, names.SPECIES_COLUMN):
        return True
    if names.is_metadata(name) or not time_columns or not table.holds_text(column):
        return False
    time = max(time_columns)
    tops = [row.cells[time] for row in table.rows if row.cells[column]]
    return column <= time + 1 or (len(tops) > 1 and len(set(tops)) == 1)


def _is_coarser(table: DataTable, column: int, time_columns: Collection[int]) -> bool:
    """Whether it is such as the year beside a month, which every row has."""
    return any("" not in table.cells(other) for other in time_columns if other != column)


def _heads_blocks(cells: Sequence[str]) -> bool:
    """A label that is written once for each block comes first, and is never repeated just below."""
    is_sparse = cells.count("") >= _LEAST_EMPTY_SHARE * len(cells)
    return bool(cells[0]) and is_sparse and not any(a and a == b for a, b in pairwise(cells))


def _has_even_blocks(cells: Sequence[str]) -> bool:
    """Whether the times are spread down the column. Those of a short series end early instead."""
    tops = [index for index, cell in enumerate(cells) if cell]
    lengths = sorted(b - a for a, b in pairwise([*tops, len(cells)]))
    return lengths[len(lengths) // 2] > 1 and lengths[-1] <= 2 * lengths[len(lengths) // 2]


def _filled(table: DataTable, column: int, only: set[int] | None = None) -> DataTable:
    """With every empty cell of the column filled, or only those of the rows with these identities."""
    rows: list[Row] = []
    for row in table.rows:
        if rows and not row.cells[column] and (only is None or id(row) in only):
            cells = list(row.cells)
            cells[column] = rows[-1].cells[column]
            rows.append(row._replace(cells=cells))
        else:
            rows.append(row)
    return replace(table, rows=rows)
