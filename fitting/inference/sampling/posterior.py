"""The sample step: a problem's posterior, started from its fits."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.inference.least_squares import BestFit
from fitting.inference.sampling.conflict import find_conflict
from fitting.inference.sampling.convergence import Diagnosis, as_chains, error_of_mean
from fitting.inference.sampling.correction import HIGH_K, SURPLUS, Corrector, correct
from fitting.inference.sampling.modes import find_modes
from fitting.inference.sampling.predictive import bands, some_draws
from fitting.inference.sampling.sampler import ENSEMBLES, LEAST_MODE, Sampler, State
from fitting.inference.sampling.survey import survey
from fitting.inference.search.rivals import signatures
from fitting.inference.tasks import Map, generator
from fitting.problem import HasUnbiasedEstimate, Problem
from fitting.results.fits import Marginal, Mode, Posterior

Arrays = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sample:
    summary: Posterior
    draws: Floats  # [ensemble, draw, free], in coordinates


def log_posterior(problem: Problem, u: Floats) -> Floats:
    """NaN where the solve failed."""
    density = problem.space.prior.log_density(u)
    allowed = np.isfinite(density).any(axis=1)
    if allowed.any():
        nll = problem.conditional_nll(u[allowed])
        density[allowed] -= np.where(np.isinf(density[allowed]), 0, np.where(nll > -np.inf, nll, np.nan))
    return density if problem.space.blocks.local.size else density[:, 0]


def make_sampler(
    problem: Problem, fits: Floats, seed: int, ess: int, max_steps: int, map_tasks: Map = map
) -> Sampler:
    def quantities(u: Floats) -> dict[str, Floats]:
        everything = problem.space.named(u)
        return {
            n: everything[n]
            for n in problem.space.quantities.varying
            if n in problem.space.names or np.ptp(everything[n]) > 0
        }

    log_density = partial(log_posterior, problem)
    guide = survey(log_density, find_modes(problem, fits, seed, map_tasks), seed, map_tasks)
    costly = isinstance(problem.conditional, HasUnbiasedEstimate) or problem.space.blocks.local.size > 0
    return Sampler(log_density, guide, quantities, ess, max_steps, seed, map_tasks, costly)


def sample(
    problem: Problem,
    best: BestFit,
    seed: int,
    map_tasks: Map = map,
    resume: Arrays | None = None,
    after_stage: Callable[[Arrays, float], None] = lambda *_: None,
) -> Sample:
    """`after_stage` is given a checkpoint, which `resume` takes, and the share of the work that is done."""
    resume = dict(resume or {})
    began = time.perf_counter() - float(resume.pop("seconds", 0))
    spec, fits = problem.effort, np.array([best.u, *best.rivals, *best.ends[1:]])
    surplus = SURPLUS if isinstance(problem.conditional, HasUnbiasedEstimate) else 1
    sampler = make_sampler(problem, fits, seed, surplus * spec.ess, spec.max_steps, map_tasks)
    begun, corrector = None, None
    if isinstance(problem.conditional, HasUnbiasedEstimate):
        corrector = Corrector.trained(problem, sampler, (begun := sampler.begun(2)).draws)
        sampler = corrector.sampler
    state, diagnoses = sampler.run(
        State.of(resume) if resume else begun,
        lambda state, done: after_stage(state.arrays() | {"seconds": time.perf_counter() - began}, done),
    )
    draws, modes, shortfall, correction = (
        as_chains(state.draws),
        as_chains(state.modes()),
        sampler.shortfall(diagnoses),
        None,
    )
    if corrector:
        exact = correct(corrector, state.draws, spec.ess)
        draws, modes = state.draws.reshape(-1, draws.shape[2])[exact.kept], state.modes().ravel()[exact.kept]
        correction = exact.record
        diagnoses |= {
            name: replace(diagnoses[name], ess=size)
            for name, size in exact.sizes.items()
            if name in diagnoses
        }
        if correction.pareto_k > HIGH_K:
            shortfall = (
                f"the particles' weights have a Pareto k of {correction.pareto_k:.2f} (needed: below "
                f"{HIGH_K})"
            )
        elif not shortfall and (shortfall := sampler.shortfall(diagnoses, spec.ess)):
            shortfall = f"and weighted by the particles, {shortfall}"
    summary = Posterior(
        converged=shortfall is None,
        verdict=f"not converged: after {state.steps} steps, {shortfall}" if shortfall else "converged",
        min_ess=min(one.ess for one in diagnoses.values()),
        max_rhat=max(one.rhat for one in diagnoses.values()),
        parameters={
            name: _marginal(x, diagnoses.get(name)) for name, x in problem.space.named(draws).items()
        },
        requested_ess=spec.ess,
        ensembles=ENSEMBLES,
        walkers=sampler.walkers,
        steps=state.steps,
        draws=draws.shape[0] * draws.shape[1],
        acceptance=state.acceptance,
        failed_solves=state.failures,
        optimum_shares=_optimum_shares(problem, best, some_draws(draws, 1000)),
        conflict=find_conflict(problem, np.array(best.u), some_draws(draws, 1000)),
        modes=_modes(problem, draws, modes),
        correction=correction,
        seconds=time.perf_counter() - began,
        bands=bands(problem, some_draws(draws, 1000), problem.data.grid(800), generator(seed, "bands")),
    )
    return Sample(summary, draws)


def _marginal(chains: Floats, diagnosis: Diagnosis | None) -> Marginal:
    """A quantity that is undefined in some draws has an undefined summary."""
    constant = (chains == chains[0, 0]).all()
    with np.errstate(all="ignore"):
        quantiles = np.quantile(chains, [0.025, 0.05, 0.5, 0.95, 0.975])
        return Marginal(
            mean=chains[0, 0] if constant else chains.mean(),
            sd=0.0 if constant else chains.std(ddof=1),
            **dict(zip(("q025", "q05", "q50", "q95", "q975"), quantiles, strict=True)),
            ess=diagnosis.ess if diagnosis else np.nan,
            rhat=diagnosis.rhat if diagnosis else np.nan,
            mcse=error_of_mean(chains) if diagnosis else 0.0 if constant else np.nan,
        )


def _modes(problem: Problem, draws: Floats, modes: Any) -> list[Mode]:
    shares, named = np.bincount(modes.ravel()) / modes.size, problem.space.named(draws)

    def summary(inside: Any) -> Mode:
        medians = {name: np.median(named[name][inside]) for name in problem.space.quantities.varying}
        spreads = draws[inside].std(axis=0) + draws[modes == 0].std(axis=0)
        apart = np.abs(np.median(draws[inside], axis=0) - np.median(draws[modes == 0], axis=0)) / spreads
        order = [i for i in np.argsort(-apart) if apart[i] > 0.5 * apart.max()]
        return Mode(
            share=inside.mean(),
            medians=medians,
            differs_in=[problem.space.names[i] for i in order if not problem.space.latent[i]],
        )

    heavy = np.flatnonzero(shares >= LEAST_MODE)
    return [summary(modes == mode) for mode in heavy] if len(heavy) > 1 else []


def _optimum_shares(problem: Problem, best: BestFit, u: Floats) -> list[float]:
    if not best.rivals:
        return []
    optima = np.array([best.u, *best.rivals])
    shapes = signatures(problem, u := u[:: 1 + len(problem.data.spans) // 5], optima[0])
    distances = [((shapes - shape) ** 2).sum(axis=1) for shape in signatures(problem, optima, optima[0])]
    return (np.bincount(np.argmin(distances, axis=0), minlength=len(optima)) / len(u)).tolist()
