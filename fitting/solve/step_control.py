"""Adaptive step sizes, in every lane.

See Hairer, Nørsett and Wanner (1993), "Solving Ordinary Differential Equations I", section II.4. After a step
h with an error e, in units of the tolerance, a method of order p next tries safety * h * e**(-1/p).
"""

from fitting.arrays import Floats
from fitting.solve.cache import part
from fitting.solve.lanes import ceiling, if_at_most, larger, load, magnitude, smaller, sqrt, store
from fitting.solve.workspace import ERROR, NEXT_OUTPUT, NOW, STEP, WANTED_STEP, Rows

# A state's error is relative to its size plus a floor. The floor only keeps that from being 0, unless the
# state is 0: then it is this share of the largest state.
LEAST_FLOOR, FLOOR_OF_A_ZERO = 1e-280, 1e-12
_EXTINCT = 1e-270  # below this a state is near underflow, and is only kept from turning negative
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.2, 6.0  # near the values of Hairer's own codes
_STRETCH = 0.1  # a step may be this much longer than is wanted, if that saves one


@part
def choose_step(w: Floats) -> None:
    """The way to the next output is crossed in equal steps, so that none is a sliver."""
    gap = load(w, NEXT_OUTPUT) - load(w, NOW)
    store(w, STEP, gap / larger(ceiling(gap / load(w, WANTED_STEP) - _STRETCH), 1.0))


@part
def accept_or_reject(w: Floats, rows: Rows, stiff: bool) -> None:
    """Accept the step where its error allows, and set the length that is wanted for the next."""
    error, h, now, target = load(w, ERROR), load(w, STEP), load(w, NOW), load(w, NEXT_OUTPUT)
    for i in range(rows.n):
        y = if_at_most(error, 1.0, load(w, rows.trial + i), load(w, rows.y + i))
        store(w, rows.y + i, if_at_most(magnitude(y), _EXTINCT, magnitude(y), y))
    store(w, NOW, if_at_most(error, 1.0, if_at_most(target - now, h, target, now + h), now))
    root = sqrt(sqrt(sqrt(error)))
    if stiff:
        root = root * sqrt(root)  # the power 3/16, for 1/5
    proposed = h * smaller(larger(_SAFETY / root, _MOST_SHRINKING), _MOST_GROWTH)
    # A step cut short by an output time is no reason to go slowly afterwards.
    wanted = load(w, WANTED_STEP)
    after_success = if_at_most(h, _MOST_SHRINKING * wanted, larger(proposed, wanted), proposed)
    store(w, WANTED_STEP, if_at_most(error, 1.0, after_success, proposed))
