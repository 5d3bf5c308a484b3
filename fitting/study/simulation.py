"""A model's solution for given values, as a table."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError, RunError
from fitting.models import Model, ModelSource, Parameter, apply_settings, load_model, require_values
from fitting.models.resets import check_no_reset
from fitting.solve import Forcing, Status, solve_model
from fitting.solve.random_path import random_path
from fitting.study.draw_values import model_values
from fitting.tables import DataFile, ReadOptions, Request

MAX_POINTS = 1_000_000
_RTOL, _MAX_STEPS = 1e-10, 2_000_000  # there is one solve, so it can be given far more than a fit's many
_CAUSES = {
    Status.BAD_INPUT: "a starting value is undefined",
    Status.DIVERGED: "the solution blows up or becomes undefined",
    Status.TOO_MANY_STEPS: "it needs too many steps",
}


def simulate(
    name: ModelSource,
    settings: Mapping[str, float | str],
    start: float,
    until: float,
    points: int,
    data: Any = None,
    columns: Mapping[str, str] | None = None,
    process_noise: bool = False,
    seed: int | None = None,
) -> dict[str, Floats]:
    """Columns: time, each series, and each state that is not itself a series. `data` holds the inputs."""
    if not (math.isfinite(until - start) and until > start):
        raise InputError(f"--until: {until:g} is not after the start, {start:g}. Give a later, finite time.")
    if not 2 <= points <= MAX_POINTS:
        raise InputError(f"--points: {points} is outside 2 to {MAX_POINTS}. Give a number between.")
    file = None if data is None else DataFile(data, ReadOptions())
    columns = columns or {}
    model = load_model(
        name,
        is_column=lambda x: x not in settings and file is not None and (x in columns or file.has_column(x)),
    )
    settings = model_values(model, settings)
    taus = {name: Parameter() for name in model.noise_sources if name not in model.parameters}
    if not (process_noise or set(taus) & set(settings)):
        taus = {}
    model, values = apply_settings(replace(model, parameters=model.parameters | taus), settings)
    inputs = {key: _input(model, key, file, columns.get(key, key), (start, until)) for key in model.inputs}
    check_no_reset(model, model.observe, model.name)
    unknown_starts = [
        name for name in model.parameters if name not in values and name not in model.rate_parameters
    ]
    if unknown_starts and set(taus) & set(settings):
        raise InputError(
            f"{model.name} needs a value for {', '.join(unknown_starts)}. Add it to the others: a draw of a "
            "fit with process noise has no initial values. To go on from that fit's own states, use its "
            "`paths`."
        )
    require_values(model, values, model.parameters)
    times = np.linspace(start, until, points)
    solved = solve_model(model, values, times, inputs, rtol=_RTOL, max_steps=_MAX_STEPS)
    if solved.status[0] != Status.OK:
        reached = times[np.isfinite(solved.states[model.states[0]][0])].max(initial=start)
        cause = _CAUSES[Status(solved.status[0])]
        raise RunError(f"{model.name} could not be solved past t = {reached:g}: {cause}. Check the values.")
    if taus:
        solved = random_path(model, values, times, inputs, np.random.default_rng(_checked(seed)))
    shown = {expression.name for expression in model.observe.values()}
    hidden = {
        f"{name} (state)" if name in solved.series else name: x
        for name, x in solved.states.items()
        if name not in shown
    }
    return {"time": times} | {name: x[0] for name, x in (solved.series | hidden).items()}


def _checked(seed: int | None) -> int:
    if seed is not None and seed < 0:
        raise InputError(f"--seed: {seed} is out of range. Give a whole number from 0 up.")
    return 1 if seed is None else seed


def _input(model: Model, name: str, file: DataFile | None, column: str, span: tuple[float, float]) -> Forcing:
    if file is None:
        raise InputError(
            f"{model.name} needs its input {name}. Give a table of it over time with --data FILE, or a "
            f"number or a formula of t with --set {name}=VALUE."
        )
    (read,) = file.read(ReadOptions(columns={name: column}, log="none"), Request([name], [name], alone=False))
    times, values = read.series[0].times, read.series[0].values
    stepped = model.inputs[name].between == "step"
    if (np.diff(times) == 0).any():
        raise InputError(f"--data: the input {name} has several values at one time. Keep one.")
    if np.ptp(values) and name in model.event_time_names:
        raise InputError(f"--data: {name} is the time of an event, but it has several values. Keep one.")
    if np.ptp(values) and (times[0] > span[0] or (times[-1] < span[1] and not stepped)):
        raise InputError(
            f"--data: the input {name} is known from {times[0]:g} to {times[-1]:g}, but needed from "
            f"{span[0]:g} to {span[1]:g}. Add values, or change --start and --until."
        )
    return Forcing(times, values, stepped)
