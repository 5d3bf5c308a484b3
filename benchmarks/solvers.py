"""Many solves of one model, each solver at the loosest tolerance that is accurate enough."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.equations import EPSILON, MODELS, MU_P, Equations
from benchmarks.harness import NoResult, Options, isolated
from benchmarks.markdown import Target, at_least, number, paragraph, table

ACCURACY = 1e-6
TIMES = np.arange(21.0)
TABLE_2 = np.array([0.6567, 303000, 3.2e-5, 0.11, 0.8702, 1.0164, 30000, 4000])  # Hsu, Liu and Magal
_TOLERANCES = 10 ** -np.arange(4, 12.1, 0.25)
_SOLVERS = {
    "lynxfit": ("solvers", ()),
    "odeint": ("peers.odeint", ()),
    "diffrax": ("peers.diffrax", ("diffrax",)),
}


@dataclass(frozen=True)
class Timing:
    method: str
    rtol: float
    error: float
    seconds: float  # for each parameter set
    compiling: float


def variants(model: Equations, sets: Any, times: Any) -> dict[str, Callable[[float], Any]]:
    """lynxfit's entry, in the form of the peers'."""
    from fitting.models import load_model
    from fitting.solve import solve_model

    loaded = load_model(model.name)
    values = {"epsilon": EPSILON, "mu_P": MU_P} | dict(zip(model.names, sets.T, strict=True))

    def batch(rtol: float) -> Any:
        series = solve_model(loaded, values, times, rtol=rtol).series
        return np.stack([series["prey"], series["predator"]], axis=-1)

    return {"its own choice": batch}


def reference(model: Equations, values: Any) -> Any:
    p, slopes = values[:-2].tolist(), model.jacobian
    method = (
        {"method": "LSODA", "jac": lambda _, y: np.array(slopes(y.tolist(), p))}
        if slopes
        else {"method": "DOP853"}
    )
    states = solve_ivp(
        lambda _, y: model.rates(y.tolist(), p),
        (TIMES[0], TIMES[-1]),
        model.start(values),
        t_eval=TIMES,
        rtol=1e-12,
        atol=1e-14,
        **method,
    ).y
    return np.column_stack([states[0], states[1:].sum(axis=0)])


def time_solver(module: str, name: str, sets: Any, truth: Any, budget: float) -> Timing | None:
    """The fastest of a solver's methods that is accurate enough."""
    methods = import_module(f"benchmarks.{module}").variants(MODELS[name], sets, TIMES)
    timings = [_time_method(method, solve, truth, budget) for method, solve in methods.items()]
    return min(filter(None, timings), key=lambda one: one.seconds, default=None)


def _time_method(method: str, solve: Callable[[float], Any], truth: Any, budget: float) -> Timing | None:
    def clocked(rtol: float) -> tuple[float, float]:
        began = time.perf_counter()
        solved = solve(rtol)
        return time.perf_counter() - began, float(np.abs(solved / truth - 1).max())

    tolerances = _TOLERANCES.tolist()
    first = clocked(tolerances[0])[0]
    tried: dict[int, tuple[float, float]] = {}
    # Error falls with the tolerance, so bisect: some methods take seconds a batch. A solve that runs
    # out of steps has an infinite error, and was too tight.
    loose, tight = -1, len(tolerances)
    while tight - loose > 1:
        middle = (loose + tight) // 2 if tried else 0
        tried[middle] = clocked(tolerances[middle])
        loose, tight = (loose, middle) if not ACCURACY < tried[middle][1] < np.inf else (middle, tight)
    if tight == len(tolerances) or not tried[tight][1] <= ACCURACY:
        return None
    seconds, error = [tried[tight][0]], tried[tight][1]
    while sum(seconds) < budget:
        seconds.append(clocked(tolerances[tight])[0])
    each = min(seconds) / len(truth)
    return Timing(method, tolerances[tight], error, each, max(first - tried[0][0], 0))


def _race(name: str, sets: Any, budget: float) -> dict[str, float]:
    truth = np.array([reference(MODELS[name], values) for values in sets])
    seconds, rows = {}, []
    for solver, (module, needs) in _SOLVERS.items():
        try:
            found = isolated("solvers:time_solver", module, name, sets, truth, budget, needs=needs, cores=1)
            if found is None:
                raise NoResult("never accurate enough")
        except NoResult as reason:
            rows.append([solver, str(reason)])
            continue
        seconds[solver] = found.seconds
        accuracy = [f"{found.rtol:.1e}", f"{found.error:.1e}"]
        rows.append([solver, found.method, *accuracy, number(found.seconds * 1e6), f"{found.compiling:.1f}"])
    table([f"`{name}`", "Method", "rtol", "Largest error", "µs a solve", "Compiling or loading, s"], rows)
    return seconds


def _ratio(seconds: dict[str, float], *peers: str) -> float | None:
    if not {"lynxfit", *peers} <= seconds.keys():
        return None
    return min(seconds[peer] for peer in peers) / seconds["lynxfit"]


def run(options: Options) -> list[Target]:
    count, budget = (8, 0.05) if options.quick else (64, 1.0)
    sets = np.tile(TABLE_2, (count, 1))
    sets[:, :-2] *= np.random.default_rng(1).lognormal(0, 0.1, (count, len(TABLE_2) - 2))
    paragraph(f"{count} parameter sets, 20 years, {len(TIMES)} outputs, one core.")
    limit, epsilon = _race("limit", sets, budget), _race("epsilon", sets, budget)
    return [
        at_least("`limit` solve against diffrax", _ratio(limit, "diffrax"), 8),
        at_least("`limit` solve against odeint", _ratio(limit, "odeint"), 200),
        at_least("`epsilon` solve against the fastest peer", _ratio(epsilon, "odeint", "diffrax"), 50),
    ]
