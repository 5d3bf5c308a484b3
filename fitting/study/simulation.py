"""A model's solution for given values, as a table."""

import math
from collections.abc import Mapping

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError, RunError
from fitting.models import Model, apply_settings, require_values
from fitting.solve import Status, solve_model

MAX_POINTS = 1_000_000
_CAUSES = {
    Status.BAD_INPUT: "a starting value is undefined",
    Status.DIVERGED: "the solution blows up or becomes undefined",
    Status.TOO_MANY_STEPS: "it needs too many steps",
}


def simulate(
    model: Model, settings: Mapping[str, float | str], start: float, until: float, points: int
) -> dict[str, Floats]:
    """Columns: time, each series, and each state that is not itself a series."""
    if not (math.isfinite(until - start) and until > start):
        raise InputError(f"--until: {until:g} is not after the start, {start:g}. Give a later, finite time.")
    if not 2 <= points <= MAX_POINTS:
        raise InputError(f"--points: {points} is outside 2 to {MAX_POINTS}. Give a number between.")
    model, values = apply_settings(model, settings)
    require_values(model, values, model.parameters)
    times = np.linspace(start, until, points)
    solved = solve_model(model, values, times, rtol=1e-10, max_steps=2_000_000)
    if solved.status[0] != Status.OK:
        reached = times[np.isfinite(solved.states[model.states[0]][0])].max(initial=start)
        cause = _CAUSES[Status(solved.status[0])]
        raise RunError(f"{model.name} could not be solved past t = {reached:g}: {cause}. Check the values.")
    shown = {expression.name for expression in model.observe.values()}
    hidden = {
        f"{name} (state)" if name in solved.series else name: x
        for name, x in solved.states.items()
        if name not in shown
    }
    return {"time": times} | {name: x[0] for name, x in (solved.series | hidden).items()}
