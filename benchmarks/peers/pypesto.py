"""pyPESTO's multistart with odeint, one stream of starts a core."""

import logging
import multiprocessing
import time
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pypesto
from pypesto.optimize import OptimizeOptions, ScipyOptimizer, minimize

from benchmarks.equations import MODELS
from benchmarks.harness import CORES
from benchmarks.search import Course
from benchmarks.series import log_residuals, nll

_RTOL = 1e-7
_STEP = 1e-4  # of the finite differences: well above the solver's error
_MAX_STEPS = 500  # for each output; odeint's default
_FAILED = 30.0  # the residual where a solve failed; finite, so that the optimiser backs off


class _Over(BaseException):
    """Not an Exception, which pyPESTO would take for one failed start."""


class _Stream:
    def __init__(self, course: Course, deadline: float, context: Any) -> None:
        self.course, self.deadline = course, deadline
        self.reached, self.begun, self.best = (
            context.Event(),
            context.Value("i", 0),
            context.Value("d", np.inf),
        )
        self.last: tuple[Any, Any] = (None, None)

    def residuals(self, u: Any) -> Any:
        """Weighted so that their sum of squares rises with the nll, the sigmas being at their best."""
        course = self.course
        if self.reached.is_set() or time.monotonic() > self.deadline:
            raise _Over
        if np.array_equal(u, self.last[0]):
            return self.last[1]
        misfit = log_residuals(
            MODELS[course.model], course.sizes * np.exp(u), course.series, _RTOL, _MAX_STEPS
        )
        if not np.isfinite(misfit).all():
            return np.full(misfit.size, _FAILED)
        with self.best.get_lock():
            self.best.value = min(self.best.value, nll(course.series, misfit))
        if self.best.value < course.goal:
            self.reached.set()
        norms = np.linalg.norm(misfit, axis=0)
        self.last = u.copy(), (misfit * np.sqrt(norms[::-1] / norms)).ravel()
        return self.last[1]

    def slopes(self, u: Any) -> Any:
        here = self.residuals(u)
        return np.column_stack([self.residuals(u + h) - here for h in _STEP * np.eye(len(u))]) / _STEP

    def run(self, starts: Any) -> None:
        logging.disable()
        warnings.simplefilter("ignore")
        # Lambdas, since pyPESTO would deep-copy a bound method's object.
        objective = pypesto.Objective(res=lambda u: self.residuals(u), sres=lambda u: self.slopes(u))
        optimizer = ScipyOptimizer("ls_trf", tol=1e-4, options={"maxfun": 100, "tr_solver": "exact"})
        strict = OptimizeOptions(allow_failed_starts=False)  # or a fault here would pass for a slow peer
        with suppress(_Over):
            for start in starts:
                with self.begun.get_lock():
                    self.begun.value += 1
                problem = pypesto.Problem(
                    objective, *self.course.box, x_guesses=[start], copy_objective=False
                )
                minimize(problem, optimizer, n_starts=1, progress_bar=False, options=strict)


def first_reached(course: Course, starts: Any, cap: float) -> tuple[float | None, int, float]:
    """The seconds until any evaluation beat the goal (None if none did), the starts begun, the best nll."""
    context, began = multiprocessing.get_context("fork"), time.monotonic()
    stream = _Stream(course, began + cap, context)
    workers = [context.Process(target=stream.run, args=(starts[i::CORES],)) for i in range(CORES)]
    for worker in workers:
        worker.start()
    found, seconds = stream.reached.wait(cap), time.monotonic() - began
    for worker in workers:
        worker.join()
        if worker.exitcode:
            raise RuntimeError("a pyPESTO worker failed")
    return seconds if found else None, stream.begun.value, stream.best.value


def race(course: Course, starts_by_seed: list[Any], cap: float) -> list[tuple[float | None, int, float]]:
    return [first_reached(course, starts, cap) for starts in starts_by_seed]
