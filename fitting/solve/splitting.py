"""The split-step integrator for dX = f(X, t) dt + tau X dW: where its steps lie, and what each one holds.

Each part alone is easy. The solver follows dX = f dt, and over a time w the noise multiplies X by
exp(tau sqrt(w) e - tau**2 w / 2), for a standard normal e. The integrator takes them in turn. Between two
times at which the states are wanted, it puts the noise increments at the nodes of Gauss-Lobatto quadrature,
with the quadrature's weights as their durations w. With one step that is Strang's splitting. With n steps of
length h, the error is of order tau**2 h**(2n) + tau**4 h**2, so a few long steps do the work of many short
ones. See Laskar and Robutel (2001), "High order symplectic integrators for perturbed Hamiltonian systems".

A lane is one course under one set of values. A row is one stop: the states flow to its time, then pass any
event there, and then take its noise increment.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from fitting.arrays import Floats, Ints
from fitting.errors import InputError
from fitting.models import Model
from fitting.solve.driver import NO_JUMP
from fitting.solve.lanes import in_groups
from fitting.solve.plan import Course, Plan, solver_for
from fitting.solve.solver import CompiledModel

_STEPS_IN_A_PANEL = 4  # a longer gap has several panels, since the error in tau**4 has taken over by then
_ROUNDING = 0.01  # of a step: a gap that is so little longer than a whole number of steps gets no more
MOST_STEPS = 100_000  # between the times that are asked for; more would take minutes, and gigabytes


class SplitSteps(NamedTuple):
    """All that a kernel needs to move the states. Lanes take the rows of the first three tables in turn."""

    times: Floats  # [course, row]
    codes: Ints  # [course, row]: NO_JUMP, or the row of `jump_parameters` with which the states jump
    durations: Floats  # [course, row]: of the noise increments. The first row has none
    jump_parameters: Floats  # new values for the last parameters; NaN leaves one as it is
    parameters: Floats  # [group, parameter, lane]
    taus: Floats  # [group, source, state, lane]
    lanes: int
    model: CompiledModel
    rtol: float


class StepGrid:
    """The rows that lead through `times` [course, time], in steps whose mean length is at most `longest`.

    The times are sorted, and may repeat. Each has a row of its own, before any event at that time.
    """

    def __init__(self, model: Model, courses: list[Course], times: Floats, longest: float) -> None:
        plain = Plan(model, courses, times)
        rows = []
        for course, own, stops, codes in zip(courses, times, plain.stops, plain.codes, strict=True):
            rows.append(_rows_of_course(course.start, own, stops[codes != NO_JUMP], longest))
        length = max(len(own.times) for own in rows)

        def filled(x: Floats, mode: Any) -> Floats:
            return np.pad(x, (0, length - len(x)), mode)

        self.plan = Plan(model, courses, np.array([filled(own.times, "edge") for own in rows]))
        self._before = np.array([filled(own.before, "constant") for own in rows])
        self._after = np.array([filled(own.after, "constant") for own in rows])
        self._asked = np.array([own.asked for own in rows])

    def steps(self, values: Mapping[str, Any], batch: int, rtol: float) -> tuple[SplitSteps, Ints]:
        """With the row of each time that was asked for, [course, time].

        `values` broadcast to [batch, course], and hold the taus too. If the times of events depend on them,
        each lane is a course of its own.
        """
        plan, model = self.plan, self.plan.model
        solver = solver_for(model)
        stops, codes, places = plan.stops_and_places(values, batch)
        repeats = (len(stops) // len(plan.times), 1)
        courses = np.arange(len(stops))[:, None]
        durations = np.zeros(stops.shape)
        durations[courses, places] = np.tile(self._before, repeats)
        after_events = np.take_along_axis(_last_at_same_time(stops), places, 1)
        np.add.at(durations, (courses, after_events), np.tile(self._after, repeats))

        shape = (batch, len(plan.times))
        table = plan.table(values, solver.parameter_names[: -plan.jump_parameters.shape[1] or None], batch)
        taus = [
            np.outer([state in states for state in model.states], np.broadcast_to(values[name], shape))
            for name, states in model.noise_sources.items()
        ]
        steps = SplitSteps(
            np.ascontiguousarray(stops),
            np.ascontiguousarray(codes),
            durations,
            plan.jump_parameters,
            in_groups(table.reshape(batch * shape[1], -1)[:, len(model.states) :].T),
            in_groups(np.array(taus)),
            batch * shape[1],
            solver.compiled,
            float(rtol),
        )
        return steps, np.take_along_axis(places, np.tile(self._asked, repeats), 1)


class _Rows(NamedTuple):
    times: Floats
    before: Floats  # the duration of an increment that comes before any count or event at its time
    after: Floats  # and of one that comes after them
    asked: Ints  # the rows of the times that were asked for


def _rows_of_course(start: float, asked: Floats, jumps: Floats, longest: float) -> _Rows:
    ends = np.unique(np.concatenate([[start], asked, jumps]))
    gaps = np.diff(ends)
    counts = np.maximum(np.ceil(gaps / longest - _ROUNDING), 1)
    if (counts - 1).sum() > MOST_STEPS:
        raise InputError(
            f"With process noise, reaching time {ends[-1]:.7g} would take more than {MOST_STEPS:,} steps. "
            f"Ask for times up to {start + MOST_STEPS * longest:.4g}."
        )
    node_times, node_durations, first_durations = [np.empty(0)], [np.empty(0)], np.zeros(len(gaps))
    for count in np.unique(counts):
        own = np.flatnonzero(counts == count)
        nodes, weights = _composite_lobatto(int(count))
        times = ends[own, None] + gaps[own, None] * nodes[1:]
        times[:, -1] = ends[own + 1]  # exactly
        node_times.append(np.minimum(times, ends[own + 1, None]).ravel())
        node_durations.append(np.outer(gaps[own], weights[1:]).ravel())
        first_durations[own] = gaps[own] * weights[0]
    # At one time, the sort keeps this order: the start, the gap's last node, the asked, the next gap's first.
    leading = np.concatenate([[start], *node_times])
    times = np.concatenate([leading, asked, ends[:-1]])
    before = np.concatenate([[0], *node_durations, np.zeros(len(asked) + len(gaps))])
    after = np.concatenate([np.zeros(len(leading) + len(asked)), first_durations])
    order = np.argsort(times, kind="stable")
    rows_of_asked = np.argsort(order)[len(leading) : len(leading) + len(asked)]
    return _Rows(times[order], before[order], after[order], rows_of_asked)


@cache
def _composite_lobatto(steps: int) -> tuple[Floats, Floats]:
    """Nodes from 0 to 1 and weights that sum to 1, for at least this many steps, in equal panels.

    On [-1, 1], the nodes of n steps are the ends and the roots of P_n', where P_n is Legendre's polynomial,
    and the weights are 2 / (n (n + 1) P_n**2).
    """
    panels = -(-steps // _STEPS_IN_A_PANEL)
    n = -(-steps // panels)
    polynomial = Legendre.basis(n)
    # The roots are real, but newer versions of NumPy give them a complex type.
    x = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
    own_weights = 1 / (n * (n + 1) * polynomial(x) ** 2)
    nodes = np.append((np.arange(panels)[:, None] + (x[:-1] + 1) / 2).ravel(), panels)
    weights = np.append(np.tile(own_weights[:-1], panels), 0)
    weights[n::n] += own_weights[-1]
    return nodes / panels, weights / panels


def _last_at_same_time(stops: Floats) -> Ints:
    """For each of the stops [course, stop], the index of the last one that has its time."""
    is_last = np.diff(stops, append=np.inf) > 0
    indices = np.where(is_last, np.arange(stops.shape[1]), stops.shape[1])
    return np.minimum.accumulate(indices[:, ::-1], axis=1)[:, ::-1]
