"""The rows of the one [row, lane] array that the driver and the steppers share."""

from typing import NamedTuple

# One row each, for every lane's time, step, error (1 is the tolerance) and stiffness (step x eigenvalue).
NOW, STEP, ERROR, STIFFNESS, WANTED_STEP, NEXT_OUTPUT, CONTROL_ROWS = range(7)
STAGES = 13


class Rows(NamedTuple):
    """The first row of each block. A model's function reads `trial`, `clock` and `parameters`."""

    n: int  # states
    trial: int  # [n] where the rates are evaluated; after a step, its result
    clock: int
    parameters: int
    y: int  # [n] the accepted state
    floor: int  # [n] the size below which a state's error counts as absolute
    stages: int  # [STAGES * n]
    jacobian: int  # [n * n + n] by states, then by time
    end: int


def lay_out(states: int, parameters: int, stiff: bool) -> Rows:
    sizes = (states, 1, parameters, states, states, STAGES * states, stiff * states * (states + 1))
    return Rows(states, *(CONTROL_ROWS + sum(sizes[:block]) for block in range(len(sizes) + 1)))
