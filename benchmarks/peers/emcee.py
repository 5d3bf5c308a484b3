"""emcee's default move, with odeint."""

import multiprocessing
import time
from typing import Any

import emcee
import numpy as np
from arviz_stats.base import array_stats

from benchmarks.harness import CORES
from benchmarks.posteriors import Draws, Posterior

WALKERS = 32
_ODEINT_DEFAULT = 1.49012e-8
_STEPS_BETWEEN_CHECKS = 100


def _start(posterior: Posterior) -> emcee.State:
    """Already spread as the Laplace approximation is, which shortens the warm-up."""
    mode, root = posterior.laplace
    random = np.random.RandomState(1)
    return emcee.State(mode + random.randn(WALKERS, len(mode)) @ root.T, random_state=random.get_state())


def _kept(posterior: Posterior, sampler: emcee.EnsembleSampler, warm_up: int) -> Any:
    return posterior.natural(sampler.get_chain(discard=warm_up).swapaxes(0, 1))


def _use(posterior: Posterior, rtol: float) -> None:
    global _problem
    _problem = posterior, rtol


def _log_density(u: Any) -> float:
    """Reads a global, as emcee's guide advises, so that the problem is not pickled for every call."""
    return _problem[0].by_odeint(u, _problem[1])


_problem: tuple[Posterior, float]


class _EvenShares:
    """One message a worker: Pool.map's small chunks cost more than a solve does."""

    def __init__(self, pool: Any) -> None:
        self.pool = pool

    def map(self, function: Any, points: Any) -> Any:
        return self.pool.map(function, points, chunksize=WALKERS // 2 // CORES)


def sample(posterior: Posterior, rtol: float, warm_up: int, steps: int) -> Draws:
    with multiprocessing.get_context("fork").Pool(CORES, _use, (posterior, rtol)) as pool:
        sampler = emcee.EnsembleSampler(WALKERS, len(posterior.names), _log_density, pool=_EvenShares(pool))
        began = time.perf_counter()
        sampler.run_mcmc(_start(posterior), warm_up + steps)
        return Draws(_kept(posterior, sampler, warm_up), time.perf_counter() - began)


def sample_with_defaults(posterior: Posterior, warm_up: int, ess: float) -> Draws:
    """In one process, until the smallest bulk effective size is `ess`. The checks are not timed."""
    sampler = emcee.EnsembleSampler(
        WALKERS, len(posterior.names), posterior.by_odeint, args=[_ODEINT_DEFAULT]
    )
    state, steps, seconds = _start(posterior), warm_up + _STEPS_BETWEEN_CHECKS, 0.0
    while True:
        began = time.perf_counter()
        state, steps = sampler.run_mcmc(state, steps), _STEPS_BETWEEN_CHECKS
        seconds += time.perf_counter() - began
        values = _kept(posterior, sampler, warm_up)
        if array_stats.ess(values, chain_axis=0, draw_axis=1, method="bulk").min() >= ess:
            return Draws(values, seconds)
