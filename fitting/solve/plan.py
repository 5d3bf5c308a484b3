"""A model solved for a batch of values along several courses, all as lanes of one call.

A stop is a time at which the solver halts and records the states. Its code is NO_JUMP, or else the row of
`Plan.jump_parameters` with which the states then jump: an event, or a corner of an input.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.models import TIME, Expression, Model
from fitting.models.expression import symbol
from fitting.solve.driver import NO_JUMP
from fitting.solve.forcing import CORNER_TIME, Forcing, corner_table, forced_system, jump_parameter_names
from fitting.solve.solver import Jumps, Solver, solver_of
from fitting.solve.stops import (
    SAME_TIME,
    check_repeats,
    event_times,
    merged,
    side_by_side,
    switch_time,
    switches,
    within_courses,
)


@dataclass(frozen=True, eq=False)
class Course:
    """What one experiment puts the system through."""

    start: float
    inputs: Mapping[str, Forcing] = field(default_factory=dict)
    # For each series with a change(), the times of its rows.
    rows: Mapping[str, Floats] = field(default_factory=dict)
    window_lengths: Mapping[str, float] = field(default_factory=dict)  # of those whose rows do not give them
    skipped_events: frozenset[int] = frozenset()
    # From the start to the last row. It says which times differ only by rounding, so that the solution at
    # one time does not depend on which others are asked for. By default, it is the span of those times.
    span: float | None = None

    def usual_window(self, series: str) -> float:
        return self.window_lengths.get(series) or usual_gap(self.rows[series])

    def window_opens(self, series: str, times: Floats) -> Floats:
        """At the row before. For the first row, and for a time that is no row's, one usual gap earlier."""
        if series in self.window_lengths:
            return np.maximum(times - self.window_lengths[series], self.start)
        rows = self.rows.get(series, np.unique(times))
        index = np.minimum(rows.searchsorted(times), len(rows) - 1)
        opens = np.where((rows[index] == times) & (index > 0), rows[index - 1], times - usual_gap(rows))
        return np.maximum(opens, self.start)


def usual_gap(rows: Floats) -> float:
    return float(np.median(np.diff(rows))) if len(rows) > 1 else np.inf


class Trajectories(NamedTuple):
    """States and observed series, each [batch, course, time], or [batch, time] of a single course."""

    states: dict[str, Floats]
    series: dict[str, Floats]
    status: Ints


@lru_cache(maxsize=64)
def solver_for(model: Model) -> Solver:
    return solver_of(forced_system(model))


