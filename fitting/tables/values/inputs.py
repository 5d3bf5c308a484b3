"""An input's cells -> numbers. Unlike counts, they may be negative, and are never limits or logarithms."""

import numpy as np

from fitting.errors import InputError
from fitting.tables.recognition import names
from fitting.tables.roles.selection import Selection
from fitting.tables.values.counts import Counts
from fitting.tables.values.numbers import NumberReader


def read_input(numbers: NumberReader, chosen: Selection) -> Counts:
    rows = [row for row in chosen.rows if not numbers.is_missing(row.cells[chosen.column])]
    pairs = [(row, x) for row in rows if (x := numbers.number(row, chosen.column)) not in numbers.sentinels]
    values = np.array([value for _, value in pairs])
    if len(values) and values.min() in (-99, -999, -9999) and (values > values.min() / 2).any():
        raise InputError(
            f"{numbers.table.place(pairs[values.argmin()][0], chosen.column)}: {values.min():g} looks like a "
            f"code for no value. If it is one, give --missing={values.min():g} ([data] missing)."
        )
    label, unit = names.split_unit(numbers.table.header[chosen.column])
    return Counts(chosen, [row for row, _ in pairs], values, np.zeros(len(values), np.int64), label, unit)
