"""Counts and their times -> a `Series` for each experiment, sorted by time."""

from collections.abc import Mapping, Sequence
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
from fitting.tables.times.reading import Timed, Times
from fitting.tables.values.counts import Counts


def split_series(
    table: DataTable,
    timed: Timed,
    sd: Floats | None,
    used: list[int],
    options: ReadOptions,
    remarks: Remarks,
) -> dict[Group, Series]:
    """A series in each experiment that has rows for it, even if none of them has a count."""
    counts = timed.counts
    selection = counts.selection
    times = [timed.times[id(row)] for row in counts.rows]
    used = used if selection.species_column is None else [*used, selection.species_column]
    pooled = check_one_experiment(table, counts.rows, times, used, options.pool, remarks)
    parts = indices_by_group(table, counts.rows)
    review.describe(table, timed, np.array(times), list(parts.values()), pooled, remarks)
    every = _series(table, counts, np.array(times), sd, options)
    found = {}
    for group, indices in indices_by_group(table, selection.rows).items():
        keys = [id(selection.rows[index]) for index in indices]
        rows = _times_among(keys, timed.times)
        openings = np.setdiff1d(_times_among(keys, timed.openings), rows)
        listed = np.union1d(openings, rows)
        own = _in_order(every, parts.get(group, []), tuple(listed.tolist()))
        found[group] = replace(own, openings=tuple(openings.tolist()))
    return found


def _times_among(keys: Sequence[int], times: Mapping[int, float]) -> Floats:
    """Sorted, and once each."""
    if not times:
        return np.zeros(0)
    return np.unique(np.array([times[key] for key in keys if key in times], float))


def with_series(common: Observations, name: str, series: list[Series]) -> Observations:
    """One experiment: what all have in common, with its own name, series and times that have no count."""
    listed = np.concatenate([one.listed for one in series])
    empty = np.setdiff1d(listed, np.concatenate([one.times for one in series]))
    counted = tuple(one for one in series if len(one.times))
    return replace(common, name=name, series=counted, empty_times=tuple(empty.tolist()))


def add_cuts(experiments: dict[Group, Observations], table: DataTable, times: Times) -> None:
    """Tell each experiment where its rows began, if the time window left out the first."""
    if not times.before_window:
        return
    for row in table.rows:
        group = table.group_of(row)
        time = times.before_window.get(id(row))
        if time is not None and group in experiments:
            earliest = experiments[group].cut_from
            if earliest is None or time < earliest:
                experiments[group] = replace(experiments[group], cut_from=time)


def _series(
    table: DataTable, counts: Counts, times: Floats, sd: Floats | None, options: ReadOptions
) -> Series:
    """In the file's order."""
    with np.errstate(over="ignore"):
        values = counts.values * options.scale
        sd = None if sd is None else sd * options.scale
    if not np.isfinite(values).all():
        raise InputError(
            f"{table.source}: --scale {options.scale:g} makes the counts infinite. Use a smaller one."
        )
    unit = counts.unit
    if options.scale != 1 and unit:
        unit = f"{unit} / {options.scale:g}"
    addresses = np.array(table.addresses(counts.rows, counts.selection.column), np.int64)
    return Series(
        counts.selection.name,
        times,
        values,
        counts.label,
        options.unit or unit,
        counts.censored,
        sd,
        header_unit=counts.unit,
        addresses=addresses,
    )


def _in_order(series: Series, part: list[int], listed_times: tuple[float, ...]) -> Series:
    """The counts at the indices `part`, sorted by time and read-only."""
    by_time = np.array(part, np.int64)[np.argsort(series.times[part], kind="stable")]
    one = replace(series.rows(by_time), listed=listed_times)
    one.times.flags.writeable = one.values.flags.writeable = one.censored.flags.writeable = False
    return one


def add_input(
    experiments: dict[Group, Observations], table: DataTable, read: Counts, times: Mapping[int, float]
) -> None:
    """Give each experiment its own rows of an input. Rows of a group that has no counts are left out."""
    for group, part in indices_by_group(table, read.rows).items():
        if group in experiments:
            own = experiments[group]
            experiments[group] = replace(own, inputs=(*own.inputs, _input_series(table, read, part, times)))


def _input_series(table: DataTable, read: Counts, kept: Sequence[int], times: Mapping[int, float]) -> Series:
    """An input in one experiment, whose rows are at the indices `kept`. Repeats of a time must agree."""
    values: dict[float, float] = {}
    for index in kept:
        row = read.rows[index]
        value = read.values[index]
        time = times[id(row)]
        if values.setdefault(time, value) != value:
            raise InputError(
                f"{table.place(row, read.selection.column)}: the input {read.selection.name} is both "
                f"{values[time]:g} and {value:g} at time {time:.10g}. Keep one, or split the rows into "
                "experiments with --joint."
            )
    ordered = np.array(sorted(values.items()))
    return Series(
        read.selection.name, ordered[:, 0], ordered[:, 1], read.label, read.unit, header_unit=read.unit
    )
