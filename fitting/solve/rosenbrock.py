"""One step of Steinebach's fifth-order Rosenbrock method Rodas5P, in every lane.

The coefficients are those of Gerd Steinebach, "Construction of Rosenbrock-Wanner method Rodas5P and
numerical benchmarks within the Julia Differential Equations package".
"""

import numpy as np

from fitting.arrays import Floats
from fitting.solve.cache import part
from fitting.solve.lanes import call, larger, load, magnitude, spread, sqrt, store
from fitting.solve.workspace import ERROR, NOW, STEP, Rows

_STAGES = 8
_PASSING = 0.03  # the weight of an error that decays at once
_GAMMA = 0.21193756319429014


def _lower_triangle(*rows: list[float]) -> Floats:
    return np.array([row + [0.0] * (_STAGES - len(row)) for row in ([], *rows)])


# fmt: off
_LAST = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
         0.030198172008377946]
_A = _lower_triangle(
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _LAST, [*_LAST, 1.0], [*_LAST, 1.0, 1.0],
)
_C = _lower_triangle(
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627],
)
_NODES = np.array([0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
                   1, 1, 1])
_TIME_WEIGHTS = np.array([_GAMMA, -2 * _GAMMA, -0.3384627126235924, 1.8046452872882734, 2.325825639765069,
                          0, 0, 0])
# fmt: on


@part
def _factor(w: Floats, m: int, n: int) -> None:
    """LU in place, with reciprocals on the diagonal.

    Lanes cannot pivot apart, and need not: a poor pivot shows as a large error, and the shorter
    step that follows makes the diagonal dominant.
    """
    for p in range(n):
        reciprocal = 1.0 / load(w, m + p * n + p)
        store(w, m + p * n + p, reciprocal)
        for i in range(p + 1, n):
            multiple = load(w, m + i * n + p) * reciprocal
            store(w, m + i * n + p, multiple)
            for j in range(p + 1, n):
                store(w, m + i * n + j, load(w, m + i * n + j) - multiple * load(w, m + p * n + j))


@part
def _solve(w: Floats, m: int, n: int, x: int) -> None:
    """With the factored matrix, in place."""
    for i in range(1, n):
        value = load(w, x + i)
        for j in range(i):
            value -= load(w, m + i * n + j) * load(w, x + j)
        store(w, x + i, value)
    for i in range(n - 1, -1, -1):
        value = load(w, x + i)
        for j in range(i + 1, n):
            value -= load(w, m + i * n + j) * load(w, x + j)
        store(w, x + i, value * load(w, m + i * n + i))


@part
def rosenbrock_step(rates: int, jacobian: int, w: Floats, rows: Rows, rtol: float) -> None:
    """Each stage k[s] solves (I / (h gamma) - J) k[s] = f(y + sum(a[s, r] k[r])) + sum(c[s, r] k[r]) / h.

    A term in df/dt is added where the rates depend on time. The result goes to `rows.trial`, and its ERROR is
    in units of the tolerance.
    """
    n, k, m = rows.n, rows.stages, rows.jacobian
    now, h = load(w, NOW), load(w, STEP)
    per_step = 1.0 / h
    for stage in range(_STAGES):
        for i in range(n):
            point = load(w, rows.y + i)
            for j in range(stage):
                point += _A[stage, j] * load(w, k + j * n + i)
            store(w, rows.trial + i, point)
        store(w, rows.clock, now + _NODES[stage] * h)
        x = k + stage * n
        call(rates, w, rows.trial, x)
        if stage == 0:
            call(jacobian, w, rows.trial, m)
            for i in range(n):
                store(w, m + i * n + i, load(w, m + i * n + i) - per_step * (1 / _GAMMA))
            _factor(w, m, n)
        # Solve (J - I/(h gamma)) x = -(rates + earlier stages + change with time).
        for i in range(n):
            earlier = spread(0.0)
            for j in range(stage):
                earlier -= _C[stage, j] * load(w, k + j * n + i)
            value = earlier * per_step - load(w, x + i) - _TIME_WEIGHTS[stage] * h * load(w, m + n * n + i)
            store(w, x + i, value)
        _solve(w, m, n, x)

    # The last stage is the error of the embedded method. That part of it which decays within the
    # step does not build up, so it counts for less; else moderately stiff problems crawl.
    last, lasting = k + (_STAGES - 1) * n, k
    for i in range(n):
        store(w, lasting + i, load(w, last + i) * per_step * (-1 / _GAMMA))
    _solve(w, m, n, lasting)
    total = spread(0.0)
    for i in range(n):
        new = load(w, rows.trial + i) + load(w, last + i)
        size = larger(magnitude(load(w, rows.y + i)), magnitude(new)) + load(w, rows.floor + i)
        error = larger(magnitude(load(w, lasting + i)), _PASSING * magnitude(load(w, last + i))) / (
            rtol * size
        )
        total += error * error
        store(w, rows.trial + i, new)
    store(w, ERROR, sqrt(total))
