"""What names an experiment, and its level in each column that classes the experiments."""

from collections.abc import Sequence

from fitting.errors import InputError
from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable
from fitting.tables.limits import EXPERIMENTS
from fitting.tables.remarks import quoted


def experiment_names(table: DataTable, rows: Sequence[Row]) -> dict[tuple[str, ...], str]:
    """Of each group that has one of the rows, in the file's order."""
    found: dict[tuple[str, ...], str] = {}
    for row in sorted(rows, key=lambda row: row.line) if table.groups else rows[:1]:
        if (key := table.group_of(row)) not in found:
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


def level_of(table: DataTable, rows: Sequence[Row], column: int, experiment: str) -> str:
    filled = [row for row in rows if row.cells[column]]
    where = f"experiment {quoted(experiment)}" if experiment else "the one experiment"
    for row in filled:
        if row.cells[column].casefold() != filled[0].cells[column].casefold():
            raise InputError(
                f"{table.place(row, column)}: it changes from {quoted(filled[0].cells[column])} to "
                f"{quoted(row.cells[column])} within {where}, so a parameter cannot have one value for "
                "each level. Add it to the columns that split the experiments (--joint --by, or [data] "
                "experiments), or make it an input."
            )
    return str(filled[0].cells[column]) if filled else ""
