"""The durations of trials, in the unit that the file states or that the user asks for."""

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.tables.layout.table import DataTable
from fitting.tables.recognition import names
from fitting.tables.recognition.durations import hours_in, unit_in
from fitting.tables.remarks import Remarks, quoted
from fitting.tables.values.numbers import NumberReader

_MINUTES_IN_AN_HOUR, _LAST_CLOCK_TIME = 60, 2359


def _hours_in_one(unit: str) -> float | None:
    return hours_in(f"1 {unit}")


def written_durations(table: DataTable, column: int, reader: NumberReader) -> tuple[Floats, str] | None:
    """Of cells such as '2 d' or '1 h 30 min', with their one unit or else in hours; None for numbers."""
    hours = [np.nan if reader.is_missing(cell) else hours_in(cell) for cell in table.cells(column)]
    if None in hours or all(map(reader.parse, table.samples[column])):
        return None
    units = set(map(unit_in, table.samples[column]))
    unit = units.pop() if len(units) == 1 else ""
    size = _hours_in_one(unit)
    return (np.array(hours) / size, unit) if size else (np.array(hours), "hour")


def in_unit(
    durations: Floats, stated: str, wanted: str | None, source: str, remarks: Remarks
) -> tuple[Floats, str]:
    """`wanted` names the unit if the file has `stated` none, and otherwise converts to it."""
    if not (wanted and stated):
        return durations, wanted or stated
    unit = names.time_unit_of(f"time ({wanted})")
    if unit == stated:
        return durations, unit
    old, new = _hours_in_one(stated), _hours_in_one(unit)
    if not (old and new):
        raise InputError(
            f"{source}: the durations are in {stated}s, which cannot be converted to {quoted(wanted)}. Give "
            "--time-unit ([data] time_unit) second, minute, hour, day or week, or leave it out."
        )
    remarks.notes.append(f"The durations were converted from {stated}s to {unit}s.")
    return durations * old / new, unit


def warn_of_clock_times(table: DataTable, column: int, durations: Floats, remarks: Remarks) -> None:
    """A column 'Time' of 900 and 1400 may be the hour of the day."""
    values = np.unique(durations[np.isfinite(durations)])
    could_be_clock = (values >= 100) & (values <= _LAST_CLOCK_TIME) & (values % 100 < _MINUTES_IN_AN_HOUR)
    if names.words(table.header[column]) == ("time",) and len(values) > 1 and could_be_clock.all():
        remarks.warn(
            "duration_may_be_clock_time",
            f"The duration was taken to be {table.name(column)}, although {values[0]:g} and {values[-1]:g} "
            "could be times of day.",
            "Say which with --duration COLUMN or NUMBER.",
            numbers={"column": column + 1},
        )
