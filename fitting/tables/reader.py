"""The steps from a file to `Observations`, in order."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError, did_you_mean
from fitting.tables import limits, names
from fitting.tables.cells import listed, quoted
from fitting.tables.direction import cycles_backwards
from fitting.tables.grid import Grid, Remarks, Row
from fitting.tables.groups import check_one_experiment, distinct_groups, filter_rows
from fitting.tables.layout import find_table
from fitting.tables.numbers import NumberReader
from fitting.tables.observations import Observations, Series
from fitting.tables.options import ReadOptions
from fitting.tables.roles import Selection, flag, select_series
from fitting.tables.table import Table
from fitting.tables.text import decode, text_grid
from fitting.tables.times import TimeReader
from fitting.tables.workbook import is_workbook, workbook_grid
from fitting.tables.writing import frame_to_csv

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | Path | pd.DataFrame"
_FEWEST_TIMES = 3


def read_observations(
    source: Source, options: ReadOptions | None = None, series: Sequence[str] = ("prey", "predator")
) -> Observations:
    """Read the named series from a file or a DataFrame. Those that it does not hold are left out."""
    options, remarks = options or ReadOptions(), Remarks()
    whole = find_table(_load(source, options, remarks), remarks)
    table = filter_rows(whole, options.where, remarks)
    selections = select_series(table, options, series, remarks)
    used = sorted({column for chosen in selections for column in (chosen.column, *chosen.clock)})
    numbers = NumberReader(whole, used, options, remarks)
    counted = [(chosen, *found) for chosen in selections if (found := _counts(chosen, numbers))[0]]
    if not counted:
        flags = " and ".join(f"{flag(name)}COLUMN" for name in series)
        raise table.ask("no counts were found", f"Name their columns with {flags} ([data] columns).")
    times, time_unit = TimeReader(numbers, options, remarks).read(
        [(chosen.clock, rows, chosen.rows) for chosen, rows, _ in counted]
    )
    found_series = []
    for (chosen, rows, values), own_times in zip(counted, times, strict=True):
        in_use = used if chosen.species_column is None else [*used, chosen.species_column]
        check_one_experiment(table, rows, own_times, in_use, options.pool, remarks)
        _describe(table, chosen, rows, np.array(own_times), remarks)
        found_series.append(_series(table, chosen, np.array(own_times), np.array(values), options))
    _review(table, found_series, series, options, remarks)
    clocks = {chosen.clock for chosen, _, _ in counted}
    return Observations(
        tuple(found_series),
        time_label=_time_label(table, clocks),
        time_unit=_time_unit(time_unit, options, remarks),
        notes=tuple(dict.fromkeys(remarks.notes)),
        warnings=tuple(dict.fromkeys(remarks.warnings)),
    )


def list_groups(source: Source, options: ReadOptions | None, by: Sequence[str]) -> list[dict[str, str]]:
    """The distinct values of the columns `by`, in file order, each usable as further `where` entries."""
    options, remarks = options or ReadOptions(), Remarks()
    table = find_table(_load(source, options, remarks), remarks)
    return distinct_groups(filter_rows(table, options.where, remarks), by)


def _load(source: Source, options: ReadOptions, remarks: Remarks) -> Grid:
    if not isinstance(source, str | os.PathLike):
        import pandas as pd

        if not isinstance(source, pd.DataFrame):
            raise InputError(f"The data must be a path or a DataFrame, not {type(source).__name__}.")
        # Going through the CSV makes sure that a run's stored copy reads as the DataFrame did.
        grid = text_grid(frame_to_csv(source).decode(), "DataFrame", ",")
        has_header = len(grid.rows) > 0 and list(source.columns) != list(range(source.shape[1]))
        rows = [Row(row.line - has_header, row.cells) for row in grid.rows]
        return replace(grid, rows=rows, row_word="row")
    name = os.fspath(source)
    content = _read_bytes(Path(name))
    if is_workbook(content):
        return workbook_grid(content, name, options.sheet, remarks)
    if options.sheet is not None:
        remarks.warnings.append("--sheet has no effect, since the file is text and not a workbook.")
    return text_grid(decode(content, name, options.encoding, remarks), name)


def _read_bytes(path: Path) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        hint = did_you_mean(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(
            f"{path}: there is no such file. {hint if hint.startswith('Did') else ''}".strip()
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}).") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: the file is larger than the limit of {limits.FILE_BYTES // 10**6} MB. "
            "Remove what the fit does not need."
        )
    return content


def _counts(chosen: Selection, numbers: NumberReader) -> tuple[list[Row], list[float]]:
    """The rows in which the series has a count, and those counts."""
    pairs = [(row, count) for row in chosen.rows if (count := numbers.count(row, chosen.column)) is not None]
    return [row for row, _ in pairs], [count for _, count in pairs]


def _describe(table: Table, chosen: Selection, rows: list[Row], times: Floats, remarks: Remarks) -> None:
    clock = " and ".join(map(table.name, chosen.clock)) or "the row numbers"
    gaps = len(chosen.rows) - len(rows)
    remarks.notes.append(
        f"The {chosen.name} series is {chosen.origin}: {len(rows)} values"
        f"{f' ({gaps} missing)' if gaps else ''}, with times from {clock}."
    )
    repeats = len(times) - len(np.unique(times))
    if repeats:
        remarks.notes.append(
            f"{repeats} of the {chosen.name} counts repeat an earlier time; all were kept as replicates."
        )
    back = np.flatnonzero(times[1:] < times[:-1])
    if len(back):
        step = back[0]
        restarts = repeats > 1 and times[step + 1] in times[:step]
        remarks.warnings.append(
            f"Time steps back from {times[step]:.10g} to {times[step + 1]:.10g} at {table.row_word} "
            f"{rows[step + 1].line}, so the rows were sorted."
            + (
                " If another experiment starts there, label it in a column and give --where."
                if restarts
                else ""
            )
        )


def _series(table: Table, chosen: Selection, times: Floats, counts: Floats, options: ReadOptions) -> Series:
    order = np.argsort(times, kind="stable")
    with np.errstate(over="ignore"):
        times, values = times[order], counts[order] * options.scale
    if not np.isfinite(values).all():
        raise InputError(
            f"{table.source}: --scale {options.scale:g} makes the counts infinite. Use a smaller one."
        )
    times.flags.writeable = values.flags.writeable = False
    unit = names.split_unit(table.header[chosen.column])[1]
    if options.scale != 1 and unit:
        unit = f"{unit} / {options.scale:g}"
    return Series(chosen.name, times, values, chosen.label, options.unit or unit)


def _review(
    table: Table, found: list[Series], wanted: Sequence[str], options: ReadOptions, remarks: Remarks
) -> None:
    """Checks on the series as a whole."""
    distinct = len(np.unique(np.concatenate([series.times for series in found])))
    if distinct < _FEWEST_TIMES:
        raise InputError(
            f"{table.source}: too few points: there are counts at {distinct} time{'s' * (distinct > 1)} "
            f"({table.row_word} {listed((row.line for row in table.rows), 4)}), "
            f"and a fit needs at least {_FEWEST_TIMES}."
        )
    by_name = {series.name: series for series in found}
    for name in wanted:
        if name not in by_name:
            remarks.notes.append(f"The {name} series has no counts here, so it is unobserved.")
    if options.scale != 1:
        remarks.notes.append(f"The counts were multiplied by {options.scale:g}.")
    for series in found:
        _warn_of_codes(series, options.scale, remarks)
    if {"prey", "predator"} <= by_name.keys() and cycles_backwards(by_name["prey"], by_name["predator"]):
        remarks.warnings.append(
            "The cycle runs the wrong way round: the predator peaks before the prey, not after it. "
            "The species may be swapped; if so, exchange them with --prey and --predator."
        )


def _warn_of_codes(series: Series, scale: float, remarks: Remarks) -> None:
    levels = np.unique(series.values) / scale
    top = f"{levels[-1]:.10g}"
    if len(levels) > 2 and len(top) > 2 and set(top) <= set("9.") and levels[-1] > 3 * levels[-2]:
        remarks.warnings.append(
            f"The {series.name} count {top} is far above the rest. If it means no value, give --missing {top}."
        )
    if names.mentions(series.label, frozenset({"log", "ln"})):
        remarks.warnings.append(f"{quoted(series.label)} seems to hold logarithms, but was read as counts.")


def _time_label(table: Table, clocks: set[tuple[int, ...]]) -> str:
    labels = {names.split_unit(table.header[column])[0] for clock in clocks for column in clock}
    return (labels.pop() if len(labels) == 1 else "") or "time"


def _time_unit(found: str, options: ReadOptions, remarks: Remarks) -> str:
    given = options.time_unit and (
        names.time_unit_of(f"time ({options.time_unit})") if options.time_unit.isalpha() else ""
    )
    given = given or options.time_unit or ""
    if found and given and found != given:
        remarks.warnings.append(f"--time-unit {quoted(given)} was not used: the times are in {found}s.")
    return found or given
