"""A cell's address: its file, line and column packed into one integer, so that an array can hold many.

Lines count from 1, and files and columns from 0. Sorted addresses run through each file as it is read.
"""

from fitting.arrays import Ints

NO_ADDRESS = -1  # of a cell that the reader made, such as a replicate's label
LINE_STEP = 2**20  # between the addresses of two lines: more columns than a line or a sheet can have
_LINES = 2**24  # more than a file can have


def address(file: int, line: int, column: int) -> int:
    return (file * _LINES + line) * LINE_STEP + column


def file_of(cell: int) -> int:
    return cell // (LINE_STEP * _LINES)


def line_of(cell: int) -> int:
    return cell // LINE_STEP % _LINES


def column_of(cell: int) -> int:
    return cell % LINE_STEP


def columns_of(cells: Ints) -> set[int]:
    return set((cells % LINE_STEP).tolist())
