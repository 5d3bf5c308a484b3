"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (PSIS-LOO).

See Vehtari, Gelman and Gabry (2017), "Practical Bayesian model evaluation using leave-one-out
cross-validation and WAIC".
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.inference.sampling.pareto_smoothing import smoothed_weights
from fitting.inference.sampling.predictive import some_draws
from fitting.problem import HasLeaveOneOut, Problem, require

# The table of draws by observations is held to about 160 MB, but keeps enough draws to fit a Pareto tail.
_TABLE_CELLS, _FEWEST_DRAWS, _MOST_DRAWS = 2e7, 1000, 8000
_LARGEST_K = 99.0  # stands for an infinite Pareto k, which JSON cannot hold


class LeaveOneOut(NamedTuple):
    elpd: Floats  # [observation]: its log predictive density, given all the others
    pareto_k: Floats  # [observation]: the shape of its weights' tail
    p_loo: float  # the effective number of parameters


def leave_one_out(problem: Problem, draws: Floats, effective_size: float) -> LeaveOneOut:
    """From the posterior's draws [ensemble, draw, free], which are worth `effective_size` independent ones.

    p_loo is the sum over the observations of log mean(p(y[i] | draw)) - elpd[i].
    """
    likelihood = require(problem.conditional, HasLeaveOneOut, "Leave-one-out cross-validation")
    u = some_draws(draws, int(np.clip(_TABLE_CELLS / len(problem.data.y), _FEWEST_DRAWS, _MOST_DRAWS)))
    pointwise = problem.in_batches(likelihood.leave_one_out, u)
    pointwise = pointwise[np.isfinite(pointwise).all(axis=1)].T
    if not pointwise.size:
        raise RunError(f"{problem.name} could not be solved at any of its posterior's draws.")
    elpd, pareto_k = psis_loo(pointwise, min(1.0, effective_size / len(u)))
    within_sample = special.logsumexp(pointwise, axis=1) - math.log(pointwise.shape[1])
    return LeaveOneOut(elpd, pareto_k, (within_sample - elpd).sum())


def psis_loo(pointwise: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """The elpd and Pareto k of each observation, from log densities [observation, draw].

    elpd[i] = log(sum(w p) / sum(w)) over the draws, where p is the density of observation i and w is 1 / p
    with its tail smoothed. `efficiency` is the draws' effective number over their number.
    """
    log_weights = np.empty(pointwise.shape)
    pareto_k = np.empty(len(pointwise))
    for i, row in enumerate(pointwise):
        log_weights[i], pareto_k[i] = smoothed_weights(-row, efficiency)
    elpd = special.logsumexp(log_weights + pointwise, axis=1) - special.logsumexp(log_weights, axis=1)
    return elpd, np.minimum(pareto_k, _LARGEST_K)
