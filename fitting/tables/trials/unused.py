"""Columns that no fit uses. Two species, or several individuals, are not merged in silence."""

import re
from collections.abc import Sequence

from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable
from fitting.tables.recognition import names
from fitting.tables.remarks import Remarks, listed, quoted

_FEWEST_ROWS_PER_LABEL = 3  # on average; a column whose values repeat less does not group the trials
_MANY_GROUPS = 8  # enough to estimate their spread, and too many to read one by one
_MOST_TREATMENTS = 5  # a column of numbers with no more values than this was probably set by the design
_INDIVIDUAL = {"id", "individual", "ind", "fish", "predator"}
_REPLICATE = {"rep", "replicate", "trial"}
_CONTROL = re.compile(r"control|ctrl|blank|none|absent|no[ _-]?pred.*", re.IGNORECASE)


def varying_columns(table: DataTable, rows: Sequence[Row], used: set[int]) -> list[int]:
    """The named ones, other than remarks, that differ within a group of trials."""
    groups = len({table.group_of(row) for row in rows})
    return [
        column
        for column, header in enumerate(table.header)
        if header
        and column not in used
        and not names.mentions(header, names.REMARK_COLUMN)
        and len({(table.group_of(row), row.cells[column]) for row in rows if row.cells[column]}) > groups
    ]


def warn_of_merged_groups(
    table: DataTable, rows: Sequence[Row], unused: Sequence[int], offered: Sequence[float], remarks: Remarks
) -> None:
    labels = {
        column: list(dict.fromkeys(filter(None, (row.cells[column] for row in rows)))) for column in unused
    }
    merged = [
        column
        for column, values in labels.items()
        if len(values) <= len(rows) / _FEWEST_ROWS_PER_LABEL
        and _holds_labels(table, column, len(values))
        # One that follows from the number offered, as a density does, sets no trials apart.
        and len(set(zip(offered, (row.cells[column] for row in rows), strict=True))) > len(set(offered))
    ]
    if merged:
        columns = listed(
            f"{quoted(table.header[column])} ({len(labels[column])} values)" for column in merged
        )
        remarks.warn(
            "trials_merged",
            f"Trials that differ in {columns} were fitted as one.",
            _remedy(table, merged[0], labels[merged[0]]),
            names=[table.header[column] for column in merged],
        )


def _holds_labels(table: DataTable, column: int, distinct: int) -> bool:
    header = table.header[column]
    if table.holds_text(column):
        return True
    if _REPLICATE.intersection(names.words(header)):
        return False
    is_named = names.is_group_name(header) or not _INDIVIDUAL.isdisjoint(names.words(header))
    return is_named or names.is_temperature(header) or distinct <= _MOST_TREATMENTS


def _remedy(table: DataTable, column: int, values: Sequence[str]) -> str:
    header = table.header[column]
    word = _typed(header)
    fed = [value for value in values if not _CONTROL.fullmatch(value)]
    if 0 < len(fed) < len(values):
        return f"Leave the controls out, as with --where {_typed(f'{header}={fed[0]}')}."
    if names.is_temperature(header) and table.holds_numbers(column):
        options = f"--covariate a={word} --covariate h={word}"
    else:
        options = f"--per a={word} --per h={word}"
        if len(values) >= _MANY_GROUPS:
            options += " --spread a=lognormal --spread h=lognormal"
        if table.groups:
            options += " in place of any other --per of theirs"
    return f"Let a and h differ, with {options}; fit them apart with --by {word}; or accept it with --pool."


def _typed(text: str) -> str:
    """As it can be typed after a flag."""
    return text if re.fullmatch(r"[\w.=-]+", text) else quoted(text)
