"""The active bounds of a best fit: parameters whose best value is on a bound, or at 0 or infinity.

A descent only creeps towards 0 or infinity, so each coordinate is tried at both ends of the search's box.
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.problem import FINE, SHARED, Problem, Values

_NO_CHANGE = 1e-4  # in nll; a move of about 0.01 standard errors costs this much


@dataclass(frozen=True, eq=False)
class BoundedOptimum:
    u: Floats  # [free], with whatever runs to 0 or infinity moved to the end of the search box
    side: Floats  # [free]: -1 or 1 for a coordinate on its lower or upper limit, else 0


def find_active_bounds(problem: Problem, u: Floats) -> BoundedOptimum:
    """A bound is active if the fit there is as good as at the optimum `u` [free], and at the other is not.

    If both are as good, the parameter does nothing, and is later found to be flat.
    """
    space = problem.space
    u = u.copy()
    side = np.zeros(len(u))
    for colour in space.blocks.colours:
        points = np.tile(u, (3, 1))
        points[1:, colour] = space.box[:, colour]
        nll = np.nan_to_num(problem.nll_by_block(points, FINE), nan=np.inf, posinf=np.inf, neginf=np.inf)
        for i in np.flatnonzero(colour):
            block = space.blocks.of[i]
            here, at_lower, at_upper = nll.sum(axis=1) if block == SHARED else nll[:, block]
            if at_lower <= here + _NO_CHANGE < at_upper:
                side[i] = -1
                end = space.box[0, i]
            elif at_upper <= here + _NO_CHANGE < at_lower:
                side[i] = 1
                end = space.box[1, i]
            else:
                continue
            u[i] = end  # so that a value which is said to be on a bound is there
    return BoundedOptimum(u, side)


def best_values(problem: Problem, u: Floats) -> Values:
    """The values at the best fit; exactly 0 for a parameter that runs there, if the model allows it."""
    space = problem.space
    theta = space.natural(u[None])
    nll = problem.nll(u[None], FINE)[0]
    for i, free in enumerate(space.free):
        if free.logarithmic and u[i] <= space.box[0, i] and not np.isfinite(space.bounds[0, i]):
            zeroed = theta.copy()
            zeroed[0, i] = 0.0
            nll_at_zero = -problem.likelihood.log_density(space.quantities.checked(zeroed), FINE).sum()
            if abs(nll_at_zero - nll) < _NO_CHANGE:
                theta = zeroed
    return space.quantities.checked(np.clip(theta, [p.low for p in space.free], [p.high for p in space.free]))


def values_at(problem: Problem, u: Floats) -> dict[str, float]:
    """Every quantity at a best fit, as plain numbers."""
    values = problem.space.quantities.for_the_user(best_values(problem, u), 1)
    return {name: float(x[0]) for name, x in values.items()}
