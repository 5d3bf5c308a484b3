"""Leave-future-out cross-validation: each count of the later half, predicted from those before it alone.

The target is that of Bürkner, Gabry and Vehtari (2020), "Approximate leave-future-out cross-validation for
Bayesian time series models". With L[i] the likelihood of the first i counts,

    log p(y[i+1] | y[1..i]) = log Z[i+1] - log Z[i],    where Z[i] is the integral of L[i] * prior.

They refit whenever importance sampling fails. Here there is one refit, to the earlier half. Its draws and the
whole data's cover every posterior on the way between them, so each Z[i] is an importance sum over both sets,
with their mixture as the proposal. The prior is the same throughout, and cancels from the weights.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from fitting.arrays import Floats
from fitting.inference.checks.past_data import all_aligned_times, require_until
from fitting.inference.sampling.choice import choose_sampler
from fitting.inference.sampling.predictive import some_draws
from fitting.problem import HasUnbiasedEstimate, Problem

_DRAWS = 2000  # from each of the two posteriors
# The refit is only a proposal, so it gets less effort than a posterior that is reported.
_REFIT_ESS, _REFIT_STEPS = 1000, 600
# Its draws must still be of its posterior, if less surely: this is Gelman and Rubin's customary limit.
_REFIT_RHAT = 1.1
_LEAST_ESS = 30  # an importance sum with fewer effective draws errs by more than 1/sqrt(30), or about 0.2
_LOG_ZERO = -1e100  # stands for -inf, whose differences would be NaN
_LARGEST_LOG_RATIO = 1e9  # keeps the root's bracket narrow enough to be searched
_BRACKET_MARGIN = 50  # this far past every log ratio, the logistic function is 0 or 1 to rounding
_ROOT_ITERATIONS = 500  # ample for Brent's method, even where it must bisect the widest bracket


class LeaveFutureOut(NamedTuple):
    elpd: Floats  # the log predictive density of each later observation, in time order
    reliable: bool  # the refits have mixed, and every importance sum has enough effective draws


def leave_future_out(problem: Problem, best: Floats, draws: Floats, seed: int) -> LeaveFutureOut:
    """From the best fit [free] and the posterior's draws [ensemble, draw, free], both of all the data."""
    times = all_aligned_times(problem.data)
    origin = float(np.sort(times)[(len(times) - 1) // 2])
    cut = require_until(problem, "Leave-future-out cross-validation")(origin)
    # The whole problem's space is kept, so that the parameters and priors are the same.
    early = replace(problem, likelihood=cut.likelihood, data=cut.data, hints=cut.hints)
    early_draws, usable = _refit(early, best, seed)
    whole_draws = some_draws(draws, _DRAWS)
    if isinstance(problem.conditional, HasUnbiasedEstimate):
        # The weights need draws under the density that `pointwise` gives, which is here an approximation.
        whole_draws, whole_usable = _refit(problem, best, seed + 1)
        usable = usable and whole_usable
    u = np.vstack([early_draws, whole_draws])

    pointwise = problem.pointwise(u)[:, np.argsort(times, kind="stable")]
    cumulative = np.cumsum(np.nan_to_num(pointwise, nan=_LOG_ZERO, neginf=_LOG_ZERO), axis=1)  # log L[i]
    log_early = np.maximum(np.nan_to_num(-early.conditional_nll(u).sum(axis=1), nan=_LOG_ZERO), _LOG_ZERO)
    log_whole = np.maximum(cumulative[:, -1], _LOG_ZERO)
    log_ratio = _log_ratio_of_constants(log_early, log_whole, len(early_draws), len(whole_draws))
    log_mixture = np.logaddexp(
        log_early + np.log(len(early_draws)), log_whole - log_ratio + np.log(len(whole_draws))
    )

    last_early = (times <= origin).sum() - 1
    log_weights = cumulative[:, last_early:] - log_mixture[:, None]
    effective_sizes = 1 / (special.softmax(log_weights, axis=0) ** 2).sum(axis=0)
    return LeaveFutureOut(
        elpd=np.diff(special.logsumexp(log_weights, axis=0)),
        reliable=effective_sizes.min() > _LEAST_ESS and usable,
    )


def _refit(problem: Problem, best: Floats, seed: int) -> tuple[Floats, bool]:
    """Draws [draw, free] under the problem's `log_density`, and whether they can serve as a proposal."""
    steps = min(problem.effort.max_steps, _REFIT_STEPS)
    chains = choose_sampler(problem, best[None], seed, _REFIT_ESS, steps, exact=False).run()
    mixed = all(one.rhat < _REFIT_RHAT for one in chains.convergence.values())
    return some_draws(chains.draws, _DRAWS), mixed


def _log_ratio_of_constants(log_early: Floats, log_whole: Floats, n_early: int, n_whole: int) -> float:
    """r = log(Z_whole / Z_early), from both log likelihoods [draw] at the draws of both posteriors.

    It solves sum(expit(log_whole - r - log_early + log(n_whole / n_early))) = n_whole. This is the acceptance
    ratio method of Bennett (1976), "Efficient estimation of free energy differences from Monte Carlo data",
    which statistics knows as optimal bridge sampling.
    """

    def excess(log_ratio: float) -> float:
        return special.expit(log_whole - log_ratio - log_early + np.log(n_whole / n_early)).sum() - n_whole

    ratios = np.clip(log_whole - log_early, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    return optimize.brentq(
        excess, ratios.min() - _BRACKET_MARGIN, ratios.max() + _BRACKET_MARGIN, maxiter=_ROOT_ITERATIONS
    )
