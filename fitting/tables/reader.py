"""The steps from a file to `Observations`, in order."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fitting.tables.accounting import Explanation, with_account
from fitting.tables.experiments import review
from fitting.tables.experiments.labels import add_levels, experiment_names
from fitting.tables.experiments.series import add_input, split_series, with_series
from fitting.tables.explaining import Trace, explain
from fitting.tables.files.inventory import take_inventory
from fitting.tables.files.source import Source, load_grid
from fitting.tables.layout.finding import find_table
from fitting.tables.layout.table import Group
from fitting.tables.observations import Observations, Series
from fitting.tables.options import ReadOptions, Request
from fitting.tables.recognition.names import is_group_name
from fitting.tables.remarks import Remarks
from fitting.tables.roles.columns import (
    columns_headed,
    reserve_columns,
    select_input,
    select_series,
    wanted_series,
)
from fitting.tables.roles.groups import SeveralExperiments, distinct_groups, filter_rows
from fitting.tables.roles.replicates import stack_replicates
from fitting.tables.roles.selection import flag
from fitting.tables.times.reading import TimeReader
from fitting.tables.values.counts import CountReader, read_sd
from fitting.tables.values.inputs import read_input
from fitting.tables.values.numbers import NumberReader


class DataFile:
    """A file or DataFrame, loaded once however many experiments are read from it.

    `name` and `number` tell it from a study's other files in the account.
    """

    def __init__(self, source: Source, options: ReadOptions, name: str = "", number: int = 0) -> None:
        self._remarks = Remarks()
        grid = load_grid(source, options, self._remarks)
        self._inventory = take_inventory(grid, name or Path(grid.source).name, number)
        self._table = replace(find_table(grid, self._remarks), file=number)

    def has_column(self, name: str) -> bool:
        """Whether a column of numbers has this name."""
        return any(map(self._table.holds_numbers, columns_headed(self._table, name)))

    def knows(self, column: str | int) -> bool:
        """Whether an option that gives this name or position would find a column."""
        return bool(self._table.lookup(column))

    def groups(self, options: ReadOptions, by: Sequence[str]) -> list[dict[str, str]]:
        """The distinct values of the columns `by`, in file order, each usable as further `where` entries."""
        table = stack_replicates(self._table, options, (), [*by, *map(str, options.experiments)], Remarks())
        return distinct_groups(filter_rows(table, options.where, Remarks()), by)

    def experiment_columns(self, options: ReadOptions, request: Request) -> list[str | int]:
        """The fewest that tell apart rows which cover the same times, or else one named like a site."""

        def next_column(columns: list[str | int]) -> str | int | None:
            """A column that still splits the experiments which these give."""
            try:
                self.read_and_explain(options.model_copy(update={"experiments": columns}), request)
            except SeveralExperiments as found:
                return found.column
            return None

        columns: list[str | int] = []
        column = next_column(columns)
        while column is not None:
            columns.append(column)
            column = next_column(columns)
        for column in columns[:-1]:
            fewer = [one for one in columns if one != column]
            if next_column(fewer) is None:
                columns = fewer
        named = [
            name
            for c, name in enumerate(self._table.header)
            if is_group_name(name) and len(set(self._table.samples[c])) > 1
        ]
        return columns or [*named[:1]]

    def read(self, options: ReadOptions, request: Request) -> list[Observations]:
        """Each experiment's series and inputs, with the account of this one file."""
        experiments, explanation = self.read_and_explain(options, request)
        return with_account([explanation], experiments)

    def read_and_explain(
        self, options: ReadOptions, request: Request
    ) -> tuple[list[Observations], Explanation]:
        """The experiments, without the series that they lack, and why other numbers were not used."""
        remarks = copy.deepcopy(self._remarks)

        # Roles. `whole` keeps the rows that --where leaves out, since they still show how the file writes.
        asked = [*map(str, options.experiments), *request.levels]
        whole = stack_replicates(self._table, options, wanted_series(request.series, options), asked, remarks)
        whole, reserved = reserve_columns(whole, options, request)
        table = filter_rows(whole, options.where, remarks)
        selections = select_series(table, options, request.series, remarks)
        used = sorted(
            {column for selection in selections for column in (selection.column, *selection.time_columns)}
        )
        used += [*reserved.sd.values(), *reserved.inputs.values()]

        # Values.
        numbers = NumberReader(whole, used, options, remarks)
        counted = CountReader(numbers, options, request.signed, remarks).read(selections)
        if not counted:
            flags = " and ".join(f"{flag(name)}COLUMN" for name in request.series)
            raise table.ask("no counts were found", f"Name their columns with {flags} ([data] columns).")
        inputs = []
        for name, column in reserved.inputs.items():
            values = read_input(numbers, select_input(table, options, name, column, counted[0].selection))
            if values.rows:
                inputs.append(values)
        group_names = experiment_names(table, [row for counts in counted for row in counts.rows])

        # Times.
        times = TimeReader(numbers, options, remarks).read(counted, inputs)

        # Experiments.
        found: dict[Group, list[Series]] = {group: [] for group in group_names}
        for counts, row_times in zip(counted, times.of_series, strict=True):
            sd = None
            if counts.selection.name in reserved.sd:
                sd = read_sd(numbers, counts.rows, reserved.sd[counts.selection.name])
            for group, series in split_series(table, counts, row_times, sd, used, options, remarks):
                found[group].append(series)
        review.check_whole(table, list(found.values()), options, request.alone, remarks)
        review.note_what_is_left(table, selections, counted, options, request.series, remarks)
        review.note_inputs_and_groups(table, inputs, list(group_names.values()), remarks)
        time_unit = review.time_unit(times.unit, options, remarks)
        common = Observations(
            (),
            time_label=review.time_label(table, {counts.selection.time_columns for counts in counted}),
            time_unit=time_unit,
            notes=tuple(dict.fromkeys(remarks.notes)),
            diagnostics=tuple(remarks.diagnostics),
            start=times.start,
            origin=times.origin,
        )
        experiments = {group: with_series(common, group_names[group], own) for group, own in found.items()}
        for values, row_times in zip(inputs, times.of_inputs, strict=True):
            add_input(experiments, table, values, row_times)
        add_levels(experiments, table, reserved.levels)
        trace = Trace(whole, table, selections, counted, counted, inputs, remarks)
        return list(experiments.values()), explain(self._inventory, trace, options)


def read_observations(
    source: Source,
    options: ReadOptions | None = None,
    series: Sequence[str] = ("prey", "predator"),
    *,
    signed: bool = False,
) -> Observations:
    """Of a file that holds one experiment. Negative values are kept if `signed`."""
    options = options or ReadOptions()
    return DataFile(source, options).read(options, Request(series, series if signed else ()))[0]
