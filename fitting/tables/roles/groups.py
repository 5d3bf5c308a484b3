"""Files that hold several experiments: filter them, list them, and never merge them unasked."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from fitting.errors import InputError, did_you_mean
from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable, Group
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import any_number, is_number, numbers_among, tidy
from fitting.tables.recognition.durations import is_time_of_day
from fitting.tables.recognition.months import month_number
from fitting.tables.recognition.seasons import holds_parts_of_year
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.time_columns import named_time_columns

_FEWEST_ROWS_PER_LABEL = 3  # on average; a column whose values repeat less is a measurement
# Two experiments on the same times double the distinct (label, time) pairs. Less allows for uneven sampling.
_LEAST_PAIRS_PER_TIME = 1.4


class SeveralExperiments(InputError):
    """The rows cover the same times more than once, and the user has not said what to do with them."""

    column: str | int  # that tells them apart


def filter_rows(table: DataTable, where: Mapping[str, str | int | float], remarks: Remarks) -> DataTable:
    """The rows that match every entry of `where`: as written, or else in another case, or as a number."""
    for name, value in where.items():
        column = table.find(name, "--where")
        text = tidy(str(value))
        number = any_number(text)
        rows = _rows_spelled(table, column, text)
        if number is not None and not rows:
            rows = [row for row in table.rows if any_number(row.cells[column]) == number]
        if not rows:
            raise InputError(
                f"{table.source}: --where: no row has {quoted(text)} in {table.name(column)}. "
                + did_you_mean(text, dict.fromkeys(table.cells(column)))
            )
        remarks.notes.append(
            f"Only the {len(rows)} rows where {table.name(column)} is {quoted(text)} were kept."
        )
        table = replace(table, rows=rows)
    return table


def _rows_spelled(table: DataTable, column: int, text: str) -> list[Row]:
    spellings = [cell for cell in dict.fromkeys(table.cells(column)) if cell.casefold() == text.casefold()]
    if text in spellings:
        spellings = [text]
    if len(spellings) > 1:
        raise InputError(
            f"{table.source}: --where: {quoted(text)} could be {listed(map(quoted, spellings))} in "
            f"{table.name(column)}. Write it as one of them, or give --case ignore for all."
        )
    return [row for row in table.rows if row.cells[column] in spellings]


def distinct_groups(table: DataTable, by: Sequence[str]) -> list[dict[str, str]]:
    columns = {name: table.find(name, "--by") for name in by}
    groups: dict[tuple[str, ...], dict[str, str]] = {}
    for row in table.rows:
        group = {name: str(row.cells[column]) for name, column in columns.items()}
        groups.setdefault(tuple(group.values()), group)
    return list(groups.values())


def runs_of_rows(table: DataTable, rows: list[Row], time_column: int) -> list[list[Row]]:
    """The rows of each experiment, as far as can be told before their times are read."""

    def is_label(column: int) -> bool:
        firsts = {row.cells[column]: row.cells[time_column] for row in reversed(rows)}
        if not 1 < len(firsts) <= len(rows) / _FEWEST_ROWS_PER_LABEL:
            return False
        return names.is_group_name(table.header[column]) or len(set(firsts.values())) == 1

    labels = table.groups or list(filter(is_label, table.columns))
    runs: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        runs.setdefault(tuple(row.cells[column] for column in labels), []).append(row)
    return list(runs.values())


def rough_times(table: DataTable, time_columns: Sequence[int]) -> list[float]:
    """A number for each row that is equal where its time is, for use before the times are read."""
    cells = [tuple(row.cells[column] for column in time_columns) for row in table.rows]
    ranks = {time: float(rank) for rank, time in enumerate(dict.fromkeys(cells))}
    numbers = numbers_among(time[0] for time in cells if len(time) == 1)
    return numbers if len(numbers) == len(cells) else [ranks[time] for time in cells]


def labels_experiments(table: DataTable, column: int, times: list[float]) -> bool:
    """Whether each of the column's few values covers the times anew, which counts do not."""
    labels = table.cells(column)
    pairs = set(zip(labels, times, strict=True))
    return _could_label_experiments(labels, times) and len(pairs) > _LEAST_PAIRS_PER_TIME * len(set(times))


