"""pypomp's particle MCMC, one chain a core, in its default single precision.

pypomp's filter is the bootstrap filter, which needs very many particles where counts are precise. So the
process model is given the next count as a covariate and steers its noise towards it, as in Golightly and
Wilkinson (2008), "Bayesian inference for nonlinear multivariate diffusion models observed with error". A
third state carries the log weight that makes up for this. Time is cut into legs by Strang's splitting.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp

from benchmarks.peers.jax_chains import run_side_by_side
from benchmarks.posteriors import Draws
from benchmarks.process_noise import ProcessNoise

_SPECIES = ["prey", "predator"]
# Of the random walk, over the root of the dimension; Sherlock, Thiery, Roberts and Rosenthal (2015), "On the
# efficiency of pseudo-marginal random walk Metropolis algorithms", find 2.56 best for a Gaussian posterior.
_SCALE = 2.56


def _log_normal(miss: Any, variance: Any) -> Any:
    return -(miss**2 / variance + jnp.log(variance)) / 2


def build_model(posterior: ProcessNoise) -> pypomp.Pomp:
    """Its states are logarithms, and its parameters are in polar coordinates.

    pypomp knows the functions' arguments by their names.
    """
    times, logs, legs = posterior.series[:, 0], posterior.logs, posterior.legs

    def vector(theta_: dict[str, Any]) -> Any:
        return posterior.from_polar(jnp.stack([theta_[name] for name in posterior.names]), jnp)

    def rinit(theta_: Any, key: Any, covars: Any, t0: Any) -> dict[str, Any]:
        """The states given the first counts, about which their prior has sd 1."""
        error = jnp.exp(2 * vector(theta_)[-2:])
        prey, predator = logs[0] + jnp.sqrt(error / (1 + error)) * jax.random.normal(key, (2,))
        return {"prey": prey, "predator": predator, "log_weight": _log_normal(0, 1 + error).sum()}

    @pypomp.vectorized
    def rproc(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> dict[str, Any]:
        theta, leg = jnp.exp(vector(theta_)), dt / legs
        noise, error = theta[-4:-2, None] ** 2 * leg, theta[-2:, None] ** 2
        count = jnp.stack([covars[name] for name in _SPECIES])[:, None]

        def drift(x: Any) -> Any:
            return jnp.stack(posterior.drift(x[0], x[1], theta, jnp))

        def one_leg(carried: Any, given: Any) -> Any:
            (x, log_weight), (legs_left, scores) = carried, given
            slope = drift(x + leg / 4 * drift(x))
            x += leg / 2 * slope
            miss = count - x - (legs_left - 0.5) * leg * slope
            gain = noise / (legs_left * noise + error)
            shock = gain * miss + jnp.sqrt(noise * (1 - gain)) * scores
            log_weight += (scores**2 - shock**2 / noise + jnp.log1p(-gain)).sum(axis=0) / 2
            x += shock
            return (x + leg / 2 * drift(x + leg / 4 * drift(x)), log_weight), None

        x = jnp.stack([X_[name] for name in _SPECIES])
        given = jnp.arange(legs, 0.0, -1), jax.random.normal(key, (legs, *x.shape))
        # The first counts' weight is the same for all particles, and is kept until the second counts.
        log_weight = jnp.where(t < (times[0] + times[1]) / 2, X_["log_weight"], 0)
        (x, log_weight), _ = jax.lax.scan(one_leg, (x, log_weight), given)
        return {"prey": x[0], "predator": x[1], "log_weight": log_weight}

    def dmeas(Y_: Any, X_: Any, theta_: Any, covars: Any, t: Any) -> Any:
        miss = jnp.stack([Y_[name] - X_[name] for name in _SPECIES])
        total = X_["log_weight"] + _log_normal(miss, jnp.exp(2 * vector(theta_)[-2:])).sum()
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    def dprior(theta_: Any) -> Any:
        return posterior.log_prior(vector(theta_), jnp)

    next_counts = np.vstack([logs[1:], logs[-1]])
    return pypomp.Pomp(
        ys=pd.DataFrame(logs[1:], times[1:], _SPECIES),
        theta=pypomp.PompParameters(dict(zip(posterior.names, posterior.pilot[0].tolist(), strict=True))),
        statenames=[*_SPECIES, "log_weight"],
        t0=times[0],
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        dprior=dprior,
        nstep=1,
        covars=pd.DataFrame(next_counts, times, _SPECIES),
    )


def sample(posterior: ProcessNoise, _rtol: float, warm_up: int, steps: int) -> Draws:
    (centre, root), model = posterior.pilot, build_model(posterior).to_struct()
    walk = pypomp.MVNRWFull(_SCALE**2 / len(centre) * root @ root.T, list(posterior.names))

    def chain(key: Any) -> Any:
        start = jnp.array([centre])
        _, _, polar, accepted = pypomp.functional.pmcmc(
            model, start, walk, posterior.particles, warm_up + steps, key[None]
        )
        return polar[0, -steps:], accepted[0]

    (polar, accepted), spent, compiling = run_side_by_side(chain)
    note = f"{100 * accepted.mean() / (warm_up + steps):.0f} % accepted"
    values = np.exp(posterior.from_polar(polar.astype(float), np))
    return Draws(values, spent.seconds, compiling, note, spent.cpu_seconds)
