"""Pseudo-marginal MCMC, for a likelihood that has a quick approximation and an unbiased estimate.

See Andrieu and Roberts (2009), "The pseudo-marginal approach for efficient Monte Carlo computations". A
Metropolis-Hastings chain that uses the estimate in place of the likelihood, and keeps the estimate of the
point that it is at, has the true posterior as its stationary distribution.

1. A tempered pilot explores the approximate posterior. Its draws set the time step and the particles.
2. Adaptive importance sampling goes from there to the true posterior. If its weights are even (of high
   relative ESS) from the start, the posterior is simple, and its draws are the answer.
3. Otherwise they only start the walkers and train their proposals. Importance sampling is then too sure of
   itself, since its weights say nothing of a region that it has hardly reached; the walkers go into it.
4. If the chains do not converge, or their draws need shorter time steps, the particle filter is tuned again
   on those draws, and new chains start from them.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.adaptation import adapt
from fitting.inference.sampling.adaptive_importance import (
    ImportanceSample,
    effective_size,
    resample,
    tempered_weights,
)
from fitting.inference.sampling.convergence import diagnose, find_shortfalls, shortfall
from fitting.inference.sampling.ensemble import ENSEMBLES, EnsembleSampler, Start
from fitting.inference.sampling.estimated_density import LARGEST_STEP_ERROR, EstimatedDensity, tuned_density
from fitting.inference.sampling.mixture_proposal import MixtureProposal, with_prefix
from fitting.inference.sampling.mode_proposal import MOST_TRAINING_DRAWS
from fitting.inference.sampling.predictive import some_draws
from fitting.inference.sampling.sampler import AfterStage, Chains, Checkpoint
from fitting.inference.sampling.tempered_pilot import tempered_pilot, tempering_power
from fitting.inference.tasks import generator
from fitting.problem import Problem, Resolution
from fitting.results.fits import Correction

_TUNING_DRAWS = 1024  # of the pilot, which are reweighted until a tenth of them are effective

# Importance sampling. A round counts as so many steps of every walker.
_STEPS_IN_A_ROUND = 12
_FEWEST_ROUNDS, _MOST_WARM_UP_ROUNDS = 2, 8
_WARM_UP_SIZE = 2000  # effective draws, which train a proposal about as well as any more would
_WARM_UP_SHARE = 1 / 2  # of the budget of steps, at most
# Weights are even if this share of all the draws is effective, the pilot's round included, and their variance
# is finite. Of the published series, the simple posteriors give over 0.3 and the others under 0.15.
_EVEN_SHARE, _FINITE_VARIANCE_K = 0.22, 0.5
_USABLE_SHARE = 0.01  # with less, as in many dimensions, the walkers must warm up by themselves
_RESAMPLED = 3  # draws for each effective one, so that resampling adds little error of its own
_SURPLUS = 1.3  # on the effective size that is wanted, for what resampling does add

# The chains.
_ASSUMED_TIME = 10  # of autocorrelation, in steps; it plans the burn-in and the first stretch of sampling
_LONGEST_STAGE = 32  # steps between checkpoints and reports of progress: a few seconds, for a long series
_FIRST_ATTEMPT = 1000  # steps; a posterior that needs more has walkers that stick, which more particles cure
# The final draws' step error may pass its target by this factor, which allows for the error of measuring it.
_STEP_ERROR_SLACK = 2


@dataclass(frozen=True, eq=False)
class _Attempt:
    """One run of the ensemble sampler on the estimate. With that sampler's own, it is the checkpoint."""

    number: int  # from 0
    resolution: Resolution
    start: Start
    earlier_steps: int

    def to_checkpoint(self) -> Checkpoint:
        return {
            "attempt.numbers": np.array([self.number, *self.resolution, self.earlier_steps]),
            "attempt.points": self.start.points,
            "attempt.training_draws": self.start.training_draws,
        }

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint) -> "_Attempt":
        own = with_prefix(checkpoint, "attempt.")
        number, particles, fineness, earlier_steps = own["numbers"].tolist()
        start = Start(own["points"], own["training_draws"])
        return cls(number, Resolution(particles, fineness), start, earlier_steps)


