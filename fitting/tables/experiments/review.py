"""What the user is told of a reading, once the series are found."""

from collections.abc import Sequence

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.tables.experiments.direction import cycles_backwards
from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable
from fitting.tables.observations import Series
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.selection import Selection, flag
from fitting.tables.roles.time_columns import is_row_counter
from fitting.tables.values.counts import Counts

_FEWEST_TIMES = 3


def describe(
    table: DataTable, counts: Counts, times: Floats, parts: list[list[int]], pooled: bool, remarks: Remarks
) -> None:
    chosen, rows = counts.chosen, counts.rows
    clock = " and ".join(map(table.name, chosen.clock)) or "the row numbers"
    gaps = len(chosen.rows) - len(rows)
    remarks.notes.append(
        f"The {chosen.name} series is {chosen.origin}: {len(rows)} values"
        f"{f' ({gaps} missing)' if gaps else ''}, with times from {clock}."
    )
    if not chosen.clock and chosen.species_column is None and _has_gaps(chosen.rows):
        remarks.warnings.append(
            "Blank and skipped lines were not numbered. Write NA for a time with no counts."
        )
    repeats = len(times) - sum(len(np.unique(times[part])) for part in parts)
    if repeats:
        remarks.notes.append(
            f"{repeats} of the {chosen.name} counts repeat an earlier time; all were kept as replicates."
        )
    back = [(part, step) for part in parts for step in np.flatnonzero(np.diff(times[part]) < 0)[:1]]
    for part, step in back[: 0 if pooled else 1]:
        times, rows = times[part], [rows[index] for index in part]
        restarts = repeats > 1 and times[step + 1] in times[:step]
        remarks.warnings.append(
            f"Time steps back from {times[step]:.10g} to {times[step + 1]:.10g} at {table.row_word} "
            f"{rows[step + 1].line}, so the rows were sorted."
            + (
                " If a new experiment starts there, label it in a column and give --where."
                if restarts
                else ""
            )
        )


def _has_gaps(rows: list[Row]) -> bool:
    return rows[-1].line - rows[0].line >= len(rows)


def check_whole(
    table: DataTable, found: list[list[Series]], options: ReadOptions, alone: bool, remarks: Remarks
) -> None:
    """Checks on the series as a whole."""
    distinct = sum(len(np.unique(np.concatenate([series.times for series in own]))) for own in found)
    if distinct < _FEWEST_TIMES and alone:
        raise InputError(
            f"{table.source}: too few points: there are counts at {distinct} time{'s' * (distinct > 1)} "
            f"({table.row_word} {listed((row.line for row in table.rows), 4)}), "
            f"and a fit needs at least {_FEWEST_TIMES}."
        )
    named = [{series.name: series for series in own} for own in found]
    pairs = [(own["prey"], own["predator"]) for own in named if {"prey", "predator"} <= own.keys()]
    if options.scale != 1:
        remarks.notes.append(f"The counts were multiplied by {options.scale:g}.")
    if 2 * sum(cycles_backwards(*pair) for pair in pairs) > len(pairs):
        remarks.warnings.append(
            "The cycle runs the wrong way round: the predator peaks before the prey, not after it. "
            "The species may be swapped; if so, exchange them with --prey and --predator."
        )


def note_what_is_left(
    table: DataTable,
    selections: list[Selection],
    counted: list[Counts],
    options: ReadOptions,
    series: Sequence[str],
    remarks: Remarks,
) -> None:
    if unused := _unused_columns(table, selections, options):
        remarks.notes.append(f"Not used: {listed(unused, 40)}.")
    for name in series:
        if all(counts.chosen.name != name for counts in counted):
            _note_unobserved(name, selections, unused, options, remarks)


def _unused_columns(table: DataTable, selections: list[Selection], options: ReadOptions) -> list[str]:
    """The columns of numbers that have no part in the reading."""
    used = {
        column for chosen in selections for column in (chosen.column, chosen.species_column, *chosen.clock)
    }
    used |= {column for name in options.where for column in table.lookup(name)} | table.reserved
    used |= {column for name in options.times.values() for column in table.lookup(name)}
    return [
        table.name(column)
        for column in table.columns
        if column not in used
        and table.holds_numbers(column)
        and not is_row_counter(table, column)
        and not (options.pool and names.is_group_name(table.header[column]))
    ]


def _note_unobserved(
    name: str, selections: list[Selection], unused: list[str], options: ReadOptions, remarks: Remarks
) -> None:
    remarks.notes.append(f"The {name} series has no counts here, so it is unobserved.")
    if str(options.columns.get(name, "")).casefold() == "none" or selections[0].species_column is not None:
        return
    if unused:
        remarks.warnings.append(
            f"No {name} counts were found. If {listed(unused, 5)} holds them, give {flag(name)}COLUMN."
        )


def time_label(table: DataTable, clocks: set[tuple[int, ...]]) -> str:
    labels = {names.split_unit(table.header[column])[0] for clock in clocks for column in clock}
    return (labels.pop() if len(labels) == 1 else "") or "time"


def time_unit(found: str, options: ReadOptions, remarks: Remarks) -> str:
    given = options.time_unit and (
        names.time_unit_of(f"time ({options.time_unit})") if options.time_unit.isalpha() else ""
    )
    given = given or options.time_unit or ""
    if found and given and found != given:
        remarks.warnings.append(f"--time-unit {quoted(given)} was not used: the times are in {found}s.")
    return found or given
