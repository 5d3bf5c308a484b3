"""A stored fit's problem, put together again from the study in its run folder."""

from pathlib import Path

import numpy as np

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.problem import Problem, converted
from fitting.results.run import Fit
from fitting.study.loading import load, read_study


def refitted(folder: Path, name: str, record: Fit) -> tuple[Problem, Floats]:
    """With the coordinates of the stored best fit, whose curves they must give back."""
    assert record.least_squares
    definition, best = read_study(folder / "study.toml"), record.least_squares
    if record.start is None:  # in older folders, initial values always held at the first count
        definition = definition.changed(data={"start": best.curves.times[0]})
    fits = load(definition).fits
    changed = RunError(f"{folder}: its study no longer gives the stored fit '{name}'. Run the study again.")
    if name not in fits:
        raise changed
    problem = fits[name].problem
    values = {
        key: np.float64(np.inf if one.value is None else one.value) for key, one in best.parameters.items()
    }
    with np.errstate(all="ignore"):
        for p in (p for p in problem.space.free if p.pool):
            assert p.pool
            own, median = values[f"{p.pool.median}[{p.owner}]"], values[p.pool.median]
            values[p.name] = np.nan_to_num(
                (np.log(own / median) if p.pool.logarithmic else own - median) / values[p.pool.sd]
            )
        if not set(problem.space.names) <= set(values):
            raise changed
        theta = np.array([[values[key] for key in problem.space.names]])
        u = np.clip(np.nan_to_num(problem.space.coordinates(theta)), *problem.space.box)
    focused = problem.around(u[0])
    u, curves = converted(u, problem.space, focused.space), best.curves
    again = focused.likelihood.predict(focused.space.values(u), _times(focused, curves.times)).series
    for series, stored in curves.series.items():
        if series not in again or not np.allclose(
            again[series][0, 0], stored, 0.02, 0.02 * np.nanmax(np.abs(stored)), True
        ):
            raise changed
    return focused, u[0]


def _times(problem: Problem, first: list[float]) -> Floats:
    """The first experiment's as stored, and for the others only their starts."""
    times = np.repeat(problem.data.spans[:, :1], len(first), axis=1)
    times[0] = np.maximum(first, times[0])
    return times
