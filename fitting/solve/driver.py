"""The loop around the steppers. Each lane has its own time and step, and takes a new solve when done."""

from enum import IntEnum

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.solve.cache import kernel, part
from fitting.solve.explicit import explicit_step
from fitting.solve.lanes import (
    WIDTH,
    call,
    if_at_most,
    larger,
    load,
    magnitude,
    store,
)
from fitting.solve.rosenbrock import rosenbrock_step
from fitting.solve.step_control import FLOOR_OF_A_ZERO, LEAST_FLOOR, accept_or_reject, choose_step
from fitting.solve.workspace import (
    END,
    EVIDENCE,
    NEXT_OUTPUT,
    NOW,
    STEPS_LEFT,
    STIFFNESS,
    TROUBLE,
    WANTED_STEP,
    Rows,
    aligned_rows,
    lay_out,
)


class Status(IntEnum):
    OK = 0
    BAD_INPUT = 1  # a parameter or starting value is NaN or infinite
    DIVERGED = 2  # the solution blew up or became undefined
    TOO_MANY_STEPS = 3
    STIFF = 4  # the explicit method gave way


_BUSY, _STATE, _TIME, _LAST_TIME = range(4)  # a lane's cursors into the flattened states and times
NO_JUMP = -1
_STIFF_STEP = 2.0  # step x eigenvalue above which decay, not accuracy, sets the explicit step
_STIFF_EVIDENCE = 12  # such steps, net of others, before giving way ...
_STIFF_STEPS_AHEAD = 400  # ... and only if at least this many more would be needed


@part
def _set_floors(w: Floats, rows: Rows, lane: int, atol: float) -> None:
    """Errors are relative however low a population dips. A state at zero has no size of its own."""
    largest = 0.0
    for i in range(rows.n):
        largest = max(largest, abs(w[rows.y + i, lane]))
    for i in range(rows.n):
        w[rows.floor + i, lane] = (
            atol + LEAST_FLOOR + (0.0 if w[rows.y + i, lane] > 0 else FLOOR_OF_A_ZERO * (largest or 1.0))
        )


@part
def _jump(jump: int, w: Floats, rows: Rows, atol: float, jumping: Ints, notes: Floats) -> None:
    """`jumping` is, for each lane that does, where its notes go."""
    for i in range(rows.n):
        store(w, rows.trial + i, load(w, rows.y + i))
    store(w, rows.clock, load(w, NOW))
    call(jump, w, rows.trial, rows.stages)
    for lane in range(WIDTH):
        if jumping[lane] != NO_JUMP:
            for i in range(rows.n):
                w[rows.y + i, lane] = w[rows.stages + i, lane]
            for i in range(len(notes)):
                notes[i, jumping[lane]] = w[rows.stages + rows.n + i, lane]
            _set_floors(w, rows, lane, atol)
            w[EVIDENCE, lane] -= 1  # the next estimate of stiffness compares across the jump
            jumping[lane] = NO_JUMP


@part
def _begin(w: Floats, rows: Rows, lane: int, given: Floats, times: Floats, atol: float, budget: int) -> None:
    """Put a solve in a lane. `given` holds its states and then its parameters."""
    finite = True
    for j in range(len(given)):
        finite &= np.isfinite(given[j])
    for i in range(rows.n):
        w[rows.y + i, lane] = given[i]
    _set_floors(w, rows, lane, atol)
    for j in range(len(given) - rows.n):
        w[rows.constants + j, lane] = given[rows.n + j]
    w[NOW, lane], w[END, lane] = times[0], times[len(times) - 1]
    w[STEPS_LEFT, lane] = budget + len(times)
    w[EVIDENCE, lane] = -2  # the first estimate compares with the lane's previous solve, and must not count
    w[TROUBLE, lane] = 0 if finite else Status.BAD_INPUT.value


@part
def _record(w: Floats, rows: Rows, times: Floats, states: Floats, cursors: Ints) -> bool:
    """Write every lane's state to its next output, which is final once reached. True if that is all.

    Writing always is quicker than a branch that cannot be predicted.
    """
    for i in range(rows.n):
        source, target = w[rows.y + i], states[i]
        for lane in range(WIDTH):
            if cursors[_BUSY, lane]:
                target[cursors[_STATE, lane]] = source[lane]
    usual = True
    for lane in range(WIDTH):
        if cursors[_BUSY, lane]:
            reached = np.uintp(w[NOW, lane] >= w[NEXT_OUTPUT, lane])
            cursors[_STATE, lane] += reached
            cursors[_TIME, lane] += reached
            w[NEXT_OUTPUT, lane] = times[min(cursors[_TIME, lane], cursors[_LAST_TIME, lane])]
            usual &= (w[NEXT_OUTPUT, lane] > w[NOW, lane]) & (w[TROUBLE, lane] == 0)
    return usual


@part
def _look_for_trouble(w: Floats, outputs: int, give_way: bool) -> None:
    """Set each lane's TROUBLE if its budget is spent, its step is lost in rounding, or it is stiff."""
    now, step, left = load(w, NOW), load(w, WANTED_STEP), load(w, STEPS_LEFT) - 1.0
    ahead = load(w, END) - now
    trouble = if_at_most(0.0, left, 0.0, Status.TOO_MANY_STEPS.value)
    trouble = if_at_most(1e-16 * (magnitude(now) + ahead), step, trouble, Status.DIVERGED.value)
    if give_way:
        change = if_at_most(_STIFF_STEP, load(w, STIFFNESS), 1.0, -0.5)
        evidence = larger(load(w, EVIDENCE) + change, 0.0)
        slow = if_at_most(step * (_STIFF_STEPS_AHEAD + 2 * outputs), ahead, Status.STIFF.value, trouble)
        trouble = if_at_most(evidence, _STIFF_EVIDENCE, trouble, slow)
        store(w, EVIDENCE, evidence)
    store(w, STEPS_LEFT, left)
    store(w, TROUBLE, trouble)


