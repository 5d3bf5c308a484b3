"""The number that each row's time becomes, and which rows lie in the user's time window."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from fitting.errors import InputError
from fitting.tables.files.grid import Row
from fitting.tables.options import ReadOptions
from fitting.tables.recognition.cells import any_number, plain_numbers
from fitting.tables.remarks import Remarks, quoted
from fitting.tables.roles.groups import indices_by_group, runs_of_rows
from fitting.tables.roles.selection import Selection
from fitting.tables.times.axis import Axis
from fitting.tables.times.dates import date_axis, decimal_year
from fitting.tables.times.notations import Notation, Time, find_notation, time_text, time_texts
from fitting.tables.times.periods import window_ends
from fitting.tables.times.window import TimeWindow, time_window
from fitting.tables.times.wrapping import periods_passed, periods_to_add
from fitting.tables.values.counts import Counts
from fitting.tables.values.numbers import NumberReader

_ROW_NUMBERS = Notation(any_number, "a number")


@dataclass(frozen=True)
class Timed:
    """One series within the time window. Its times are by `id(row)`, since replicates share a line."""

    counts: Counts
    times: dict[int, float]  # of its rows, those with no count too
    openings: dict[int, float]  # of a change: when a window opens, where no row in `times` may show it


@dataclass(frozen=True)
class Times:
    """`unit`, `start` and `origin` are as in `Observations`."""

    of_series: list[Timed]
    of_inputs: list[dict[int, float]]  # by `id(row)`
    unit: str
    start: float | None
    origin: datetime | None
    before_window: dict[int, float]  # the times of the rows that come before the time window


class TimeReader:
    """Reads the times of all series together, so that dates share one origin and unit."""

    def __init__(self, numbers: NumberReader, options: ReadOptions, remarks: Remarks) -> None:
        self.table = numbers.table
        self.numbers = numbers
        self.options = options
        self.remarks = remarks

    def read(self, series: Sequence[Counts], inputs: Sequence[Counts], changes: Container[str]) -> Times:
        """`changes` names the series that are changes over a window of time."""
        notations = self._notations([*series, *inputs])
        every = self._times_of_rows([*series, *inputs], notations)
        of_series = every[: len(series)]
        axis = self._axis(of_series, list(notations.values()))
        window = time_window(axis, self.options)
        distinct = {id(times): times for times in every}
        on_axis = {
            key: {row: axis.number(time) for row, time in own.items()} for key, own in distinct.items()
        }
        timed = []
        before_window: dict[int, float] = {}
        zeros = self._zeros(series, [on_axis[id(times)] for times in of_series], axis) if window else {}
        for counts, times in zip(series, of_series, strict=True):
            selection = counts.selection
            own = Timed(counts, on_axis[id(times)], {})
            if window:
                clock = {key: time - zeros.get(key, 0.0) for key, time in own.times.items()}
                early = {key: own.times[key] for key, time in clock.items() if time < window.first}
                inside = {key for key, time in clock.items() if window.first <= time <= window.last}
                before_window |= early
                own = self._within(own, inside, early if selection.name in changes else {})
            if selection.name in changes:
                notation = notations[selection.time_columns]
                marks = self.options.time_marks
                ends = window_ends(
                    self.table, selection, times, notation, axis, marks, bool(inputs), self.remarks
                )
                if ends:
                    own = Timed(own.counts, {key: ends[key] for key in own.times}, own.times)
            if own.counts.rows:
                timed.append(own)
        if window:
            self._tell_of_window(window, axis, timed)
        if self.options.time_marks and not any(one.selection.name in changes for one in series):
            self.remarks.ignored("time_marks", "no series is a change()")
        if self.options.dates and not any(notation.reads_order for notation in notations.values()):
            self.remarks.ignored("dates", "the times are not written as dates")
        of_inputs = [on_axis[id(times)] for times in every[len(series) :]]
        origin = min(axis.dates) if axis.dates and axis.unit == "day" else None
        return Times(timed, of_inputs, axis.unit, self._start(axis, timed), origin, before_window)

    def _times_of_rows(
        self, every: Sequence[Counts], notations: dict[tuple[int, ...], Notation]
    ) -> list[dict[int, Time]]:
        """The series of a wide table share their rows and time columns, which are read only once."""
        keys = [(id(one.selection.rows), one.selection.time_columns) for one in every]
        selections = dict(zip(keys, (one.selection for one in every), strict=True))
        known = {key: self._times(one, notations[one.time_columns]) for key, one in selections.items()}
        self._unwrap([(known[key], one, notations[one.time_columns]) for key, one in selections.items()])
        for key, one in zip(keys, every, strict=True):
            if len(known[key]) == len(one.selection.rows):
                continue
            untimed = next((row for row in one.rows if id(row) not in known[key]), None)
            if untimed:
                raise self._not_a_time(untimed, one.selection, notations[one.selection.time_columns])
        return [known[key] for key in keys]

    def _axis(self, of_series: Sequence[dict[int, Time]], notations: Sequence[Notation]) -> Axis:
        """Every row has a say in the origin and the unit, so that neither depends on which have counts."""
        distinct = {time for times in of_series for time in times.values()}
        dates = [time for time in distinct if isinstance(time, datetime)]
        units = {notation.unit for notation in notations}
        if len(units - {""}) > 1 or 0 < len(dates) < len(distinct):
            raise self.table.ask("the series' time columns are in different units", "Write them in one unit.")
        from_date, unit = date_axis(dates, self.remarks) if dates else (decimal_year, max(units))
        ends = [
            from_date(end) if isinstance(end, datetime) else end for end in (min(distinct), max(distinct))
        ]
        return Axis(self.table.source, notations, dates, from_date, unit, *ends)

    def _zeros(
        self, series: Sequence[Counts], times: Sequence[dict[int, float]], axis: Axis
    ) -> dict[int, float]:
        """For each row, when its experiment's own clock starts. Nothing unless each has its own."""
        if not self.options.own_clocks:
            return {}
        groups: dict[tuple[str, ...], dict[int, float]] = {}
        for counts, known in zip(series, times, strict=True):
            for row in (row for row in counts.selection.rows if id(row) in known):
                groups.setdefault(self.table.group_of(row), {})[id(row)] = known[id(row)]
        start = None if self.options.start is None else axis.locate("start", self.options.start).begins
        zeros: dict[int, float] = {}
        for own in groups.values():
            zeros |= dict.fromkeys(own, min(own.values()) if start is None else start)
        return zeros

    def _within(self, one: Timed, inside: set[int], early: dict[int, float]) -> Timed:
        """The rows `inside` the time window. A change is still counted from the last of those `early`."""
        times = {key: time for key, time in one.times.items() if key in inside}
        counts = one.counts.only([index for index, row in enumerate(one.counts.rows) if id(row) in inside])
        rows = [row for row in counts.selection.rows if id(row) in early]
        openings = {}
        for part in indices_by_group(self.table, rows).values():
            if part:
                latest = max((id(rows[index]) for index in part), key=early.__getitem__)
                openings[latest] = early[latest]
        return Timed(counts, times, openings)

    def _tell_of_window(self, window: TimeWindow, axis: Axis, timed: Sequence[Timed]) -> None:
        if not timed:
            raise InputError(
                f"{self.table.source}: there are no counts {window.words}. The times run from "
                f"{axis.first:.10g} to {axis.describe(axis.last)}. Change --since and --until."
            )
        self.remarks.notes.append(f"Only the counts {window.words} were kept.")

    def _notations(self, series: Sequence[Counts]) -> dict[tuple[int, ...], Notation]:
        """The notation of each set of time columns, judged from all the series that share it."""
        rows: dict[tuple[int, ...], list[Row]] = {}
        for one in series:
            rows.setdefault(one.selection.time_columns, []).extend(one.rows)
        for time_columns, own in rows.items():
            for column in time_columns:
                if self.numbers.missing.isdisjoint(map(str.casefold, self.table.cells(column))):
                    continue
                row = next((row for row in own if self.numbers.is_missing(row.cells[column])), None)
                if row:
                    raise InputError(
                        f"{self.table.place(row, column)}: there is a count but no time. "
                        "Fill in the time, or remove the row."
                    )
        order = self.options.dates
        return {
            time_columns: find_notation(self.numbers, time_columns, own, order, self.remarks)
            if time_columns
            else _ROW_NUMBERS
            for time_columns, own in rows.items()
        }

    def _times(self, selection: Selection, notation: Notation) -> dict[int, Time]:
        """The time of each row that has a readable one, by the row's identity: replicates share a line."""
        if not selection.time_columns:
            lines: dict[tuple[str, ...], dict[int, int]] = {}  # each experiment counts from 1
            own = [lines.setdefault(self.table.group_of(row), {}) for row in selection.rows]
            return {
                id(row): seen.setdefault(row.line, len(seen) + 1)
                for row, seen in zip(selection.rows, own, strict=True)
            }
        texts = time_texts(selection.rows, selection.time_columns)
        distinct = set(texts)
        readable: dict[str, Time] = {}
        if notation.read == self.numbers.parse and not self.options.missing:
            readable.update(plain_numbers(distinct, self.numbers.decimal))
        for text in distinct - readable.keys():
            time = None if self.numbers.is_missing(text) else notation.read(text)
            if time is not None:
                readable[text] = time
        rows = zip(selection.rows, texts, strict=True)
        return {id(row): readable[text] for row, text in rows if text in readable}

    def _unwrap(self, columns: Sequence[tuple[dict[int, Time], Selection, Notation]]) -> None:
        """Add a day or a year, in place, wherever times start again, and put all experiments on one axis."""
        plain = [
            {key: time for key, time in times.items() if notation.period and not isinstance(time, datetime)}
            for times, _, notation in columns
        ]
        if all(a <= b for times in plain for a, b in pairwise(times.values())):
            return
        wrapped: list[float] = []
        others = []
        for own, (times, selection, notation) in zip(plain, columns, strict=True):
            if not own:
                continue
            rows = [row for row in selection.rows if id(row) in own]
            for run in runs_of_rows(self.table, rows, selection.time_columns[0]):
                found = {id(row): own[id(row)] for row in run}
                passed = periods_passed(list(found.values()), notation.period, notation.is_cyclic)
                if not any(passed):
                    others.append((times, found, notation.period))
                    continue
                moved = {key: found[key] + n * notation.period for key, n in zip(found, passed, strict=True)}
                times.update(moved)
                wrapped += moved.values()
                self._warn_of_wrapping(run[passed.index(1)], selection.time_columns[0], notation)
        if not wrapped:
            return
        for times, found, period in others:
            shift = period * periods_to_add(list(found.values()), period, (min(wrapped), max(wrapped)))
            times.update({key: time + shift for key, time in found.items()})

    def _warn_of_wrapping(self, row: Row, column: int, notation: Notation) -> None:
        if notation.unit != "hour":
            event = "the new year"
        elif notation.period == 24:
            event = "midnight"
        else:
            event = "12:59"
        self.remarks.warn(
            "times_unwrapped",
            f"The times were taken to pass {event} before {quoted(row.cells[column])}, so "
            f"{notation.period:g} {notation.unit}s were added from there on, in every experiment.",
            "If they do not, sort the rows or write full dates.",
            numbers={"period": notation.period, "line": row.line},
        )

    def _not_a_time(self, row: Row, selection: Selection, notation: Notation) -> InputError:
        """For a row that has a count, and so must have a time."""
        text = time_text(row, selection.time_columns)
        column = selection.time_columns[-1]
        if notation.read == self.numbers.parse and any_number(text) is not None:
            self.numbers.number(row, column)  # says what is wrong with the number
        return InputError(
            f"{self.table.place(row, column)}: {quoted(text)} is not {notation.what}. "
            "Correct it or, if the times are in another column, give --time ([data] time)."
        )

    def _start(self, axis: Axis, timed: Sequence[Timed]) -> float | None:
        """The user's start, on the axis."""
        if self.options.start is None:
            return None
        start = axis.locate("start", self.options.start).begins
        text = quoted(str(self.options.start).removesuffix(".0"))
        first = min(one.times[id(row)] for one in timed for row in one.counts.rows)
        if start > first:
            raise InputError(
                f"{self.table.source}: --start ([data] start): {text} is after the first count, which is at "
                f"{axis.describe(first)}. Give that time or an earlier one, or leave the earlier counts out "
                "with --since."
            )
        self.remarks.notes.append(f"The start {text} is at time {start:.10g}.")
        return start
