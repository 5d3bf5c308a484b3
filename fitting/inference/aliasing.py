"""Curves that cycle faster than the data could show.

Evenly spaced counts are matched as well by a cycle that fits one more turn between each pair, and
among the many such aliases one often scores a little better by chance.
"""

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.inference.problem import ROUGH, Problem

_MOST_TIMES = 20_000


def too_fast(problem: Problem, u: Floats) -> Bools:
    """Does each curve swing across its median more often than there are observation times?"""
    times = np.linspace(problem.times[0], problem.times[-1], min(11 * len(problem.times), _MOST_TIMES))
    swings = []
    for curve in problem.solve(problem.space.values(u), times, ROUGH).series[problem.observed[0].series.name]:
        median = np.median(curve)
        high, low = curve > 1.02 * median, curve < 0.98 * median
        swings.append(np.count_nonzero(np.diff(high[high | low])))
    return np.array(swings) >= len(problem.times)


def handicap(problem: Problem) -> float:
    """By how much, in nll, such a curve must beat every slower one to be believed."""
    return 10 + 0.1 * len(problem.y)
