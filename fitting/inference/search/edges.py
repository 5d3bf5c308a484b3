"""Parameters whose best value is on a bound, or at 0 or infinity."""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.problem import FINE, SHARED, Problem, Values

_NO_CHANGE = 1e-4  # in nll


@dataclass(frozen=True, eq=False)
class Edges:
    u: Floats  # with whatever runs to 0 or infinity moved to the end of the search box
    side: Floats  # -1 or 1 for a coordinate on its lower or upper limit, else 0


def find_edges(problem: Problem, u: Floats) -> Edges:
    space = problem.space
    u, side = u.copy(), np.zeros(len(u))
    for colour in space.blocks.colours:
        points = np.tile(u, (3, 1))
        points[1:, colour] = space.box[:, colour]
        nll = np.nan_to_num(problem.nll_by_block(points, FINE), nan=np.inf, posinf=np.inf, neginf=np.inf)
        for i in np.flatnonzero(colour):
            here, *ends = nll.sum(axis=1) if space.blocks.of[i] == SHARED else nll[:, space.blocks.of[i]]
            as_good = [end <= here + _NO_CHANGE for end in ends]
            if as_good[0] != as_good[1]:  # if both are, the parameter does nothing, and is found to be flat
                end = int(as_good[1])
                side[i] = 2 * end - 1
                if ends[end] <= here + 1e-6:
                    u[i] = space.box[end, i]
    return Edges(u, side)


def best_values(problem: Problem, u: Floats) -> Values:
    """The values at the best fit; exactly 0 for a parameter that runs there, if the model allows it."""
    space = problem.space
    theta = space.natural(u[None])
    nll = problem.nll(u[None], FINE)[0]
    for i, p in enumerate(space.free):
        if p.logarithmic and u[i] <= space.box[0, i] and not np.isfinite(space.bounds[0, i]):
            zeroed = np.where(np.arange(len(space)) == i, 0.0, theta)
            if (
                abs(problem.likelihood.log_density(space.quantities.checked(zeroed), FINE).sum() + nll)
                < _NO_CHANGE
            ):
                theta = zeroed
    return space.quantities.checked(np.clip(theta, [p.low for p in space.free], [p.high for p in space.free]))


def values_at(problem: Problem, u: Floats) -> dict[str, float]:
    """Every quantity at a best fit, as plain numbers."""
    return {
        name: float(x[0])
        for name, x in problem.space.quantities.for_the_user(best_values(problem, u), 1).items()
    }