class Plan:
    """The stops that give a solution at `times` [course, time], sorted and not before the starts."""

    def __init__(self, model: Model, courses: Sequence[Course], times: Floats) -> None:
        self.model = model
        self.times = times
        self._switches = switches(model)
        starts = np.array([[course.start] for course in courses])
        if (times[:, :1] > starts).any():
            self.stops, places = np.hstack([starts, times]), slice(1, None)
        else:
            self.stops, places = times, slice(0, None)
        self._asked = self.stops
        self.codes = np.full(self.stops.shape, NO_JUMP)
        # Where the times are among the stops, and then where the windows of each change() open.
        self._places: list[Ints | slice] = [places]
        self._known = [self._time_and_inputs(courses, times)]  # at each of those places
        self._at_start = {name: x[:, 0] for name, x in self._time_and_inputs(courses, starts).items()}
        self._windows = [name for name, body in model.observe.items() if body.changes]
        for name in self._windows:
            self._add_window(name, courses)

        # [jump, parameter]: the events in their order, and then the corners. NaN leaves a value as it is.
        self.jump_parameters = np.full((len(model.events), len(jump_parameter_names(model))), np.nan)
        self.jump_parameters[:, :1] = 1 + np.arange(len(model.events))[:, None]
        self._first_jump_parameters = np.empty((len(courses), 0))
        if jump_parameter_names(model):
            self._first_jump_parameters = self._add_corners(courses)
        spans = [one.span or last - one.start for one, last in zip(courses, times[:, -1], strict=True)]
        self._tolerance = SAME_TIME * np.array(spans)
        self._skipped = np.array(
            [[i in one.skipped_events for one in courses] for i in range(len(model.events))]
        )
        for event in model.events:
            check_repeats(event, max(spans))
        self._events_move = bool(model.event_time_names)
        if model.events and not self._events_move:
            self._add(*self._events({}))

    @property
    def known(self) -> dict[str, Floats]:
        """The time and each input, at the times."""
        return self._known[0]

    def _time_and_inputs(self, courses: Sequence[Course], times: Floats) -> dict[str, Floats]:
        known = {TIME: times}
        for name in self.model.inputs:
            pairs = zip(courses, times, strict=True)
            known[name] = np.array([course.inputs[name].at(own) for course, own in pairs])
        return known

    def _add(self, more: Floats, codes: Any) -> Ints:
        """Put `more` [course, stop] among the stops. Gives their places, if they were in order."""
        count = self.stops.shape[1]
        self.stops, self.codes, old = merged(self.stops, self.codes, more, codes)
        self._places = [_take(old, places) for places in self._places]
        is_new = np.ones(self.stops.shape, bool)
        np.put_along_axis(is_new, old, False, 1)
        return np.nonzero(is_new)[1].reshape(len(more), self.stops.shape[1] - count)

    def _add_window(self, series: str, courses: Sequence[Course]) -> None:
        pairs = zip(courses, self.times, strict=True)
        opens = np.array([course.window_opens(series, own) for course, own in pairs])
        places = self._add(opens, NO_JUMP)
        self._places.append(places)
        self._known.append(self._time_and_inputs(courses, opens))

    def _add_corners(self, courses: Sequence[Course]) -> Floats:
        """Stop wherever an input jumps or bends. Gives the jump parameters [course, parameter] at first."""
        tables = []
        for course, last in zip(courses, self.times[:, -1], strict=True):
            tables.append(
                corner_table([course.inputs[name] for name in self.model.inputs], course.start, last)
            )
        # A course with fewer corners than the others is padded with its last time.
        more = np.repeat(self.times[:, -1:], max(map(len, tables)) - 1, axis=1)
        codes = np.full(more.shape, NO_JUMP)
        first_code = len(self.jump_parameters)
        for index, table in enumerate(tables):
            more[index, : len(table) - 1] = table[1:, CORNER_TIME]
            codes[index, : len(table) - 1] = first_code + np.arange(1, len(table))
            first_code += len(table)
        self.jump_parameters = np.vstack([self.jump_parameters, *tables])
        self._add(more, codes)
        return np.array([table[0] for table in tables])

    def _events(self, values: Mapping[str, Any]) -> tuple[Floats, Ints]:
        """The times and codes of every event, both [..., course, occurrence]."""
        known = {**values, **self._at_start}
        each = []
        for event, skipped in zip(self.model.events, self._skipped, strict=True):
            own = event_times(event, known, self._asked[:, 0], self._asked[:, -1], self._tolerance)
            each.append(np.where(skipped[:, None], np.inf, own))
        times = side_by_side(each, np.broadcast_shapes(*(one.shape[:-1] for one in each)))
        codes = np.repeat(np.arange(len(each)), [one.shape[-1] for one in each])
        return within_courses(times, codes, self._asked, self._tolerance)

    def _stops_for(self, values: Mapping[str, Any], batch: int) -> tuple[Floats, Ints, Ints | None]:
        """The stops [row, stop] with those that depend on the values, and their codes.

        If there are none such, a row is a course. Otherwise it is a course for one set of values, and the
        last result says where the other stops have gone, as [batch, course, stop].
        """
        if not (self._events_move or self._switches):
            return self.stops, self.codes, None
        first, last = self.stops[:, 0], self.stops[:, -1]
        more = [switch_time(one, values, first, last)[..., None] for one in self._switches]
        more_codes = [np.array([NO_JUMP]) for _ in self._switches]
        if self._events_move:
            times, codes = self._events(values)
            more.append(times)
            more_codes.append(codes)
        shape = (batch, len(self.stops))
        stops, codes, places = merged(
            self.stops, self.codes, side_by_side(more, shape), side_by_side(more_codes, shape)
        )
        return stops.reshape(-1, stops.shape[-1]), codes.reshape(-1, stops.shape[-1]), places

    def stops_and_places(self, values: Mapping[str, Any], batch: int) -> tuple[Floats, Ints, Ints]:
        """Every stop [row, stop], their codes, and where the plan's times are among them [row, time].

        A row is a course or, if any stop depends on the values, a course for one set of values.
        """
        stops, codes, moved = self._stops_for(values, batch)
        indices = np.tile(np.arange(self.stops.shape[1]), (len(self.stops), 1))
        places = _take(indices if moved is None else moved, self._places[0])
        return stops, codes, places.reshape(len(stops), -1)

    def jumps(self, values: Mapping[str, Any]) -> int:
        """The most events and corners that a course passes, at one set of values."""
        _, codes, _ = self._stops_for(values, 1)
        return int((codes != NO_JUMP).sum(axis=1).max())

    def starts(self, values: Mapping[str, Any]) -> list[Any]:
        """Each state's initial value, which broadcasts to [batch, course]."""
        known = {**values, **self._at_start}
        return [start.evaluate(known) for start in self.model.initial.values()]

    def table(self, values: Mapping[str, Any], names: Sequence[str], batch: int) -> Floats:
        """[batch, course, column]: the initial states, the named parameters and the first jump parameters."""
        columns = [*self.starts(values), *(values[name] for name in names), *self._first_jump_parameters.T]
        table = np.empty((batch, len(self.stops), len(columns)))
        for index, column in enumerate(columns):
            table[..., index] = column
        return table

    def solve(self, values: Mapping[str, Any], batch: int, **options: Any) -> Trajectories:
        """Values broadcast to [batch, course]. Options: see Solver.solve_rows."""
        solver = solver_for(self.model)
        of_model = len(solver.parameter_names) - self.jump_parameters.shape[1]
        table = self.table(values, solver.parameter_names[:of_model], batch)
        stops, codes, moved = self._stops_for(values, batch)
        jumps = Jumps(codes, self.jump_parameters) if self.jump_parameters.size else None
        solution = solver.solve_rows(table.reshape(-1, table.shape[2]), stops, jumps=jumps, **options)
        solved = solution.states.reshape(len(solution.states), *table.shape[:2], stops.shape[1])
        if moved is not None:
            solved = _take(solved, moved)
        states, *earlier = (
            dict(zip(self.model.states, _take(solved, places), strict=True)) for places in self._places
        )
        status = solution.status.reshape(table.shape[:2])
        return Trajectories(states, self.observed(values, states, earlier), status)

    def observed(
        self, values: Mapping[str, Any], states: dict[str, Floats], earlier: Sequence[dict[str, Floats]] = ()
    ) -> dict[str, Floats]:
        """The series, from the states [batch, course, time] and those where each change()'s windows open."""
        series = {}
        for name, body in self.model.observe.items():
            if body.name in states:
                series[name] = states[body.name]
                continue
            parameters = {
                key: np.asarray(values[key])[..., None] for key in body.names if key in self.model.parameters
            }
            known = parameters | states | self.known
            for change in body.changes:
                window = self._windows.index(name)
                before = change.args[0].evaluate(parameters | earlier[window] | self._known[1 + window])
                known[repr(change)] = change.args[0].evaluate(known) - before
            shape = states[self.model.states[0]].shape
            series[name] = np.broadcast_to(_with_changes_named(body).evaluate(known), shape)
        return series


