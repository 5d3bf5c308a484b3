"""One random path of a model under process noise, for given values."""

from collections.abc import Mapping

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError, RunError
from fitting.models import Model
from fitting.solve.forcing import Forcing
from fitting.solve.lanes import in_groups
from fitting.solve.plan import Course, Plan, Trajectories, solve_model
from fitting.solve.split_step_kernel import logs_of, random_paths
from fitting.solve.splitting import MOST_STEPS, StepGrid

_PROBES = 4001  # times at which the solution without noise is looked at, to find its rates
_USUAL_RATE = 0.9  # the quantile of those that sets the step; the fastest belong to events and transients
_STEPS_IN_AN_E_FOLD = 20  # at that rate
_RTOL = 1e-7


def random_path(
    model: Model,
    values: Mapping[str, float],
    times: Floats,
    inputs: Mapping[str, Forcing],
    rng: np.random.Generator,
) -> Trajectories:
    """As `solve_model`, by the split-step integrator. Its steps are short beside the noise and the rates."""
    probes = np.linspace(times[0], times[-1], _PROBES)
    plain = np.vstack(list(solve_model(model, values, probes, inputs).states.values()))
    if (plain < 0).any() or any(body.changes for body in model.observe.values()):
        raise InputError(
            f"--process-noise: {model.name} has a state below 0, or a change(). Leave out the taus."
        )
    rate = np.nanquantile(np.abs(np.diff(logs_of(plain))).max(axis=0), _USUAL_RATE) / (probes[1] - probes[0])
    noise_rates = [(2 * values[name]) ** 2 for name in model.noise_sources]
    rate = max(rate, *noise_rates, _STEPS_IN_AN_E_FOLD / np.ptp(times))
    if len(times) > MOST_STEPS:
        raise InputError(
            "--process-noise: the path needs too many steps. Use fewer --points, or an earlier --until."
        )
    longest = max(1 / (_STEPS_IN_AN_E_FOLD * rate), 2 * np.ptp(times) / MOST_STEPS)
    courses = [Course(times[0], inputs)]
    steps, rows = StepGrid(model, courses, times[None], longest).steps(values, 1, _RTOL)
    path = random_paths(steps, in_groups(plain[:, :1]), rng)[0, rows[0], :, 0]
    if np.isnan(path).any():
        raise RunError(f"{model.name} could not be solved along its random path. Check the values.")
    states = dict(zip(model.states, path.T[:, None, None], strict=True))
    series = Plan(model, courses, times[None]).observed(values, states)
    return Trajectories(
        {name: x[:, 0] for name, x in states.items()},
        {name: x[:, 0] for name, x in series.items()},
        np.zeros(1, np.int64),
    )
