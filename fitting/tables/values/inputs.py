"""An input's cells -> numbers. Unlike counts, they may be negative, and are never limits or logarithms."""

import numpy as np

from fitting.errors import InputError
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import is_above_range, is_below_detection, split_bound
from fitting.tables.remarks import quoted
from fitting.tables.roles.selection import Selection
from fitting.tables.values.counts import Counts
from fitting.tables.values.numbers import NumberReader

_USUAL_CODES = (-99, -999, -9999)  # for no value


def read_input(numbers: NumberReader, selection: Selection) -> Counts:
    """The rows in which the input has a value, and those values."""
    filled = [row for row in selection.rows if not numbers.is_missing(row.cells[selection.column])]
    for row in filled:
        cell = row.cells[selection.column]
        if numbers.parse(cell) is None and (
            split_bound(cell)[0] or is_below_detection(cell) or is_above_range(cell)
        ):
            raise InputError(
                f"{numbers.table.place(row, selection.column)}: {quoted(cell)} is a limit, and an input "
                f"cannot be one: the model needs a value of {selection.name}. Write a number, or leave the "
                "cell empty."
            )
    every = [(row, numbers.number(row, selection.column)) for row in filled]
    pairs = [(row, value) for row, value in every if value not in numbers.missing_codes]
    values = np.array([value for _, value in pairs])
    if len(values) and values.min() in _USUAL_CODES and (values > values.min() / 2).any():
        place = numbers.table.place(pairs[values.argmin()][0], selection.column)
        raise InputError(
            f"{place}: {values.min():g} looks like a code for no value. "
            f"If it is one, give --missing={values.min():g} ([data] missing)."
        )
    label, unit = names.split_unit(numbers.table.header[selection.column])
    return Counts(selection, [row for row, _ in pairs], values, np.zeros(len(values), np.int64), label, unit)
