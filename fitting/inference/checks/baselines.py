"""Naive forecasts that a model ought to beat.

Each takes a track's past and later `times`, and gives `count` draws of the counts, as [draw, time]. See
Hyndman and Athanasopoulos, "Forecasting: Principles and Practice".
"""

import numpy as np

from fitting.arrays import Floats
from fitting.problem import Track, least

_MOST_STEPS_PER_TIME = 10  # keeps the grid small where most of the times are bunched together
_ROUNDING = 1e-6  # of a step; a span that is a whole number of steps must not lose one
_LARGEST_LOG = 300  # an explosive autoregression is cut off here, so that its score stays finite


def last_value(past: Track, times: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The naive forecast: a random walk on the logs, with steps as large as those seen.

    After h steps the log count is normal about the last one, with h times the mean squared step as variance.
    """
    logs, step = _logs_on_a_grid(past)
    spread = np.sqrt(np.mean(np.diff(logs) ** 2) * (times - past.times[-1]) / step)
    return np.exp(logs[-1] + spread * rng.standard_normal((count, len(times))))


def autoregression(past: Track, times: Floats, count: int, rng: np.random.Generator) -> Floats:
    """AR(2) on the logs, x[t] = c + a x[t-1] + b x[t-2] + sigma e[t], run forward with normal errors e.

    It is fitted by ordinary least squares. Two lags are the fewest that can cycle.
    """
    logs, step = _logs_on_a_grid(past)
    design = np.column_stack([np.ones(len(logs) - 2), logs[1:-1], logs[:-2]])
    weights = np.linalg.lstsq(design, logs[2:], rcond=None)[0]
    degrees_of_freedom = max(len(design) - len(weights), 1)
    sigma = np.sqrt(((logs[2:] - design @ weights) ** 2).sum() / degrees_of_freedom)
    steps_ahead = np.maximum(np.round((times - past.times[-1]) / step).astype(int), 1)
    path = [np.full(count, logs[-2]), np.full(count, logs[-1])]
    for _ in range(steps_ahead.max()):
        expected = weights[0] + weights[1] * path[-1] + weights[2] * path[-2]
        path.append(expected + sigma * rng.standard_normal(count))
    return np.exp(np.minimum(np.array(path)[steps_ahead + 1].T, _LARGEST_LOG))


def _logs_on_a_grid(past: Track) -> tuple[Floats, float]:
    """The logs, interpolated at even steps that end at the last time, and that step.

    Replicates are averaged, and a zero counts as half the least positive count.
    """
    times, index = np.unique(past.times, return_inverse=True)
    logs = np.log(np.maximum(past.values, least(past) / 2))
    means = np.bincount(index, logs) / np.bincount(index)
    span = times[-1] - times[0]
    step = max(float(np.median(np.diff(times))), span / (_MOST_STEPS_PER_TIME * len(times)))
    grid = times[-1] - step * np.arange(int(span / step + _ROUNDING), -1, -1)
    return np.interp(grid, times, means), step


BASELINES = {"last value": last_value, "AR(2) on logs": autoregression}
