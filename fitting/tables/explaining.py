"""Say why one reading of a file did not use a number: by its column, its row, or its place on the page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fitting.tables.account import Reason
from fitting.tables.accounting import Explanation
from fitting.tables.addresses import address, column_of, columns_of, line_of
from fitting.tables.files.grid import Row
from fitting.tables.files.inventory import Inventory
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import any_number, is_value, numbers_among
from fitting.tables.recognition.logarithms import logarithm_in
from fitting.tables.remarks import Remarks, listed
from fitting.tables.roles.selection import Selection
from fitting.tables.roles.time_columns import is_row_counter, named_time_columns
from fitting.tables.values.counts import Counts

_MOST_SETTINGS = 2  # a column with no more numbers than this is a setting noted beside the data
_FILTERED = Reason("in rows that --where leaves out")
_OTHER_SPECIES = Reason("of other species")
_MISSING = Reason("that --missing gives as no value")
_OUTSIDE_WINDOW = Reason("outside the time window")
_EMPTY_FORMULA = Reason("in formulas with no stored value")
_COMMENT = Reason("in comments")
_AROUND = Reason("in titles, totals or notes")
_COMMENTED_ROW = Reason(
    "in comments that look like rows of data",
    True,
    "If they are data, remove the mark that starts each line. If not, give --comments all.",
)
_STRAY_ROW = Reason(
    "in rows that look like data, but were taken for titles, totals or notes",
    True,
    "If they are data, put them directly under the header, with no label such as 'Total' or 'Mean'.",
)


@dataclass(frozen=True, eq=False)
class Trace:
    """What was left after each stage of one reading."""

    whole: DataTable
    filtered: DataTable  # by --where
    selections: Sequence[Selection]
    in_window: Sequence[Counts] | None  # None if there is no time window
    counted: Sequence[Counts]
    inputs: Sequence[Counts]
    remarks: Remarks


def explain(inventory: Inventory, trace: Trace, options: ReadOptions) -> Explanation:
    whole = trace.whole
    count_columns = {selection.column for selection in trace.selections}
    role_columns = _role_columns(trace, options) - count_columns
    other_roles = set[int]().union(*(whole.addresses(whole.rows, column) for column in role_columns))
    spare = [column for column in whole.columns if column not in count_columns | role_columns]
    reasons: dict[int, Reason] = {}
    for column, reason in _spare_column_reasons(trace, spare, options).items():
        reasons |= dict.fromkeys(whole.addresses(whole.rows, column), reason)

    selected = [(one.rows, one.column) for one in trace.selections]
    in_window = selected
    if trace.in_window is not None:
        in_window = [(one.rows, one.selection.column) for one in trace.in_window]
    # Each stage passes on fewer rows, so a count's reason is that of the last stage that it reached.
    stages: list[tuple[Reason, list[tuple[list[Row], int]]]] = [
        (_FILTERED, [(whole.rows, column) for column in count_columns]),
        (_OTHER_SPECIES, [(trace.filtered.rows, column) for column in count_columns]),
        (_OUTSIDE_WINDOW, selected),
        (_MISSING, in_window),
    ]
    kept = [cell for one in trace.counted for cell in whole.addresses(one.rows, one.selection.column)]
    unexplained = inventory.numbers.keys() - other_roles - set(kept) - reasons.keys()
    for reason, parts in reversed(stages):
        if not unexplained:
            break
        for rows, column in parts:
            reached = unexplained.intersection(whole.addresses(rows, column))
            reasons |= dict.fromkeys(reached, reason)
            unexplained -= reached

    explanation = Explanation(inventory, other_roles, reasons)
    if unexplained:
        count_places = columns_of(np.array(kept, np.int64))
        _explain_other_lines(explanation, trace, unexplained, count_places, options)
    for line, column in inventory.grid.empty_formulas:
        reasons[address(inventory.number, line, column)] = _EMPTY_FORMULA
    return explanation


def _role_columns(trace: Trace, options: ReadOptions) -> set[int]:
    """The columns whose numbers are times, labels, inputs or sds."""
    table = trace.whole
    columns = {*table.reserved, *named_time_columns(table)}
    for selection in (*trace.selections, *(one.selection for one in trace.inputs)):
        columns.update(selection.time_columns)
        if selection.species_column is not None:
            columns.add(selection.species_column)
    for name in (*options.where, *options.times.values()):
        columns.update(table.lookup(name))
    columns.update(
        column
        for column, name in enumerate(table.header)
        if names.is_group_name(name) or is_row_counter(table, column)
    )
    return columns


def _spare_column_reasons(trace: Trace, spare: Sequence[int], options: ReadOptions) -> dict[int, Reason]:
    """A spare column could be data, unless its name says otherwise or the user chose the columns."""
    table = trace.whole
    chosen_by_user = options.value is not None or all(
        selection.name in options.columns and selection.species_column is None
        for selection in trace.selections
    )
    doubtful = [
        column
        for column in spare
        if not chosen_by_user
        and column not in trace.remarks.passed_over
        and trace.filtered.holds_numbers(column)
        and len(table.samples[column]) > _MOST_SETTINGS
        and not names.is_metadata(table.header[column])
        and not logarithm_in(table.header[column])
    ]
    others = [column for column in spare if column not in doubtful and table.holds_numbers(column)]
    reasons = {column: Reason(f"among the text of {table.name(column)}") for column in spare}
    reasons |= dict.fromkeys(others, Reason(f"in {_unused(table, others)}"))
    is_long = any(selection.species_column is not None for selection in trace.selections)
    option = "--value COLUMN" if is_long else "--column SERIES=COLUMN"
    remedy = (
        "If they are counts, use a model that observes them. If not, confirm where the counts are with "
        f"{option}."
    )
    return reasons | dict.fromkeys(doubtful, Reason(f"in {_unused(table, doubtful)}", True, remedy))


def _unused(table: DataTable, columns: Sequence[int]) -> str:
    shown = listed((table.name(column).removeprefix("column ") for column in columns), 4)
    return f"the unused column {shown}" if len(columns) == 1 else f"the unused columns {shown}"


def _explain_other_lines(
    explanation: Explanation, trace: Trace, cells: set[int], count_places: set[int], options: ReadOptions
) -> None:
    """Give a reason, in place, to the numbers on lines that are no part of the table.

    Such a line looks like data if it has a time and counts in the file's columns that hold those.
    `count_places` are the latter.
    """
    table = trace.whole
    grid = explanation.inventory.grid
    comments = {row.line: row for row in grid.commented_out}
    rows = {row.line: row for row in grid.rows} | comments
    table_lines = set() if table.is_turned else {row.line for row in table.rows}
    time_places = _places(table, (c for one in trace.selections for c in one.time_columns[:1]))
    # A row of totals may sum the times too.
    summed_times = {
        sum(numbers_among(table.cells(column))) for one in trace.selections for column in one.time_columns[:1]
    }
    role_places = _places(table, _role_columns(trace, options))
    by_line: dict[int, list[int]] = {}
    for cell in cells:
        by_line.setdefault(line_of(cell), []).append(cell)
    for line, own in by_line.items():
        if line in table_lines or line not in rows:
            continue
        texts = rows[line].cells
        has_counts = 2 * len(count_places.intersection(map(column_of, own))) >= len(count_places)
        if table.is_turned:
            has_time = line in comments  # the other lines around it number the times, as a rule
        else:
            own_times = [texts[place] for place in time_places if place < len(texts)]
            has_time = any(is_value(text) and any_number(text) not in summed_times for text in own_times)
        is_like_data = has_counts and has_time
        if is_like_data:
            explanation.other_roles.update(cell for cell in own if column_of(cell) in role_places)
        if line not in comments:
            reason = _STRAY_ROW if is_like_data else _AROUND
        elif is_like_data and options.comments is None:
            reason = _COMMENTED_ROW
        else:
            reason = _COMMENT
        explanation.reasons.update(dict.fromkeys(own, reason))


def _places(table: DataTable, columns: Iterable[int]) -> set[int]:
    """Where the table's columns stand in the file. Those of a table on its side stand in none."""
    if table.is_turned:
        return set()
    return {column_of(cell) for column in columns for cell in table.addresses(table.rows[:1], column)}
