"""Give each column its role: first those that hold no counts, then the series."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from fitting.errors import InputError, did_you_mean
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions, Request
from fitting.tables.recognition import names
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.long import find_species_column, select_long
from fitting.tables.roles.selection import Selection
from fitting.tables.roles.wide import select_wide

_LONGEST_SYMBOL = 2  # a name this short is a symbol, in which case matters


class ReservedColumns(NamedTuple):
    """The columns that go with the counts, each by the name of its series, input or level."""

    sd: dict[str, int]
    inputs: dict[str, int]
    levels: dict[str, int]


def columns_headed(table: DataTable, name: str) -> list[int]:
    """Case counts in a short name: a column D is no parameter d."""
    labels = [names.split_unit(header)[0] for header in table.header]
    exact = [column for column, label in enumerate(labels) if label == name]
    return exact or [
        c for c, label in enumerate(labels) if len(name) > _LONGEST_SYMBOL and names.same_name(label, name)
    ]


def input_column(table: DataTable, name: str, options: ReadOptions) -> int | None:
    if name in options.inputs:
        return table.find(options.inputs[name], f"--input {name} ([data] inputs)")
    found = columns_headed(table, name) or (table.lookup(name) if len(name) > _LONGEST_SYMBOL else [])
    if len(found) > 1:
        raise table.ask(f"several columns could be the input {name}", f"Choose with --input {name}=COLUMN.")
    return found[0] if found else None


def reserve_columns(
    table: DataTable, options: ReadOptions, request: Request
) -> tuple[DataTable, ReservedColumns]:
    """The table, told which columns hold no counts; and those of the sds, the inputs and the levels."""
    _check_names(table, options, request)
    groups = tuple(table.find(name, "--by ([data] experiments)") for name in options.experiments)
    sd = {name: table.find(column, f"--sd {name}") for name, column in options.sd.items()}
    found = {name: input_column(table, name, options) for name in request.inputs}
    inputs = {name: column for name, column in found.items() if column is not None}
    levels = {name: table.find(name, "--per") for name in request.levels if table.lookup(name)}
    reserved = frozenset([*groups, *sd.values(), *inputs.values(), *levels.values()])
    reserved -= {column for name, column in inputs.items() if name in request.series}
    return table.with_roles(groups, reserved), ReservedColumns(sd, inputs, levels)


def _check_names(table: DataTable, options: ReadOptions, request: Request) -> None:
    """Refuse an option for a series or an input that no model has."""
    series = list(request.series)
    inputs = list(request.inputs)
    for key, known in (("columns", series), ("times", series + inputs), ("sd", series), ("inputs", inputs)):
        for name in getattr(options, key):
            if name not in known:
                what = (
                    "input {}, which no model has"
                    if key == "inputs"
                    else "series {}, which no model observes"
                )
                hint = did_you_mean(name, known) if known else "Declare it under [inputs] in the model file."
                raise InputError(
                    f"{table.source}: [data] {key} names the {what.format(quoted(name))}. {hint}"
                )


def check_one_measurement(table: DataTable, options: ReadOptions) -> None:
    """A plate's blocks may be different measurements of the same wells, which are never fitted as one."""
    columns = table.lookup("experiment") if table.is_plate else []
    chosen = [*options.experiments, *([] if options.species is None else [options.species])]
    if not columns or any(table.lookup(name) == columns for name in chosen):
        return
    titles = list(dict.fromkeys(table.cells(columns[0])))
    if len(titles) > 1:
        raise InputError(
            f"{table.source}: the export has several blocks of readings: {listed(map(quoted, titles), 6)}. "
            f"Choose one with --where {shlex.quote(f'experiment={titles[0]}')} ([data] where). If they are "
            "plates of the same measurement, give --joint --by experiment --by well."
        )


def select_input(
    table: DataTable, options: ReadOptions, name: str, column: int, beside: Selection
) -> Selection:
    """An input has the times of the series `beside`, unless the user gave it a time column."""
    time_columns = (
        (table.find(options.times[name], "--times"),) if name in options.times else beside.time_columns
    )
    return Selection(name, column, time_columns, table.rows, table.header[column], table.name(column))


def wanted_series(series: Sequence[str], options: ReadOptions) -> list[str]:
    """The series, without those whose column the user gave as "none"."""
    return [name for name in series if str(options.columns.get(name, "")).casefold() != "none"]


def select_series(
    table: DataTable, options: ReadOptions, series: Sequence[str], remarks: Remarks
) -> list[Selection]:
    wanted = wanted_series(series, options)
    species = find_species_column(table, options, wanted)
    if species is None:
        return select_wide(table, options, wanted, remarks)
    return select_long(table, species, options, wanted, remarks)
