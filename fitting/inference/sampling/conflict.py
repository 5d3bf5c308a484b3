"""Prior-data conflict: do the priors hold a posterior away from the best fit?

If the data alone place the draws, twice their nll's excess over the best is chi-squared, with as many degrees
of freedom as there are parameters. A median excess well above half that number is the priors' doing. This is
a rule of thumb on the posterior deviance, and not a calibrated test.
"""

import numpy as np

from fitting.arrays import Floats
from fitting.problem import Problem
from fitting.results.fits import Conflict

_FAR = 4.5  # in nll: what a shift of three standard errors costs
# More, for each of a block's own parameters, whose few counts leave it far from normal.
_ALLOWANCE_PER_SLOT = 0.25
# In nll. A parameter that runs to 0 or infinity at the best fit can often come back for less.
_LEAST_FIT_LOSS = 1.0
# A prior is blamed if it makes the best fit this much less likely, in log density, and is not dwarfed by
# another.
_LEAST_PRIOR_LOSS = 2.0
_LEAST_SHARE_OF_LARGEST = 0.1
_LARGEST_PRIOR_LOSS = 1e6  # it stands for a prior that rules the best fit out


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
    prior_loss = np.minimum(space.prior.log_density(median[None]).sum() - at_best, _LARGEST_PRIOR_LOSS)
    fit_loss = problem.nll(np.where(one_at_a_time, median, best)) - best_nll
    prior_loss = np.where((fit_loss > _LEAST_FIT_LOSS) & ~space.latent, prior_loss, 0)
    least = max(_LEAST_PRIOR_LOSS, _LEAST_SHARE_OF_LARGEST * prior_loss.max())
    blamed = [space.names[i] for i in np.argsort(-prior_loss) if prior_loss[i] > least]
    return Conflict(nll_above_best=excess, priors=blamed)
