"""The steps from a file to `Observations`, in order."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from fitting.tables.experiments import review
from fitting.tables.experiments.labels import experiment_names, level_of
from fitting.tables.experiments.series import input_series, split_series, with_series
from fitting.tables.files.source import Source, load_grid
from fitting.tables.layout.finding import find_table
from fitting.tables.layout.table import Group
from fitting.tables.observations import Observations, Series
from fitting.tables.options import ReadOptions, Request
from fitting.tables.recognition.names import is_group_name
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.columns import (
    columns_headed,
    reserve_columns,
    select_input,
    select_series,
    wanted_series,
)
from fitting.tables.roles.groups import SeveralExperiments, distinct_groups, filter_rows, indices_by_group
from fitting.tables.roles.replicates import stack_replicates
from fitting.tables.roles.selection import flag
from fitting.tables.times.reading import TimeReader
from fitting.tables.values.counts import CountReader, read_sd
from fitting.tables.values.inputs import read_input
from fitting.tables.values.numbers import NumberReader


class DataFile:
    """A file or DataFrame, loaded once however many experiments are read from it."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._remarks = Remarks()
        self._table = find_table(load_grid(source, options, self._remarks), self._remarks)

    def has_column(self, name: str) -> bool:
        return any(map(self._table.holds_numbers, columns_headed(self._table, name)))

    def knows(self, column: str | int) -> bool:
        return bool(self._table.lookup(column))

    def groups(self, options: ReadOptions, by: Sequence[str]) -> list[dict[str, str]]:
        """The distinct values of the columns `by`, in file order, each usable as further `where` entries."""
        table = stack_replicates(self._table, options, (), [*by, *map(str, options.experiments)], Remarks())
        return distinct_groups(filter_rows(table, options.where, Remarks()), by)

    def experiment_columns(self, options: ReadOptions, request: Request) -> list[str | int]:
        """The fewest that tell apart rows which cover the same times, or else one named like a site."""

        def lacking(columns: list[str | int]) -> str | int | None:
            try:
                self.read(options.model_copy(update={"experiments": columns}), request)
            except SeveralExperiments as found:
                return found.column
            return None

        columns: list[str | int] = []
        while (column := lacking(columns)) is not None:
            columns.append(column)
        for column in columns[:-1]:
            if lacking(fewer := [one for one in columns if one != column]) is None:
                columns = fewer
        named = [
            name
            for c, name in enumerate(self._table.header)
            if is_group_name(name) and len(set(self._table.samples[c])) > 1
        ]
        return columns or [*named[:1]]

    def read(self, options: ReadOptions, request: Request) -> list[Observations]:
        """Each experiment's series and inputs. Those that it does not hold are left out."""
        series, remarks = request.series, copy.deepcopy(self._remarks)
        asked = [*map(str, options.experiments), *request.levels]
        whole = stack_replicates(self._table, options, wanted_series(series, options), asked, remarks)
        whole, sd, inputs, levels = reserve_columns(whole, options, request)
        table = filter_rows(whole, options.where, remarks)
        selections = select_series(table, options, series, remarks)
        used = sorted({column for chosen in selections for column in (chosen.column, *chosen.clock)})
        used += [*sd.values(), *inputs.values()]
        numbers = NumberReader(whole, used, options, remarks)
        counted = CountReader(numbers, options, request.signed, remarks).read(selections)
        if not counted:
            flags = " and ".join(f"{flag(name)}COLUMN" for name in series)
            raise table.ask("no counts were found", f"Name their columns with {flags} ([data] columns).")
        chosen_inputs = (select_input(table, options, *one, counted[0].chosen) for one in inputs.items())
        forced = [one for one in map(partial(read_input, numbers), chosen_inputs) if one.rows]
        names = experiment_names(table, [row for counts in counted for row in counts.rows])
        times = TimeReader(numbers, options, remarks).read(counted, forced)
        found: dict[Group, list[Series]] = {key: [] for key in names}
        for counts, known in zip(counted, times.of_rows, strict=False):
            errors = read_sd(numbers, counts.rows, sd[name]) if (name := counts.chosen.name) in sd else None
            for key, piece in split_series(table, counts, known, errors, used, options, remarks):
                found[key].append(piece)
        review.check_whole(table, list(found.values()), options, request.alone, remarks)
        review.note_what_is_left(table, selections, counted, options, series, remarks)
        remarks.notes += [
            f"The input {x.chosen.name} is {x.chosen.origin}: {len(x.rows)} values." for x in forced
        ]
        if table.groups:
            columns, shown = listed(map(table.name, table.groups)), listed(map(quoted, names.values()), 6)
            remarks.notes.append(f"The rows were split by {columns} into {len(names)}: {shown}.")
        common = Observations(
            (),
            time_label=review.time_label(table, {counts.chosen.clock for counts in counted}),
            time_unit=review.time_unit(times.unit, options, remarks),
            notes=tuple(dict.fromkeys(remarks.notes)),
            warnings=tuple(dict.fromkeys(remarks.warnings)),
            start=times.start,
            origin=times.origin,
        )
        experiments = {key: with_series(common, names[key], own) for key, own in found.items()}
        for one, known in zip(forced, times.of_rows[len(counted) :], strict=True):
            for key, part in indices_by_group(table, one.rows).items():
                if own := experiments.get(key):
                    experiments[key] = replace(
                        own, inputs=(*own.inputs, input_series(table, one, part, known))
                    )
        for key, part in indices_by_group(table, table.rows).items() if levels else ():
            if own := experiments.get(key):
                rows = [table.rows[index] for index in part]
                experiments[key] = replace(
                    own, levels={n: level_of(table, rows, c, own.name) for n, c in levels.items()}
                )
        return list(experiments.values())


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
