"""Quasi-extinction risk: how low may the populations fall, under process noise?

See Ginzburg, Slobodkin, Johnson and Bindman (1982), "Quasiextinction probabilities as a measure of impact on
population growth".
"""

from collections.abc import Mapping

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.predictive import curves_at, some_draws
from fitting.inference.tasks import generator
from fitting.problem import Problem, least
from fitting.results.uncertainty import Risk

# A probability's standard error is at most 0.016 with 1000 paths, and 0.03 with the 300 of a joint fit.
PATHS, _PATHS_OF_A_JOINT_FIT = 1000, 300
_MOST_TIMES = 1000  # at which a path's lowest point is looked for
_MOST_TRACKS = 24  # keeps the report's table to a page
_THRESHOLD_BELOW_LEAST = 10  # by default the threshold is this many times below any count that was seen


def risks(
    problem: Problem, u: Floats, thresholds: Mapping[str, float], horizon: float | None, seed: int
) -> list[Risk]:
    """For each track, the share of simulated paths that fall below its series' threshold.

    A path goes on from the end of the data for `horizon`, by default their duration. Each has its own
    parameters, from the draws `u` [..., free].
    """
    data = problem.data
    horizon = horizon or data.duration
    last = data.spans[:, 1]
    times = data.grid(_MOST_TIMES, np.column_stack([last, last + horizon]))
    count = PATHS if len(data.spans) == 1 else _PATHS_OF_A_JOINT_FIT
    paths, solved = curves_at(problem, some_draws(u, count), times, generator(seed, "risk"))
    if not len(solved):
        return []
    found = []
    for name, tracks in data.by_series().items():
        threshold = thresholds.get(name) or min(map(least, tracks)) / _THRESHOLD_BELOW_LEAST
        for track in tracks[: _MOST_TRACKS // len(paths)]:
            lowest = paths[name][:, track.experiment].min(axis=1)
            found.append(
                Risk(
                    series=name,
                    experiment=data.experiments[track.experiment],
                    threshold=threshold,
                    given=name in thresholds,
                    horizon=horizon,
                    probability=np.mean(lowest < threshold),
                    lowest=np.percentile(lowest, range(1, 100)).tolist(),
                )
            )
    return found
