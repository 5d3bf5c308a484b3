"""The loop around the steppers. Each lane has its own time and step, and takes a new solve when done."""

from enum import IntEnum

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.solve.cache import kernel, part
from fitting.solve.explicit import estimate_stiffness, explicit_step
from fitting.solve.lanes import WIDTH, call, if_at_most, larger, load, magnitude, smaller, sqrt, store
from fitting.solve.rosenbrock import rosenbrock_step
from fitting.solve.workspace import ERROR, NEXT_OUTPUT, NOW, STEP, STIFFNESS, WANTED_STEP, Rows


class Status(IntEnum):
    OK = 0
    BAD_INPUT = 1  # a parameter or starting value is NaN or infinite
    DIVERGED = 2  # the solution blew up or became undefined
    TOO_MANY_STEPS = 3
    STIFF = 4  # the explicit method gave way


_RUNNING = -1
_EXTINCT = 1e-270  # below this a state is near underflow, and is only kept from turning negative
_STIFF_STEP = 2.0  # step x eigenvalue above which decay, not accuracy, sets the explicit step
_STIFF_EVIDENCE = 12  # such steps, net of others, before giving way
_STIFF_STEPS_AHEAD = 400  # ... and only if at least this many more would be needed
# The columns of the table that holds each lane's bookkeeping.
_JOB, _OUTPUT, _STEPS, _EVIDENCE = range(4)


@part
def _begin(w: Floats, rows: Rows, lane: int, start: Floats, parameters: Floats, atol: float) -> bool:
    """Put a solve in a lane, and say whether its numbers are finite."""
    finite, largest = True, 0.0
    for j in range(len(parameters)):
        w[rows.parameters + j, lane] = parameters[j]
        finite &= np.isfinite(parameters[j])
    for i in range(rows.n):
        w[rows.y + i, lane] = start[i]
        finite &= np.isfinite(start[i])
        largest = max(largest, abs(start[i]))
    for i in range(rows.n):
        # Errors are relative however low a population dips. A state at zero has no size of its own.
        w[rows.floor + i, lane] = atol + 1e-280 + (0.0 if start[i] > 0 else 1e-12 * (largest or 1.0))
    return finite


@part
def _control(w: Floats, rows: Rows, stiff: bool) -> None:
    """Accept the step where its error allows, and choose the next."""
    error, h, now = load(w, ERROR), load(w, STEP), load(w, NOW)
    for i in range(rows.n):
        y = if_at_most(error, 1.0, load(w, rows.trial + i), load(w, rows.y + i))
        store(w, rows.y + i, if_at_most(magnitude(y), _EXTINCT, magnitude(y), y))
    target = load(w, NEXT_OUTPUT)
    store(w, NOW, if_at_most(error, 1.0, if_at_most(target - now, h, target, now + h), now))
    root = sqrt(sqrt(sqrt(error)))
    if stiff:
        root = root * sqrt(root)  # the power 3/16, for 1/5
    proposed = h * smaller(larger(0.85 / root, 0.2), 6.0)
    # A step cut short by an output time is no reason to go slowly afterwards.
    after_success = if_at_most(target - now, h, larger(proposed, load(w, WANTED_STEP)), proposed)
    store(w, WANTED_STEP, if_at_most(error, 1.0, after_success, proposed))


@kernel
def integrate(
    rates: int,
    jacobian: int,  # 0 selects the explicit method
    rows: Rows,
    jobs: Ints,  # which rows of the batch to solve
    starts: Floats,  # [batch, state]
    parameters: Floats,  # [batch, parameter]
    times: Floats,  # [batch or 1, time]
    rtol: float,
    atol: float,
    budget: int,
    give_way: bool,
    states: Floats,  # out: [state, batch, time]
    status: Ints,  # out: [batch]
) -> None:
    memory = np.ones(rows.end * WIDTH + 8)
    skip = -(np.intp(memory.ctypes.data) // 8) % 8  # to a cache line's start
    w = memory[skip : skip + rows.end * WIDTH].reshape(rows.end, WIDTH)
    lanes = np.full((WIDTH, 4), -1)
    count, taken, stiff = times.shape[1], 0, jacobian != 0
    while True:
        running = 0
        for lane in range(WIDTH):
            job = lanes[lane, _JOB]
            while job >= 0 or taken < len(jobs):
                outcome = _RUNNING
                fresh = job < 0
                if fresh:
                    job, taken = jobs[taken], taken + 1
                row = job if len(times) > 1 else 0
                if fresh:
                    lanes[lane, _OUTPUT] = lanes[lane, _STEPS] = lanes[lane, _EVIDENCE] = 0
                    w[NOW, lane], w[STIFFNESS, lane] = times[row, 0], 0.0
                    w[WANTED_STEP, lane] = (times[row, count - 1] - times[row, 0]) / 200
                    if not _begin(w, rows, lane, starts[job], parameters[job], atol):
                        outcome = Status.BAD_INPUT.value
                now, step, output = w[NOW, lane], w[WANTED_STEP, lane], lanes[lane, _OUTPUT]
                while outcome == _RUNNING and times[row, output] <= now:
                    for i in range(rows.n):
                        states[i, job, output] = w[rows.y + i, lane]
                    output += 1
                    if output == count:
                        outcome = Status.OK.value
                if outcome == _RUNNING:
                    evidence = lanes[lane, _EVIDENCE] + (1 if w[STIFFNESS, lane] > _STIFF_STEP else -1)
                    lanes[lane, _OUTPUT], lanes[lane, _EVIDENCE] = output, max(evidence, 0)
                    lanes[lane, _STEPS] += 1
                    ahead = times[row, count - 1] - now
                    if (
                        give_way
                        and evidence > _STIFF_EVIDENCE
                        and ahead > step * (_STIFF_STEPS_AHEAD + 2 * count)
                    ):
                        outcome = Status.STIFF.value
                    elif not step > 1e-16 * (abs(now) + ahead):
                        outcome = Status.DIVERGED.value
                    elif lanes[lane, _STEPS] > budget + count:
                        outcome = Status.TOO_MANY_STEPS.value
                    else:
                        w[NEXT_OUTPUT, lane] = times[row, output]
                        running += 1
                        break
                status[job], job = outcome, -1
                _idle(w, rows, lane)
            lanes[lane, _JOB] = job
        if running == 0:
            return
        store(w, STEP, smaller(load(w, WANTED_STEP), load(w, NEXT_OUTPUT) - load(w, NOW)))
        if stiff:
            rosenbrock_step(rates, jacobian, w, rows, rtol)
        else:
            explicit_step(rates, w, rows, rtol)
            estimate_stiffness(rates, w, rows)
        _control(w, rows, stiff)


@part
def _idle(w: Floats, rows: Rows, lane: int) -> None:
    """An empty lane still computes, so give it numbers that are quick to compute with."""
    for i in range(rows.n):
        w[rows.y + i, lane] = np.nan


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
