"""Each mode's share of the posterior, by a pilot run in each and then importance sampling.

A mode's height and curvature say little of its weight, and an ensemble that has lost a mode does not know it.
So every mode gets a proposal and a weight before the main ensembles start.
"""

from functools import partial

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.convergence import as_chains
from fitting.inference.sampling.mixture_proposal import MixtureProposal, labels_of
from fitting.inference.sampling.mode_proposal import ModeProposal
from fitting.inference.sampling.sampler import LogDensity
from fitting.inference.sampling.stage import ASSUMED_INDEPENDENCE_RATE, Stage, Walkers, run_stage
from fitting.inference.tasks import Map, generator

_PILOT_STEPS = (8, 16, 32)  # the first three windows of the main warm-up, with a refit after each
# A window of the pilot run must give enough draws to fit a proposal to.
_LEAST_WALKERS = 96
_WALKERS_PER_COORDINATE = 8
_THINNING = 3  # successive draws are alike, and those that are kept go with every task of the main run
_IMPORTANCE_DRAWS = 1500  # for each mode; the weights only guide the walkers, which set the reported shares
_NEGLIGIBLE_WEIGHT = 2e-5  # far below what is reported, since a poor proposal underestimates its mode


def weigh_modes(
    log_density: LogDensity, candidates: list[InitialProposal], seed: int, map_tasks: Map = map
) -> InitialProposal:
    """Join the proposals of single modes into one, heaviest first.

    Candidates whose pilot runs meet are one mode, and those of negligible weight are dropped.
    """
    if len(candidates) == 1:
        return candidates[0]
    rng = generator(seed, "mode weights")
    pilots = list(map_tasks(partial(_pilot_run, log_density, seed), enumerate(candidates)))
    together = MixtureProposal.equally_weighted([mode for mode, _ in pilots])
    groups, _ = together.connected_modes(np.vstack([draws for _, draws in pilots]))
    modes = []
    draws = []
    for group in range(groups.max() + 1):
        members = [pilots[i] for i in np.flatnonzero(groups == group)]
        draws.append(np.vstack([own for _, own in members]))
        mode, _ = members[0]
        modes.append(mode.fitted_to(draws[-1], rng) if len(members) > 1 else mode)
    weights = _importance_weights(log_density, modes, rng) if len(modes) > 1 else np.ones(1)
    kept = [i for i in np.argsort(-weights) if weights[i] > _NEGLIGIBLE_WEIGHT]
    proposal = MixtureProposal([modes[i] for i in kept], weights[kept] / weights[kept].sum())
    return InitialProposal(proposal, [draws[i] for i in kept])


def _pilot_run(
    log_density: LogDensity, seed: int, job: tuple[int, InitialProposal]
) -> tuple[ModeProposal, Floats]:
    """Run a short warm-up in one mode. Return a proposal fitted to its draws, and those [draw, free]."""
    number, initial = job
    walkers: Walkers | int = max(_LEAST_WALKERS, _WALKERS_PER_COORDINATE * initial.proposal.shared_size)
    draws = np.empty((0, initial.proposal.size))
    rate = ASSUMED_INDEPENDENCE_RATE
    for index, steps in enumerate(_PILOT_STEPS):
        # The main ensembles have the numbers from 0 up.
        stage = Stage((seed, -1 - number, index), steps, walkers, draws, rate, stored=slice(steps // 4, None))
        result = run_stage(log_density, initial, stage)
        walkers = result.walkers
        draws = as_chains(result.draws[None])[0]
        rate = result.independence_rate
    draws = np.vstack([initial.draws[0], draws[::_THINNING]])
    return initial.proposal.modes[0].fitted_to(draws, generator(seed, "pilot proposal", number)), draws


def _importance_weights(
    log_density: LogDensity, modes: list[ModeProposal], rng: np.random.Generator
) -> Floats:
    """Estimate each label's probability under the augmented target, by self-normalised importance sampling.

    That is the integral of p(u) r_k(u), so what two proposals cover is divided and not counted twice.
    """
    proposal = MixtureProposal.equally_weighted(modes)
    states = proposal.draw(rng, _IMPORTANCE_DRAWS * len(modes))
    log_target, _ = proposal.log_target(log_density, states, rng)
    log_weights = np.nan_to_num(log_target, nan=-np.inf) - proposal.log_density(states)
    return np.bincount(labels_of(states), special.softmax(log_weights), len(modes)).astype(float)
