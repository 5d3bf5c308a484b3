"""A series' cells -> counts: exact or beyond a limit, plain or logarithms, and never a code for no value."""

import math
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import InputError
from fitting.tables.files.grid import Row
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import (
    is_above_range,
    is_below_detection,
    is_count,
    is_number,
    plain_numbers,
    split_bound,
)
from fitting.tables.recognition.logarithms import Logarithm, logarithm_in
from fitting.tables.remarks import Remarks, quoted
from fitting.tables.roles.selection import Selection
from fitting.tables.values.numbers import NumberReader

BASES = {"10": 10.0, "2": 2.0, "e": math.e}
_NEGATIVE_CODE = re.compile(r"-(99+[0-9]?(\.9+)?|9\.99+|88+|77+|666+|111+|1000+|3276[78]|[\d.]+e\+\d+)")
_MAYBE_NONE_FOUND = ("nd", "n.d.", "n/d", "none")
# A code for no value is chosen to stand out: it is over this many times the nearest measured value.
_CODE_DISTANCE = 3
_LARGEST_COUNT = 1e100  # past this, the cell was a plain count and no logarithm
_ROUNDING_SHARE = 0.02  # of the shift: what rounding a logarithm to two decimals may cost, with a margin


@dataclass(frozen=True, eq=False)
class Counts:
    """One series in the file's order, before scaling."""

    selection: Selection
    rows: list[Row]  # those that have a count
    values: Floats
    censored: Ints
    label: str
    unit: str
    logarithm: Logarithm | None = None  # that was undone, with its base

    def only(self, kept: Sequence[int]) -> "Counts":
        """The counts at these indices."""
        rows = [self.rows[index] for index in kept]
        return replace(self, rows=rows, values=self.values[list(kept)], censored=self.censored[list(kept)])


