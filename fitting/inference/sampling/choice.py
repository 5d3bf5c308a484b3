"""Choose the sampler for a problem, and set it up."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.dropped_modes import MOST_MODES, DroppedModesCheck
from fitting.inference.sampling.ensemble import EnsembleSampler
from fitting.inference.sampling.first_proposals import FirstProposals, first_proposals
from fitting.inference.sampling.mode_weights import weigh_modes
from fitting.inference.sampling.pseudo_marginal import PseudoMarginalSampler
from fitting.inference.sampling.sampler import Sampler
from fitting.inference.sampling.shelves import with_shelves
from fitting.inference.tasks import Map
from fitting.problem import HasUnbiasedEstimate, Problem

# Walkers come in whole batches of the solver, with half an ensemble moving at a time. Larger ensembles spread
# Python's cost for each step over more solves, but every walker must warm up. So they are used only where
# many draws are wanted and a solve is cheap.
_LANES = 32
_SMALL_ENSEMBLE = 2 * _LANES
_LARGE_ENSEMBLE = 4 * _LANES
_SMALL_ESS = 1000
_WALKERS_PER_COORDINATE = 8  # at least, so that a window of warm-up gives enough draws to fit a proposal to


def choose_sampler(
    problem: Problem,
    fits: Floats,
    seed: int,
    ess: int,
    max_steps: int,
    map_tasks: Map = map,
    exact: bool = True,
) -> Sampler:
    """Return a sampler of the problem's posterior.

    Args:
        fits: The likelihood's optima, [fit, free], best first.
        ess: The effective sample size that is wanted.
        max_steps: The budget of each walker, warm-up included.
        exact: If false, a likelihood whose `log_density` is an approximation is taken as it is.
    """
    first = first_proposals(problem, fits, seed, map_tasks)
    ensembles = ensemble_sampler(problem, first, seed, ess, max_steps, map_tasks)
    sampler: Sampler = ensembles
    if exact and isinstance(problem.conditional, HasUnbiasedEstimate):
        # Its proposals are trained by importance sampling, so it needs no more walkers for that.
        walkers = max(_SMALL_ENSEMBLE, ensembles.walkers - _LANES)
        sampler = PseudoMarginalSampler(problem, replace(ensembles, walkers=walkers))
    if len(first.modes) > MOST_MODES:
        return DroppedModesCheck(sampler, first.modes, list(problem.space.names))
    return sampler


def ensemble_sampler(
    problem: Problem, first: FirstProposals, seed: int, ess: int, max_steps: int, map_tasks: Map = map
) -> EnsembleSampler:
    """Weigh the modes and shelves of `log_posterior`, and return a sampler that starts from them."""
    log_density = partial(log_posterior, problem)
    initial = weigh_modes(log_density, first.proposals, seed, map_tasks)
    estimated = isinstance(problem.conditional, HasUnbiasedEstimate)
    if not estimated:  # or else the pseudo-marginal sampler's tempered pilot run looks for shelves
        initial = with_shelves(log_density, initial, first.at_conditional_modes(seed), seed)
    costly = estimated or initial.proposal.has_blocks
    usual = _SMALL_ENSEMBLE if costly or ess <= _SMALL_ESS else _LARGE_ENSEMBLE
    needed = _LANES * math.ceil(_WALKERS_PER_COORDINATE * initial.proposal.shared_size / _LANES)
    quantities = partial(varying_quantities, problem)
    return EnsembleSampler(
        log_density, initial, quantities, ess, max_steps, seed, max(usual, needed), map_tasks
    )


def log_posterior(problem: Problem, u: Floats, _rng: np.random.Generator | None = None) -> Floats:
    """Return each block's part [batch, block], up to a constant. It is NaN where the solve failed."""
    density = problem.space.prior.log_density(u)
    allowed = np.isfinite(density).any(axis=1)
    if allowed.any():
        nll = problem.conditional_nll(u[allowed])
        nll = np.where(nll > -np.inf, nll, np.nan)
        density[allowed] -= np.where(np.isinf(density[allowed]), 0, nll)
    return density


def varying_quantities(problem: Problem, u: Floats) -> dict[str, Floats]:
    """Return every free parameter, and every derived quantity that is defined and varies, each as [batch]."""
    space = problem.space
    named = space.named(u)
    return {
        name: named[name]
        for name in space.quantities.varying
        if name in space.names or np.ptp(named[name]) > 0
    }
