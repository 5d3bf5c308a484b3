"""The one CSV writer, and the tables that are written with it."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from fitting.tables import limits
from fitting.tables.account import COLUMNS, Account
from fitting.tables.observations import Observations
from fitting.tables.recognition.cells import COMMENT_MARKS, FORMULA_MARKS, is_number
from fitting.tables.recognition.names import is_time_name

if TYPE_CHECKING:
    import pandas as pd


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV with floats at full precision, None and NaN empty, and no text that would run as a formula."""
    return _line(header) + "".join(map(_line, rows))


def account_csv(account: Account) -> str:
    return csv_text(COLUMNS, account.rows())


def observations_csv(*experiments: Observations) -> str:
    """As `time,series,value`, with any experiment, sd and inputs beside them, which the reader reads back."""
    records: list[dict[str, object]] = []
    for one in experiments:
        for series in one.series:
            errors = [None] * len(series.times) if series.sd is None else series.sd
            records += [
                {
                    "experiment": one.name or None,
                    "time": time,
                    "series": series.name,
                    "value": _count(value, side),
                    "sd": sd,
                }
                for time, value, side, sd in zip(
                    series.times, series.values, series.censored, errors, strict=True
                )
            ]
        for series in one.inputs:
            pairs = zip(series.times, series.values, strict=True)
            records += [{"experiment": one.name or None, "time": time, series.name: x} for time, x in pairs]
    header = list(
        dict.fromkeys(key for record in records for key, cell in record.items() if cell is not None)
    )
    return csv_text(header, ([record.get(key) for key in header] for record in records))


def _count(value: float, side: int) -> float | str:
    if side < 0 and value == 0:
        return "<LOD"
    if side == 0:
        return value
    sign = "<" if side < 0 else ">"
    return f"{sign}{_field(value)}"


def frame_to_csv(frame: "pd.DataFrame") -> bytes:
    """A DataFrame as CSV, with its index first if that says more than the order of the rows."""
    limits.check_shape("DataFrame", *frame.shape)
    header = [_column_name(name) for name in frame.columns]
    has_header = header != [str(position) for position in range(len(header))]
    columns = [frame.iloc[:, position] for position in range(len(header))]
    if _has_meaningful_index(frame, header):
        header = [_column_name(name) for name in frame.index.names] + header
        columns = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)] + columns
    rows = zip(*map(_column_cells, columns), strict=True)
    text = csv_text(header, rows) if has_header else "".join(map(_line, rows))
    return text.encode(errors="replace")


def _has_meaningful_index(frame: "pd.DataFrame", header: Sequence[str]) -> bool:
    index = frame.index
    if any(name is not None for name in index.names):
        return not all(_column_name(name) in header for name in index.names)
    if index.dtype.kind not in "iu":
        return True
    # Filtering and sorting leave an integer index behind; it is the time only if no column is.
    return list(index) != list(range(len(index))) and not any(map(is_time_name, header))


def _column_name(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(str(part) for part in parts if part is not None).strip()


def _column_cells(column: "pd.Series | pd.Index") -> list[object]:
    if column.dtype.kind == "m":
        column = column.to_numpy() / np.timedelta64(1, "D")
        return [None if math.isnan(days) else f"{days!r} days" for days in column.tolist()]
    cells = column.tolist()
    if str(column.dtype).startswith("period") or column.dtype == object:
        cells = [_period_text(cell) if hasattr(cell, "freqstr") else cell for cell in cells]
    return [None if absent else cell for cell, absent in zip(cells, column.isna(), strict=True)]


def _period_text(period: "pd.Period") -> str:
    """A calendar year, quarter or month, or anything shorter than a week, as pandas writes it.

    The name of any other period does not give its dates: 2020Q1 of a year that ends in March is in 2019.
    """
    is_short = period.end_time.date() == period.start_time.date()
    if is_short or period.freqstr in ("Y-DEC", "A-DEC", "Q-DEC", "M"):
        return str(period)
    return f"{period.start_time.date()}/{period.end_time.date()}"


def _line(cells: Sequence[object]) -> str:
    return ",".join(map(_field, cells)) + "\n"


def _field(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, Integral):
        return str(cell)
    if isinstance(cell, Real):
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    text = str(cell)
    if text.lstrip().startswith(FORMULA_MARKS) and not is_number(text):
        text = "'" + text
    if text.startswith(COMMENT_MARKS) or any(mark in text for mark in ',;|"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
