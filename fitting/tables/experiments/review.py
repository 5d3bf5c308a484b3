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
from fitting.tables.recognition.cells import any_number, numbers_among
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.selection import Selection, flag
from fitting.tables.roles.time_columns import is_row_counter
from fitting.tables.times.reading import Timed
from fitting.tables.values.counts import Counts

_FEWEST_TIMES = 3  # a curve can be drawn through any two points


def describe(
    table: DataTable, timed: Timed, times: Floats, parts: list[list[int]], pooled: bool, remarks: Remarks
) -> None:
    """Say where a series came from, and what is odd in its times. `parts` index each experiment's counts."""
    counts = timed.counts
    selection = counts.selection
    rows = counts.rows
    time_origin = " and ".join(map(table.name, selection.time_columns)) or "the row numbers"
    gaps = len(timed.times) - len(rows)
    remarks.notes.append(
        f"The {selection.name} series is {selection.origin}: {len(rows)} values"
        f"{f' ({gaps} missing)' if gaps else ''}, with times from {time_origin}."
    )
    if not selection.time_columns and selection.species_column is None and _has_gaps(selection.rows):
        remarks.warn(
            "blank_lines_not_numbered",
            "Blank and skipped lines were not numbered.",
            "Write NA for a time with no counts.",
        )
    repeats = len(times) - sum(len(np.unique(times[part])) for part in parts)
    if repeats:
        remarks.notes.append(
            f"{repeats} of the {selection.name} counts repeat an earlier time; all were kept as replicates."
        )
    if pooled or repeats:
        remarks.has_replicates = True
    if not pooled:
        _warn_of_first_step_back(table, counts, times, parts, repeats, remarks)


def _warn_of_first_step_back(
    table: DataTable, counts: Counts, times: Floats, parts: list[list[int]], repeats: int, remarks: Remarks
) -> None:
    for part in parts:
        own = times[part]
        steps_back = np.flatnonzero(np.diff(own) < 0)
        if not steps_back.size:
            continue
        step = steps_back[0]
        line = counts.rows[part[step + 1]].line
        remedy = ""
        if repeats > 1 and own[step + 1] in own[:step]:
            remedy = "If a new experiment starts there, label it in a column and give --where."
        remarks.warn(
            "time_steps_back",
            f"Time steps back from {own[step]:.10g} to {own[step + 1]:.10g} at {table.row_word} {line}, "
            "so the rows were sorted.",
            remedy,
            numbers={"from": own[step], "to": own[step + 1], "line": line},
        )
        return


def _has_gaps(rows: list[Row]) -> bool:
    return rows[-1].line - rows[0].line >= len(rows)


def check_whole(
    table: DataTable, found: list[list[Series]], options: ReadOptions, alone: bool, remarks: Remarks
) -> None:
    """Refuse too few times, unless other files add to them, and warn if the species seem swapped."""
    distinct = sum(len(np.unique(np.concatenate([series.times for series in own]))) for own in found)
    if distinct < _FEWEST_TIMES and alone:
        has_window = options.since is not None or options.until is not None
        if has_window:
            raise InputError(
                f"{table.source}: too few points: the time window has counts at only {distinct} times, and "
                f"a fit needs at least {_FEWEST_TIMES}. Widen it with --since and --until."
            )
        noun = "times" if distinct > 1 else "time"
        raise InputError(
            f"{table.source}: too few points: there are counts at {distinct} {noun} "
            f"({table.row_word} {listed((row.line for row in table.rows), 4)}), "
            f"and a fit needs at least {_FEWEST_TIMES}."
        )
    named = [{series.name: series for series in own} for own in found]
    pairs = [(own["prey"], own["predator"]) for own in named if {"prey", "predator"} <= own.keys()]
    if options.scale != 1:
        remarks.notes.append(f"The counts were multiplied by {options.scale:g}.")
    if 2 * sum(cycles_backwards(*pair) for pair in pairs) > len(pairs):
        remarks.warn(
            "cycle_reversed",
            "The cycle runs the wrong way round: the predator peaks before the prey, not after it.",
            "The species may be swapped; if so, exchange them with --prey and --predator.",
            names=["prey", "predator"],
        )


def note_what_is_left(
    table: DataTable,
    selections: list[Selection],
    counted: list[Counts],
    options: ReadOptions,
    series: Sequence[str],
    remarks: Remarks,
) -> None:
    """Name the columns of numbers that were not used, and the series that have no counts."""
    unused = _unused_columns(table, selections, options)
    if unused:
        remarks.notes.append(f"Not used: {listed(unused, 40)}.")
    for name in series:
        if all(counts.selection.name != name for counts in counted):
            _note_unobserved(name, selections, unused, options, remarks)


def note_inputs_and_groups(
    table: DataTable, inputs: Sequence[Counts], group_names: Sequence[str], remarks: Remarks
) -> None:
    for one in inputs:
        remarks.notes.append(
            f"The input {one.selection.name} is {one.selection.origin}: {len(one.rows)} values."
        )
    if table.groups:
        columns = listed(map(table.name, table.groups))
        shown = listed(map(quoted, group_names), 6)
        remarks.notes.append(f"The rows were split by {columns} into {len(group_names)}: {shown}.")


def _unused_columns(table: DataTable, selections: list[Selection], options: ReadOptions) -> list[str]:
    """The columns of numbers that have no part in the reading."""
    used = {
        column
        for selection in selections
        for column in (selection.column, selection.species_column, *selection.time_columns)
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
        remarks.warn(
            "series_not_found",
            f"No {name} counts were found.",
            f"If {listed(unused, 5)} holds them, give {flag(name)}COLUMN.",
            names=[name],
        )


def check_options(
    options: ReadOptions,
    table: DataTable,
    counted: Sequence[Counts],
    inputs: Sequence[Counts],
    remarks: Remarks,
) -> None:
    """Record the options that this reading had no use for."""
    read = {one.selection.name for one in (*counted, *inputs)}
    for key in ("sd", "times"):
        idle = [name for name in getattr(options, key) if name not in read]
        if idle:
            remarks.ignored(key, f"there are no values of {listed(idle)}")
    if options.sd_of and not options.sd:
        remarks.ignored("sd_of", "no --sd is given")
    if options.pool and not remarks.has_replicates:
        remarks.ignored("pool", "no rows cover the same times, so there is nothing to pool")
    if options.missing:
        cells = {cell.casefold() for column in table.columns for cell in table.cells(column)}
        numbers = set(numbers_among(cells))
        absent = [
            x for x in options.missing if x.strip().casefold() not in cells and any_number(x) not in numbers
        ]
        if absent:
            remarks.notes.append(
                f"No cell is {listed(map(quoted, absent))}, which --missing gives as no value."
            )


def time_label(table: DataTable, time_column_sets: set[tuple[int, ...]]) -> str:
    labels = {
        names.split_unit(table.header[column])[0]
        for time_columns in time_column_sets
        for column in time_columns
    }
    return (labels.pop() if len(labels) == 1 else "") or "time"


def time_unit(found: str, options: ReadOptions, remarks: Remarks) -> str:
    """The unit that the file shows, or else the one that the user gave."""
    given = options.time_unit or ""
    if given.isalpha():
        given = names.time_unit_of(f"time ({given})") or given
    if found and given and found != given:
        remarks.ignored("time_unit", f"the file gives its times in {found}s, and they are not converted")
    return found or given
