"""Many solves of one system at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import sympy

from fitting.arrays import Floats, Ints
from fitting.models import TIME, Model
from fitting.solve.codegen import compile_rows
from fitting.solve.driver import Status, apply_rows, integrate, is_sorted
from fitting.solve.switches import switches, with_switch_times
from fitting.solve.symbolic import System, derivative, hoist_constants

RTOL = 1e-9
MAX_STEPS = 100_000
_TO_DO = np.int64(Status.STIFF)
Method = Literal["auto", "explicit", "stiff"]


@dataclass(frozen=True, eq=False)
class Solution:
    states: Floats  # [state, batch, time]; NaN from where a solve failed
    status: Ints  # [batch], values of Status


class Solver:
    def __init__(self, system: System) -> None:
        self.system = system
        self.parameter_names = [parameter.name for parameter in system.parameters]
        rates, constants = hoist_constants(system)
        self._inputs = (*system.states, system.time, *system.parameters, *constants)
        self._constants = len(system.parameters) + len(constants)
        self._prepare = compile_rows(system.parameters, tuple(constants.values()))
        self._rates = compile_rows(self._inputs, rates)
        self._hoisted = replace(system, rates=rates)

    @cached_property
    def _jacobian(self) -> Any:
        by_time = tuple(derivative(rate, self.system.time) for rate in self._hoisted.rates)
        return compile_rows(self._inputs, self._hoisted.jacobian() + by_time)

    def solve(self, starts: Floats, parameters: Floats, times: Floats, **options: Any) -> Solution:
        """Solve from `starts` [batch, state] with `parameters` [batch, parameter]. See `solve_rows`."""
        starts, parameters = np.atleast_2d(starts, parameters)
        if (starts.shape[1], parameters.shape[1]) != (len(self.system.states), len(self.system.parameters)):
            raise ValueError("starts and parameters must be as wide as the system")
        return self.solve_rows(np.ascontiguousarray(np.hstack([starts, parameters]), float), times, **options)

    def solve_rows(
        self,
        given: Floats,
        times: Floats,
        *,
        rtol: float = RTOL,
        atol: float = 0.0,
        max_steps: int = MAX_STEPS,
        method: Method = "auto",
    ) -> Solution:
        """`given` is [batch, state and parameter]; `times`, [time] or [batch, time], begins at the start.

        Each solve tries the explicit method, and is done again with the stiff one if it needs that.
        """
        times = np.array(times, float, order="C", ndmin=2)
        if len(times) not in (1, len(given)) or not times.shape[1] or not is_sorted(times):
            raise ValueError("times must be finite and sorted, in one row for all solves or one for each")
        states = np.empty((len(self.system.states), len(given), times.shape[1]))
        status = np.full(len(given), _TO_DO)
        model = (self._prepare.address, self._constants, self._rates.address)
        task = (given, times, float(rtol), atol / rtol, int(max_steps))
        unsolved = method == "stiff" or integrate(*model, 0, *task, method == "auto", states, status)
        if unsolved and method != "explicit":
            integrate(*model, self._jacobian.address, *task, False, states, status)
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
    """Solve for parameter values that are numbers or arrays [batch]. Options: see Solver.solve_rows."""
    solver = solver_for(model)
    columns = [start.evaluate(values) for start in model.initial.values()]
    columns += [values[name] for name in solver.parameter_names]
    table = np.empty((max([getattr(value, "size", 1) for value in values.values()], default=1), len(columns)))
    for index, column in enumerate(columns):
        table[:, index] = column
    if switches(model):
        stops, asked = with_switch_times(model, values, times, len(table))
        solution = solver.solve_rows(table, stops, **options)
        solution = Solution(np.take_along_axis(solution.states, asked[None], axis=2), solution.status)
    else:
        solution = solver.solve_rows(table, times, **options)
    states = {name: solution.states[index] for index, name in enumerate(model.equations)}
    series = {}
    for name, expression in model.observe.items():
        if expression.name in states:
            series[name] = states[expression.name]
            continue
        known = states | {TIME: times}
        known |= {key: np.reshape(values[key], (-1, 1)) for key in expression.names if key not in known}
        series[name] = np.broadcast_to(expression.evaluate(known), solution.states.shape[1:])
    return Trajectories(states, series, solution.status)


def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, now: forked workers then inherit them."""
    x = sympy.Symbol("x")
    Solver(System((x,), (), (-x,))).solve(np.ones((1, 1)), np.ones((1, 0)), np.arange(2.0))
    Formulas([x], [x])(np.ones((1, 1)))
