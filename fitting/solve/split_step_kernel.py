"""The split-step integrator's compiled parts, which move one group of lanes from row to row.

See `splitting.py` for the method. A kernel makes a `Stepper`, calls `start` and then, for each row,
`enter_row` once and `advance` for each set of states that it carries.
"""

from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.solve.cache import allocating_routine, kernel, part, routine
from fitting.solve.driver import NO_JUMP
from fitting.solve.explicit import explicit_step
from fitting.solve.lanes import (
    WIDTH,
    any_positive,
    call,
    exp,
    if_at_most,
    larger,
    load,
    log,
    magnitude,
    spread,
    sqrt,
    store,
)
from fitting.solve.rosenbrock import rosenbrock_step
from fitting.solve.splitting import SplitSteps
from fitting.solve.step_control import FLOOR_OF_A_ZERO, LEAST_FLOOR, accept_or_reject, choose_step
from fitting.solve.workspace import NEXT_OUTPUT, NOW, WANTED_STEP, Rows, aligned_rows, lay_out

ABSENT = -600.0  # stands for the logarithm of a state that is 0
_PRESENT = ABSENT + 50  # a logarithm below this is ABSENT, moved a little by noise
_LEAST_STATE = float(np.exp(ABSENT))
_LARGEST = 1e300  # a state beyond it, or NaN, is a failed solve
# One explicit step nearly always crosses a row. A lane that these many do not bring across is taken to be
# stiff, and one that the stiff method's many do not is lost.
_EXPLICIT_STEPS, _STIFF_STEPS = 5, 200
FROM, TO, DURATION, JUMPING = range(4)  # the rows of Stepper.row


class Stepper(NamedTuple):
    w: Floats  # the solver's workspace
    rows: Rows
    row: Floats  # [4, lane]: of the present row
    directions: Floats  # [source, state, lane]: what a standard normal adds to the logarithms there
    drift: Floats  # [state, lane]: what Itô's formula adds to them


@allocating_routine
def new_stepper(steps: SplitSteps) -> Stepper:
    _, sources, n, _ = steps.taus.shape
    rows = lay_out(n, steps.model.constants, True)
    directions = aligned_rows(sources * n).reshape(sources, n, WIDTH)
    return Stepper(aligned_rows(rows.end), rows, aligned_rows(4), directions, aligned_rows(n))


@part
def log_of_state(x: Any) -> Any:
    return log(if_at_most(x, _LEAST_STATE, _LEAST_STATE, x))


@part
def state_of_log(logarithm: Any) -> Any:
    return if_at_most(logarithm, _PRESENT, 0.0, exp(logarithm))


def logs_of(states: Any) -> Floats:
    """`log_of_state`, for arrays."""
    return np.log(np.maximum(states, _LEAST_STATE))


def states_of(logs: Floats) -> Floats:
    """`state_of_log`, for arrays."""
    return np.where(logs <= _PRESENT, 0.0, np.exp(logs))


@part
def course_of(steps: SplitSteps, group: int, lane: int) -> int:
    return min(group * WIDTH + lane, steps.lanes - 1) % len(steps.times)


@routine
def start(stepper: Stepper, steps: SplitSteps, group: int) -> None:
    """Put a group's parameters in place, as they are at the first row."""
    w, first, count = stepper.w, stepper.rows.constants, steps.parameters.shape[1]
    for j in range(count):
        store(w, first + j, load(steps.parameters, (group, j)))
    call(steps.model.prepare, w, first, first + count)


@routine
def enter_row(stepper: Stepper, steps: SplitSteps, group: int, row: int) -> tuple[bool, bool]:
    """Look up a row. Returns whether any lane flows or jumps there, and whether any takes an increment."""
    own = stepper.row
    course, last = course_of(steps, group, 0), steps.lanes - 1 - group * WIDTH
    for lane in range(WIDTH):
        own[FROM, lane] = steps.times[course, max(row - 1, 0)]
        own[TO, lane] = steps.times[course, row]
        own[DURATION, lane] = steps.durations[course, row]
        own[JUMPING, lane] = 0.0 if steps.codes[course, row] == NO_JUMP else 1.0
        if lane < last:
            course = course + 1 if course + 1 < len(steps.times) else 0
    root = sqrt(load(own, DURATION))
    for i in range(stepper.rows.n):
        drift = spread(0.0)
        for source in range(len(stepper.directions)):
            direction = load(steps.taus, (group, source, i)) * root
            store(stepper.directions, (source, i), direction)
            drift -= 0.5 * direction * direction
        store(stepper.drift, i, drift)
    moves = any_positive(load(own, TO) - load(own, FROM)) or any_positive(load(own, JUMPING))
    return moves, any_positive(root)


