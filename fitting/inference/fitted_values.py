"""What one set of values predicts: for the counts themselves, and as curves to draw."""

import numpy as np

from fitting.arrays import Floats
from fitting.problem import FINE, HasMisfit, Problem, Values, all_times, padded
from fitting.results.base import Curves


def fitted_values(problem: Problem, values: Values, rtol: float = FINE) -> Floats:
    """[observation]: the likelihood's own fitted values if it has them, or else its predicted series."""
    likelihood, data = problem.conditional, problem.data
    if isinstance(likelihood, HasMisfit):
        return likelihood.misfit(values, rtol).fitted
    times = [
        all_times([track for track in data.tracks if track.experiment == experiment])
        for experiment in range(len(data.spans))
    ]
    series = likelihood.predict(values, padded(times), rtol).series
    fitted = []
    for track in data.tracks:
        places = times[track.experiment].searchsorted(track.times)
        fitted.append(series[track.series][0, track.experiment, places])
    return np.concatenate(fitted)


def fitted_curves(problem: Problem, values: Values) -> Curves:
    """The series and states, at times close enough to draw a line through."""
    times = problem.data.grid()
    return Curves.of(times, problem.likelihood.predict(values, times, FINE), problem.data.experiments)
