"""Many solves of one system at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy

from fitting.arrays import Floats, Ints
from fitting.solve.codegen import compile_rows
from fitting.solve.driver import Status, apply_rows, integrate, is_sorted
from fitting.solve.symbolic import System, derivative, hoist_constants

RTOL = 1e-9  # for a caller that states none: well below what a table or a figure shows
MAX_STEPS = 100_000  # ends a solve that would never finish
_TO_DO = np.int64(Status.STIFF)  # the kernel takes up every solve that is marked as having failed
Method = Literal["auto", "explicit", "stiff"]


@dataclass(frozen=True, eq=False)
class Solution:
    states: Floats  # [state, batch, time]; NaN from where a solve failed
    status: Ints  # [batch], values of Status
    notes: Floats  # [note, batch, time], at the jumps


class Jumps(NamedTuple):
    codes: Ints  # shaped as the times: NO_JUMP, or a row of `parameters`
    parameters: Floats  # values for the system's last parameters from that time on; NaN leaves one as it is


_NO_JUMPS = Jumps(np.zeros((1, 1), np.int64), np.zeros((1, 0)))


class CompiledModel(NamedTuple):
    """The addresses of a solver's functions, as `driver.integrate` takes them."""

    prepare: int
    constants: int
    rates: int
    jacobian: int
    jump: int


class Solver:
    """A system's rates and jump, compiled for `driver.integrate`. The Jacobian waits until it is needed."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.parameter_names = [parameter.name for parameter in system.parameters]
        rates, constants = hoist_constants(system)
        self._inputs = (*system.states, system.time, *system.parameters, *constants)
        self._constants = len(system.parameters) + len(constants)
        self._prepare = compile_rows(system.parameters, tuple(constants.values()))
        self._rates = compile_rows(self._inputs, rates)
        self._jump = compile_rows(self._inputs, system.jump) if system.jump else 0
        self._hoisted = replace(system, rates=rates)

    @cached_property
    def _jacobian(self) -> Any:
        by_time = tuple(derivative(rate, self.system.time) for rate in self._hoisted.rates)
        return compile_rows(self._inputs, self._hoisted.jacobian() + by_time)

    @property
    def compiled(self) -> CompiledModel:
        """For a kernel other than `integrate`."""
        return CompiledModel(self._prepare, self._constants, self._rates, self._jacobian, self._jump)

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
        jumps: Jumps | None = None,
        first_steps: int = 50,
    ) -> Solution:
        """`given` is [batch, state and parameter]; `times` begins at the start. Solves take its rows in turn.

        Each solve tries the explicit method, and is done again with the stiff one if it needs that.
        """
        times = np.array(times, float, order="C", ndmin=2)
        if len(given) % max(len(times), 1) or not times.shape[1] or not is_sorted(times):
            raise ValueError("times must be finite and sorted, in rows that the solves can share evenly")
        states = np.empty((len(self.system.states), len(given), times.shape[1]))
        status = np.full(len(given), _TO_DO)
        model = (self._prepare, self._constants, self._rates)
        notes = np.full((max(len(self.system.jump) - len(states), 0), states[0].size), np.nan)
        if jumps and (jumps.codes.shape != times.shape or jumps.codes.max() >= len(jumps.parameters)):
            raise ValueError("each time needs a code, and each code a row of parameters")
        codes, jump_parameters = map(np.ascontiguousarray, jumps or _NO_JUMPS)
        task = (
            self._jump if jumps else 0,
            given,
            times,
            codes,
            jump_parameters,
            float(rtol),
            atol / rtol,
            int(max_steps),
            first_steps,
        )
        unsolved = len(given)
        if method != "stiff":
            unsolved = integrate(*model, 0, *task, method == "auto", states, notes, status)
        if unsolved and method != "explicit":
            integrate(*model, self._jacobian, *task, False, states, notes, status)
        return Solution(states, status, notes.reshape(len(notes), *states.shape[1:]))


# Every task sent to a worker brings its own copy of a system, so copies share a solver.
solver_of = cache(Solver)


class Formulas:
    """Expressions compiled for batches: [..., input] -> [..., output]."""

    def __init__(self, inputs: Sequence[sympy.Symbol], outputs: Sequence[sympy.Expr]) -> None:
        self._function = compile_rows(tuple(inputs), tuple(outputs))
        self._inputs = len(inputs)
        self._outputs = len(outputs)

    def __call__(self, inputs: Floats) -> Floats:
        if inputs.shape[-1] != self._inputs:
            raise ValueError(f"expected {self._inputs} inputs in the last axis")
        rows = np.array(inputs, float, order="C").reshape(-1, self._inputs)
        outputs = np.empty((len(rows), self._outputs))
        apply_rows(self._function, rows, outputs)
        return outputs.reshape(*inputs.shape[:-1], self._outputs)


def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, now: forked workers then inherit them."""
    x = sympy.Symbol("x")
    Solver(System((x,), (), (-x,))).solve(np.ones((1, 1)), np.ones((1, 0)), np.arange(2.0))
    Formulas([x], [x])(np.ones((1, 1)))
