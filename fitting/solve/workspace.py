"""The rows of the one [row, lane] array that the driver and the steppers share."""

from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.solve.cache import allocating_routine, part
from fitting.solve.lanes import WIDTH

# One row each.
NOW, STEP, WANTED_STEP, NEXT_OUTPUT, END = range(5)
ERROR = 5  # of the last step; 1 is the tolerance
STIFFNESS = 6  # the step times the fastest rate of decay
EVIDENCE = 7  # how many steps showed stiffness, net of those that did not
STEPS_LEFT = 8
TROUBLE = 9  # 0, or the status with which the solve must stop
_CONTROL_ROWS = 10
_STAGES = 13  # the explicit method's twelve, and its last point
_CACHE_LINE = 8  # doubles


class Rows(NamedTuple):
    """The first row of each block. A model's functions read from `trial` up to `y`."""

    n: int  # states
    trial: int  # [n] where the rates are evaluated; after a step, its result
    clock: int
    constants: int  # what the rates need that stays the same throughout a solve
    y: int  # [n] the accepted state
    floor: int  # [n] the size below which a state's error counts as absolute
    stages: int  # [_STAGES * n]
    jacobian: int  # [n * n + n] by states, then by time
    end: int


@part
def lay_out(n: int, constants: int, stiff: bool) -> Rows:
    clock = _CONTROL_ROWS + n
    y = clock + 1 + constants
    jacobian = y + (2 + _STAGES) * n
    end = jacobian + n * (n + 1) if stiff else jacobian
    return Rows(n, _CONTROL_ROWS, clock, clock + 1, y, y + n, y + 2 * n, jacobian, end)


@allocating_routine
def aligned_rows(count: int) -> Floats:
    """Ones [count, WIDTH] that begin on a cache line, so that no vector straddles two."""
    memory = np.ones(count * WIDTH + _CACHE_LINE)
    skip = -(np.intp(memory.ctypes.data) // memory.itemsize) % _CACHE_LINE
    return memory[skip : skip + count * WIDTH].reshape(count, WIDTH)
