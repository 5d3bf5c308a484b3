"""Every number in a file, listed before any stage can lose one."""

from dataclasses import dataclass

from fitting.tables.addresses import address
from fitting.tables.files.grid import Grid
from fitting.tables.recognition.cells import is_count


@dataclass(frozen=True, eq=False)
class Inventory:
    """What the account starts from. `grid` is the file as it was loaded."""

    name: str  # as the account gives it
    number: int  # which sets its addresses apart from those of a study's other files
    grid: Grid
    numbers: dict[int, str]  # by address


def take_inventory(grid: Grid, name: str, number: int) -> Inventory:
    numbers = {}
    for row in (*grid.rows, *grid.commented_out):
        start = address(number, row.line, 0)
        for column, cell in enumerate(row.cells):
            if cell and is_count(cell):
                numbers[start + column] = cell
    for (line, column), formula in grid.empty_formulas.items():
        numbers[address(number, line, column)] = formula
    return Inventory(name, number, grid, numbers)
