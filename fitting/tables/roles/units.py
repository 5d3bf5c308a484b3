"""Refuse a table that gives one quantity in two units."""

from collections.abc import Sequence
from itertools import combinations

from fitting.errors import InputError
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.remarks import listed, quoted
from fitting.tables.roles.matching import match_names
from fitting.tables.roles.selection import Selection


def check_stacked_units(table: DataTable, options: ReadOptions, wanted: Sequence[str]) -> None:
    """Stacked tables that head a column 'time (h)' and 'time (min)' give two columns that share no row.

    `wanted` are the series and inputs.
    """
    given = [*options.columns.values(), *options.inputs.values()]
    needed = {column for name in given for column in table.lookup(name)}
    needed.update(*match_names(wanted, dict(enumerate(table.header))).values())
    times = [column for column, header in enumerate(table.header) if names.is_time_name(header)]
    pairs = [*combinations(times, 2), *((one, other) for one in sorted(needed) for other in table.columns)]
    for first, second in pairs:
        headers = (table.header[first], table.header[second])
        labels = [names.split_unit(header)[0].casefold() for header in headers]
        if first in times and second in times:
            units = list(map(names.time_unit_of, headers))
            is_same_quantity = all(units) or labels[0] == labels[1]
            what = "time units"
        else:
            units = list(map(names.plain_unit_of, headers))
            is_same_quantity = labels[0] == labels[1]
            what = "units"
        if is_same_quantity and units[0] != units[1] and _take_turns(table, first, second):
            raise InputError(
                f"{table.source}: the {what} differ: some rows have {table.name(first)}, and others "
                f"{table.name(second)}. Write all in one unit, or keep one table with --where."
            )


def _take_turns(table: DataTable, first: int, second: int) -> bool:
    filled = {(bool(row.cells[first]), bool(row.cells[second])) for row in table.rows}
    return (True, True) not in filled and {(True, False), (False, True)} <= filled


def check_unit_column(table: DataTable, selections: Sequence[Selection]) -> None:
    """A column named 'unit' must have one value for each series, unless it labels the experiments."""
    for column, header in enumerate(table.header):
        if names.words(header) not in (("unit",), ("units",)) or not table.holds_text(column):
            continue
        for selection in selections:
            cells = (row.cells[column] for row in selection.rows if row.cells[selection.column])
            units = {names.plain_unit(cell): cell for cell in cells if cell}
            if len(units) > 1 and column not in table.reserved and any(map(names.is_like_unit, units)):
                raise InputError(
                    f"{table.source}: the units of {selection.name} differ: {table.name(column)} has "
                    f"{listed(map(quoted, units.values()), 4)}. Write all in one unit, or keep one "
                    "with --where."
                )
