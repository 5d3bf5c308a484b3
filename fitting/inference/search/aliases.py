"""A penalty on aliases: curves that cycle faster than the observation times can show.

Evenly spaced counts are matched as well by a cycle that fits one more turn between each pair. There are many
such aliases, so one of them often scores a little better than the true cycle by chance.
"""

from dataclasses import replace

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.inference.search.levenberg_marquardt import Descent
from fitting.problem import Problem

# A gap in nll that chance does not explain. When the model is not quite right, the gaps between its optima
# grow with the number of observations, and so this does too.
_DECISIVE_GAP = 10
_DECISIVE_GAP_PER_OBSERVATION = 0.1
_BATCH = 32  # each is solved on a fine grid, so few are held at once


def is_aliased(problem: Problem, u: Floats) -> Bools:
    """Say which of the points [point, free] are aliases."""
    aliased = problem.hints.aliased
    if aliased is None:
        return np.zeros(len(u), bool)
    batches = np.split(u, range(_BATCH, len(u), _BATCH))
    return np.hstack([aliased(problem.space.values(batch)) for batch in batches])


def decisive_gap(problem: Problem) -> float:
    return _DECISIVE_GAP + _DECISIVE_GAP_PER_OBSERVATION * len(problem.data.y)


def alias_penalties(problem: Problem, u: Floats) -> Floats:
    """Return what is added to each point's nll. An alias is believed only if it wins decisively."""
    return np.where(is_aliased(problem, u), decisive_gap(problem), 0.0)


def penalised(problem: Problem, ends: Descent) -> Descent:
    return replace(ends, cost=ends.cost + alias_penalties(problem, ends.u))
