"""The posterior density with an unbiased estimate for its likelihood, and how finely to estimate that."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.predictive import some_draws
from fitting.inference.tasks import Map, generator
from fitting.problem import HasUnbiasedEstimate, Problem, Resolution, require
from fitting.results.fits import ParticleFilterUse

_DRAWS_IN_A_TASK = 512  # a tenth of a second or more, which hides the cost of sending it
_FINENESSES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # each costs about half as much again as the one before
_DRAWS_FOR_STEPS, _DRAWS_FOR_VARIANCE = 64, 256  # they measure an sd to about a tenth and a twentieth
# An error in the log likelihood that is the same for all draws does nothing to the posterior. One whose sd
# over the draws is this moves no mean by more than as many posterior sds: about the Monte Carlo error of a
# tail.
LARGEST_STEP_ERROR = 0.1
# Doucet, Pitt, Deligiannidis and Kohn (2015), "Efficient implementation of Markov chain Monte Carlo when
# using an unbiased likelihood estimator", find that an sd near 1 costs least. Less is better here, since the
# guide costs as much as some ten particles, and since the sd is larger in the tails than where it is
# measured.
_WANTED_VARIANCE = 0.3
_FEWEST_PARTICLES, _MOST_PARTICLES = 6, 256
_LARGEST_GAP = 4.0  # between two estimates; a larger one, or a failure, counts as this


@dataclass(frozen=True, eq=False)
class EstimatedDensity:
    """A `LogDensity`."""

    problem: Problem
    resolution: Resolution

    @property
    def likelihood(self) -> HasUnbiasedEstimate:
        return require(self.problem.conditional, HasUnbiasedEstimate, "Sampling with particles")

    def __call__(self, u: Floats, rng: np.random.Generator) -> Floats:
        """Return each block's part [batch, block], up to a constant."""
        space = self.problem.space
        density = space.prior.log_density(u)
        allowed = np.isfinite(density).any(axis=1)
        if allowed.any():
            estimate = self.likelihood.unbiased_estimate(space.values(u[allowed]), self.resolution, rng)
            density[allowed] += np.where(np.isinf(density[allowed]), 0, estimate)
        return density

    def at_draws(self, u: Floats, seed: int, purpose: str, map_tasks: Map) -> Floats:
        """Return the whole log density [draw] of many draws, in tasks. It is -inf where it fails."""
        jobs = enumerate(np.array_split(u, 2 * math.ceil(len(u) / _DRAWS_IN_A_TASK / 2)))
        found = np.concatenate(list(map_tasks(partial(self._at_some_draws, seed, purpose), jobs)))
        return np.where(found < np.inf, found, -np.inf)

    def _at_some_draws(self, seed: int, purpose: str, job: tuple[int, Floats]) -> Floats:
        number, u = job
        return self(u, generator(seed, purpose, number)).sum(axis=1)

    def variance(self, draws: Floats, seed: int, map_tasks: Map) -> float:
        """Return the log estimate's mean variance over the draws, from two estimates at each."""
        u = some_draws(draws, _DRAWS_FOR_VARIANCE)
        first, second = np.split(self.at_draws(np.vstack([u, u]), seed, "variance", map_tasks), 2)
        with np.errstate(invalid="ignore"):
            gaps = np.abs(first - second)
        gaps = gaps[~np.isnan(gaps)]  # where both failed, the density is 0 and not noisy
        return float(np.mean(np.minimum(gaps, _LARGEST_GAP) ** 2) / 2) if len(gaps) else _LARGEST_GAP**2 / 2

    def step_error(self, draws: Floats) -> "StepError":
        """Measure it over the draws by quantiles, since the approximation that gives it fails at a few."""
        values = self.problem.space.values(some_draws(draws, _DRAWS_FOR_STEPS))
        errors = self.likelihood.time_step_error(values, self.resolution.fineness)
        errors = errors[np.isfinite(errors)]
        if not len(errors):
            return StepError(math.nan, math.nan)
        low, median, high = np.quantile(errors, [0.1, 0.5, 0.9])
        return StepError(float(median), float(high - low) / (2 * 1.2816))  # as for a normal distribution

    def described(self, draws: Floats, seed: int, map_tasks: Map) -> ParticleFilterUse:
        error = self.step_error(draws)
        return ParticleFilterUse(
            particles=self.resolution.particles,
            log_likelihood_sd=math.sqrt(self.variance(draws, seed, map_tasks)),
            time_step=self.likelihood.time_step(self.resolution.fineness),
            time_step_error=-error.median,
            time_step_error_sd=error.sd,
        )


class StepError(NamedTuple):
    """What the time steps add to the log likelihood."""

    median: float
    sd: float


def tuned_density(
    problem: Problem, draws: Floats, seed: int, map_tasks: Map, least: Resolution | None = None
) -> EstimatedDensity:
    """Choose the longest time step whose error hardly varies over the draws, and then enough particles."""
    least = least or Resolution(_FEWEST_PARTICLES, 1)
    for fineness in _FINENESSES[_FINENESSES.index(least.fineness) :]:
        density = EstimatedDensity(problem, Resolution(least.particles, fineness))
        if not density.step_error(draws).sd > LARGEST_STEP_ERROR:
            break
    needed = least.particles * density.variance(draws, seed, map_tasks) / _WANTED_VARIANCE
    pairs = math.ceil(min(max(needed, least.particles), _MOST_PARTICLES) / 2)
    return EstimatedDensity(problem, Resolution(2 * pairs, fineness))
