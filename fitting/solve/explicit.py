"""One step of Dormand and Prince's eighth-order Runge-Kutta method (DOP853), in every lane."""

import numpy as np
from scipy.integrate import DOP853

from fitting.arrays import Floats
from fitting.solve.cache import part
from fitting.solve.lanes import call, larger, load, magnitude, spread, sqrt, store
from fitting.solve.workspace import ERROR, NOW, STEP, STIFFNESS, Rows

_A, _B, _C, _E3, _E5 = (np.array(getattr(DOP853, name)) for name in ("A", "B", "C", "E3", "E5"))
_STAGES = len(_B)


@part
def explicit_step(rates: int, w: Floats, rows: Rows, rtol: float) -> None:
    n, k = rows.n, rows.stages
    now, h = load(w, NOW), load(w, STEP)
    for stage in range(_STAGES):
        for i in range(n):
            slope = spread(0.0)
            for j in range(stage):
                if _A[stage, j] != 0.0:
                    slope += _A[stage, j] * load(w, k + j * n + i)
            store(w, rows.trial + i, load(w, rows.y + i) + h * slope)
        store(w, rows.clock, now + _C[stage] * h)
        call(rates, w, rows.trial, k + stage * n)

    fifth, third = spread(0.0), spread(0.0)
    for i in range(n):
        store(w, k + _STAGES * n + i, load(w, rows.trial + i))  # kept for estimate_stiffness
        slope, e5, e3 = spread(0.0), spread(0.0), spread(0.0)
        for j in range(_STAGES):
            if _B[j] != 0.0:
                rate = load(w, k + j * n + i)
                slope += _B[j] * rate
                e5 += _E5[j] * rate
                e3 += _E3[j] * rate
        old = load(w, rows.y + i)
        new = old + h * slope
        weight = h / (rtol * (larger(magnitude(old), magnitude(new)) + load(w, rows.floor + i)))
        fifth += (e5 * weight) * (e5 * weight)
        third += (e3 * weight) * (e3 * weight)
        store(w, rows.trial + i, new)
    store(w, ERROR, fifth / sqrt(fifth + 0.01 * third + 1e-300))


@part
def estimate_stiffness(rates: int, w: Floats, rows: Rows) -> None:
    """The step times the fastest rate of decay, from the last stage and the result, which share a time."""
    n = rows.n
    last_rates, last_point, new_rates = (
        rows.stages + (_STAGES - 1) * n,
        rows.stages + _STAGES * n,
        rows.stages,
    )
    call(rates, w, rows.trial, new_rates)
    change, distance = spread(0.0), spread(1e-28)
    for i in range(n):
        new = load(w, rows.trial + i)
        weight = 1.0 / (magnitude(new) + load(w, rows.floor + i))
        in_rate = (load(w, new_rates + i) - load(w, last_rates + i)) * weight
        in_state = (new - load(w, last_point + i)) * weight
        change += in_rate * in_rate
        distance += in_state * in_state
    store(w, STIFFNESS, load(w, STEP) * sqrt(change / distance))