@routine
def advance(stepper: Stepper, steps: SplitSteps, group: int, row: int, states: Floats) -> None:
    """Move `states` [copy, state, lane] to the row's time, and through its event. What fails becomes NaN."""
    w, rows = stepper.w, stepper.rows
    if any_positive(load(stepper.row, TO) - load(stepper.row, FROM)):
        for copy in range(len(states)):
            for i in range(rows.n):
                store(w, rows.y + i, load(states, (copy, i)))
            _flow(stepper, steps)
            for i in range(rows.n):
                store(states, (copy, i), _not_negative(load(w, rows.y + i)))
    jumping = load(stepper.row, JUMPING)
    if any_positive(jumping):
        _load_jump_parameters(stepper, steps, group, row)
        store(w, rows.clock, load(stepper.row, TO))
        for copy in range(len(states)):
            for i in range(rows.n):
                store(w, rows.trial + i, load(states, (copy, i)))
            call(steps.model.jump, w, rows.trial, rows.stages)
            for i in range(rows.n):
                after = _not_negative(load(w, rows.stages + i))
                store(states, (copy, i), if_at_most(jumping, 0.0, load(states, (copy, i)), after))


@part
def _not_negative(x: Any) -> Any:
    return if_at_most(x, 0.0, 0.0, x)


@part
def _load_jump_parameters(stepper: Stepper, steps: SplitSteps, group: int, row: int) -> None:
    w, first, count = stepper.w, stepper.rows.constants, steps.parameters.shape[1]
    width = steps.jump_parameters.shape[1]
    for lane in range(WIDTH):
        code = steps.codes[course_of(steps, group, lane), row]
        if code != NO_JUMP:
            for j in range(width):
                if not np.isnan(steps.jump_parameters[code, j]):
                    w[first + count - width + j, lane] = steps.jump_parameters[code, j]
    call(steps.model.prepare, w, first, first + count)


@part
def _flow(stepper: Stepper, steps: SplitSteps) -> None:
    """Solve dX = f dt across the row with adaptive steps, for the states in the workspace."""
    w, rows, end = stepper.w, stepper.rows, load(stepper.row, TO)
    total = spread(0.0)
    for i in range(rows.n):
        total += load(w, rows.y + i)
    floor_of_a_zero = FLOOR_OF_A_ZERO * if_at_most(total, 0.0, 1.0, total)
    for i in range(rows.n):
        store(w, rows.floor + i, if_at_most(load(w, rows.y + i), 0.0, floor_of_a_zero, LEAST_FLOOR))
    # A lane that has failed already has nowhere to go.
    store(w, NOW, if_at_most(magnitude(total), _LARGEST, load(stepper.row, FROM), end))
    store(w, NEXT_OUTPUT, end)
    for attempt in range(_EXPLICIT_STEPS + _STIFF_STEPS):
        left = end - load(w, NOW)
        if not any_positive(left):
            return
        if attempt == 0 or attempt == _EXPLICIT_STEPS:
            store(w, WANTED_STEP, larger(left, 0.0))
        choose_step(w)
        if attempt < _EXPLICIT_STEPS:
            explicit_step(steps.model.rates, w, rows, steps.rtol)
        else:
            rosenbrock_step(steps.model.rates, steps.model.jacobian, w, rows, steps.rtol)
        accept_or_reject(w, rows, attempt >= _EXPLICIT_STEPS)
    for i in range(rows.n):
        store(w, rows.y + i, if_at_most(end, load(w, NOW), load(w, rows.y + i), np.nan))


@kernel
def random_paths(steps: SplitSteps, first: Floats, rng: np.random.Generator) -> Floats:
    """The states [group, row, state, lane] on one random path from each of `first` [group, state, lane]."""
    groups, n, _ = first.shape
    stepper, sources = new_stepper(steps), steps.taus.shape[1]
    paths = np.empty((groups, steps.times.shape[1], n, WIDTH))
    states, normals = np.empty((1, n, WIDTH)), np.empty((sources, WIDTH))
    for group in range(groups):
        start(stepper, steps, group)
        for i in range(n):
            store(states, i, load(first, (group, i)))
        for row in range(steps.times.shape[1]):
            moves, noisy = enter_row(stepper, steps, group, row)
            if moves:
                advance(stepper, steps, group, row, states)
            if noisy:
                for source in range(sources):
                    for lane in range(WIDTH):
                        normals[source, lane] = rng.standard_normal()
                for i in range(n):
                    change = load(stepper.drift, i)
                    for source in range(sources):
                        change += load(stepper.directions, (source, i)) * load(normals, source)
                    store(states, i, load(states, i) * exp(change))
            for i in range(n):
                store(paths, (group, row, i), load(states, i))
    return paths
