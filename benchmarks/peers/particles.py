"""Particle MCMC by the `particles` library, one chain a core.

Its filter is guided: the last increment before each count is drawn given that count. The random walk adapts
as it goes.
"""

import multiprocessing
import time
from functools import partial
from typing import Any

import numpy as np
import particles
from particles import distributions, mcmc

from benchmarks.harness import CORES
from benchmarks.posteriors import Draws
from benchmarks.process_noise import ProcessNoise

_PARTICLES, _LEGS = 800, 2  # which gives the log likelihood an sd of about 1


class _Guided(particles.FeynmanKac):
    """A particle holds the log states, and then the log weight that its last move earned."""

    def __init__(self, ssm: Any, data: ProcessNoise) -> None:
        super().__init__(len(data.logs))
        self.theta, self.posterior = ssm, data

    def _counted(self, t: int, mean: Any, variance: Any) -> Any:
        error = self.theta[6:] ** 2
        miss, total = self.posterior.logs[t] - mean, variance + error
        x = mean + miss * variance / total + np.sqrt(variance * error / total) * np.random.randn(*mean.shape)
        return np.column_stack([x, -(miss**2 / total + np.log(total)).sum(axis=1) / 2])

    def M0(self, N: int) -> Any:
        return self._counted(0, np.tile(self.posterior.logs[0], (N, 1)), 1.0)

    def M(self, t: int, xp: Any) -> Any:
        x, leg = xp[:, :2], np.diff(self.posterior.series[t - 1 : t + 1, 0])[0] / _LEGS
        for share in [0.5] + [1] * (_LEGS - 1):
            x = x + self.theta[4:6] * np.sqrt(share * leg) * np.random.randn(*x.shape)
            x = self.posterior.flow(x, self.theta, leg, np)
        return self._counted(t, x, self.theta[4:6] ** 2 * leg / 2)

    def logG(self, t: int, xp: Any, x: Any) -> Any:
        return np.nan_to_num(x[:, 2], nan=-1e30)


class _Prior(distributions.StructDist):
    def logpdf(self, theta: Any) -> float:
        """A number, since NumPy 2 no longer takes an array of one for it."""
        return super().logpdf(theta).item()


def _chain(posterior: ProcessNoise, steps: int, seed: int) -> Any:
    np.random.seed(seed)
    pairs = zip(posterior.names, posterior.centres, posterior.spreads, strict=True)
    prior = _Prior({name: distributions.Normal(mean, sd) for name, mean, sd in pairs})
    first = np.zeros(1, prior.dtype)
    for name, value in zip(posterior.names, posterior.guess, strict=True):
        first[name] = value
    chain = mcmc.PMMH(
        niter=steps,
        ssm_cls=lambda **u: np.exp([u[name] for name in posterior.names]),
        prior=prior,
        data=posterior,
        fk_cls=_Guided,
        Nx=_PARTICLES,
        theta0=first,
        rw_cov=0.08**2 * np.eye(len(posterior.names)),
    )
    with np.errstate(all="ignore"):
        chain.run()
    return np.exp(np.column_stack([chain.chain.theta[name] for name in posterior.names]))


def sample(posterior: ProcessNoise, _rtol: float, warm_up: int, steps: int) -> Draws:
    _chain(posterior, 3, 0)  # compiles the resampling
    with multiprocessing.get_context("fork").Pool(CORES) as pool:
        began = time.perf_counter()
        chains = pool.map(partial(_chain, posterior, warm_up + steps), range(CORES))
        return Draws(np.array(chains)[:, warm_up:], time.perf_counter() - began)
