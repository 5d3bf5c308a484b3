"""A table of feeding trials -> `Observations` for each group of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import InputError
from fitting.results.trials import DURATION, EATEN, OFFERED, PREDATORS, TrialDesign
from fitting.tables.account import Reason
from fitting.tables.accounting import Explanation
from fitting.tables.addresses import column_of, line_of
from fitting.tables.experiments.labels import experiment_names
from fitting.tables.files.grid import Row
from fitting.tables.files.inventory import Inventory
from fitting.tables.layout.table import DataTable, Group
from fitting.tables.observations import Observations, Series
from fitting.tables.options import ReadOptions, Request, TrialOptions
from fitting.tables.recognition import names
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.groups import filter_rows
from fitting.tables.trials.columns import TrialColumns, find_columns
from fitting.tables.trials.durations import in_unit, warn_of_clock_times, written_durations
from fitting.tables.trials.faults import TrialRows, settle_faults
from fitting.tables.trials.unused import varying_columns, warn_of_merged_groups
from fitting.tables.values.numbers import NumberReader

# The options of [data] that apply to trials. The rest concern time series.
_OF_THE_FILE = {"file", "sheet", "decimal", "encoding", "comments", "missing", "case"}
_APPLICABLE = _OF_THE_FILE | {"trials", "where", "experiments", "inputs", "pool", "time_unit"}


def identifier(header: str) -> str:
    """The name by which an expression can use a column: 'Head width (mm)' is Head_width."""
    return re.sub(r"\W+", "_", names.split_unit(header)[0]).strip("_")


def read_trials(
    whole: DataTable, inventory: Inventory, options: ReadOptions, request: Request, remarks: Remarks
) -> tuple[list[Observations], Explanation]:
    """The trials are split by the columns that name experiments, and by every column of levels."""
    trial_options = options.trials
    assert trial_options is not None
    for key in sorted(options.model_dump(exclude_defaults=True).keys() - _APPLICABLE):
        remarks.ignored(key, "it is for time series, and these are feeding trials")
    for name in options.inputs.keys() - set(request.inputs):
        remarks.ignored("inputs", f"no fit has a covariate {quoted(name)}")
    levels = {
        name: whole.find(name, "--per") for name in request.levels if request.alone or whole.lookup(name)
    }
    groups = [whole.find(name, "--by") for name in options.experiments] + list(levels.values())
    covariates = {name: _covariate_column(whole, name, options) for name in request.inputs}
    filters = {whole.find(name, "--where") for name in options.where}
    table = replace(filter_rows(whole, options.where, remarks), groups=tuple(dict.fromkeys(groups)))

    found = find_columns(table, trial_options, remarks)
    numbers = NumberReader(whole, [*found.columns.values(), *covariates.values()], options, remarks)
    rows, stated_unit = _read_rows(table, found, numbers, trial_options, remarks)
    rows.duration, time_unit = in_unit(rows.duration, stated_unit, options.time_unit, table.source, remarks)
    remarks.notes += [f"The covariate {name} is {table.name(column)}." for name, column in covariates.items()]
    inputs = {name: _numbers(table, column, numbers) for name, column in covariates.items()}
    _set_aside_incomplete(rows, inputs)
    settle_faults(rows, trial_options, remarks)
    if not rows.kept.any():
        causes = listed(dict.fromkeys(reason.text for reason in rows.reasons.values()))
        raise InputError(
            f"{table.source}: no trial is left, since every count is {causes}. Check the columns."
        )
    used = {*found.columns.values(), *covariates.values(), *groups, *filters}
    kept = [table.rows[index] for index in np.flatnonzero(rows.kept)]
    unused = varying_columns(table, kept, used)
    if unused:
        remarks.notes.append(f"No use is made of {listed(map(table.name, unused))}.")
    if not options.pool:
        warn_of_merged_groups(table, kept, unused, rows.offered[rows.kept].tolist(), remarks)

    has_duration = DURATION in found.columns or DURATION in found.numbers
    counted_column = found.columns["alive" if rows.counts_alive else "eaten"]
    addresses = np.array(table.addresses(table.rows, counted_column))
    inputs = {OFFERED: rows.offered, PREDATORS: rows.predators, DURATION: rows.duration} | inputs
    labels = {name: table.header[column] for name, column in covariates.items()} | {PREDATORS: "predator"}
    common = Observations(
        (),
        time_label="Prey offered",
        time_unit=time_unit if has_duration or time_unit else "trial",
        notes=tuple(dict.fromkeys(remarks.notes)),
        diagnostics=tuple(remarks.diagnostics),
        start=0.0,
        trials=TrialDesign(
            replaced=trial_options.replaced,
            has_duration=has_duration,
            unused_columns=[table.header[column] for column in unused],
        ),
    )
    experiments = []
    eaten = rows.eaten
    for name, own in _groups(table, rows).items():
        offered = rows.offered[own]
        experiments.append(
            replace(
                common,
                name=name,
                series=(Series(EATEN, offered, eaten[own], "prey", addresses=addresses[own]),),
                inputs=tuple(Series(key, offered, x[own], labels.get(key, "")) for key, x in inputs.items()),
                levels={key: str(table.rows[own[0]].cells[column]) for key, column in levels.items()},
            )
        )
    reasons = dict.fromkeys(
        whole.addresses(whole.rows, counted_column), Reason("in rows that --where or --by leaves out")
    )
    reasons |= {int(addresses[index]): reason for index, reason in rows.reasons.items()}
    return experiments, Explanation(inventory, _not_counts(inventory, whole, counted_column), reasons)


def _covariate_column(table: DataTable, name: str, options: ReadOptions) -> int:
    if name in options.inputs:
        return table.find(options.inputs[name], f"--input {name} ([data] inputs)")
    spelled = [column for column, header in enumerate(table.header) if identifier(header) == name]
    column = spelled[0] if len(spelled) == 1 else table.find(name, "--covariate")
    if not table.holds_numbers(column):
        raise InputError(
            f"{table.source}: {table.name(column)} holds no numbers, so it is no covariate. For a value in "
            f"each of its groups, give --per NAME={table.header[column]}."
        )
    return column


def _numbers(table: DataTable, column: int, reader: NumberReader) -> Floats:
    """[row], with NaN for a missing value."""

    def number(row: Row) -> float:
        cell = row.cells[column]
        if reader.is_missing(cell):
            return np.nan
        value = reader.parse(cell)
        if value is None:
            raise InputError(
                f"{table.place(row, column)}: {quoted(cell)} is not a number. Correct it, or if it stands "
                f"for no value, give --missing {quoted(cell)} ([data] missing)."
            )
        return np.nan if value in reader.missing_codes else value

    return np.array([number(row) for row in table.rows])


def _read_rows(
    table: DataTable, found: TrialColumns, reader: NumberReader, options: TrialOptions, remarks: Remarks
) -> tuple[TrialRows, str]:
    """With the durations' unit of time, if the file gives it."""
    read = {role: np.full(len(table.rows), number) for role, number in found.numbers.items()}
    stated_unit = ""
    if DURATION in found.columns:
        column = found.columns[DURATION]
        written = written_durations(table, column, reader)
        read[DURATION], stated_unit = written or (
            _numbers(table, column, reader),
            names.time_unit_of(table.header[column]),
        )
        if options.duration is None:
            warn_of_clock_times(table, column, read[DURATION], remarks)
    read |= {role: _numbers(table, c, reader) for role, c in found.columns.items() if role not in read}
    if DURATION not in read:
        remarks.warn(
            "duration_assumed",
            "No duration was found, so it is taken to be 1, and a and h are in units of one trial.",
            "Give --duration COLUMN or NUMBER.",
        )
    if "predators" not in read:
        remarks.warn(
            "predators_assumed",
            "No number of predators was found, so each trial is taken to have 1.",
            "Give --predators COLUMN or NUMBER.",
        )
    ones = np.ones(len(table.rows))
    rows = TrialRows(
        table.source,
        np.array([row.line for row in table.rows]),
        offered=read["offered"] if "offered" in read else read["eaten"] + read["alive"],
        counted=read["eaten"] if "eaten" in read else read["alive"],
        counts_alive="eaten" not in read,
        duration=read.get(DURATION, ones),
        predators=read.get("predators", ones),
    )
    if "eaten" in read and "alive" in read and options.eaten is None:
        unbalanced = np.abs(read["eaten"] + read["alive"] - rows.offered) >= 1
        if unbalanced.any():
            remarks.warn(
                "trials_do_not_add_up",
                f"The prey eaten and left alive do not add up to those offered ({rows.where(unbalanced)}). "
                "The number eaten was used.",
                "Choose with --eaten COLUMN or --alive COLUMN.",
            )
    return rows, stated_unit


