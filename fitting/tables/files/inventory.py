"""Every number in a file, listed before any stage can lose one."""

from dataclasses import dataclass

from fitting.tables.addresses import LINE_STEP, address
from fitting.tables.files.grid import Grid
from fitting.tables.recognition.cells import counts_among


@dataclass(frozen=True, eq=False)
class Inventory:
    """What the account starts from. `grid` is the file as it was loaded."""

    name: str  # as the account gives it
    number: int  # which sets its addresses apart from those of a study's other files
    grid: Grid
    numbers: dict[int, str]  # by address


def take_inventory(grid: Grid, name: str, number: int) -> Inventory:
    rows = [*grid.rows, *grid.commented_out]
    counts = counts_among({cell for row in rows for cell in row.cells})
    start = address(number, 0, 0)
    numbers = {
        place: cell
        for row in rows
        for place, cell in enumerate(row.cells, start + row.line * LINE_STEP)
        if cell in counts
    }
    for (line, column), formula in grid.empty_formulas.items():
        numbers[address(number, line, column)] = formula
    return Inventory(name, number, grid, numbers)