class CountReader:
    """Reads the series of one table. Those named in `signed` may be negative."""

    def __init__(
        self, numbers: NumberReader, options: ReadOptions, signed: Container[str], remarks: Remarks
    ) -> None:
        self.table = numbers.table
        self.numbers = numbers
        self.options = options
        self.signed = signed
        self.remarks = remarks

    def unread(self, selections: Sequence[Selection]) -> list[Counts]:
        """The rows whose cells are filled, with no values yet: enough to tell which lie in a time window."""
        found = []
        for selection in selections:
            cells = (row.cells[selection.column] for row in selection.rows)
            rows = [
                row
                for row, cell in zip(selection.rows, cells, strict=True)
                if is_count(cell) or not self.numbers.is_missing(cell)
            ]
            if rows:
                found.append(
                    Counts(selection, rows, np.zeros(len(rows)), np.zeros(len(rows), np.int64), "", "")
                )
        return found

    def read(self, selections: Sequence[Selection], only: Sequence[Counts] | None = None) -> list[Counts]:
        """The selections that have any count. If `only` is given, no other rows' cells are looked at."""
        rows = {selection.name: selection.rows if only is None else [] for selection in selections}
        rows |= {counts.selection.name: counts.rows for counts in only or ()}
        marked = [self._marked_logarithm(selection) for selection in selections]
        if self.options.log == "none":
            marked = [None] * len(selections)
        elif self.options.log and not any(marked):
            marked = [Logarithm("", 0.0, self.table.header[selection.column]) for selection in selections]
        elif self.options.log and all(log.base not in ("", self.options.log) for log in marked if log):
            self.remarks.ignored("log", "the header gives another base")
        found = (
            self._counts(selection, rows[selection.name], log)
            for selection, log in zip(selections, marked, strict=True)
        )
        return [counts for counts in found if counts]

    def _marked_logarithm(self, selection: Selection) -> Logarithm | None:
        if logarithm_in(selection.name):  # the model observes the logarithm itself
            return None
        return logarithm_in(self.table.header[selection.column]) or logarithm_in(selection.label)

    def _counts(self, selection: Selection, wanted: list[Row], log: Logarithm | None) -> Counts | None:
        cells = [row.cells[selection.column] for row in wanted]
        distinct = set(cells)
        plain = plain_numbers(distinct, self.numbers.decimal)
        rows = []
        numbers = []
        sides = []
        for row, cell in zip(wanted, cells, strict=True):
            number = plain.get(cell)
            side = 0
            if number is None or self.options.missing:
                count = self._count(row, selection.column)
                if count is None:
                    continue
                number, side = count
            rows.append(row)
            numbers.append(number)
            sides.append(side)
        if not rows:
            return None
        values = np.array(numbers)
        censored = np.array(sides)
        self._check_codes(selection, rows, values, is_log=log is not None)
        label = selection.label
        header = self.table.header[selection.column]
        if log:
            values = self._from_logarithms(selection, rows, values, log)
            if selection.species_column is None:
                label = names.split_unit(log.rest)[0]
                header = log.rest
            elif logarithm_in(header):
                header = log.rest
        self._check_dropped(selection, sorted(distinct - plain.keys()))
        self._describe_limits(selection, rows, values, censored)
        values = np.nan_to_num(values) + 0.0  # -0 is 0
        negative = np.flatnonzero(values < 0)
        if selection.name not in self.signed and negative.size:
            raise self._negative(rows[negative[0]], selection.column, _could_be_codes(values))
        undone = log._replace(base=log.base or str(self.options.log)) if log else None
        return Counts(selection, rows, values, censored, label, names.split_unit(header)[1], undone)

    def _count(self, row: Row, column: int) -> tuple[float, int] | None:
        """The cell's number and the side of it on which the count lies; NaN for a limit that is not given."""
        cell = row.cells[column]
        if self.numbers.is_missing(cell):
            return None
        plain = self.numbers.parse(cell)
        if plain is not None:
            return None if plain in self.numbers.missing_codes else (plain, 0)
        if is_below_detection(cell):
            return math.nan, -1
        if is_above_range(cell):
            raise InputError(
                f"{self.table.place(row, column)}: {quoted(cell)} is above a limit that the file does not "
                "give. Write the limit in its place, as in >300."
            )
        side, text = split_bound(cell)
        number = self.numbers.number(row, column, text)
        return None if not side and number in self.numbers.missing_codes else (number, side)

    def _check_codes(self, selection: Selection, rows: list[Row], values: Floats, is_log: bool) -> None:
        """Refuse, or warn of, a lowest or highest value that looks like a code for no value."""
        levels = np.unique(values[~np.isnan(values)])
        if len(levels) < 2:
            return
        low = f"{levels[0]:.10g}"
        top = f"{levels[-1]:.10g}"
        below = levels[levels < 0]
        # Several codes may stand together, as -999 and -998 do; what counts is their distance from the rest.
        measured = [value for value in below if not _NEGATIVE_CODE.fullmatch(f"{value:.10g}")]
        if _NEGATIVE_CODE.fullmatch(low) and levels[0] < _CODE_DISTANCE * min(measured, default=0):
            place = self.table.place(rows[np.nanargmin(values)], selection.column)
            raise InputError(
                f"{place}: {low} looks like a code for no value. "
                f"If it is one, give --missing={low} ([data] missing)."
            )
        # Among logarithms that come near 0, -1 is a count like any other.
        is_far_below = not ((levels >= 0) & (levels <= 1)).any()
        is_suspect = is_far_below if is_log else selection.name in self.signed
        if is_suspect and _could_be_codes(values):
            line = rows[np.nanargmin(values)].line
            self.remarks.warn(
                "negative_value_may_be_code",
                f"The {selection.name} value {low} ({self.table.row_word} {line}) was taken as measured.",
                f"If it is a code for no value, give --missing={low}.",
                numbers={"value": levels[0], "line": line},
                names=[selection.name],
            )
        is_all_nines = len(top) > 2 and set(top) <= set("9.")
        if len(levels) > 2 and is_all_nines and levels[-1] > _CODE_DISTANCE * levels[-2]:
            self.remarks.warn(
                "large_count_may_be_code",
                f"The {selection.name} count {top} is far above the rest.",
                f"If it is a code, give --missing {top}.",
                numbers={"value": levels[-1], "line": rows[np.nanargmax(values)].line},
                names=[selection.name],
            )

    def _negative(self, row: Row, column: int, could_be_code: bool) -> InputError:
        cell = row.cells[column]
        code = ""
        if could_be_code:
            code = f"If it is a code for no value, give --missing={cell} ([data] missing). "
        return InputError(
            f"{self.table.place(row, column)}: the count {cell} is negative. {code}If it was measured, as "
            "after subtracting a blank, give --noise normal; if the column holds logarithms, give --log BASE."
        )

    def _from_logarithms(
        self, selection: Selection, rows: list[Row], values: Floats, log: Logarithm
    ) -> Floats:
        base = log.base or self.options.log
        if not base:
            raise InputError(
                f"{self.table.source}: {selection.origin} seems to hold logarithms, but does not say to "
                "which base. Give --log 10, --log e or --log 2 ([data] log), "
                "or --log none to fit it as it is."
            )
        with np.errstate(over="ignore"):
            counts = BASES[base] ** values - log.shift
        huge = np.flatnonzero(counts > _LARGEST_COUNT)
        if huge.size:
            row = rows[huge[0]]
            raise InputError(
                f"{self.table.place(row, selection.column)}: {row.cells[selection.column]} is too large for "
                "a logarithm. Correct it or, if the column holds plain counts, give --log none ([data] log)."
            )
        self.remarks.notes.append(
            f"The {selection.name} values were read as logarithms and transformed back: x became {base}^x"
            f"{f' - {log.shift:g}' if log.shift else ''}. To fit them as they are, give --log none."
        )
        # The logarithm of a shifted zero is rounded, and may come back a little below it.
        return np.where((counts < 0) & (counts > -_ROUNDING_SHARE * log.shift), 0.0, counts)

    def _describe_limits(self, selection: Selection, rows: list[Row], values: Floats, censored: Ints) -> None:
        unknown = np.isnan(values)
        for found, meaning in (
            ((censored < 0) & ~unknown, "below the limit given"),
            (censored > 0, "above the limit given"),
            (unknown, "below the detection limit"),
        ):
            if found.any():
                example = rows[found.argmax()].cells[selection.column]
                self.remarks.notes.append(
                    f"Of the {selection.name} counts, {found.sum()} such as "
                    f"{quoted(example)} count only as {meaning} (censored)."
                )

    def _check_dropped(self, selection: Selection, cells: Sequence[str]) -> None:
        """Leaving out the lowest or highest counts biases a fit. `cells` are the distinct odd ones."""
        declared = {text.casefold() for text in self.options.missing}
        for cell in cells:
            if cell.casefold() in _MAYBE_NONE_FOUND and cell.casefold() not in declared:
                self.remarks.warn(
                    "missing_may_be_zero",
                    f"{quoted(cell)} was read as no value.",
                    "If it means that none were found, write BDL or 0.",
                    names=[selection.name],
                )
            elif cell.casefold() in declared and is_count(cell) and not is_number(cell):
                self.remarks.warn(
                    "censored_counts_left_out",
                    f"Leaving out {quoted(cell)} biases the fit.",
                    "Without --missing, it is fitted as a limit.",
                    names=[selection.name],
                )


def _could_be_codes(values: Floats) -> bool:
    """Whether the lowest is a negative whole number that is alone, far from the others, or all nines."""
    below = np.unique(values[values < 0])
    if not len(below) or not float(below[0]).is_integer():
        return False
    return (
        len(below) <= 2
        or bool(below[0] < _CODE_DISTANCE * below[1])
        or re.fullmatch("-99+", f"{below[0]:.0f}") is not None
    )