def _take(array: Any, places: Ints | slice) -> Any:
    """Along the last axis of [..., course, stop], at each course's own places. A slice saves a copy."""
    if isinstance(places, slice):
        return array[..., places]
    return np.take_along_axis(array, places.reshape((1,) * (array.ndim - places.ndim) + places.shape), -1)


def _with_changes_named(node: Expression) -> Expression:
    if node.op == "change":
        return symbol(repr(node))
    return Expression(node.op, tuple(map(_with_changes_named, node.args))) if node.changes else node


@lru_cache(maxsize=4)  # making a plan takes as long as some fifty solves
def _plain_plan(model: Model, times: bytes) -> Plan:
    row = np.frombuffer(times)[None]
    return Plan(model, [Course(row[0, 0])], row)


def solve_model(
    model: Model,
    values: Mapping[str, Any],
    times: Floats,
    inputs: Mapping[str, Forcing] | None = None,
    **options: Any,
) -> Trajectories:
    """Along one course, from the first of the times, for values that are numbers or arrays [batch]."""
    times = np.array(times, float, ndmin=2)
    columns = {name: np.asarray(value).reshape(-1, 1) for name, value in values.items()}
    if inputs:
        plan = Plan(model, [Course(times[0, 0], inputs)], times)
    else:
        plan = _plain_plan(model, times.tobytes())
    states, series, status = plan.solve(columns, max(map(len, columns.values()), default=1), **options)
    return Trajectories(
        {k: x[:, 0] for k, x in states.items()}, {k: x[:, 0] for k, x in series.items()}, status[:, 0]
    )