def _set_aside_incomplete(rows: TrialRows, covariates: Mapping[str, Floats]) -> None:
    rows.set_aside(np.isnan(rows.counted), Reason("given as no value"))
    rows.set_aside(
        (rows.predators == 0) & np.isnan(rows.offered), Reason("in controls, which have no predator")
    )
    needed = {
        "number offered": rows.offered,
        "duration": rows.duration,
        "number of predators": rows.predators,
    }
    for name, numbers in (needed | dict(covariates)).items():
        lacking = np.isnan(numbers) & (rows.predators != 0)
        rows.set_aside(lacking, Reason(f"in trials with no {name}", True, "Fill it in."))


def _groups(table: DataTable, rows: TrialRows) -> dict[str, Ints]:
    """Each group's name, and its rows in order of the number offered."""
    kept = np.flatnonzero(rows.kept)
    kept = kept[np.argsort(rows.offered[kept], kind="stable")]
    members: dict[Group, list[int]] = {}
    for index in kept.tolist():
        members.setdefault(table.group_of(table.rows[index]), []).append(index)
    named = experiment_names(table, [table.rows[index] for index in kept])
    return {name: np.array(members[group]) for group, name in named.items()}


def _not_counts(inventory: Inventory, table: DataTable, counted_column: int) -> set[int]:
    """Every number but those in the column of counts describes a trial, and so do those in comments."""
    counts: Sequence[int] = table.addresses(table.rows, counted_column)
    if table.is_turned:
        return inventory.numbers.keys() - set(counts)
    columns = set(map(column_of, counts))
    comments = {row.line for row in inventory.grid.commented_out}
    return {cell for cell in inventory.numbers if column_of(cell) not in columns or line_of(cell) in comments}