@kernel
def integrate(
    prepare: int,  # fills in the constants that follow from the parameters
    constants: int,  # how many there are, the parameters included
    rates: int,
    jacobian: int,  # 0 selects the explicit method
    jump: int,  # gives new states, and then notes; 0 if there are no jumps
    given: Floats,  # [batch, state and parameter]
    times: Floats,  # [course, time]; the solves take the courses in turn
    codes: Ints,  # as `times`: NO_JUMP, or the row of the next with which the states jump once recorded
    jump_parameters: Floats,  # new values for the last parameters; NaN leaves one as it is
    rtol: float,
    atol: float,
    budget: int,
    first_steps: int,  # the first is tried at the span over this
    give_way: bool,
    states: Floats,  # out: [state, batch, time]
    notes: Floats,  # out: [note, batch * time], at the jumps
    status: Ints,  # [batch]. Solves marked DIVERGED or worse are done, and get their new status
) -> int:
    """Solve an initial value problem for each row of `given`, with adaptive steps that end on each time.

    Returns how many solves are still marked DIVERGED or worse.
    """
    n, batch, count = states.shape
    stiff = jacobian != 0
    rows = lay_out(n, constants, stiff)
    w = aligned_rows(rows.end)
    jobs, courses, cursors = np.full(WIDTH, -1), np.zeros(WIDTH, np.intp), np.zeros((4, WIDTH), np.uintp)
    flat_times, flat_states = times.reshape(times.size), states.reshape(n, batch * count)
    waiting, running, unsolved, jumping = 0, 0, 0, np.full(WIDTH, NO_JUMP)
    first_jump_parameters = rows.constants + given.shape[1] - n - jump_parameters.shape[1]
    while True:
        fresh = jumped = stalled = False
        usual = running > 0 and jump == 0 and _record(w, rows, flat_times, flat_states, cursors)
        for lane in range(0 if usual else WIDTH):
            job = jobs[lane]
            if job >= 0 and w[NEXT_OUTPUT, lane] > w[NOW, lane] and w[TROUBLE, lane] == 0:
                continue
            output, course = np.intp(cursors[_STATE, lane]) - job * count, courses[lane]
            while job >= 0 or waiting < batch:
                if job < 0:
                    waiting += 1
                    if status[waiting - 1] < Status.DIVERGED.value:
                        continue
                    job, output, running, fresh = waiting - 1, 0, running + 1, True
                    course = courses[lane] = job % len(times)
                    _begin(w, rows, lane, given[job], times[course], atol, budget)
                    w[WANTED_STEP, lane] = (w[END, lane] - w[NOW, lane]) / first_steps
                bad_input = w[TROUBLE, lane] == Status.BAD_INPUT.value
                while output < count and times[course, output] <= w[NOW, lane] and not bad_input:
                    for i in range(n):
                        states[i, job, output] = w[rows.y + i, lane]
                    output += 1
                    code = codes[course, output - 1] if jump != 0 else NO_JUMP
                    if code != NO_JUMP:
                        for j in range(jump_parameters.shape[1]):
                            if not np.isnan(jump_parameters[code, j]):
                                w[first_jump_parameters + j, lane] = jump_parameters[code, j]
                        jumping[lane], jumped = job * count + output - 1, True
                        break
                if jumping[lane] != NO_JUMP or (output < count and w[TROUBLE, lane] == 0):
                    w[NEXT_OUTPUT, lane] = times[course, min(output, count - 1)]
                    stalled |= w[NEXT_OUTPUT, lane] <= w[NOW, lane]
                    break
                status[job] = 0 if output == count else int(w[TROUBLE, lane])
                unsolved += status[job] >= Status.DIVERGED.value
                for i in range(n):
                    w[rows.y + i, lane] = np.nan  # an empty lane still computes, and NaN is quick
                    for unreached in range(output, count):
                        states[i, job, unreached] = np.nan
                job, running = -1, running - 1
            jobs[lane], cursors[_STATE, lane] = job, job * count + output
            cursors[_TIME, lane], cursors[_BUSY, lane] = course * count + output, job >= 0
            cursors[_LAST_TIME, lane] = (course + 1) * count - 1
        if running == 0:
            return unsolved
        if fresh or jumped:
            call(prepare, w, rows.constants, rows.constants + given.shape[1] - n)
        if jumped:
            _jump(jump, w, rows, atol, jumping, notes)
            if stalled:  # a lane has more to do at this very time
                continue
        choose_step(w)
        if stiff:
            rosenbrock_step(rates, jacobian, w, rows, rtol)
        else:
            explicit_step(rates, w, rows, rtol)
        accept_or_reject(w, rows, stiff)
        _look_for_trouble(w, count, give_way)


@kernel
def apply_rows(function: int, inputs: Floats, outputs: Floats) -> None:
    """Run a compiled function on every row of `inputs` [batch, input], into `outputs` [batch, output]."""
    batch, count = inputs.shape
    w = np.ones((count + outputs.shape[1], WIDTH))
    for first in range(0, batch, WIDTH):
        lanes = min(WIDTH, batch - first)
        for lane in range(lanes):
            for i in range(count):
                w[i, lane] = inputs[first + lane, i]
        call(function, w, 0, count)
        for lane in range(lanes):
            for i in range(outputs.shape[1]):
                outputs[first + lane, i] = w[count + i, lane]


@kernel
def is_sorted(times: Floats) -> bool:
    for row in times:
        for i in range(len(row)):
            if not np.isfinite(row[i]) or (i > 0 and row[i] < row[i - 1]):
                return False
    return True
