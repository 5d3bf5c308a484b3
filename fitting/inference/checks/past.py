"""Leave-future-out: each count of the later half, predicted from those before it alone.

The posterior given the earlier half is sampled too. Between them, those draws and the whole data's cover
every posterior on the way, so each prediction is a ratio of two importance sums over both sets.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from fitting.arrays import Floats
from fitting.inference.checks.forecast import clock
from fitting.inference.sampling.convergence import as_chains
from fitting.inference.sampling.posterior import make_sampler
from fitting.inference.sampling.predictive import some_draws
from fitting.problem import Problem

_DRAWS = 2000
_LEAST_ESS = 30


class Foresight(NamedTuple):
    elpd: Floats  # of each later observation, in time order
    trusted: bool


def foresight(problem: Problem, best: Floats, draws: Floats, seed: int) -> Foresight:
    assert problem.until
    times = np.concatenate([clock(problem.data, track) for track in problem.data.tracks])
    origin = float(np.sort(times)[(len(times) - 1) // 2])
    earlier = problem.until(origin)
    # With the same parameters and priors
    early = replace(problem, likelihood=earlier.likelihood, data=earlier.data, hints=earlier.hints)
    sampler = make_sampler(early, best[None], seed, 1000, min(problem.effort.max_steps, 600))
    state, diagnoses = sampler.run()
    u = np.vstack([some_draws(as_chains(state.draws), _DRAWS), whole := some_draws(draws, _DRAWS)])
    order = np.argsort(times, kind="stable")
    known = np.cumsum(np.nan_to_num(problem.pointwise(u)[:, order], nan=-1e100, neginf=-1e100), axis=1)
    sampled = np.maximum(
        [-np.nan_to_num(early.conditional_nll(u).sum(axis=1), nan=1e100), known[:, -1]], -1e100
    )

    def excess(shift: float) -> float:
        """Bennett's equation for the log ratio of the two posteriors' constants."""
        return special.expit(
            sampled[1] - shift - sampled[0] + np.log(len(whole) / (len(u) - len(whole)))
        ).sum() - len(whole)

    gaps = np.clip(sampled[1] - sampled[0], -1e9, 1e9)
    shift = optimize.brentq(excess, gaps.min() - 50, gaps.max() + 50, maxiter=500)
    mixture = np.logaddexp(sampled[0] + np.log(len(u) - len(whole)), sampled[1] - shift + np.log(len(whole)))
    logs = known[:, (times <= origin).sum() - 1 :] - mixture[:, None]
    sizes = 1 / (special.softmax(logs, axis=0) ** 2).sum(axis=0)
    return Foresight(
        np.diff(special.logsumexp(logs, axis=0)),
        sizes.min() > _LEAST_ESS and not sampler.shortfall(diagnoses),
    )
