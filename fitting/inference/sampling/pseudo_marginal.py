"""Pseudo-marginal MCMC, for a likelihood that has a quick approximation and an unbiased estimate.

See Andrieu and Roberts (2009), "The pseudo-marginal approach for efficient Monte Carlo computations". A
Metropolis-Hastings chain that uses the estimate in place of the likelihood, and keeps the estimate of the
point that it is at, has the true posterior as its stationary distribution.

1. A pilot samples the approximate posterior briefly. Its draws set the time step and the particles.
2. If their importance weights are nearly even, `importance_correction.py` finishes the work, which is
quicker. 3. Otherwise the ensemble sampler runs on the estimate, from the pilot's draws and with proposals
fitted to them. 4. If a round of that does not converge, or its draws need shorter time steps, the resolution
is tuned again on
   those draws, and another round starts from them.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.convergence import shortfall
from fitting.inference.sampling.ensemble import ENSEMBLES, EnsembleSampler, Start
from fitting.inference.sampling.estimated_density import LARGEST_STEP_ERROR, EstimatedDensity, tuned_density
from fitting.inference.sampling.importance_correction import SURPLUS, are_even, corrected, log_weights
from fitting.inference.sampling.mixture_proposal import with_prefix
from fitting.inference.sampling.mode_proposal import MOST_TRAINING_DRAWS
from fitting.inference.sampling.predictive import some_draws
from fitting.inference.sampling.sampler import AfterStage, Chains, Checkpoint
from fitting.inference.tasks import generator
from fitting.problem import Problem, Resolution

_PILOT_WINDOWS = 3  # of warm-up: 56 steps, by when the walkers have spread over the approximate posterior
_PILOT_WEIGHED = 1024  # draws; four for each walker that is chosen among them
_LONGEST_STAGE = 32  # steps between checkpoints and reports of progress: a few seconds, for a long series
_FIRST_ROUND = 600  # steps; a posterior that needs more has walkers that stick, which more particles cure
# The final draws' step error may pass its target by this factor, which allows for the error of measuring it.
_STEP_ERROR_SLACK = 2


@dataclass(frozen=True, eq=False)
class _Round:
    """One run of the ensemble sampler on the estimate. With that sampler's own, it is the checkpoint."""

    number: int  # from 1
    resolution: Resolution
    start: Start
    earlier_steps: int

    def to_checkpoint(self) -> Checkpoint:
        return {
            "round.numbers": np.array([self.number, *self.resolution, self.earlier_steps]),
            "round.points": self.start.points,
            "round.training_draws": self.start.training_draws,
        }

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint) -> "_Round":
        own = with_prefix(checkpoint, "round.")
        number, particles, fineness, earlier_steps = own["numbers"].tolist()
        start = Start(own["points"], own["training_draws"])
        return cls(number, Resolution(particles, fineness), start, earlier_steps)


@dataclass(frozen=True, eq=False)
class PseudoMarginalSampler:
    problem: Problem
    approximate: EnsembleSampler  # of the approximate posterior; its settings serve the exact one too

    def run(self, resume: Checkpoint | None = None, after_stage: AfterStage | None = None) -> Chains:
        if resume and "round.numbers" in resume:
            return self._run_rounds(_Round.from_checkpoint(resume), resume, after_stage)
        approximate = self.approximate
        pilot = approximate.warm_up(_PILOT_WINDOWS)
        density = tuned_density(self.problem, pilot.training_draws, approximate.seed, approximate.map_tasks)
        u = some_draws(pilot.training_draws, _PILOT_WEIGHED)
        logs = log_weights(approximate, density, u, "pilot")
        if are_even(logs):
            quick = replace(approximate, ess=SURPLUS * approximate.ess, start=pilot)
            chains = corrected(quick.run(resume, after_stage), quick, density, approximate.ess)
            if chains:
                return self._described(chains, density)
        start = Start(self._weighted_choice(u, logs), _thinned(pilot.training_draws))
        return self._run_rounds(_Round(1, density.resolution, start, 0), None, after_stage)

    def _weighted_choice(self, u: Floats, logs: Floats) -> Floats:
        """Draw the walkers [ensemble, walker, free] without replacement, by the Gumbel-top-k method."""
        rng = generator(self.approximate.seed, "first walkers")
        count = ENSEMBLES * self.approximate.walkers
        best = np.argsort(-(logs + rng.gumbel(size=len(logs))), kind="stable")[:count]
        return u[rng.permutation(np.resize(best, count))].reshape(ENSEMBLES, -1, u.shape[1])

    def _run_rounds(
        self, round_: _Round, resume: Checkpoint | None, after_stage: AfterStage | None
    ) -> Chains:
        approximate = self.approximate
        while True:
            density = EstimatedDensity(self.problem, round_.resolution)
            left = approximate.max_steps - round_.earlier_steps
            seed = int(generator(approximate.seed, "round", round_.number).integers(2**62))
            sampler = replace(
                approximate,
                log_density=density,
                start=round_.start,
                seed=seed,
                max_steps=min(left, _FIRST_ROUND * 2 ** (round_.number - 1)),
                longest_stage=_LONGEST_STAGE,
            )
            chains = sampler.run(resume, partial(_with_round, round_, after_stage) if after_stage else None)
            chains = self._described(replace(chains, steps=round_.earlier_steps + chains.steps), density)
            if chains.converged or approximate.max_steps - chains.steps < _FIRST_ROUND:
                return chains
            least = round_.resolution
            if any(one.code != "time_step" for one in chains.shortfalls):
                least = least._replace(particles=2 * least.particles)
            tuned = tuned_density(self.problem, chains.draws, seed, approximate.map_tasks, least)
            if tuned.resolution == round_.resolution and all(
                one.code == "time_step" for one in chains.shortfalls
            ):
                return chains  # the steps are as short as they can be
            last_points = chains.draws.reshape(ENSEMBLES, chains.walkers, -1, chains.draws.shape[2])[:, :, -1]
            start = Start(last_points, _thinned(chains.draws))
            round_ = _Round(round_.number + 1, tuned.resolution, start, chains.steps)
            resume = None

    def _described(self, chains: Chains, density: EstimatedDensity) -> Chains:
        """With the particle filter's errors as measured at the draws, which are tested too."""
        use = density.described(chains.draws, self.approximate.seed, self.approximate.map_tasks)
        shortfalls = list(chains.shortfalls)
        limit = _STEP_ERROR_SLACK * LARGEST_STEP_ERROR
        if use.time_step_error_sd > limit:
            message = (
                f"time steps of {use.time_step:.3g} change the nll by {use.time_step_error_sd:.2f} from "
                f"draw to draw (needed: below {limit})"
            )
            shortfalls.append(shortfall("time_step", message, [], sd=use.time_step_error_sd, needed_sd=limit))
        return replace(chains, shortfalls=shortfalls, particle_filter=use)


def _thinned(draws: Floats) -> Floats:
    """No more of the draws [ensemble, draw, free] than a proposal is fitted to."""
    return draws[:, :: -(-draws.shape[1] // (MOST_TRAINING_DRAWS // 2))]


def _with_round(round_: _Round, after_stage: AfterStage, checkpoint: Checkpoint, done: float) -> None:
    after_stage(checkpoint | round_.to_checkpoint(), done)
