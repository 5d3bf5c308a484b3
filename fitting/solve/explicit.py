"""One step of Dormand and Prince's eighth-order Runge-Kutta method (DOP853), in every lane.

See Hairer, Nørsett and Wanner (1993), "Solving Ordinary Differential Equations I", section II.10. The
coefficients are SciPy's.
"""

from typing import Any

import numpy as np
from scipy.integrate import DOP853

from fitting.arrays import Floats
from fitting.solve.cache import part
from fitting.solve.lanes import call, larger, load, magnitude, spread, sqrt, store, weighted_sum
from fitting.solve.workspace import ERROR, NOW, STEP, STIFFNESS, Rows

_NODES = np.array(DOP853.C)
_STAGES = len(_NODES)
_RESULT, _FIFTH, _THIRD = range(_STAGES, _STAGES + 3)
_combine: Any = weighted_sum([*DOP853.A, DOP853.B, DOP853.E5, DOP853.E3])


@part
def explicit_step(rates: int, w: Floats, rows: Rows, rtol: float) -> None:
    """y + h sum(b[s] k[s]), where k[s] = f(t + c[s] h, y + h sum(a[s, r] k[r])).

    The result goes to `rows.trial`. Its ERROR, in units of the tolerance, combines the embedded methods of
    orders 5 and 3 as e5**2 / sqrt(e5**2 + e3**2 / 100).
    """
    n, k = rows.n, rows.stages
    now, h = load(w, NOW), load(w, STEP)
    for stage in range(_STAGES):
        for i in range(n):
            store(w, rows.trial + i, load(w, rows.y + i) + h * _combine(w, stage, k + i, n))
        store(w, rows.clock, now + _NODES[stage] * h)
        call(rates, w, rows.trial, k + stage * n)
        if stage == 0:
            _estimate_stiffness(w, rows)

    fifth, third = spread(0.0), spread(0.0)
    for i in range(n):
        store(w, k + _STAGES * n + i, load(w, rows.trial + i))  # for the next estimate of stiffness
        old = load(w, rows.y + i)
        new = old + h * _combine(w, _RESULT, k + i, n)
        weight = h / (rtol * (larger(magnitude(old), magnitude(new)) + load(w, rows.floor + i)))
        e5, e3 = _combine(w, _FIFTH, k + i, n) * weight, _combine(w, _THIRD, k + i, n) * weight
        fifth += e5 * e5
        third += e3 * e3
        store(w, rows.trial + i, new)
    store(w, ERROR, fifth / sqrt(fifth + 0.01 * third + 1e-300))


@part
def _estimate_stiffness(w: Floats, rows: Rows) -> None:
    """From this step's first stage and the previous step's last, which share a time.

    The change in the rates over the change in the states estimates the largest eigenvalue. See Hairer and
    Wanner (1996), "Solving Ordinary Differential Equations II", section IV.2.
    """
    n, k = rows.n, rows.stages
    change, distance = spread(0.0), spread(1e-14)
    for i in range(n):
        y = load(w, rows.y + i)
        weight = 1.0 / (magnitude(y) + load(w, rows.floor + i))
        change += magnitude(load(w, k + i) - load(w, k + (_STAGES - 1) * n + i)) * weight
        distance += magnitude(y - load(w, k + _STAGES * n + i)) * weight
    store(w, STIFFNESS, load(w, STEP) * change / distance)
