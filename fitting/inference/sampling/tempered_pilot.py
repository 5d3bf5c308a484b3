"""A short run on a power posterior, prior x likelihood**power, whose draws are wider than the posterior's.

They make a first proposal for importance sampling, which can only find what its proposal reaches. Tempering
lifts low regions, and some of the walkers start at the conditional modes, so that far ones are among them.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.conditional_modes import conditional_modes
from fitting.inference.sampling.ensemble import ENSEMBLES, EnsembleSampler, Start
from fitting.inference.sampling.laplace import laplace_at
from fitting.inference.sampling.posterior_objective import PosteriorObjective
from fitting.inference.sampling.sampler import LogDensity
from fitting.inference.tasks import generator
from fitting.problem import NORMAL, Problem, total

_WINDOWS = 3  # of warm-up: 56 steps, by when the walkers have spread over their own regions
_EFFECTIVE_SHARE = 0.25  # of the tempered draws, as an importance sample of a normal posterior
_LOWEST_POWER = 0.5  # a lower one lets in so much of the prior that the draws show little of the posterior
_FAR_SHARE = 0.4  # of the walkers, which start at conditional modes
_CANDIDATES = 4  # for each walker, since some cannot be solved
_FAR_WIDTH = 0.5  # in sds; a conditional mode lies on a slope, where its normal is true only nearby


def tempering_power(dimensions: int) -> float:
    """For a normal density in d dimensions, the effective share is (power (2 - power))**(d / 2)."""
    return max(1 - math.sqrt(1 - _EFFECTIVE_SHARE ** (2 / dimensions)), _LOWEST_POWER)


def tempered_pilot(problem: Problem, sampler: EnsembleSampler) -> Floats:
    """Return draws [ensemble, draw, free]. `sampler` is that of the posterior itself."""
    density = partial(_tempered, problem, sampler.log_density, tempering_power(len(problem.space)))
    start = _spread_out_start(problem, sampler, generator(sampler.seed, "pilot"))
    return replace(sampler, log_density=density, start=start).warm_up(_WINDOWS).training_draws


def _tempered(
    problem: Problem, log_posterior: LogDensity, power: float, u: Floats, rng: np.random.Generator
) -> Floats:
    return power * log_posterior(u, rng) + (1 - power) * problem.space.prior.log_density(u)


def _spread_out_start(problem: Problem, sampler: EnsembleSampler, rng: np.random.Generator) -> Start:
    count = ENSEMBLES * sampler.walkers
    near = replace(sampler, max_steps=0).warm_up(1)
    points, training = near.points.reshape(count, -1), near.training_draws.reshape(-1, len(problem.space))
    highest = points[[np.nanargmax(sampler.log_density(points, rng).sum(axis=1))]]
    objective = PosteriorObjective.of(problem, highest[0])
    peak = objective.descend(highest, NORMAL).u
    (mode,) = laplace_at(objective, peak, total(*objective.terms(NORMAL, peak)))
    far_modes = conditional_modes(objective, mode)
    if far_modes:
        chosen = [far_modes[i] for i in rng.integers(len(far_modes), size=_CANDIDATES * count)]
        far = np.array(
            [one.u + _FAR_WIDTH * one.cholesky @ rng.standard_normal(len(one.u)) for one in chosen]
        )
        far = far[np.isfinite(sampler.log_density(far, rng).sum(axis=1))]
        moved = min(int(_FAR_SHARE * count), len(far))
        points[rng.permutation(count)[:moved]] = far[:moved]
        training = rng.permutation(np.vstack([training, far]))
    training = training[: len(training) // ENSEMBLES * ENSEMBLES]
    return Start(points.reshape(near.points.shape), training.reshape(ENSEMBLES, -1, points.shape[1]))
