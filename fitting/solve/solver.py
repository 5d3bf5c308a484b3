"""Many solves of one system at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import sympy

from fitting.arrays import Floats, Ints
from fitting.models import TIME, Model
from fitting.solve.codegen import compile_rows
from fitting.solve.driver import Status, apply_rows, integrate
from fitting.solve.symbolic import System, derivative
from fitting.solve.workspace import lay_out

RTOL = 1e-9
MAX_STEPS = 100_000
Method = Literal["auto", "explicit", "stiff"]


@dataclass(frozen=True, eq=False)
class Solution:
    states: Floats  # [state, batch, time]; NaN from where a solve failed
    status: Ints  # [batch], values of Status


class Solver:
    def __init__(self, system: System) -> None:
        self.system = system
        self._inputs = (*system.states, system.time, *system.parameters)
        self._rates = compile_rows(self._inputs, system.rates)
        self._rows = [lay_out(len(system.states), len(system.parameters), stiff) for stiff in (False, True)]

    @cached_property
    def _jacobian(self) -> Any:
        by_time = tuple(derivative(rate, self.system.time) for rate in self.system.rates)
        return compile_rows(self._inputs, self.system.jacobian() + by_time)

    def solve(
        self,
        starts: Floats,
        parameters: Floats,
        times: Floats,
        *,
        rtol: float = RTOL,
        atol: float = 0.0,
        max_steps: int = MAX_STEPS,
        method: Method = "auto",
    ) -> Solution:
        """Solve from `starts` [batch, state] with `parameters` [batch, parameter].

        `times` is [time] or [batch, time], sorted, and begins at the start. Each solve tries the
        explicit method, and is done again with the stiff one if it needs that.
        """
        starts, parameters, times = (
            np.array(a, float, order="C", ndmin=2) for a in (starts, parameters, times)
        )
        batch, n = starts.shape
        if (n, *parameters.shape) != (len(self.system.states), batch, len(self.system.parameters)):
            raise ValueError("starts and parameters must have a row for each solve, as wide as the system")
        if len(times) not in (1, batch) or times.shape[1] == 0 or (times[:, 1:] < times[:, :-1]).any():
            raise ValueError("times must be sorted, and one row for all solves or one for each")
        states = np.full((n, batch, times.shape[1]), np.nan)
        status = np.full(batch, Status.STIFF.value, dtype=np.int64)
        jobs = np.arange(batch, dtype=np.int64)
        given = (starts, parameters, times, float(rtol), atol / rtol, int(max_steps))
        if method != "stiff":
            integrate(self._rates.address, 0, self._rows[0], jobs, *given, method == "auto", states, status)
            jobs = jobs[status >= Status.DIVERGED.value] if method == "auto" else jobs[:0]
        if len(jobs):
            states[:, jobs] = np.nan
            integrate(
                self._rates.address,
                self._jacobian.address,
                self._rows[1],
                jobs,
                *given,
                False,
                states,
                status,
            )
        return Solution(states, status)


_SOLVERS: dict[Any, Solver] = {}


class Formulas:
    """Expressions compiled for batches: [..., input] -> [..., output]."""

    def __init__(self, inputs: Sequence[sympy.Symbol], outputs: Sequence[sympy.Expr]) -> None:
        self._function = compile_rows(tuple(inputs), tuple(outputs))
        self._inputs, self._outputs = len(inputs), len(outputs)

    def __call__(self, inputs: Floats) -> Floats:
        if inputs.shape[-1] != self._inputs:
            raise ValueError(f"expected {self._inputs} inputs in the last axis")
        rows = np.array(inputs, float, order="C").reshape(-1, self._inputs)
        outputs = np.empty((len(rows), self._outputs))
        apply_rows(self._function.address, rows, outputs)
        return outputs.reshape(*inputs.shape[:-1], self._outputs)


@dataclass(frozen=True, eq=False)
class Trajectories:
    """A model's states and observed series, each [batch, time]."""

    states: dict[str, Floats]
    series: dict[str, Floats]
    status: Ints


@lru_cache(maxsize=64)
def solver_for(model: Model) -> Solver:
    # Every task sent to a worker brings its own copy of the model, so copies share a solver.
    key = (tuple(model.equations.items()), model.rate_parameters)
    if key not in _SOLVERS:
        _SOLVERS[key] = Solver(System.of(model))
    return _SOLVERS[key]


def solve_model(model: Model, values: Mapping[str, Any], times: Floats, **options: Any) -> Trajectories:
    """Solve for parameter values that are numbers or arrays [batch]. Options are those of Solver.solve."""
    solver = solver_for(model)
    columns = [start.evaluate(values) for start in model.initial.values()]
    columns += [values[parameter.name] for parameter in solver.system.parameters]
    batch = max(getattr(value, "size", 1) for value in values.values()) if values else 1
    table = np.empty((batch, len(columns)))
    for index, column in enumerate(columns):
        table[:, index] = column
    n = len(model.initial)
    solution = solver.solve(table[:, :n], table[:, n:], times, **options)
    states = dict(zip(model.equations, solution.states, strict=True))
    series = {}
    for name, expression in model.observe.items():
        known = states | {TIME: times}
        known |= {key: np.reshape(values[key], (-1, 1)) for key in expression.names if key not in known}
        value = expression.evaluate(known)
        shape = solution.states.shape[1:]
        series[name] = value if np.shape(value) == shape else np.broadcast_to(value, shape)
    return Trajectories(states, series, solution.status)


def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, now: forked workers then inherit them."""
    x = sympy.Symbol("x")
    Solver(System((x,), (), (-x,))).solve(np.ones((1, 1)), np.ones((1, 0)), np.arange(2.0))
    Formulas([x], [x])(np.ones((1, 1)))
