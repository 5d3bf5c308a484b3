"""Counts and their times -> a `Series` for each experiment, sorted by time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.tables.experiments import review
from fitting.tables.layout.table import DataTable, Group
from fitting.tables.observations import Observations, Series
from fitting.tables.options import ReadOptions
from fitting.tables.remarks import Remarks
from fitting.tables.roles.groups import check_one_experiment, indices_by_group
from fitting.tables.values.counts import Counts


def split_series(
    table: DataTable,
    counts: Counts,
    known: Mapping[int, float],
    sd: Floats | None,
    used: list[int],
    options: ReadOptions,
    remarks: Remarks,
) -> Iterator[tuple[Group, Series]]:
    """A series in each experiment that has it. `known` are the rows' times, by their ids."""
    chosen, times = counts.chosen, [known[id(row)] for row in counts.rows]
    used = used if chosen.species_column is None else [*used, chosen.species_column]
    pooled = check_one_experiment(table, counts.rows, times, used, options.pool, remarks)
    parts, listed_rows = indices_by_group(table, counts.rows), indices_by_group(table, chosen.rows)
    review.describe(table, counts, np.array(times), list(parts.values()), pooled, remarks)
    every = _series(table, counts, np.array(times), sd, options)
    for key, part in parts.items():
        rows = (known.get(id(chosen.rows[index])) for index in listed_rows[key])
        yield key, _in_order(every, part, tuple(sorted({t for t in rows if t is not None})))


def with_series(common: Observations, name: str, series: list[Series]) -> Observations:
    empty = {t for one in series for t in one.listed} - {t for one in series for t in one.times.tolist()}
    return replace(common, name=name, series=tuple(series), empty_times=tuple(sorted(empty)))


def _series(
    table: DataTable, counts: Counts, times: Floats, sd: Floats | None, options: ReadOptions
) -> Series:
    """In the file's order."""
    with np.errstate(over="ignore"):
        values, sd = counts.values * options.scale, None if sd is None else sd * options.scale
    if not np.isfinite(values).all():
        raise InputError(
            f"{table.source}: --scale {options.scale:g} makes the counts infinite. Use a smaller one."
        )
    unit = counts.unit
    if options.scale != 1 and unit:
        unit = f"{unit} / {options.scale:g}"
    return Series(counts.chosen.name, times, values, counts.label, options.unit or unit, counts.censored, sd)


def _in_order(series: Series, part: list[int], listed_times: tuple[float, ...]) -> Series:
    one = replace(
        series.rows(np.array(part)[np.argsort(series.times[part], kind="stable")]), listed=listed_times
    )
    one.times.flags.writeable = one.values.flags.writeable = one.censored.flags.writeable = False
    return one


def input_series(table: DataTable, read: Counts, kept: Sequence[int], times: Mapping[int, float]) -> Series:
    values: dict[float, float] = {}
    for index in kept:
        row, value = read.rows[index], read.values[index]
        if values.setdefault(time := times[id(row)], value) != value:
            raise InputError(
                f"{table.place(row, read.chosen.column)}: the input {read.chosen.name} is both "
                f"{values[time]:g} and {value:g} at time {time:.10g}. Keep one, or split the rows into "
                "experiments with --joint."
            )
    ordered = np.array(sorted(values.items()))
    return Series(read.chosen.name, ordered[:, 0], ordered[:, 1], read.label, read.unit)
