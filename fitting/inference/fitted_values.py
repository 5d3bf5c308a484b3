"""What a set of values predicts for the counts themselves."""

import numpy as np

from fitting.arrays import Floats
from fitting.problem import FINE, HasMisfit, Problem, Values, all_times, padded


def fitted_values(problem: Problem, values: Values, rtol: float = FINE) -> Floats:
    """[observation]: what one set of values predicts for each count."""
    likelihood, data = problem.conditional, problem.data
    if isinstance(likelihood, HasMisfit):
        return likelihood.misfit(values, rtol).fitted
    times = padded([all_times([t for t in data.tracks if t.experiment == e]) for e in range(len(data.spans))])
    series = likelihood.predict(values, times, rtol).series
    return np.concatenate(
        [series[t.series][0, t.experiment, times[t.experiment].searchsorted(t.times)] for t in data.tracks]
    )
