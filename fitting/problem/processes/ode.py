"""Ordinary differential equations: dX/dt = f(X, t), with any inputs and events."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.problem.design import Design, batch_size
from fitting.problem.parameters.quantities import Values
from fitting.problem.parameters.starting_points import scatter
from fitting.problem.processes.interface import NORMAL, ROUGH, Prediction, Process
from fitting.problem.processes.ode_paths import Solutions
from fitting.problem.processes.segments import Paths, Segment, States
from fitting.solve import Plan, Status

_LEAST_RTOL = 1e-12  # below it, rounding errors keep the solver from ever meeting its tolerance
# A solve is given up after this many times the usual number of steps. The search meets many wild guesses,
# which must stay cheap. A posterior's tails need more, and a best fit must be solved at almost any cost.
_SEARCH_BUDGET, _SAMPLING_BUDGET, _BEST_FIT_BUDGET = 20, 200, 5000
_LEAST_SHARE_OF_BUDGET = 0.3  # for a solve over only the beginning of the data
_STEPS_AT_A_JUMP = 4  # to recover from an event, or from a corner of an input
# The first guess at the usual number of steps, for the eighth-order method at the rough tolerance.
_STARTING_STEPS, _STEPS_IN_A_PERIOD = 10, 5
# It is tested on this many values, drawn with this sd about the natural sizes, and raised at most so often.
_TRIAL_VALUES, _TRIAL_SPREAD, _MOST_RAISES = 32, 0.7, 6


class Ode(Process):
    """Solved by `fitting.solve`: an explicit Runge-Kutta method, or a Rosenbrock method where it is stiff."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._plan_of_data = design.plan(design.times)
        self._usual_steps = self._count_usual_steps()

    def solve(self, values: Values, times: Floats, rtol: float = NORMAL) -> Prediction:
        plan = self._plan(times)
        options = self.solver_options(plan, rtol)
        states, series, status = plan.solve(self.design.parameters(values), batch_size(values), **options)
        return Prediction(series, states, (status == Status.OK).all(axis=1))

    def project(
        self,
        segments: Sequence[Segment],
        first: States,
        times: Floats,
        rng: np.random.Generator,
        lowest: bool,
    ) -> Iterator[Paths]:
        return Solutions(segments, first, self._options).in_batches(times, lowest, self.design.period)

    def solver_options(self, plan: Plan, rtol: float) -> dict[str, Any]:
        return self._options((plan.times[:, -1] - self.design.spans[:, 0]).max(), rtol)

    def _options(self, length: float, rtol: float = NORMAL) -> dict[str, Any]:
        """For a solve over this length of time."""
        design = self.design
        rtol = max(rtol * self.accuracy.tolerance_factor, _LEAST_RTOL)
        if rtol >= ROUGH:
            multiple = _SEARCH_BUDGET
        elif rtol >= NORMAL:
            multiple = _SAMPLING_BUDGET
        else:
            multiple = _BEST_FIT_BUDGET
        share = max(length / design.duration, _LEAST_SHARE_OF_BUDGET)
        budget = multiple * self._usual_steps * self.accuracy.budget_factor * share
        return {"rtol": rtol, "max_steps": int(budget) + _STEPS_AT_A_JUMP * design.jumps}

    def _plan(self, times: Floats) -> Plan:
        """Making a plan takes as long as some fifty solves, so those that recur are kept."""
        if times is self.design.times:
            return self._plan_of_data
        return _recent_plan(self.design, np.asarray(times, float).tobytes())

    def _count_usual_steps(self) -> float:
        """A number of steps within ten times which at least half of the plausible values can be solved."""
        design = self.design
        values = design.space.values(
            scatter(design.space, np.random.default_rng(0), _TRIAL_VALUES, _TRIAL_SPREAD)
        )
        steps = _STARTING_STEPS + _STEPS_IN_A_PERIOD * design.duration / design.period
        for _ in range(_MOST_RAISES):
            solved = self._plan_of_data.solve(
                design.parameters(values), batch_size(values), rtol=ROUGH, max_steps=int(10 * steps)
            )
            if np.mean(solved.status == Status.TOO_MANY_STEPS) <= 0.5:
                break
            steps *= 4
        return steps


@lru_cache(maxsize=8)
def _recent_plan(design: Design, times: bytes) -> Plan:
    return design.plan(np.frombuffer(times).reshape(len(design.experiments), -1))