@dataclass(frozen=True, eq=False)
class PseudoMarginalSampler:
    problem: Problem
    approximate: EnsembleSampler  # of the approximate posterior; its settings serve the exact one too

    def run(self, resume: Checkpoint | None = None, after_stage: AfterStage | None = None) -> Chains:
        if resume and "attempt.numbers" in resume:
            return self._run_chains(_Attempt.from_checkpoint(resume), resume, after_stage)
        if resume:
            density = EstimatedDensity(self.problem, Resolution(*resume["resolution"].tolist()))
            sample = ImportanceSample.from_checkpoint(with_prefix(resume, "importance."))
        else:
            density, sample = self._first_round()
        self._add_rounds(sample, density, after_stage)
        if _are_even(sample):
            chains = self._described(self._resampled(sample, density), density)
            if chains.converged:
                return chains
        return self._run_chains(self._first_attempt(sample, density), None, after_stage)

    def _first_round(self) -> tuple[EstimatedDensity, ImportanceSample]:
        approximate, size = self.approximate, len(self.problem.space)
        rng = generator(approximate.seed, "first round")
        draws = tempered_pilot(self.problem, approximate)
        u = some_draws(draws, _TUNING_DRAWS)
        nll = np.nan_to_num(self.problem.conditional_nll(u).sum(axis=1), nan=1e300)
        untempered = tempered_weights((tempering_power(size) - 1) * (nll - nll.min()), len(u) / 10)
        density = self._tuned(u[resample(untempered, len(u), rng)])
        sample = ImportanceSample.empty(size)
        self._add_round(sample, adapt(approximate.initial, draws.reshape(-1, size), rng), density)
        return density, sample

    def _tuned(self, draws: Floats, least: Resolution | None = None) -> EstimatedDensity:
        return tuned_density(self.problem, draws, self.approximate.seed, self.approximate.map_tasks, least)

    def _add_round(
        self, sample: ImportanceSample, proposal: MixtureProposal, density: EstimatedDensity
    ) -> None:
        approximate = self.approximate
        count = _STEPS_IN_A_ROUND * ENSEMBLES * approximate.walkers
        sample.add_round(proposal, count, density, approximate.seed, approximate.map_tasks)

    def _add_rounds(
        self, sample: ImportanceSample, density: EstimatedDensity, after_stage: AfterStage | None
    ) -> None:
        """Until the sample is large enough to be the answer, or else to train a proposal."""
        approximate = self.approximate
        while True:
            rounds, size = len(sample.proposals), effective_size(sample.log_weights)
            even = _are_even(sample)
            if after_stage:
                own = {f"importance.{name}": x for name, x in sample.to_checkpoint().items()}
                checkpoint = own | {"resolution": np.array(density.resolution), "steps": _steps(sample)}
                after_stage(checkpoint, size / (_SURPLUS * approximate.ess) if even else 0.0)
            if even:
                enough = size >= _SURPLUS * approximate.ess
            else:
                hopeless = size < _USABLE_SHARE * len(sample.u) and rounds >= _MOST_WARM_UP_ROUNDS / 2
                enough = size >= _WARM_UP_SIZE or rounds >= _MOST_WARM_UP_ROUNDS or hopeless
            spent = _steps(sample) + _STEPS_IN_A_ROUND > _WARM_UP_SHARE * approximate.max_steps
            if spent or (enough and rounds >= _FEWEST_ROUNDS):
                return
            self._add_round(sample, sample.next_proposal(approximate.initial, approximate.seed), density)

    def _resampled(self, sample: ImportanceSample, density: EstimatedDensity) -> Chains:
        """Deal the draws at random to the chains, and resample them by their weights.

        The copies of a draw stay side by side. So they show as autocorrelation, and the usual effective size
        allows for them.
        """
        approximate = self.approximate
        rng = generator(approximate.seed, "resample")
        log_weights, k = sample.smoothed()
        size, order = effective_size(log_weights), rng.permutation(len(log_weights))
        length = approximate.walkers * math.ceil(_RESAMPLED * size / (ENSEMBLES * approximate.walkers))
        u = sample.u[order[resample(log_weights[order], ENSEMBLES * length, rng)]]
        quantities = approximate.quantities(u)
        found = approximate.map_tasks(
            diagnose, [x.reshape(ENSEMBLES, length, 1) for x in quantities.values()]
        )
        # The draws have no order in time, and so cannot drift.
        convergence = {name: replace(one, drift=0.0) for name, one in zip(quantities, found, strict=True)}
        _, groups = sample.proposals[-1].connected_modes(u)
        ranks = np.argsort(np.argsort(-np.bincount(groups), kind="stable"))
        return Chains(
            draws=u.reshape(ENSEMBLES, length, -1),
            modes=ranks[groups].reshape(ENSEMBLES, length),
            convergence=convergence,
            shortfalls=find_shortfalls(convergence, approximate.ess),
            walkers=approximate.walkers,
            steps=_steps(sample),
            acceptance=size / len(log_weights),
            failed_solves=float(np.mean(np.isinf(sample.log_target))),
            correction=Correction(
                draws=len(log_weights), particles=density.resolution.particles, ess=size, pareto_k=k
            ),
        )

    def _first_attempt(self, sample: ImportanceSample, density: EstimatedDensity) -> _Attempt:
        rng = generator(self.approximate.seed, "first walkers")
        count, log_weights = ENSEMBLES * self.approximate.walkers, sample.smoothed()[0]
        points = sample.u[rng.permutation(resample(tempered_weights(log_weights, 2 * count), count, rng))]
        training = sample.training_draws(rng)
        usable = effective_size(log_weights) >= _USABLE_SHARE * len(sample.u)
        start = Start(
            points.reshape(ENSEMBLES, -1, points.shape[1]),
            np.array([training] * ENSEMBLES),
            _ASSUMED_TIME if usable else None,
        )
        return _Attempt(0, self._tuned(training, density.resolution).resolution, start, _steps(sample))

    def _run_chains(
        self, attempt: _Attempt, resume: Checkpoint | None, after_stage: AfterStage | None
    ) -> Chains:
        approximate = self.approximate
        while True:
            density = EstimatedDensity(self.problem, attempt.resolution)
            sampler = replace(
                approximate,
                log_density=density,
                start=attempt.start,
                seed=int(generator(approximate.seed, "attempt", attempt.number).integers(2**62)),
                max_steps=min(approximate.max_steps - attempt.earlier_steps, self._budget(attempt)),
                longest_stage=_LONGEST_STAGE,
            )
            chains = sampler.run(
                resume, partial(_with_attempt, attempt, after_stage) if after_stage else None
            )
            chains = self._described(replace(chains, steps=attempt.earlier_steps + chains.steps), density)
            if chains.converged or approximate.max_steps - chains.steps < _FIRST_ATTEMPT:
                return chains
            least = attempt.resolution
            if any(one.code != "time_step" for one in chains.shortfalls):
                least = least._replace(particles=2 * least.particles)
            resolution = self._tuned(chains.draws, least).resolution
            if resolution == attempt.resolution and least == attempt.resolution:
                return chains  # the steps are as short as they can be
            by_walker = chains.draws.reshape(ENSEMBLES, chains.walkers, -1, chains.draws.shape[2])
            training = chains.draws[:, :: math.ceil(chains.draws.shape[1] / MOST_TRAINING_DRAWS)]
            attempt = _Attempt(
                attempt.number + 1, resolution, Start(by_walker[:, :, -1], training), chains.steps
            )
            resume = None

    def _budget(self, attempt: _Attempt) -> int:
        """In steps. It doubles with each attempt, and grows with the effective size that is wanted."""
        return int(_FIRST_ATTEMPT * 2**attempt.number * max(self.approximate.ess / _FIRST_ATTEMPT, 1))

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


def _steps(sample: ImportanceSample) -> int:
    return _STEPS_IN_A_ROUND * len(sample.proposals)


def _are_even(sample: ImportanceSample) -> bool:
    """They must have been so since the second round: a hard posterior's improve as its proposals adapt."""
    if len(sample.proposals) < _FEWEST_ROUNDS:
        return False
    return min(sample.effective_shares[1:]) > _EVEN_SHARE and sample.smoothed()[1] < _FINITE_VARIANCE_K


def _with_attempt(attempt: _Attempt, after_stage: AfterStage, checkpoint: Checkpoint, done: float) -> None:
    after_stage(checkpoint | attempt.to_checkpoint(), done)
