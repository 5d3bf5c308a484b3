"""The sample step: draw from a problem's posterior, starting from its fits, and summarise the draws."""

import time
from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.inference.least_squares import BestFit
from fitting.inference.sampling.choice import choose_sampler
from fitting.inference.sampling.conflict import find_conflict
from fitting.inference.sampling.convergence import Convergence, error_of_mean, verdict
from fitting.inference.sampling.predictive import bands, some_draws
from fitting.inference.sampling.sampler import LEAST_MODE_SHARE, AfterStage, Chains, Checkpoint
from fitting.inference.search.rivals import signatures
from fitting.inference.tasks import Map, generator
from fitting.problem import Problem
from fitting.results.base import CentralInterval
from fitting.results.fits import Marginal, Mode, Posterior

_QUANTILES = {"q025": 0.025, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q975": 0.975}
_SOLVED_DRAWS = 1000  # for summaries that need a solve of each; a share is then good to about 0.02
_BAND_TIMES = 800  # at most, which is about the width of a figure in pixels
_EXPERIMENTS_PER_THINNING = 5  # with many, fewer draws are compared with the rivals, to bound the cost
_NOTABLE_SEPARATION = 0.5  # of the largest; a mode is said to differ in the parameters with more


@dataclass(frozen=True, eq=False)
class Sample:
    summary: Posterior
    draws: Floats  # [chain, draw, free], in coordinates


def sample(
    problem: Problem,
    best: BestFit,
    seed: int,
    map_tasks: Map = map,
    resume: Checkpoint | None = None,
    after_stage: AfterStage | None = None,
) -> Sample:
    """`resume` and `after_stage` are those of `Sampler.run`. The checkpoint also holds the time spent."""
    resume = dict(resume or {})
    began = time.perf_counter() - float(resume.pop("seconds", 0))

    def with_seconds(checkpoint: Checkpoint, done: float) -> None:
        if after_stage:
            after_stage(checkpoint | {"seconds": time.perf_counter() - began}, done)

    effort = problem.effort
    fits = np.array([best.u, *best.rivals, *best.ends[1:]])
    sampler = choose_sampler(problem, fits, seed, effort.ess, effort.max_steps, map_tasks)
    chains = sampler.run(resume or None, with_seconds)
    draws = chains.draws
    named = problem.space.named(draws)
    few = some_draws(draws, _SOLVED_DRAWS)
    summary = Posterior(
        converged=chains.converged,
        verdict=verdict(chains.shortfalls, chains.steps),
        shortfalls=chains.shortfalls,
        min_ess=min(one.ess for one in chains.convergence.values()),
        max_rhat=max(one.rhat for one in chains.convergence.values()),
        parameters={
            name: _marginal(x, chains.convergence.get(name), effort.level) for name, x in named.items()
        },
        requested_ess=effort.ess,
        ensembles=len(draws),
        walkers=chains.walkers,
        steps=chains.steps,
        draws=draws.shape[0] * draws.shape[1],
        acceptance=chains.acceptance,
        failed_solves=chains.failed_solves,
        optimum_shares=_optimum_shares(problem, best, few),
        conflict=find_conflict(problem, np.array(best.u), few),
        modes=_describe_modes(problem, chains, named),
        correction=chains.correction,
        particle_filter=chains.particle_filter,
        seconds=time.perf_counter() - began,
        bands=bands(problem, few, problem.data.grid(_BAND_TIMES), generator(seed, "bands")),
    )
    return Sample(summary, draws)


def _marginal(x: Floats, convergence: Convergence | None, level: float) -> Marginal:
    """Summarise draws [chain, draw]. If some of them are undefined, so is the summary."""
    constant = (x == x[0, 0]).all()
    mcse = np.nan
    if convergence:
        mcse = error_of_mean(x)
    elif constant:
        mcse = 0.0
    with np.errstate(all="ignore"):
        return Marginal(
            mean=x[0, 0] if constant else x.mean(),
            sd=0.0 if constant else x.std(ddof=1),
            **dict(zip(_QUANTILES, np.quantile(x, list(_QUANTILES.values())), strict=True)),
            ess=convergence.ess if convergence else np.nan,
            rhat=convergence.rhat if convergence else np.nan,
            mcse=mcse,
            at_level=CentralInterval.of(x, level),
        )


def _describe_modes(problem: Problem, chains: Chains, named: dict[str, Floats]) -> list[Mode]:
    """Say where each mode lies and how it differs from the heaviest, if there are several."""
    space = problem.space
    shares = np.bincount(chains.modes.ravel()) / chains.modes.size
    reported = np.flatnonzero(shares >= LEAST_MODE_SHARE)
    if len(reported) < 2:
        return []
    heaviest = chains.draws[chains.modes == 0]
    modes = []
    for mode in reported:
        inside = chains.modes == mode
        own = chains.draws[inside]
        gaps = np.abs(np.median(own, axis=0) - np.median(heaviest, axis=0))
        separation = gaps / (own.std(axis=0) + heaviest.std(axis=0))
        notable = (separation > _NOTABLE_SEPARATION * separation.max()) & ~space.latent
        modes.append(
            Mode(
                share=shares[mode],
                medians={name: np.median(named[name][inside]) for name in space.quantities.varying},
                differs_in=[space.names[i] for i in np.argsort(-separation) if notable[i]],
            )
        )
    return modes


def _optimum_shares(problem: Problem, best: BestFit, u: Floats) -> list[float]:
    """Return the share of the draws whose curves are nearest the best fit's, and then each rival's."""
    if not best.rivals:
        return []
    optima = np.array([best.u, *best.rivals])
    u = u[:: 1 + len(problem.data.spans) // _EXPERIMENTS_PER_THINNING]
    curves = signatures(problem, u, optima[0])
    distances = [((curves - curve) ** 2).sum(axis=1) for curve in signatures(problem, optima, optima[0])]
    return (np.bincount(np.argmin(distances, axis=0), minlength=len(optima)) / len(u)).tolist()
