"""The steps from a file to `Observations`, in order."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from fitting.errors import InputError
from fitting.tables.accounting import Explanation, with_account
from fitting.tables.experiments import review
from fitting.tables.experiments.labels import add_levels, experiment_names
from fitting.tables.experiments.series import add_cuts, add_input, split_series, with_series
from fitting.tables.explaining import Trace, explain
from fitting.tables.files.inventory import take_inventory
from fitting.tables.files.source import Source, load_grid
from fitting.tables.layout.finding import find_table
from fitting.tables.layout.table import DataTable, Group
from fitting.tables.observations import Observations, Series
from fitting.tables.options import ReadOptions, Request
from fitting.tables.recognition.names import is_group_name
from fitting.tables.remarks import Remarks
from fitting.tables.roles.columns import (
    check_one_measurement,
    columns_headed,
    reserve_columns,
    select_input,
    select_series,
)
from fitting.tables.roles.groups import SeveralExperiments, distinct_groups, filter_rows
from fitting.tables.roles.merged_cells import fill_merged_cells
from fitting.tables.roles.replicates import stack_replicates
from fitting.tables.roles.selection import Selection, flag
from fitting.tables.roles.spellings import unify_spellings
from fitting.tables.roles.units import check_stacked_units, check_unit_column
from fitting.tables.times.reading import TimeReader
from fitting.tables.trials.reading import identifier, read_trials
from fitting.tables.values.counts import CountReader, Counts
from fitting.tables.values.inputs import read_input
from fitting.tables.values.known_sd import read_sd
from fitting.tables.values.numbers import NumberReader


class DataFile:
    """A file or DataFrame, loaded once however many experiments are read from it.

    `name` and `number` tell it from a study's other files in the account.
    """

    def __init__(self, source: Source, options: ReadOptions, name: str = "", number: int = 0) -> None:
        self._remarks = Remarks()
        grid = load_grid(source, options, self._remarks)
        self._inventory = take_inventory(grid, name or Path(grid.source).name, number)
        with self._naming_empty_formulas():
            self._table = replace(find_table(grid, self._remarks), file=number)

    @contextmanager
    def _naming_empty_formulas(self) -> Iterator[None]:
        """Formulas with no values can cause almost any error, so each error then tells of them."""
        try:
            yield
        except InputError as error:
            for found in self._remarks.diagnostics:
                if found.code == "formulas_without_values":
                    error.args = (f"{error} {found.text}",)
            raise

    def _labelled(
        self, options: ReadOptions, request: Request, by: Sequence[str], remarks: Remarks
    ) -> DataTable:
        """The whole table, with every row's labels filled in, spelled alike and in columns of their own."""
        given = [*by, *options.where, *([] if options.species is None else [options.species])]
        asked = {column for name in given for column in self._table.lookup(name)}
        table = fill_merged_cells(self._table, options, asked, remarks)
        table = unify_spellings(table, options, asked, remarks)
        if options.trials is not None:
            return table
        return stack_replicates(table, options, request, by, remarks)

    def has_column(self, name: str, of_trials: bool = False) -> bool:
        """Whether a column of numbers has this name. In trials, Head_width also names 'Head width (mm)'."""
        columns = columns_headed(self._table, name)
        if of_trials:
            columns += [
                column for column, header in enumerate(self._table.header) if identifier(header) == name
            ]
        return any(map(self._table.holds_numbers, columns))

    def knows(self, column: str | int) -> bool:
        """Whether an option that gives this name or position would find a column."""
        return bool(self._table.lookup(column))

    def groups(self, options: ReadOptions, by: Sequence[str]) -> list[dict[str, str]]:
        """The distinct values of the columns `by`, in file order, each usable as further `where` entries."""
        table = self._labelled(options, Request(()), [*by, *map(str, options.experiments)], Remarks())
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
        with self._naming_empty_formulas():
            if options.trials is None:
                return self._read(options, request)
            remarks = copy.deepcopy(self._remarks)
            table = self._labelled(
                options, request, [*map(str, options.experiments), *request.levels], remarks
            )
            return read_trials(table, self._inventory, options, request, remarks)

    def _read(self, options: ReadOptions, request: Request) -> tuple[list[Observations], Explanation]:
        remarks = copy.deepcopy(self._remarks)

        # Roles. `whole` keeps the rows that --where leaves out, since they still show how the file writes.
        asked = [*map(str, options.experiments), *request.levels]
        whole = self._labelled(options, request, asked, remarks)
        whole, reserved = reserve_columns(whole, options, request)
        table = filter_rows(whole, options.where, remarks)
        check_one_measurement(table, options)
        check_stacked_units(table, options, [*request.series, *request.inputs])
        selections = select_series(table, options, request.series, remarks)
        check_unit_column(table, selections)
        used = sorted(
            {column for selection in selections for column in (selection.column, *selection.time_columns)}
        )
        used += [*reserved.sd.values(), *reserved.inputs.values()]

        # Values.
        numbers = NumberReader(whole, used, options, remarks)
        count_reader = CountReader(numbers, options, request.signed, remarks)
        inside = _inside_window(count_reader, selections, options)
        counted = count_reader.read(selections, inside)
        if not counted:
            flags = " and ".join(f"{flag(name)}COLUMN" for name in request.series)
            raise table.ask("no counts were found", f"Name their columns with {flags} ([data] columns).")
        inputs = []
        for name, column in reserved.inputs.items():
            values = read_input(numbers, select_input(table, options, name, column, counted[0].selection))
            if values.rows:
                inputs.append(values)

        # Times.
        times = TimeReader(numbers, options, remarks).read(counted, inputs, request.changes)

        # Experiments.
        group_names = experiment_names(table, [row for counts in counted for row in counts.rows])
        found: dict[Group, list[Series]] = {group: [] for group in group_names}
        for timed in times.of_series:
            sd_column = reserved.sd.get(timed.counts.selection.name)
            sd = None if sd_column is None else read_sd(numbers, timed.counts, sd_column, options, remarks)
            for group, series in split_series(table, timed, sd, used, options, remarks).items():
                if group in found:
                    found[group].append(series)
        filled = [[series for series in own if len(series.times)] for own in found.values()]
        review.check_whole(table, filled, options, request.alone, remarks)
        review.check_options(options, whole, counted, inputs, remarks)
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
        add_cuts(experiments, table, times)
        add_levels(experiments, table, reserved.levels)
        trace = Trace(whole, table, selections, inside, counted, inputs, remarks)
        return list(experiments.values()), explain(self._inventory, trace, options)


def _inside_window(
    reader: CountReader, selections: Sequence[Selection], options: ReadOptions
) -> list[Counts] | None:
    """The filled rows within the time window, if there is one.

    Their times are read ahead of their counts, so that a cell outside it, such as OVRFLW, is no error.
    """
    if options.since is None and options.until is None:
        return None
    filled = reader.unread(selections)
    if not filled:
        return []
    times = TimeReader(reader.numbers, options, Remarks()).read(filled, [], ())
    return [timed.counts for timed in times.of_series]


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
