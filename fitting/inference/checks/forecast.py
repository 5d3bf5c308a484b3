"""The forecast step: bands past the data, and a test of such forecasts on data held out."""

import numpy as np

from fitting.arrays import Floats
from fitting.inference.checks.rolling_origin import validate
from fitting.inference.sampling.predictive import bands, some_draws
from fitting.inference.tasks import Map, generator
from fitting.problem import DataLayout, Problem
from fitting.results.uncertainty import Forecast

_DRAWS = 2000  # leaves 50 beyond each edge of a 95 % band
_MOST_TIMES = 200  # enough to draw a smooth band
# A forecast looks one period ahead, but between these shares of the data's duration: far enough to be seen
# beside them, and not much farther than its test reaches.
_SHORTEST_HORIZON, _LONGEST_HORIZON = 0.1, 0.5
_INPUTS_HELD = "The data give no future values of the inputs, so each is assumed to stay at its last value."


def forecast(problem: Problem, draws: Floats, seed: int, map_tasks: Map = map) -> Forecast:
    """From the posterior's draws [ensemble, draw, free]."""
    data = problem.data
    inputs_end_with_counts = (data.known_until <= data.spans[:, 1]).any()
    return Forecast(
        bands=bands(problem, some_draws(draws, _DRAWS), _future_times(data), generator(seed, "forecast")),
        validation=validate(problem, seed, map_tasks),
        assumed=_INPUTS_HELD if inputs_end_with_counts else "",
    )


def _future_times(data: DataLayout) -> Floats:
    """[experiment, time]. Inputs that go on past the counts are followed, for up to the data's duration."""
    last = data.spans[:, 1]
    horizon = np.clip(data.period, _SHORTEST_HORIZON * data.duration, _LONGEST_HORIZON * data.duration)
    inputs_go_on = np.isfinite(data.known_until) & (data.known_until > last)
    end = np.where(inputs_go_on, np.minimum(data.known_until, last + data.duration), last + horizon)
    return data.grid(_MOST_TIMES, np.column_stack([last, end]))
