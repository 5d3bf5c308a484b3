"""Conditional modes: the posterior's highest point with one parameter held far out in its prior.

A posterior can have a shelf that no search for modes finds, since it has no peak. Where the data cannot rule
out an observation error of 0, for one, the density stays level all the way there, and a long, low shelf can
hold much of the mass. Following each parameter's profile of the posterior finds such shelves. These are the
points at which Tierney and Kadane (1986), "Accurate approximations for posterior moments and marginal
densities", approximate a marginal density.
"""

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.sampling.laplace import NEGLIGIBLE_GAP, LaplaceMode, laplace_at
from fitting.inference.sampling.posterior_objective import PosteriorObjective
from fitting.inference.search.levenberg_marquardt import descend
from fitting.problem import ROUGH

_PLACES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # in widths of the prior from its centre: its central 95 %
_BEYOND_THE_MODE = 3.0  # in sds; walkers reach anything nearer by themselves
_HOLDING_SD = 0.03  # in widths, of the penalty that holds a parameter: far stiffer than most posteriors
_ITERATIONS, _TOLERANCE = 20, 0.05  # the points only start walkers off


def conditional_modes(objective: PosteriorObjective, mode: LaplaceMode) -> list[LaplaceMode]:
    """Return those that could hold any weight beside `mode`, each with Laplace's approximation there."""
    shared = objective.structure.blocks.shared
    held = np.repeat(shared, len(_PLACES))
    targets = objective.centre[held] + objective.width[held] * np.tile(_PLACES, len(shared))
    sds = np.linalg.norm(mode.cholesky, axis=1)
    far = np.abs(targets - mode.u[held]) > _BEYOND_THE_MODE * sds[held]
    held, targets = held[far], targets[far]
    starts = np.tile(mode.u, (len(held), 1))
    starts[np.arange(len(held)), held] = targets

    def terms(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
        z, remainder = objective.terms(ROUGH, u)
        own = held[rows]
        penalty = (u[np.arange(len(u)), own] - targets[rows]) / (_HOLDING_SD * objective.width[own])
        return np.column_stack([z, penalty]), remainder

    ends = descend(terms, starts, objective.structure.with_terms(np.zeros(1, int)), _ITERATIONS, _TOLERANCE)
    close = ends.cost < mode.cost + 2 * NEGLIGIBLE_GAP
    found = laplace_at(objective, ends.u[close], ends.cost[close])
    return [one for one in found if one.log_mass > mode.log_mass - NEGLIGIBLE_GAP]
