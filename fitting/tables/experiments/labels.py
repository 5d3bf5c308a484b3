"""What names an experiment, and its level in each column that classes the experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from fitting.errors import InputError
from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable, Group
from fitting.tables.limits import EXPERIMENTS
from fitting.tables.observations import Observations
from fitting.tables.remarks import quoted
from fitting.tables.roles.groups import indices_by_group


def experiment_names(table: DataTable, rows: Sequence[Row]) -> dict[tuple[str, ...], str]:
    """Of each group that has one of the rows, in the file's order."""
    found: dict[tuple[str, ...], str] = {}
    if not table.groups:
        return {(): ""} if rows else {}
    for row in sorted(rows, key=lambda row: row.line):
        key = table.group_of(row)
        if key not in found:
            if "" in key:
                place = table.place(row, table.groups[key.index("")])
                raise InputError(f"{place}: there is a count but no experiment. Fill in its name.")
            found[key] = " ".join(str(row.cells[column]) for column in table.groups)
    if len(found) > EXPERIMENTS:
        raise InputError(
            f"{table.source}: {len(found)} experiments are past the limit of {EXPERIMENTS} in one fit. Check "
            "that the columns name experiments, or keep some with --where."
        )
    if len(set(found.values())) < len(found):  # as "a b", "c" and "a", "b c" would be
        return {key: f"{name} ({number})" for number, (key, name) in enumerate(found.items(), 1)}
    return found


def add_levels(experiments: dict[Group, Observations], table: DataTable, columns: Mapping[str, int]) -> None:
    """Give each experiment its value in each of the columns, under that column's name."""
    if not columns:
        return
    for group, part in indices_by_group(table, table.rows).items():
        if group in experiments:
            own = experiments[group]
            rows = [table.rows[index] for index in part]
            levels = {name: _level_of(table, rows, column, own.name) for name, column in columns.items()}
            experiments[group] = replace(own, levels=levels)


def _level_of(table: DataTable, rows: Sequence[Row], column: int, experiment: str) -> str:
    """The one value that an experiment's rows have in the column. Empty cells are passed over."""
    filled = [row for row in rows if row.cells[column]]
    where = f"experiment {quoted(experiment)}" if experiment else "the one experiment"
    for row in filled:
        if row.cells[column] != filled[0].cells[column]:
            if row.cells[column].casefold() == filled[0].cells[column].casefold():
                raise InputError(
                    f"{table.place(row, column)}: {where} has both {quoted(filled[0].cells[column])} and "
                    f"{quoted(row.cells[column])}. If they are the same, give --case ignore ([data] case)."
                )
            raise InputError(
                f"{table.place(row, column)}: it changes from {quoted(filled[0].cells[column])} to "
                f"{quoted(row.cells[column])} within {where}, so a parameter cannot have one value for "
                "each level. Add it to the columns that split the experiments (--joint --by, or [data] "
                "experiments), or make it an input."
            )
    return str(filled[0].cells[column]) if filled else ""
