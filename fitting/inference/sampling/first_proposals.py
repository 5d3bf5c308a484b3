"""A first proposal for each mode: by Laplace's approximation, or by randomised maximum likelihood."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.adaptive_importance import effective_size
from fitting.inference.sampling.block_proposal import BlockProposal
from fitting.inference.sampling.conditional_modes import conditional_modes
from fitting.inference.sampling.dropped_modes import MOST_MODES
from fitting.inference.sampling.laplace import HEAVY_GAP, LaplaceMode, heavy_modes
from fitting.inference.sampling.mode_proposal import ModeProposal
from fitting.inference.sampling.modes import find_modes
from fitting.inference.sampling.noncentring import NonCentring
from fitting.inference.sampling.posterior_objective import PosteriorObjective
from fitting.inference.sampling.randomised_maximum_likelihood import randomised_fits
from fitting.inference.sampling.student_mixture import StudentMixture
from fitting.inference.search.aliases import is_aliased
from fitting.inference.search.block_search import block_optima
from fitting.inference.tasks import Map, generator
from fitting.problem import NORMAL, ROUGH, Problem, total

_DRAWS = 400  # to test Laplace's approximation, and then to replace it; each of the latter costs a descent
_GOOD_EFFECTIVE_SHARE = 0.3  # of its draws, as an importance sample; with that, warm-up soon does the rest
_LEAST_DRAWS_PER_COORDINATE = 10  # to fit a proposal to
_MAJOR_SHARE = 0.1  # by Laplace's approximation; a lighter mode's shelf would hold little of the whole
_SEPARATE_OPTIMUM = 3.0  # in sds; a block's optimum that is nearer is within reach of its other proposals


@dataclass(frozen=True, eq=False)
class FirstProposals:
    objective: PosteriorObjective
    modes: list[LaplaceMode]  # all that were found, heaviest first
    proposals: list[InitialProposal]  # one for each of the first `MOST_MODES`

    def at_conditional_modes(self, seed: int) -> list[ModeProposal]:
        """Return Laplace's approximation at the heavy conditional modes, where there may be shelves.

        They are sought about each major mode that its own approximation fits poorly, unless there are blocks.
        """
        objective = self.objective
        if objective.problem.space.blocks.local.size:
            return []
        shares = special.softmax([mode.log_mass for mode in self.modes])
        found = []
        for number, mode in enumerate(self.modes):
            if shares[number] < _MAJOR_SHARE:
                break
            u = StudentMixture.single(mode.u, mode.cholesky).draw(generator(seed, "trace", number), _DRAWS)
            if _fits_poorly(objective, mode, u):
                found += conditional_modes(objective, mode)
        heavy = [one for one in found if one.log_mass > self.modes[0].log_mass - HEAVY_GAP]
        if objective.excludes_aliases:
            heavy = [one for one in heavy if not is_aliased(objective.problem, one.u[None])[0]]
        return [ModeProposal.untransformed(StudentMixture.single(one.u, one.cholesky)) for one in heavy]


def first_proposals(problem: Problem, fits: Floats, seed: int, map_tasks: Map = map) -> FirstProposals:
    """Find the modes, and make proposals for the heaviest. `fits` [fit, free] are as in `find_modes`."""
    objective = PosteriorObjective.of(problem, fits[0])
    rng = generator(seed, "modes")
    modes = find_modes(objective, fits, seed, rng, map_tasks)
    kept = modes[:MOST_MODES]
    if problem.space.blocks.local.size:
        return FirstProposals(objective, modes, [_with_blocks(objective, mode, rng) for mode in kept])
    heavy = heavy_modes(kept)
    improved = map_tasks(partial(improved_proposal, objective, seed), enumerate(heavy))
    return FirstProposals(objective, modes, [*improved, *map(laplace_proposal, kept[len(heavy) :])])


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
    if not _fits_poorly(objective, mode, u):
        return laplace_proposal(mode)
    draws = randomised_fits(objective, mode.u, u, rng)
    if len(draws) < _LEAST_DRAWS_PER_COORDINATE * len(mode.u):
        return laplace_proposal(mode)
    return InitialProposal.of_one_mode(ModeProposal.untransformed(laplace).fitted_to(draws, rng), draws)


def _fits_poorly(objective: PosteriorObjective, mode: LaplaceMode, u: Floats) -> bool:
    """Judge Laplace's approximation by its draws u [draw, free], as an importance sample."""
    laplace = StudentMixture.single(mode.u, mode.cholesky)
    log_weights = -total(*objective.terms(NORMAL, u)) - laplace.log_density(u)
    if not np.isfinite(log_weights).any():
        return True
    return effective_size(log_weights) <= _GOOD_EFFECTIVE_SHARE * len(u)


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
