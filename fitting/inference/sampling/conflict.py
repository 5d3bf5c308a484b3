"""Do the priors hold a posterior away from the best fit?"""

import numpy as np

from fitting.arrays import Floats
from fitting.problem import Problem
from fitting.results.fits import Conflict

_FAR = 4.5  # in nll: what a shift of three standard errors costs


def find_conflict(problem: Problem, best: Floats, u: Floats) -> Conflict | None:
    """Draws that the data alone place fit worse than the best by half the number of parameters."""
    space = problem.space
    nll = problem.nll(u)
    typical = np.argsort(nll)[len(nll) // 2]
    worse = float(nll[typical] - problem.nll(best[None])[0])
    if not worse > len(space) / 2 + _FAR + space.blocks.local.size / 4:
        return None
    # Each coordinate's part in how much less likely the priors make the best fit than the draws.
    middle = np.median(u, axis=0)
    swapped = np.where(np.eye(len(space), dtype=bool), best, middle)
    objection = np.minimum(
        space.prior.log_density(middle[None]).sum() - space.prior.log_density(swapped).sum(axis=1), 1e6
    )
    # One that runs to 0 or infinity at the best fit can usually come back at no cost.
    harm = problem.nll(np.where(np.eye(len(space), dtype=bool), middle, best)) - nll[typical] + worse
    objection = np.where((harm > 1) & ~space.latent, objection, 0)
    blamed = [i for i in np.argsort(-objection) if objection[i] > max(2, objection.max() / 10)]
    return Conflict(nll_above_best=worse, priors=[space.names[i] for i in blamed])
