"""The multistart search for a posterior's modes. It goes on while its rounds find new heavy ones."""

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.inference.sampling.laplace import LaplaceMode, distinct_modes, heavy_modes
from fitting.inference.sampling.posterior_objective import PosteriorObjective
from fitting.inference.search.levenberg_marquardt import Descent
from fitting.inference.search.multistart import FreshStarts, Multistart, Starts
from fitting.inference.search.starts import perturbed
from fitting.inference.tasks import Map
from fitting.problem import NORMAL, with_new_initial_values

_PLAUSIBLE_WIDTHS = 2  # from a prior's centre, which is about its central 95 %
_PRIOR_DRAWS = 16  # with the fits, about one batch of the solver
_PRIOR_RANGE = (0.03, 0.97)  # of probability; further out, a draw can seldom be solved
_MOST_ROUNDS = 6  # it bounds the time spent on a posterior with modes everywhere
_GROUP = 32  # starts, as many as the solver has lanes
_FIRST_GROUP = 1000  # the search for the best fit has tried the groups with low numbers
_EFFORT_WITH_SEVERAL = 2  # a posterior with two modes may well have more, so starts and patience are doubled
_SAME_COST = 0.3  # a mode whose cost is this close to a known one's is taken to be that one, found again
_PARENT_TEMPERATURE = 3  # on the masses, so that light modes get some copies too
_RIDGE_SDS = 2  # how far a copy moves along its parent's ridge, to get beyond that mode


def find_modes(
    objective: PosteriorObjective, fits: Floats, seed: int, rng: np.random.Generator, map_tasks: Map = map
) -> list[LaplaceMode]:
    """Return the modes, heaviest first. `fits` [fit, free] are the likelihood's optima, best first."""
    problem = objective.problem
    ends = objective.descend(_first_starts(objective, fits, rng), NORMAL)
    modes = distinct_modes(objective, ends.u, ends.cost)
    if not modes:
        raise RunError(f"{problem.name} cannot be solved where the priors put their weight. Check them.")
    if problem.space.noise_only.all() or problem.pilot:
        return modes
    found = ModeStrategy(objective, modes, rng)
    Multistart(problem, objective.descend, seed, map_tasks).run(found, _MOST_ROUNDS)
    return found.modes


def _first_starts(objective: PosteriorObjective, fits: Floats, rng: np.random.Generator) -> Floats:
    """A fit may lie where the priors allow nothing, and strong priors may favour a mode far from any fit."""
    space = objective.problem.space
    reach = _PLAUSIBLE_WIDTHS * objective.width
    plausible = np.clip(fits, objective.centre - reach, objective.centre + reach)
    if objective.problem.pilot:  # many experiments outweigh the priors
        return np.vstack([fits, plausible[:1]])
    drawn = space.prior.quantiles(rng.uniform(*_PRIOR_RANGE, (_PRIOR_DRAWS, len(space))))
    return np.vstack([fits, plausible, objective.centre, drawn])


class ModeStrategy:
    """Each round has fresh starts and copies of the known modes. It keeps the distinct modes."""

    def __init__(
        self, objective: PosteriorObjective, modes: list[LaplaceMode], rng: np.random.Generator
    ) -> None:
        self.objective = objective
        self.modes = modes
        self.rng = rng

    def starts(self, round_: int) -> list[Starts]:
        effort = self._effort()
        first = _FIRST_GROUP + _EFFORT_WITH_SEVERAL * round_
        fresh = [FreshStarts(first + group, _GROUP) for group in range(effort)]
        return [*fresh, *(self._copies(effort * _GROUP) for _ in range(effort))]

    def update(self, round_: int, ends: Descent) -> bool:
        known = np.array([mode.cost for mode in self.modes])
        self.modes = distinct_modes(self.objective, ends.u, ends.cost, self.modes)
        return any(np.abs(mode.cost - known).min() >= _SAME_COST for mode in heavy_modes(self.modes))

    def patience(self) -> int:
        return self._effort()

    def _effort(self) -> int:
        return 1 if len(self.modes) == 1 else _EFFORT_WITH_SEVERAL

    def _copies(self, count: int) -> Floats:
        """Return `count` perturbed copies, and as many moved along their ridges with new initial values."""
        problem = self.objective.problem
        chances = special.softmax([mode.log_mass / _PARENT_TEMPERATURE for mode in self.modes])
        parents = [self.modes[i] for i in self.rng.choice(len(self.modes), count, p=chances)]
        u = np.array([parent.u for parent in parents])
        normal = _RIDGE_SDS * self.rng.standard_normal(u.shape)
        along = np.einsum("nij,nj->ni", np.array([parent.cholesky for parent in parents]), normal)
        return np.vstack(
            [perturbed(problem, u, self.rng), with_new_initial_values(problem.space, u + along, self.rng)]
        )
