"""A first proposal for each mode: by Laplace's approximation, or by randomised maximum likelihood."""

from functools import partial

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.block_proposal import BlockProposal
from fitting.inference.sampling.laplace import HEAVY_GAP, LaplaceMode, heavy_modes
from fitting.inference.sampling.mode_proposal import ModeProposal
from fitting.inference.sampling.modes import find_modes
from fitting.inference.sampling.noncentring import NonCentring
from fitting.inference.sampling.posterior_objective import PosteriorObjective
from fitting.inference.sampling.randomised_maximum_likelihood import randomised_fits
from fitting.inference.sampling.student_mixture import StudentMixture
from fitting.inference.search.block_search import block_optima
from fitting.inference.tasks import Map, generator
from fitting.problem import NORMAL, ROUGH, Problem, total

_DRAWS = 400  # to test Laplace's approximation, and then to replace it; each of the latter costs a descent
_GOOD_EFFECTIVE_SHARE = 0.3  # of its draws, as an importance sample; with that, warm-up soon does the rest
_LEAST_DRAWS_PER_COORDINATE = 10  # to fit a proposal to
_SEPARATE_OPTIMUM = 3.0  # in sds; a block's optimum that is nearer is within reach of its other proposals


def first_proposals(problem: Problem, fits: Floats, seed: int, map_tasks: Map = map) -> list[InitialProposal]:
    """Return one for each mode, heaviest first. `fits` [fit, free] are as in `find_modes`."""
    objective = PosteriorObjective.of(problem, fits[0])
    rng = generator(seed, "modes")
    modes = find_modes(objective, fits, seed, rng, map_tasks)
    if problem.space.blocks.local.size:
        return [_with_blocks(objective, mode, rng) for mode in modes]
    heavy = heavy_modes(modes)
    improved = map_tasks(partial(improved_proposal, objective, seed), enumerate(heavy))
    return [*improved, *map(laplace_proposal, modes[len(heavy) :])]


def laplace_proposal(mode: LaplaceMode) -> InitialProposal:
    return InitialProposal.of_one_mode(
        ModeProposal.untransformed(StudentMixture.single(mode.u, mode.cholesky))
    )


def improved_proposal(
    objective: PosteriorObjective, seed: int, job: tuple[int, LaplaceMode]
) -> InitialProposal:
    """Use randomised maximum likelihood for a numbered mode, if Laplace's approximation fits it poorly."""
    number, mode = job
    rng = generator(seed, "trace", number)
    laplace = StudentMixture.single(mode.u, mode.cholesky)
    u = laplace.draw(rng, _DRAWS)
    log_weights = -total(*objective.terms(NORMAL, u)) - laplace.log_density(u)
    if np.isfinite(log_weights).any():
        effective_size = 1 / (special.softmax(log_weights) ** 2).sum()
        if effective_size > _GOOD_EFFECTIVE_SHARE * _DRAWS:
            return laplace_proposal(mode)
    draws = randomised_fits(objective, mode.u, u, rng)
    if len(draws) < _LEAST_DRAWS_PER_COORDINATE * len(mode.u):
        return laplace_proposal(mode)
    return InitialProposal.of_one_mode(ModeProposal.untransformed(laplace).fitted_to(draws, rng), draws)


def _with_blocks(
    objective: PosteriorObjective, mode: LaplaceMode, rng: np.random.Generator
) -> InitialProposal:
    """Laplace's approximation, as the shared coordinates' marginal and each block's conditional."""
    noncentring = NonCentring.at(objective.problem.space, mode.u, mode.curvature)
    at_mode, at_second = noncentring.forward(np.array([mode.u, second_optima(objective, mode, rng)]))
    rows = mode.cholesky[noncentring.shared]
    marginal = StudentMixture.single(
        mode.u[noncentring.shared], np.linalg.cholesky(rows @ rows.T).astype(float)
    )
    blocks = BlockProposal.standard(noncentring.local >= 0, jump=at_second - at_mode)
    return InitialProposal.of_one_mode(ModeProposal.untransformed(marginal, noncentring, blocks))


def second_optima(objective: PosteriorObjective, mode: LaplaceMode, rng: np.random.Generator) -> Floats:
    """Return the mode [free], with each block moved to its next best optimum if it has one of any weight."""
    structure = objective.structure
    local = structure.blocks.local
    ends, costs = block_optima(
        partial(objective.terms, ROUGH), structure, objective.problem.space, mode.u, rng
    )
    moves = ends - ends[0]  # [start, block, slot]
    own_curvature = mode.curvature[local[..., None], local[:, None]]
    separate = np.einsum("nbi,bij,nbj->nb", moves, own_curvature, moves) > _SEPARATE_OPTIMUM**2
    costs = np.where(separate & (costs < costs[0] + HEAVY_GAP), costs, np.inf)
    best_moves = moves[costs.argmin(axis=0), np.arange(len(local))]
    best_moves[np.isinf(costs.min(axis=0))] = 0
    return mode.u + structure.joined(np.zeros(len(structure.blocks.shared)), best_moves)
