"""Prior-data conflict: do the priors hold a posterior away from the best fit?

If the data alone place the draws, twice their nll's excess over the best is chi-squared, with as many degrees
of freedom as there are parameters. A median excess well above half that number is the priors' doing.
"""

import numpy as np

from fitting.arrays import Floats
from fitting.problem import Problem
from fitting.results.fits import Conflict

_FAR = 4.5  # in nll: what a shift of three standard errors costs
_ALLOWANCE_PER_SLOT = (
    0.25  # more, for each of a block's own parameters, whose few counts leave it far from normal
)
_LEAST_HARM = (
    1.0  # in nll; a parameter that runs to 0 or infinity at the best fit can often come back for less
)
# A prior is blamed if it makes the best fit this much less likely, in log density, and is not dwarfed by
# another.
_LEAST_OBJECTION = 2.0
_LEAST_SHARE_OF_LARGEST = 0.1
_LARGEST_OBJECTION = 1e6  # it stands for a prior that rules the best fit out


def find_conflict(problem: Problem, best: Floats, u: Floats) -> Conflict | None:
    """Compare draws [draw, free] with the best fit [free], and name the priors that part them."""
    space = problem.space
    best_nll = problem.nll(best[None])[0]
    excess = float(np.sort(problem.nll(u))[len(u) // 2] - best_nll)
    if not excess > len(space) / 2 + _FAR + _ALLOWANCE_PER_SLOT * space.blocks.local.size:
        return None
    # One coordinate at a time: what its prior loses at the best fit, and what the fit loses at its median.
    median = np.median(u, axis=0)
    one_at_a_time = np.eye(len(space), dtype=bool)
    at_best = space.prior.log_density(np.where(one_at_a_time, best, median)).sum(axis=1)
    objection = np.minimum(space.prior.log_density(median[None]).sum() - at_best, _LARGEST_OBJECTION)
    harm = problem.nll(np.where(one_at_a_time, median, best)) - best_nll
    objection = np.where((harm > _LEAST_HARM) & ~space.latent, objection, 0)
    least = max(_LEAST_OBJECTION, _LEAST_SHARE_OF_LARGEST * objection.max())
    blamed = [space.names[i] for i in np.argsort(-objection) if objection[i] > least]
    return Conflict(nll_above_best=excess, priors=blamed)