def check_one_experiment(
    table: DataTable, rows: list[Row], times: list[float], used: Collection[int], pool: bool, remarks: Remarks
) -> bool:
    """Stop if a spare column splits a series' rows into experiments that cover the same times.

    Says whether they were pooled instead, as asked.
    """
    spare = [column for column in table.columns if column not in used and column not in table.groups]
    if not spare:
        return False
    groups = [table.group_of(row) for row in rows]
    if len(set(groups)) > 1:
        parts: dict[tuple[str, ...], list[int]] = {}
        for index, group in enumerate(groups):
            parts.setdefault(group, []).append(index)
        own = [([rows[i] for i in part], [times[i] for i in part]) for part in parts.values()]
        pooled = [check_one_experiment(table, *one, used, pool, remarks) for one in own]
        return any(pooled)
    spare.sort(key=lambda column: not names.is_group_name(table.header[column]))
    for column in spare:
        labels = [row.cells[column] for row in rows]
        is_named = names.is_group_name(table.header[column])
        if len(set(labels)) < 2 or not (is_named or _could_label_experiments(labels, times)):
            continue
        values = list(dict.fromkeys(labels))
        found = f"{table.name(column)} has {len(values)} values ({listed(map(quoted, values), 6)})"
        example = shlex.quote(f"{table.header[column] or column + 1}={values[0]}")
        overlap = _overlap(labels, times)
        if pool and (overlap or is_named):
            remarks.notes.append(f"The rows were pooled as asked, although {found}.")
            return True
        if overlap and _divides_time(table, column):
            raise table.ask(
                f"{found} that seem to be parts of each time, not experiments",
                f"Write the whole time in one column, as a date or a number, or keep one: --where {example}.",
            )
        if overlap:
            question = table.ask(
                f"the file seems to hold several experiments: {_origin(table, column)}{found} that cover the "
                "same times",
                f"Choose one, as in --where {example} ([data] where), fit each with --by "
                f"{shlex.quote(table.header[column] or str(column + 1))}, all together with --joint ([data] "
                "experiments), or give --pool ([data] pool) if they are replicate counts of one population.",
            )
            error = SeveralExperiments(str(question))
            header = table.header[column]
            error.column = header if table.lookup(header) == [column] else column + 1
            raise error
        if is_named and len(values) <= len(rows) / 2:
            remarks.warn(
                "groups_read_as_one",
                f"All rows were read as one series, although {found}.",
                f"To fit one, give --where {example}.",
                numbers={"column": column + 1, "groups": len(values)},
            )
    return False


def _divides_time(table: DataTable, column: int) -> bool:
    """Whether the column holds a finer part of the time, such as a season, a month or an hour."""
    header = table.header[column]
    cells = table.samples[column]
    if names.is_group_name(header):
        return False
    return (
        holds_parts_of_year(header, cells)
        or all(month_number(c) or is_time_of_day(c) for c in cells)
        or (column in named_time_columns(table))
    )


def _origin(table: DataTable, column: int) -> str:
    """For a message about the column that stacking added: which of the file's columns it stands for."""
    if not table.origins or column != table.columns[-1]:
        return ""
    shown = listed((quoted(name) for own in table.origins.values() for name in own.values()), 6)
    return f"with {shown} read as replicates, "


def _could_label_experiments(labels: Sequence[str], times: list[float]) -> bool:
    """Whether a column with an unfamiliar name tells repeated times apart as a label would."""
    groups = len(set(labels))
    if groups > len(labels) / _FEWEST_ROWS_PER_LABEL or 2 * labels.count("") > len(labels):
        return False
    in_blocks = sum(a != b for a, b in pairwise(labels)) == groups - 1
    repeats = len(times) - len(set(times))
    explained = len(set(zip(labels, times, strict=True))) - len(set(times))
    if in_blocks:
        return explained > 1 or any(
            a > b and x != y for (a, x), (b, y) in pairwise(zip(times, labels, strict=True))
        )
    if all(map(is_number, set(labels))):  # may be a small count of something else
        return explained > 1 and explained == repeats and groups <= 2 * len(times) / len(set(times))
    return explained > 1 and explained >= repeats / 2


def _overlap(labels: list[str], times: list[float]) -> bool:
    """Whether any two labels' spans of time meet."""
    spans: dict[str, tuple[float, float]] = {}
    for label, time in zip(labels, times, strict=True):
        first, last = spans.get(label, (time, time))
        spans[label] = (min(first, time), max(last, time))
    return any(later[0] <= earlier[1] for earlier, later in pairwise(sorted(spans.values())))


def indices_by_group(table: DataTable, rows: Sequence[Row]) -> dict[Group, list[int]]:
    """For each experiment, the positions of its rows among `rows`."""
    if not table.groups:
        return {(): list(range(len(rows)))}
    parts: dict[Group, list[int]] = {}
    for index, row in enumerate(rows):
        parts.setdefault(table.group_of(row), []).append(index)
    return parts
