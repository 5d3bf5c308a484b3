"""A cell's address: its file, line and column packed into one integer, so that an array can hold many.

Lines count from 1, and files and columns from 0. Sorted addresses run through each file as it is read.
"""

from fitting.arrays import Ints

NO_ADDRESS = -1  # of a cell that the reader made, such as a replicate's label
_COLUMNS = 2**20  # more than a line or a sheet can have
_LINES = 2**24  # likewise, for a file


def address(file: int, line: int, column: int) -> int:
    return (file * _LINES + line) * _COLUMNS + column


def line_of(cell: int) -> int:
    return cell // _COLUMNS % _LINES


def column_of(cell: int) -> int:
    return cell % _COLUMNS


def columns_of(cells: Ints) -> set[int]:
    return set((cells % _COLUMNS).tolist())
